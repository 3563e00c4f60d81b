"""A single-stage procedure for bounded outputs, sized by Hoeffding's inequality."""

import math
from dataclasses import dataclass

from orchestrator.procedures.base import Procedure
from orchestrator.procedures.bounded import Bounded, BoundedStages
from stopping.goals.base import Situation
from stopping.setup import Setup


@dataclass(frozen=True)
class Hoeffding(Bounded):
    """The "naive" procedure of Even-Dar, Mannor and Mansour (2006), for outputs within ``bounds``.

    Each alternative gets 2 (high - low)^2 / delta^2 log(2 k / alpha) replications, which promises a
    good selection for any distribution (Eckman and Henderson 2018, section 3.1).
    """

    def start(self, setup: Setup) -> Procedure:
        return _OneStage(self, setup)


class _OneStage(BoundedStages):
    def __init__(self, rule: Bounded, setup: Setup) -> None:
        super().__init__(rule, setup)
        self.require(2 * self.deltas * self.deltas * math.log(2 * setup.k / rule.alpha))

    def next_stage(self, situation: Situation) -> bool:
        return False
