"""Showing progress: a live line on a terminal, a plain one elsewhere, or a user's function."""

import datetime
import sys
import time
from collections.abc import Callable
from typing import Any

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.result import Result
from orchestrator.run.progress import Progress
from orchestrator.run.status import Status, at_the_end, status_of

_FIRST_LINE_SECONDS = 2.0
_LONGEST_GAP_SECONDS = 300.0
_CALL_SECONDS = 0.5  # between two calls of a user's function

Shown = bool | Callable[[Status], object]  # what ``progress=`` takes


class Display:
    """Advice and notices are shown even without progress: a run that cannot end must say so."""

    def __init__(self, alternatives: Alternatives, progress: Shown) -> None:
        self._alternatives, self.follows = alternatives, bool(progress)
        self._callback = progress if callable(progress) else None
        self._lines = progress = self.follows and self._callback is None
        self._latest, self._next_call = Progress(), 0.0
        self._ended: Status | None = None
        self._began = time.monotonic()
        self._next_line = _FIRST_LINE_SECONDS
        self._said: set[str] = {""}
        self._live: Any = None
        if progress and sys.stderr is not None and sys.stderr.isatty():
            from rich import console, live, spinner, text  # slow to load

            self._text, terminal = text.Text, console.Console(stderr=True)
            self._spinner = spinner.Spinner("dots", self._text("Starting"))
            self._live = live.Live(
                self._spinner, console=terminal, transient=True, refresh_per_second=8
            )
            self._live.start()

    def status(self) -> Status:
        """It may be asked from any thread."""
        return self._ended or status_of(self._latest, self._alternatives)

    def begin(self) -> None:
        """Nothing to show yet."""

    def show(self, progress: Progress) -> None:
        self._latest = progress
        if time.monotonic() >= self._next_call:
            self._call()
        for message in (progress.advice, progress.notice):
            if message not in self._said:
                self._said.add(message)
                self.say(message)
        elapsed = time.monotonic() - self._began
        if self._live is None and not (self._lines and elapsed > self._next_line):
            return
        line = f"{datetime.timedelta(seconds=int(elapsed))}  {progress.line(self._alternatives)}"
        if self._live is not None:
            self._spinner.update(text=self._text(line))
        else:
            self._next_line = elapsed + min(max(elapsed / 2, 5.0), _LONGEST_GAP_SECONDS)
            self.say(line)

    def end(self, result: Result) -> None:
        self._ended = at_the_end(self.status(), result)
        self._call()

    def close(self) -> None:
        if self._live is not None:
            self._live.stop()

    def _call(self) -> None:
        """A logging service that is down must not end a run."""
        if self._callback is None:
            return
        try:
            self._callback(self.status())
        except Exception as error:
            if (kind := type(error).__name__) not in self._said:
                self._said.add(kind)
                self.say(f"Your progress function raised {error!r}. The run goes on.")
        self._next_call = time.monotonic() + _CALL_SECONDS

    def inform(self, message: str) -> None:
        if self._lines:
            self.say(message)

    def say(self, message: str) -> None:
        if self._live is not None:
            self._live.console.print(self._text(message))
        else:
            print(message, file=sys.stderr, flush=True)
