"""Made-up outputs for one measure, whose true means are a draw from the posterior."""

import os
import numpy as np

from orchestrator.study.pilot import Known
from stopping.arrays import Floats, Ints, ranges

_SWEEPS = int(os.environ.get("SW", 3))
_LO = float(os.environ.get("LO", 0.0))
_PAIRED = int(os.environ.get("PA", 1))
_APART = float(os.environ.get("AP", 0.2))  # of a standard error, by which means that are drawn alike still differ
_POOL = 1 << 15  # normal numbers, which are used in a circle


class Draw:
    """The first ``n`` outputs of each sample have its known mean and spread; later ones are new.

    Args:
        batch: Each output stands for the mean of so many replications.
    """

    def __init__(
        self, known: Known, n: Ints, stands_for: Floats, rng: np.random.Generator, batch: int = 1
    ) -> None:
        self._parent, k = known.parent, len(n)
        n = np.where(known.parent < 0, n, np.minimum(n, n[known.parent]))
        unseen, df = np.isnan(known.mean), np.maximum(n - 1, 2)
        kin = (known.parent >= 0) | (known.direction is None)  # those that are of one kind
        sd = _or_anothers(known.sd, kin, rng)
        true_sd = sd * np.sqrt(df / rng.chisquare(df))
        self._noise, self._start = rng.standard_normal(_POOL), rng.integers(_POOL, size=k)
        self._direction, error = known.direction, rng.standard_normal(k)
        if self._direction is not None:
            self._direction = _unit(self._direction, rng)
            error = self._direction @ rng.standard_normal(self._direction.shape[1])
        stderr = true_sd / np.sqrt(np.maximum(n, 1))
        truth = known.mean + stderr * error
        alike = np.flatnonzero(kin & ~unseen & (stderr > 0))
        if known.direction is None or _PAIRED:
            truth[alike] = _shrunk(truth[alike], known.mean[alike], stderr[alike], stands_for[alike], rng)
        self._mean, self._sd = _or_anothers(truth, kin, rng), true_sd / np.sqrt(batch)
        self._n = np.where(unseen, 0, -(-n // batch))
        self._past_mean, self._past_sd = self._mean.copy(), self._sd.copy()
        at = np.flatnonzero(self._n)
        count = self._n[at]
        noise = self._standard(np.repeat(at, count), ranges(0 * count, count))
        centre, square = (np.add.reduceat(x, count.cumsum() - count) / count for x in (noise, noise**2))
        spread = np.sqrt((square - centre**2).clip(0) * count / np.maximum(count - 1, 1))
        self._past_sd[at] = sd[at] / np.sqrt(batch) / np.where(count > 2, spread, 1.0)
        self._past_mean[at] = known.mean[at] - self._past_sd[at] * centre

    def outputs(self, at: Ints, replication: Ints) -> Floats:
        """In the user's sign."""
        values, rows = np.zeros(len(at)), np.arange(len(at))
        while len(rows):
            past, noise = replication < self._n[at], self._standard(at, replication)
            values[rows] += np.where(
                past, self._past_mean[at] + self._past_sd[at] * noise, self._mean[at] + self._sd[at] * noise
            )
            more = self._parent[at] >= 0
            rows, at, replication = rows[more], self._parent[at[more]], replication[more]
        return values

    def _standard(self, at: Ints, replication: Ints) -> Floats:
        if self._direction is None:
            return self._noise[(self._start[at] + replication) % _POOL]
        numbers, place = np.unique(replication, return_inverse=True)
        shared = self._noise[(self._start[0] + 131 * numbers[:, None] + np.arange(self._direction.shape[1])) % _POOL]
        noise: Floats = np.einsum("ij,ij->i", self._direction[at], shared[place])
        return noise


def _or_anothers(values: Floats, kin, rng: np.random.Generator) -> Floats:
    """Where a value is unknown, that of another sample."""
    known = ~np.isnan(values)
    donors = values[known & kin] if (known & kin).any() else values[known]
    return np.where(known, values, rng.choice(donors, len(values)))


def _unit(direction: Floats, rng: np.random.Generator) -> Floats:
    """Rows of length 1. One that has no direction gets a random one."""
    direction = np.where(direction.any(axis=1, keepdims=True), direction, rng.standard_normal(direction.shape))
    direction = direction / np.abs(direction).max(axis=1, keepdims=True)
    unit: Floats = direction / np.linalg.norm(direction, axis=1, keepdims=True)
    return unit


def _shrunk(truth: Floats, mean: Floats, stderr: Floats, stands_for: Floats, rng: np.random.Generator) -> Floats:
    """Draws that allow for the true means being closer together than their estimates.

    A flat prior adds the noise a second time, which makes every problem look easier than it is. So
    the means get a Dirichlet process prior, by the Gibbs sampler of Escobar (1994).
    """
    if (k := len(truth)) < 2 or k > 1000:
        return truth
    concentration = stands_for.sum() ** rng.uniform(_LO, 1)
    span = np.ptp(mean) + 4 * stderr
    own = concentration * np.sqrt(2 * np.pi) * stderr / span
    flat = truth
    for _ in range(_SWEEPS):
        weight = stands_for * np.exp(-np.square((truth - mean[:, None]) / stderr[:, None]) / 2)
        np.fill_diagonal(weight, own)
        total = weight.cumsum(axis=1)
        like = (total < rng.random((k, 1)) * total[:, -1:]).sum(axis=1)
        truth = np.where(like == np.arange(k), flat, truth[like] + _APART * (flat - mean))
    return truth
