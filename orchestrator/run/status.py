"""Where a run stands, as a user's code sees it."""

from dataclasses import dataclass, field, replace
from typing import Any

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.result import Result
from orchestrator.run.progress import Progress


@dataclass(frozen=True, kw_only=True)
class Status:
    """Nothing in it is a guarantee. What is not known yet is None.

    Attributes:
        replications: Those that have finished, some of which may go unused.
        leader: The first of the alternatives that would be selected now, as in ``Result.best``.
        undecided: How many alternatives keep the run from ending.
        seconds_left: Roughly; while the first stage lasts, only of that.
        done: Whether the run has ended, for whatever reason.
        metrics: These numbers and a few more by name, for a logging service.
    """

    replications: int = 0
    leader: Any = None
    undecided: int | None = None
    seconds_left: float | None = None
    done: bool = False
    metrics: dict[str, float] = field(default_factory=dict, repr=False)
    _line: str = field(default="Starting", repr=False)

    def __str__(self) -> str:
        return self._line


def status_of(progress: Progress, alternatives: Alternatives) -> Status:
    leader = None
    if progress.design is not None:
        leader = alternatives.of_designs(progress.design).known_as(0)
    elif progress.leader is not None:
        leader = alternatives.known_as(progress.leader // alternatives.across.width)
    return Status(
        replications=progress.replications,
        leader=leader,
        undecided=progress.undecided,
        seconds_left=progress.remaining_seconds,
        metrics=progress.metrics,
        _line=progress.line(alternatives),
    )


def at_the_end(last: Status, result: Result) -> Status:
    figures: dict[str, Any] = {"replications": max(last.replications, result.replications)}
    figures |= {"seconds_left": 0.0} | ({"undecided": 0} if result.guaranteed else {})
    each = result.best_index is None and isinstance(result.best, list)
    return replace(
        last,
        **figures,
        leader=next((one for one in result.best if one is not None), None) if each else result.best,
        done=True,
        metrics=last.metrics | {name: float(figure) for name, figure in figures.items()},
        _line=str(result),
    )
