"""The direct Monte Carlo estimators of Eckman and Henderson (2022), equations (6) and (7)."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from stopping.arrays import Floats, Ints
from stopping.numerics import student
from stopping.numerics.posterior import Posterior
from stopping.numerics.tail import NORMAL

DRAWS = 10_000  # as in the paper

_BAD_DRAWS = 20  # that a check expects at its threshold, at least
_VALUES = 1 << 20  # drawn at a time
_RARE = 0.02  # a rival that matters in a smaller share of the draws is drawn only where it does


def draws_for(alpha: float) -> int:
    """Enough draws to resolve a risk of ``alpha``."""
    return max(DRAWS, math.ceil(_BAD_DRAWS / alpha))


def pgs(
    p: Posterior,
    positions: Ints,
    delta: float,
    rng: np.random.Generator,
    draws: int = DRAWS,
    confidence: float | None = None,
) -> Floats:
    """The share of draws in which each position is good, or a lower confidence bound on it."""
    held, back = np.unique(positions, return_inverse=True)
    seed = int(rng.integers(1 << 62))
    best = _maximum(p, held, seed, rng, draws)
    again = _draw(p, held, np.random.default_rng(seed), draws)
    good = np.concatenate([(values + delta >= best).sum(axis=1) for values in again])[back]
    return share(good, draws, confidence)


def share(good: Ints, draws: int, confidence: float | None) -> Floats:
    """``good / draws``, or Clopper and Pearson's lower bound of that ``confidence``."""
    if confidence is None:
        return np.asarray(good / draws)
    bound = special.betaincinv(np.maximum(good, 1), draws - good + 1, 1 - confidence)
    return np.where(good > 0, bound, 0.0)


def eoc(p: Posterior, rng: np.random.Generator, confidence: float | None = None) -> float:
    """The best mean's average shortfall, or an upper confidence bound on it."""
    held, seed = np.array([p.mean.argmax()]), int(rng.integers(1 << 62))
    best = _maximum(p, held, seed, rng, DRAWS)
    return average(best - next(_draw(p, held, np.random.default_rng(seed), DRAWS))[0], confidence)


def average(shortfall: Floats, confidence: float | None) -> float:
    """The mean of draws that are at least 0, or a normal upper bound of that ``confidence``."""
    unit = float(shortfall.max())
    if confidence is None or not unit:
        return float(shortfall.mean())
    error = unit * (shortfall / unit).std(ddof=1) / math.sqrt(len(shortfall))
    return float(shortfall.mean() + special.ndtri(confidence) * error)


def _draw(p: Posterior, at: Ints, rng: np.random.Generator, draws: int) -> Iterator[Floats]:
    """Blocks of draws, a row to a position, measured from the best mean."""
    step, top = max(_VALUES // draws, 1), p.mean.max()
    for low in range(0, len(at), step):
        rows = at[low : low + step, None]
        shape, df = (len(rows), draws), np.minimum(p.df[rows], NORMAL)
        t = rng.standard_normal(shape) if df.min() == NORMAL else rng.standard_t(df, shape)
        yield (p.mean[rows] - top) + p.scale[rows] * t


def _maximum(p: Posterior, held: Ints, seed: int, rng: np.random.Generator, draws: int) -> Floats:
    """Draws of the maximum of all, in which ``held`` are drawn from ``seed``.

    The rest come in ever larger groups. A value below the lowest maximum so far changes nothing,
    and above that level W_j is the highest point of a Poisson process with mean -log F_j. So weak
    rivals cost a few points each instead of a value in every draw, and the result is still exact.
    """
    best, top = np.full(draws, -np.inf), p.mean.max()
    for values in _draw(p, held, np.random.default_rng(seed), draws):
        np.maximum(best, values.max(axis=0), out=best)
    rest = np.delete(np.arange(len(p)), held)
    rest = rest[np.argsort(top - p.mean[rest] - 2 * p.scale[rest], kind="stable")]
    low = 0
    while low < len(rest):
        group = rest[low : low + max(low // 2, 8)]
        low += len(group)
        with np.errstate(all="ignore"):
            z = np.fmin((best.min() - (p.mean[group] - top)) / p.scale[group], np.inf)
        rate = -student.log_cdf(z, p.df[group])
        for values in _draw(p, group[rate > _RARE], rng, draws):
            np.maximum(best, values.max(axis=0), out=best)
        group, rate = group[rate <= _RARE], rate[rate <= _RARE]
        count = rng.poisson(draws * rate)
        who, rate = np.repeat(group, count), np.repeat(rate, count)
        tail = -np.expm1(-rate * (1 - rng.random(len(who))))
        points = (p.mean[who] - top) - p.scale[who] * special.stdtrit(p.df[who], tail)
        np.maximum.at(best, rng.integers(draws, size=len(who)), points)
    return best
