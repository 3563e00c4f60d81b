"""Showing progress on stderr: a live line on a terminal, and an occasional plain one elsewhere."""

import datetime
import sys
import time
from typing import Any

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.run.progress import Progress

_FIRST_LINE_SECONDS = 2.0
_LONGEST_GAP_SECONDS = 300.0


class Display:
    """Advice and notices are shown even without progress: a run that cannot end must say so."""

    def __init__(self, alternatives: Alternatives, progress: bool) -> None:
        self._alternatives, self.follows = alternatives, progress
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

    def show(self, progress: Progress) -> None:
        for message in (progress.advice, progress.notice):
            if message not in self._said:
                self._said.add(message)
                self.say(message)
        elapsed = time.monotonic() - self._began
        if self._live is None and not (self.follows and elapsed > self._next_line):
            return
        line = f"{datetime.timedelta(seconds=int(elapsed))}  {progress.line(self._alternatives)}"
        if self._live is not None:
            self._spinner.update(text=self._text(line))
        else:
            self._next_line = elapsed + min(max(elapsed / 2, 5.0), _LONGEST_GAP_SECONDS)
            self.say(line)

    def close(self) -> None:
        if self._live is not None:
            self._live.stop()

    def inform(self, message: str) -> None:
        if self.follows:
            self.say(message)

    def say(self, message: str) -> None:
        if self._live is not None:
            self._live.console.print(self._text(message))
        else:
            print(message, file=sys.stderr, flush=True)
