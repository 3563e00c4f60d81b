"""Waiting for a run at a terminal or in a notebook: its progress is shown, and Ctrl-C saves it."""

import contextlib
import warnings

from orchestrator.result import Result
from orchestrator.run.display import Display, Shown
from orchestrator.run.session import Session
from orchestrator.run.signals import Interrupts


def wait_for(session: Session, progress: Shown) -> Result:
    """Raises ``KeyboardInterrupt``, with the result so far as its attribute, after a signal."""
    interrupts = Interrupts(lambda: session.stop("interrupted"))
    with (
        interrupts.caught(),
        contextlib.closing(Display(session.alternatives, progress)) as display,
    ):
        result = session.result(display, interrupts.at_once)
        display.end(result)
    for note in session.warnings:
        warnings.warn(note, stacklevel=4)
    if result.reason == "interrupted":
        interrupt = KeyboardInterrupt(f"{result} {session.how_to_resume}")
        interrupt.result = result  # type: ignore[attr-defined]
        raise interrupt
    return result
