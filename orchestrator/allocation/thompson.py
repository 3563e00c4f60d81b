"""Thompson sampling: allocate replications by each alternative's probability of being best."""

import numpy as np
from scipy import special

from stopping.arrays import Floats, Ints
from stopping.goals.base import Situation
from stopping.numerics import student

_DIRECT = 50_000  # the most values that are drawn outright
_DEPTH = 8.0  # a draw's maximum lies below the level with probability exp(-_DEPTH) at most
_NORMAL = 1e12  # degrees of freedom that stand for infinity


class Thompson:
    """Each replication goes to the best of one draw from the posterior, whatever it costs.

    So it goes to an alternative with probability pPCS (Eckman and Henderson 2022, section 5).
    Alternatives whose mean is known exactly are left out, as nothing can be learnt of them.
    """

    def __call__(self, situation: Situation, size: int) -> Ints:
        standings, rng = situation.goal.standings(situation), situation.rng
        unsure = np.flatnonzero(standings.unsure | ~standings.unsure.any())
        mean = standings.gap[unsure].min() - standings.gap[unsure]
        scale = np.sqrt(standings.variance / standings.n)[unsure]
        df = np.minimum(standings.df[unsure], _NORMAL)
        if size * len(unsure) <= _DIRECT:
            winners = (mean + scale * rng.standard_t(df, (size, len(df)))).argmax(axis=1)
        else:
            winners = _winners(mean, scale, df, size, rng)
        return standings.of_alternatives(np.bincount(unsure[winners], minlength=len(standings.n)))


def _winners(mean: Floats, scale: Floats, df: Floats, size: int, rng: np.random.Generator) -> Ints:
    """The best of each of ``size`` draws, in O(k + size) rather than O(k size).

    A variable with distribution F is the top point of a Poisson process that expects -log F(w)
    points above w. So only points above a level that few pass need be drawn.
    """
    expected = _points_above_level(mean, scale, df)
    owner = np.repeat(np.arange(len(mean)), rng.poisson(size * expected))
    tail = -np.expm1(-expected[owner] * (1 - rng.random(len(owner))))
    value = mean[owner] - scale[owner] * special.stdtrit(df[owner], tail)
    draw = rng.integers(size, size=len(owner))
    top = np.full(size, -np.inf)
    np.maximum.at(top, draw, value)
    winners = np.full(size, mean.argmax())
    won = value == top[draw]
    winners[draw[won]] = owner[won]
    return winners


def _points_above_level(mean: Floats, scale: Floats, df: Floats) -> Floats:
    """-log F at a level where the sum is one to two times ``_DEPTH``, found by bisection."""
    freedom = float(df.min())
    low = float((mean + scale * special.stdtrit(freedom, np.exp(-_DEPTH - 1))).max())
    high = float((mean - scale * special.stdtrit(freedom, 0.5 / len(mean))).max())
    level = low
    for _ in range(100):
        expected = np.minimum(-student.log_cdf((level - mean) / scale, df), _DEPTH)
        if expected.sum() > 2 * _DEPTH:
            low = level
        elif expected.sum() < _DEPTH:
            high = level
        else:
            break
        level = (low + high) / 2
    return expected
