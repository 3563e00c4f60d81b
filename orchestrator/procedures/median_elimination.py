"""Median elimination, for bounded outputs: drop the worse half at each stage."""

from dataclasses import dataclass

import numpy as np

from orchestrator.procedures.base import Procedure
from orchestrator.procedures.bounded import Bounded, BoundedStages
from stopping.arrays import Floats
from stopping.goals.base import Situation
from stopping.setup import Setup


@dataclass(frozen=True)
class MedianElimination(Bounded):
    """Even-Dar, Mannor and Mansour (2006), for outputs within ``bounds``.

    It promises a good selection for any distribution. Stage l takes
    2 (high - low)^2 / delta_l^2 log(3 / alpha_l) fresh replications of each survivor and keeps the
    better half, which loses more than delta_l with probability at most alpha_l. As in the paper,
    delta_l falls by a quarter and alpha_l by half at each stage; here they are scaled to add up to
    delta and alpha over the stages that k needs, not over infinitely many. The paper has 4 for the
    2, which suffices to put an error of delta_l / 2 in one direction at alpha_l / 3.
    """

    def start(self, setup: Setup) -> Procedure:
        return _Halving(self, setup)


def stage_sizes(k: int, deltas: float, alpha: float) -> tuple[Floats, Floats]:
    """Each stage's survivors and replications of each, for a range of ``deltas`` times delta."""
    stage = np.arange(max((k - 1).bit_length(), 1))
    tolerance, risk = 0.75**stage, 0.5**stage
    with np.errstate(over="ignore"):
        each = (
            2 * (deltas * tolerance.sum() / tolerance) ** 2 * np.log(3 * risk.sum() / risk / alpha)
        )
    return np.ceil(k / 2.0**stage), np.maximum(np.ceil(each), 3)


class _Halving(BoundedStages):
    quantity = "survivors"
    threshold = 1.0

    def __init__(self, rule: Bounded, setup: Setup) -> None:
        super().__init__(rule, setup)
        survivors, each = stage_sizes(setup.k, self.deltas, rule.alpha)
        self.afford(float(survivors @ each))
        self._ends = iter(np.cumsum(each))
        self._earlier = np.zeros(setup.k)  # the sum of the outputs of earlier stages
        self.require(next(self._ends))

    def next_stage(self, situation: Situation) -> bool:
        total = situation.moments.mean * situation.replications
        order = np.argsort((self._earlier - total)[self.contenders], kind="stable")
        self.contenders = np.sort(self.contenders[order[: (len(order) + 1) // 2]])
        self._earlier = total
        if len(self.contenders) == 1:
            return False
        self.require(next(self._ends))
        return True

    def progress(self, situation: Situation) -> float:
        return len(self.contenders)

    def limits(self, situation: Situation) -> None:
        return None
