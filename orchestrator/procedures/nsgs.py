"""The NSGS procedure: screen after the first stage, then run Rinott's second on the survivors."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from orchestrator.procedures.base import Frequentist, Procedure
from orchestrator.procedures.rinott import TwoStage
from stopping.arrays import Floats, Ints
from stopping.features import Feature
from stopping.goals.base import Situation
from stopping.setup import Setup


@dataclass(frozen=True)
class NSGS(Frequentist):
    """Nelson, Swann, Goldsman and Song (2001), with half of alpha for each stage.

    It promises a good selection for independent normal outputs. Alternative i is dropped if some j
    has mean_j - mean_i > t sqrt((S_i^2 + S_j^2) / n0), where t is Student's quantile at
    (1 - alpha / 2)^(1 / (k - 1)). The paper takes delta off that margin, which protects the best
    only if it leads by delta; the whole margin protects it always.
    """

    @property
    def features(self) -> set[Feature]:
        return super().features | {Feature.RINOTT}

    def start(self, setup: Setup) -> Procedure:
        return _Screened(self, setup, setup.n0)


class _Screened(TwoStage):
    def size(self, situation: Situation, variance: Floats) -> None:
        half = self.rule.alpha / 2
        each = -math.expm1(math.log1p(-half) / (self.setup.k - 1))
        t = -(special.ndtri(each) if math.isinf(self.df) else special.stdtrit(self.df, each))
        self.contenders = screen(situation.moments.mean, t * np.sqrt(variance / self.first_stage))
        if len(self.contenders) > 1:
            self.separate(variance, half)  # the constant is that of all k, as the proof needs

    def limits(self, situation: Situation) -> tuple[Floats, Floats]:
        lower, upper = np.full((2, self.setup.k), -np.inf)
        mean = situation.moments.mean[self.contenders]
        lower[self.contenders], upper[self.contenders] = mean, mean + self.rule.delta
        return lower, upper


def screen(mean: Floats, margin: Floats) -> Ints:
    """The positions i that no j leads by more than hypot(margin_i, margin_j).

    Only a j whose margin is less than that of every better mean need be tried, and those are few.
    """
    order = np.argsort(-mean, kind="stable")
    least = np.minimum.accumulate(margin[order])
    kept = np.arange(len(mean))
    for j in order[np.diff(least, prepend=np.inf) < 0]:
        kept = kept[mean[j] - mean[kept] <= np.hypot(margin[kept], margin[j])]
    return kept
