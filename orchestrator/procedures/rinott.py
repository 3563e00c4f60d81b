"""Rinott's two-stage procedure, and Bechhofer's single-stage one for known variances."""

import math
from dataclasses import dataclass

from orchestrator.procedures import constants, promises
from orchestrator.procedures.base import Frequentist, Procedure
from orchestrator.procedures.staged import Staged
from stopping.arrays import Floats
from stopping.features import Feature
from stopping.goals.base import Situation
from stopping.setup import Setup
from stopping.validation import InputError


@dataclass(frozen=True)
class Rinott(Frequentist):
    """Rinott (1978): ``n0`` replications of each alternative, then max(n0, h^2 S^2 / delta^2).

    It promises a good selection for independent normal outputs. It never looks at the means before
    the end, so it suits few alternatives. Given ``variances``, it is ``Bechhofer``.
    """

    @property
    def features(self) -> set[Feature]:
        return super().features | {Feature.RINOTT}

    def start(self, setup: Setup) -> Procedure:
        return TwoStage(self, setup, setup.n0 if setup.variances is None else 3)


@dataclass(frozen=True)
class Bechhofer(Rinott):
    """Bechhofer (1954): h^2 variance / delta^2 replications of each alternative, and at least 3.

    It promises a good selection for independent normal outputs of known ``variances``.
    """

    def start(self, setup: Setup) -> Procedure:
        if setup.variances is None:
            raise InputError(
                "Bechhofer needs the outputs' known variances. Give variances, or use Rinott, "
                "which estimates them."
            )
        return super().start(setup)


class TwoStage(Staged):
    """Sizes the second stage from the variances of the first, unless they are known."""

    def __init__(self, rule: Frequentist, setup: Setup, first_stage: int) -> None:
        super().__init__(rule, setup, first_stage)
        self.premise = promises.normal(setup.variances is not None)
        self.df = first_stage - 1 if setup.variances is None else math.inf
        self._sized = False

    def next_stage(self, situation: Situation) -> bool:
        if self._sized:
            return False
        self._sized = True
        self.size(situation, self.setup.variances_in(situation.moments))
        return True

    def size(self, situation: Situation, variance: Floats) -> None:
        """Set the second stage's quota."""
        self.separate(variance, self.rule.alpha)

    def separate(self, variance: Floats, alpha: float) -> None:
        """Require enough that, but for a risk ``alpha``, no mean gains delta on the best's."""
        h = constants.rinott(self.setup.k, alpha, self.df)
        self.require((h * variance[self.contenders] ** 0.5 / self.rule.delta) ** 2)
