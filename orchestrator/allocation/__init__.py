"""Allocations: which alternatives get the next round's replications."""

from collections.abc import Callable
from dataclasses import dataclass

from orchestrator.allocation.auto import Auto
from orchestrator.allocation.auto_pairs import AutoPairs
from orchestrator.allocation.equal import Equal
from orchestrator.allocation.knowledge_gradient import LargestGradient
from orchestrator.allocation.ocba import OCBA
from orchestrator.allocation.proportional import DPW, GreedyOCBA
from orchestrator.allocation.thompson import Thompson
from orchestrator.allocation.value_of_information import Constrained
from stopping.arrays import Ints
from stopping.evidence import Allocate, Evidence
from stopping.goals.base import Goal
from stopping.rules.relative import Relative
from stopping.validation import InputError

_AUTO: dict[str, Callable[[float | None], Allocate]] = {"leader": Auto, "pairs": AutoPairs}
_NAMED: dict[str, Callable[[Goal], Allocate]] = {
    "auto": lambda goal: _AUTO[goal.allocation](goal.slack),
    "equal": lambda goal: Equal(),
    "thompson": lambda goal: Thompson(),
    "ocba": lambda goal: OCBA(goal.slack),
    "zero-one": lambda goal: Constrained("zero-one", goal.slack),
    "opportunity-cost": lambda goal: Constrained("opportunity-cost", goal.slack),
    "knowledge-gradient": lambda goal: LargestGradient(),
    "dpw": lambda goal: DPW(goal.slack, goal.aim.limit),
    "greedy-ocba": lambda goal: GreedyOCBA(goal.slack, goal.aim.limit),
}
NAMES = tuple(_NAMED)


def named(name: str, goal: Goal) -> Allocate:
    """The allocation that ``allocation=name`` means for this goal."""
    if name not in _NAMED:
        raise InputError(
            f"There is no allocation named {name!r}. Choose one of {', '.join(NAMES)}, or pass "
            "your own."
        )
    return _NAMED[name](goal)


@dataclass(frozen=True)
class RelativeAllocation:
    """A named allocation that is made anew each round, as a relative rule's delta moves."""

    name: str
    rule: Relative

    def __call__(self, evidence: Evidence, size: int) -> Ints:
        view = self.rule.view(evidence)
        return named(self.name, view.goal)(view, size)
