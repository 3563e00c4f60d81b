"""Stop when no further replications are worth their cost (Chick and Inoue 1998)."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.features import Feature
from stopping.goals.base import Allocate, Situation
from stopping.goals.information import log_demand
from stopping.rules.allowance import Allowance
from stopping.rules.base import Verdict
from stopping.rules.no_guarantee import NoGuarantee
from stopping.validation import InputError, flag, positive

ANY_SECOND_STAGE = "second stage"  # the mark of one whose cost and loss were not recorded
_LARGEST_STAGE = 200_000_000  # replications; a round is held in memory


@dataclass(frozen=True)
class ValueOfInformation(NoGuarantee):
    """Stop when the sample sizes that minimise cost plus expected loss are reached.

    Unlike ``KnowledgeGradient`` it weighs many replications at once. No threshold is promised.
    The sizes are those of equations (3) and (6), and Theorem 4, rounded to whole replications.

    Attributes:
        cost: What one replication costs, in the units of the loss; ``costs=`` multiplies it.
        loss: "opportunity-cost", in the outputs' units, or "zero-one": 1 for a wrong selection.
        two_stage: Work the sizes out once, after the first stage, and not after every round.
    """

    cost: float
    _: KW_ONLY
    loss: str = "opportunity-cost"
    two_stage: bool = False

    def __post_init__(self) -> None:
        hint = "It is what one replication costs, in the units of the loss."
        object.__setattr__(self, "cost", positive("cost", self.cost, hint))
        if self.loss not in ("opportunity-cost", "zero-one"):
            raise InputError(f"loss must be 'opportunity-cost' or 'zero-one', not {self.loss!r}.")
        object.__setattr__(self, "two_stage", flag("two_stage", self.two_stage))

    @property
    def features(self) -> set[Feature]:
        return {Feature.INFORMATION}

    @property
    def why(self) -> str:
        return "the replications that were worth their cost are done"

    def allocation(self, name: str, named: Callable[[str], Allocate]) -> Allocate:
        if name not in ("auto", self.loss):
            return named(name)
        return self._second_stage if self.two_stage else named(self.loss)

    def enough(self, situation: Situation) -> bool:
        staged = self.two_stage and situation.stage in (self._mark, ANY_SECOND_STAGE)
        return staged or not self._lacking(situation).any()

    def decide(self, situation: Situation) -> Verdict:
        verdict = super().decide(situation)
        if not self.two_stage:
            return verdict
        if situation.pending.any():  # another rule planned these, so they are of the first stage
            return replace(verdict, allowance=Allowance(0))
        return replace(verdict, stage=self._mark)

    @property
    def _mark(self) -> str:
        return f"{ANY_SECOND_STAGE} at a cost of {self.cost!r} under {self.loss} loss"

    def _second_stage(self, situation: Situation, size: int) -> Ints:
        """One round of all the replications that are worth their cost."""
        if situation.pending.any():
            return np.zeros_like(situation.pending)
        lacking = self._lacking(situation)
        if lacking.sum() > _LARGEST_STAGE:
            raise InputError(
                f"At a cost of {self.cost:g}, the second stage would take over "
                f"{_LARGEST_STAGE:,} replications. Raise the cost, or leave out two_stage."
            )
        return lacking.astype(np.int64)

    def _lacking(self, situation: Situation) -> Floats:
        standings = situation.goal.standings(situation, pending=False)
        demand = log_demand(standings, situation.costs, self.loss) - math.log(self.cost) / 2
        extra: Floats = np.rint(np.maximum(np.exp(np.minimum(demand, 50.0)) - standings.n, 0))
        return extra
