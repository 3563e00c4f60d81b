"""Stop when no single replication is expected to gain what it costs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from stopping.features import Feature
from stopping.goals.base import Allocate, Situation
from stopping.goals.information import log_gradient
from stopping.rules.allowance import Allowance
from stopping.rules.base import Rule
from stopping.rules.cost_curve import CostCurve
from stopping.rules.no_guarantee import NoGuarantee
from stopping.setup import Setup
from stopping.validation import positive


@dataclass(frozen=True)
class KnowledgeGradient(NoGuarantee):
    """Stop when no replication is worth its cost. No threshold is promised.

    That is C(n + 1) - C(n) >= v for every alternative: Frazier and Powell (2008), equation (7).

    Attributes:
        cost: In the outputs' units: the cost of one replication, or a convex function that gives
            the cost of a total number of them, and may be infinite from some total on. With
            ``costs=``, a replication of alternative i counts as ``costs[i]`` replications.
    """

    cost: float | Callable[[float], float]

    def __post_init__(self) -> None:
        if not callable(self.cost):
            hint = "It is what one replication costs, in the outputs' units."
            object.__setattr__(self, "cost", positive("cost", self.cost, hint))

    @property
    def features(self) -> set[Feature]:
        return {Feature.GRADIENT}

    @property
    def why(self) -> str:
        return "no further replication is worth its cost"

    def start(self, setup: Setup) -> Rule:
        return KnowledgeGradient(CostCurve(self.cost, setup)) if callable(self.cost) else self

    def allocation(self, name: str, named: Callable[[str], Allocate]) -> Allocate:
        return named("knowledge-gradient" if name == "auto" else name)

    def allowance(self, situation: Situation) -> Allowance | None:
        """Where the cost turns infinite, rounds are cut to end there."""
        if not callable(self.cost) or self._curve.limit == math.inf:
            return None
        costs = situation.costs
        left = self._curve.limit - float(costs @ situation.replications) - costs @ situation.pending
        return Allowance(max(int(left // costs.max()), 0))

    def enough(self, situation: Situation) -> bool:
        left, costs = self.allowance(situation), situation.costs
        if left is not None and left.spent and not situation.pending.any():
            return True
        gains = log_gradient(situation.goal.standings(situation, pending=False))[: len(costs)]
        if not callable(self.cost):
            return bool((gains - np.log(costs)).max() <= math.log(self.cost))
        # The function is called only for alternatives that gain more than every cheaper one.
        order, spent = np.lexsort((-gains, costs)), float(costs @ situation.replications)
        records = np.diff(np.maximum.accumulate(gains[order]), prepend=-np.inf) > 0
        return not any(self._curve.pays(gains[i], spent, float(costs[i])) for i in order[records])

    @property
    def _curve(self) -> CostCurve:
        return cast(CostCurve, self.cost)  # as ``start`` has made it
