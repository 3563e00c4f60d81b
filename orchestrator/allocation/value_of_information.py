"""Chick and Inoue's (1998) allocations by value of information."""

from dataclasses import dataclass

import numpy as np

from orchestrator.allocation.shares import whole
from stopping.arrays import Floats, Ints
from stopping.goals.base import Situation
from stopping.goals.information import log_demand


@dataclass(frozen=True)
class Constrained:
    """Shares a round by their Corollary 5 and Table 1; for opportunity cost this is LL(S).

    A round is a number of replications, so with unequal costs it is their allocation for the
    budget that those replications turn out to cost.
    """

    loss: str
    delta: float | None = None

    def __call__(self, situation: Situation, size: int) -> Ints:
        standings = situation.goal.standings(situation)
        demand = log_demand(standings, standings.costs, self.loss, self.delta)
        counts = whole(within_budget(np.exp(demand - demand.max()), standings.n, size), size)
        return standings.of_alternatives(counts)


def within_budget(demand: Floats, n: Floats, budget: float) -> Floats:
    """Table 1: make totals proportional to ``demand``; drop those that have too many; repeat."""
    kept = np.arange(len(n))
    while True:
        share = (budget + n[kept].sum()) * (demand[kept] / demand[kept].sum()) - n[kept]
        if share.min() >= 0:
            break
        kept = kept[share >= 0]
    extra = np.zeros(len(n))
    extra[kept] = share
    return extra
