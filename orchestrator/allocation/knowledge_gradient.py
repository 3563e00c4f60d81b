"""The knowledge-gradient allocation, also called LL1."""

import numpy as np

from orchestrator.allocation.shares import greedy
from stopping.arrays import Ints
from stopping.goals.base import Situation
from stopping.goals.information import log_gradient


class LargestGradient:
    """Samples where one replication adds most to the expected best mean, for its cost.

    Frazier and Powell (2008), equation (3), which a round of one follows exactly.
    """

    def __call__(self, situation: Situation, size: int) -> Ints:
        standings = situation.goal.standings(situation)
        price = np.log(standings.costs)
        counts = greedy(lambda extra: log_gradient(standings, extra) - price, standings.n, size)
        return standings.of_alternatives(counts)
