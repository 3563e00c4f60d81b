"""Waiting for a run at a terminal or in a notebook: its progress is shown, and Ctrl-C saves it."""

import contextlib

from orchestrator.result import Result
from orchestrator.run.display import Display
from orchestrator.run.session import Run
from orchestrator.run.signals import Interrupts


def wait_for(run: Run, *, progress: bool) -> Result:
    """Raises ``KeyboardInterrupt``, with the result so far as its attribute, after a signal."""
    interrupts = Interrupts(lambda: run.stop("interrupted"))
    with interrupts.caught(), contextlib.closing(Display(run.alternatives, progress)) as display:
        result = run.result(display, interrupts.at_once)
    if result.reason == "interrupted":
        interrupt = KeyboardInterrupt(f"{result} {run.how_to_resume}")
        interrupt.result = result  # type: ignore[attr-defined]
        raise interrupt
    return result
