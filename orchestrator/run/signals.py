"""Handle Ctrl-C and SIGTERM: a run saves and stops, and a second Ctrl-C ends it at once."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

from workers.call.forks import children_get


class Interrupts:
    """Calls ``stop`` at each signal."""

    def __init__(self, stop: Callable[[], None]) -> None:
        self._stop, self._requested = stop, False
        self._raised: list[int] | None = None  # a list while within a model

    @contextlib.contextmanager
    def caught(self) -> Iterator[None]:
        """Only the main thread gets signals; elsewhere this does nothing."""
        with contextlib.ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    before = signal.signal(number, self._handle)
                    before = signal.SIG_DFL if before is None else before
                    stack.callback(signal.signal, number, before)
                    stack.enter_context(children_get({number: before}))
            yield

    @contextlib.contextmanager
    def at_once(self) -> Iterator[list[int]]:
        """Within a model, which may take hours to return. Gives the signals raised into it."""
        self._raised = []
        try:
            yield self._raised
        finally:
            self._raised = None

    def _handle(self, number: int, frame: object) -> None:
        again, self._requested = self._requested and number == signal.SIGINT, True
        self._stop()
        if self._raised is not None:
            self._raised.append(number)
        if self._raised or again:
            raise KeyboardInterrupt
