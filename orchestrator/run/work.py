"""Choose the loop for a run: that of a list of alternatives, or that of a search."""

from collections.abc import Callable
from functools import partial

from orchestrator.run.loop import run_loop
from orchestrator.run.searching import run_search
from orchestrator.search.brief import Brief
from orchestrator.study.core import StudyCore
from orchestrator.study.failures import Fault
from orchestrator.study.settings import Settings
from stopping.answer import Answer
from stopping.numerics.executor import Executor


def loop_for(
    work: Settings | Brief, executor: Executor | None = None
) -> Callable[..., tuple[Answer, list[Fault]]]:
    """What carries it out, given the other arguments of ``run_loop``."""
    if isinstance(work, Brief):
        return partial(run_search, work, executor)
    return partial(run_loop, StudyCore(work, executor))
