"""The default allocation under common random numbers, a target, constraints or conditions."""

from dataclasses import dataclass

import numpy as np

from orchestrator.allocation.shares import apportion
from stopping.arrays import Ints
from stopping.goals.base import Situation

_STEP = 0.2  # the growth of a sample over which its worth is measured


@dataclass(frozen=True)
class AutoPairs:
    """Fills a round so that a further replication is worth the same wherever it goes.

    The worth is the fall in the summed risk per cost. Its logarithm is taken to fall linearly with
    more replications, so the common level has a closed form.
    """

    delta: float | None

    def __call__(self, situation: Situation, size: int) -> Ints:
        pairs = situation.goal.pairs.riskiest(situation, self.delta, size)
        step = _STEP * pairs.n
        drop = np.minimum(pairs.drop(step), 50.0)
        gains = pairs.risk * -np.expm1(-drop)
        gain = pairs.total(gains)
        live = np.flatnonzero(gain > 0)
        if not len(live):
            return apportion(gain, size)
        worth = np.log(gain[live]) - np.log(step[live] * situation.costs[live])
        # Replications that lower the log worth by one: the risk falls, and so does a step's effect.
        depth = step[live] / (pairs.total(gains * drop)[live] / gain[live] + _STEP)
        order = np.argsort(-worth, kind="stable")
        levels = (np.cumsum((depth * worth)[order]) - size) / np.cumsum(depth[order])
        extra = np.zeros(len(gain))
        extra[live] = depth * np.maximum(worth - levels.max(), 0.0)
        return apportion(extra, size)
