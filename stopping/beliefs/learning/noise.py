"""Estimate output variances of alternatives with few replications, by pooling similar ones."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from stopping.arrays import Floats, Ints
from stopping.beliefs.learning import levels
from stopping.numerics.moments import Moments

_SMALLEST_LEVEL = 40
_WORTHS = np.array([3.0, 4.0, 6.0, 9.0, 14.0, 20.0, 30.0])
_ALIEN = 1e6  # times the median: such a variance belongs to a random penalty, and is not pooled
_FADES, _GONE = 10, 40  # degrees of freedom, between which a sample comes to stand alone
_EQUAL_SAY = 8  # degrees of freedom, beyond which a sample has no more say in its level's variance
_DOUBT = 2.0  # the fall in log likelihood that marks a limit


@dataclass(frozen=True, eq=False)
class Noise:
    """A scaled inverse chi-square prior for each variance."""

    usual: Floats  # among alternatives with a like prediction
    worth: float  # in degrees of freedom; infinite if the variances are known

    @classmethod
    def of(cls, moments: Moments, order: Ints, rank: Ints) -> "Noise":
        """From the alternatives with two outputs or more, of which some must have varied."""
        own, varied = moments.variance(), moments.varied()
        repeated = order[moments.n[order] > 1]
        kept, pooled = [], []
        for level in levels.split(repeated, _SMALLEST_LEVEL):
            if varied[level].any():
                level = level[own[level] <= _ALIEN * np.median(own[level][varied[level]])]
                say = np.minimum(moments.n[level] - 1, _EQUAL_SAY)
                kept.append(level)
                pooled.append(float(np.average(own[level], weights=say)))
        if not kept:
            kept, pooled = [repeated], [float(own[repeated].mean())]
        usual, shown = levels.spread_out(kept, pooled, rank), np.concatenate(kept)
        shown = shown[varied[shown]]
        return cls(usual, _worth(moments.m2[shown] / usual[shown], moments.n[shown] - 1.0))

    def given(self, moments: Moments, usual: Floats) -> tuple[Floats, Floats]:
        """The variance and its degrees of freedom, for samples with these usual variances.

        The prior fades, so that a quiet alternative among loud ones is not held to their noise.
        Equal outputs are no evidence of a small variance.
        """
        if np.isinf(self.worth):
            return usual, np.full(len(usual), np.inf)
        own = np.maximum(moments.n - 1.0, 0.0)
        worth = self.worth * np.clip((_GONE - own) / (_GONE - _FADES), 0.0, 1.0)
        variance = (worth * usual + moments.m2) / (worth + own)
        return np.where(moments.varied(), variance, usual), worth + own


def _worth(squares: Floats, df: Floats) -> float:
    """The least worth that the samples' sums of squares, in their usual variances, allow."""
    worth = _WORTHS[:, None]
    rate = worth - 2  # so that the prior's mean is the usual variance
    likelihood = (
        special.gammaln((worth + df) / 2)
        - special.gammaln(worth / 2)
        + worth / 2 * np.log(rate)
        - (worth + df) / 2 * np.log(rate + squares)
    ).sum(axis=1)
    return float(_WORTHS[(likelihood >= likelihood.max() - _DOUBT).argmax()])
