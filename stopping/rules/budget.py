"""Stop after a fixed number of replications, or a fixed cost."""

from dataclasses import dataclass, field

import numpy as np

from stopping.arrays import Ints
from stopping.goals.base import Situation
from stopping.rules.allowance import Allowance
from stopping.rules.base import Rule
from stopping.rules.no_guarantee import NoGuarantee
from stopping.setup import Setup
from stopping.validation import InputError, flag, positive, whole

_ROUNDING = 1 + 1e-12  # ten replications at 0.1 fit a budget of 1


@dataclass(frozen=True)
class Budget(NoGuarantee):
    """Stop at exactly this many replications, the first stage included. No threshold is promised.

    With ``by_cost=True`` a replication of alternative i counts as ``costs[i]``, so the budget is a
    total cost, as in Chick and Inoue (1998). For two stages, make ``batch_size`` at least the
    number of replications in the second.
    """

    replications: float
    by_cost: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "by_cost", flag("by_cost", self.by_cost))
        given = self.replications
        amount = positive("Budget", given) if self.by_cost else whole("Budget", given, 1)
        object.__setattr__(self, "replications", amount)

    def start(self, setup: Setup) -> Rule:
        if self.by_cost and setup.costs is None:
            raise InputError("A budget by cost needs costs (--costs): what each replication costs.")
        first = setup.first_cost(setup.costs if self.by_cost else None)
        if self.replications * _ROUNDING < first and setup.k > 1 and setup.race is None:
            how = f" (n0 = {setup.n0} replications of {setup.k:,} alternatives)"
            by_n0 = setup.sampling and setup.first_counts is None
            how, remedy = (how, " or lower n0") if by_n0 else ("", "")
            raise InputError(
                f"A budget of {self._amount} does not cover the first stage, which takes "
                f"{first:,.12g}{how}. Raise the budget{remedy}."
            )
        return self

    @property
    def why(self) -> str:
        return f"the budget of {self._amount} is spent"

    def enough(self, situation: Situation) -> bool:
        return self._whole(situation.setup).less(situation.replications).spent

    def left(self, n: Ints, setup: Setup) -> float:
        rest = self._whole(setup).less(n)
        each = 1.0 if rest.costs is None else np.average(rest.costs, weights=n + (not n.any()))
        return max(rest.amount / float(each), 0.0)

    def allowance(self, situation: Situation) -> Allowance:
        return self._whole(situation.setup).less(situation.replications + situation.pending)

    @property
    def _amount(self) -> str:
        return f"{self.replications:,.15g} {'in costs' if self.by_cost else 'replications'}"

    def _whole(self, setup: Setup) -> Allowance:
        if self.by_cost:
            return Allowance(self.replications * _ROUNDING, setup.costs)
        return Allowance(self.replications - (setup.race.spent if setup.race else 0))
