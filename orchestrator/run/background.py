"""A run in a thread of its own, so that a notebook or a service need not wait for it."""

import contextlib
import contextvars
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace

from orchestrator.result import Result
from orchestrator.run.display import Display, Shown
from orchestrator.run.progress import Progress
from orchestrator.run.session import Session
from orchestrator.run.status import Status
from workers.pool import beside_others

Wait = Callable[[Session, Shown], Result]  # carries out a session

_THREAD = "rs-run"
_LEFT = "The program is ending, so its run is stopped. Call result() to wait for it."


class Run:
    """A run under way, as ``start`` returns it. Its methods may be called from any thread."""

    def __init__(self, call: Callable[[Wait], Result]) -> None:
        self._end: Future[Result] = Future()
        self._begun, self._stopped = threading.Event(), threading.Event()
        self._display: _Following | None = None
        self._refusal: BaseException | None = None
        self._warnings: list[str] = []
        context = contextvars.copy_context()
        threading.Thread(target=context.run, args=(self._run, call), name=_THREAD).start()
        try:
            self._begun.wait()
        except BaseException:  # the caller gets no handle to stop it with
            self.stop()
            raise
        if self._refusal is not None:
            raise self._refusal

    def status(self) -> Status:
        """How far it is, with ``replications``, ``leader``, ``undecided`` and ``seconds_left``."""
        assert self._display is not None
        done, status = self._end.done(), self._display.status()
        if done and (error := self._end.exception()) is not None:
            said = str(error).partition("\n")[0]
            return replace(status, done=True, seconds_left=0.0, _line=f"Failed: {said}")
        return status

    def stop(self) -> None:
        """Ask it to end soon. ``result`` then has what was done, without a guarantee."""
        self._stopped.set()

    def result(self, timeout: float | None = None) -> Result:
        """Wait for the end, and return or raise what ``select`` would.

        After ``timeout`` seconds it raises ``TimeoutError``. The run goes on then, and also if
        Ctrl-C ends the waiting.
        """
        if not wait([self._end], timeout).done:
            raise TimeoutError(f"The run has not ended yet: {self.status()}")
        result = self._end.result()
        notes, self._warnings = self._warnings, []
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return result

    def __repr__(self) -> str:
        return f"<Run: {self.status()}>"

    def _run(self, call: Callable[[Wait], Result]) -> None:
        try:
            with beside_others():
                self._end.set_result(call(self._follow))
        except BaseException as error:
            self._refusal = None if self._begun.is_set() else error
            self._end.set_exception(error)
        self._begun.set()

    def _follow(self, session: Session, progress: Shown) -> Result:
        session.go_beside_the_caller()
        display = _Following(session, progress, self._begun, self._stopped)
        with contextlib.closing(display):
            self._display = display
            result = session.result(display)
        self._warnings = list(session.warnings)
        display.end(result)
        return result


class _Following(Display):
    """It also stops the session: on request, and when the program has nothing else to do."""

    def __init__(
        self, session: Session, progress: Shown, begun: threading.Event, stopped: threading.Event
    ) -> None:
        super().__init__(session.alternatives, progress)
        self.follows = True
        self._session, self._begun, self._stopped = session, begun, stopped

    def begin(self) -> None:
        self._begun.set()

    def show(self, progress: Progress) -> None:
        super().show(progress)
        others = (t for t in threading.enumerate() if not t.daemon and t.name != _THREAD)
        if not (self._stopped.is_set() or any(t.is_alive() for t in others)):
            self.say(f"{_LEFT} {self._session.how_to_resume}")
            self._stopped.set()
        if self._stopped.is_set():
            self._session.stop()
