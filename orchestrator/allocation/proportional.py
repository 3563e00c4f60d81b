"""The DPW and GreedyOCBA allocations (Görder and Kolonko 2018, section 5)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from orchestrator.allocation.shares import apportion
from stopping.arrays import Floats, Ints
from stopping.goals.base import Situation
from stopping.goals.pairs import RiskyPairs


@dataclass(frozen=True)
class _Proportional(ABC):
    """Each alternative gets one replication first only if, as in the paper, a round is 10 k."""

    delta: float | None
    allowed: float | None  # the risk at which the run stops

    def __call__(self, situation: Situation, size: int) -> Ints:
        k = len(situation.posterior)
        least = int(size >= 10 * k)
        pairs = situation.goal.pairs.riskiest(situation, self.delta, size)
        return least + apportion(self._weights(pairs, situation, size), size - least * k)

    @abstractmethod
    def _weights(self, pairs: RiskyPairs, situation: Situation, size: int) -> Floats: ...


class DPW(_Proportional):
    """Equation (5.4): the largest of risk times share of variance, over an alternative's pairs.

    Pairs whose risk is below an even part of what is allowed are left out. Weights are divided by
    the root of the cost, as in the best split of a difference's variance.
    """

    def _weights(self, pairs: RiskyPairs, situation: Situation, size: int) -> Floats:
        risk = pairs.risk
        if self.allowed:
            needy = pairs.log_risk > np.log(self.allowed / max(situation.goal.target.pair_count, 1))
            risk = risk * needy if needy.any() else risk
        weights = np.zeros(len(pairs.n))
        np.maximum.at(weights, pairs.sides.ravel(), (risk * pairs.share).ravel())
        shares: Floats = weights / np.sqrt(situation.costs)
        return shares


class GreedyOCBA(_Proportional):
    """Equation (5.2): the fall in the summed risk if one alternative had the round, per cost."""

    def _weights(self, pairs: RiskyPairs, situation: Situation, size: int) -> Floats:
        return pairs.total(pairs.risk * -np.expm1(-pairs.drop(size))) / situation.costs
