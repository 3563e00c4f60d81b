"""One draw of independent samples' true means and spreads from the posterior."""

import numpy as np

from orchestrator.study.pilot import Known
from stopping.arrays import Bools, Floats, Ints

_SWEEPS = 4
_APART = 0.05  # of a standard error, by which values that are drawn alike still differ
_AVERAGED = 3  # draws, whose ordered means are averaged
_MOST_POOLED = 1_000  # samples


def draw(
    known: Known, n: Ints, stands_for: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """``known`` has every spread.

    A flat prior adds the noise to the estimates a second time, which makes near ties look rarer
    than they are. So the samples are pooled. Alternatives also tend to be spaced more
    evenly than at random, so their ordered means are an average of a few draws, as in the ensemble
    estimates of Shen and Louis (1998).
    """
    mean, sd, root = known.mean.copy(), known.sd.copy(), np.sqrt(np.maximum(n, 1))
    doubt = np.sqrt((2 + 1.5 * known.skew**2) / (4 * np.maximum(n - 1, 2)))  # of log sd
    if known.has_prior:
        mean += sd / root * rng.standard_normal(len(n))
    else:
        at = np.flatnonzero((sd > 0) & ~np.isnan(mean))
        unbiased = np.log(sd[at]) + doubt[at] ** 2
        sd[at] = np.exp(_pooled(unbiased, doubt[at], stands_for[at], rng))
        some = [_pooled(mean[at], (sd / root)[at], stands_for[at], rng) for _ in range(_AVERAGED)]
        mean[at[np.argsort(some[0])]] = np.sort(some).mean(axis=0)
    return mean, sd


def or_anothers(values: Floats, kin: Bools, rng: np.random.Generator) -> Floats:
    """Where a value is NaN, that of another sample; if possible, of one of the ``kin``."""
    known = ~np.isnan(values)
    donors = values[known & kin] if (known & kin).any() else values[known]
    return np.where(known, values, rng.choice(donors, len(values)))


def _pooled(
    estimate: Floats, stderr: Floats, stands_for: Floats, rng: np.random.Generator
) -> Floats:
    """A draw under a Dirichlet process prior with a flat base, by Escobar's (1994) sampler."""
    error = stderr * rng.standard_normal(k := len(estimate))
    values = alone = estimate + error
    if not 1 < k <= _MOST_POOLED:
        return alone
    for _ in range(_SWEEPS):
        weight = stands_for * np.exp(-np.square((values - estimate[:, None]) / stderr[:, None]) / 2)
        np.fill_diagonal(weight, np.sqrt(2 * np.pi) * stderr / (np.ptp(estimate) + 4 * stderr))
        total = weight.cumsum(axis=1)
        like = (total < rng.random((k, 1)) * total[:, -1:]).sum(axis=1)
        values = np.where(like == np.arange(k), alone, values[like] + _APART * error)
    return values
