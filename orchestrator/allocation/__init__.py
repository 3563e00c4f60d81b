"""Allocations, which share a round's replications among the alternatives, and their names."""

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
from stopping.goals.base import Allocate, Goal, Situation
from stopping.rules.relative import Relative
from stopping.validation import InputError

_AUTO: dict[str, Callable[[float | None], Allocate]] = {"leader": Auto, "pairs": AutoPairs}
_NAMED: dict[str, Callable[[Goal, float | None], Allocate]] = {
    "auto": lambda goal, delta: _AUTO[goal.allocation](delta),
    "equal": lambda goal, delta: Equal(),
    "thompson": lambda goal, delta: Thompson(),
    "ocba": lambda goal, delta: OCBA(delta),
    "zero-one": lambda goal, delta: Constrained("zero-one", delta),
    "opportunity-cost": lambda goal, delta: Constrained("opportunity-cost", delta),
    "knowledge-gradient": lambda goal, delta: LargestGradient(),
    "dpw": lambda goal, delta: DPW(delta, goal.aim.limit),
    "greedy-ocba": lambda goal, delta: GreedyOCBA(delta, goal.aim.limit),
}
NAMES = tuple(_NAMED)


def named(name: str, goal: Goal) -> Allocate:
    """The allocation that ``allocation=name`` means for this goal."""
    if name not in _NAMED:
        raise InputError(
            f"There is no allocation named {name!r}. Choose one of {', '.join(NAMES)}, or pass "
            "your own."
        )
    return _NAMED[name](goal, 0.0 if goal.gaps_include_delta else goal.aim.delta)


@dataclass(frozen=True)
class RelativeAllocation:
    """A named allocation that is made anew each round, as a relative rule's delta moves."""

    name: str
    rule: Relative

    def __call__(self, situation: Situation, size: int) -> Ints:
        view = self.rule.view(situation)
        return named(self.name, view.goal)(view, size)
