"""Generate synthetic outputs of one measure for a forecast, consistent with those so far."""

from abc import ABC, abstractmethod

import numpy as np

from orchestrator.forecast import truth
from orchestrator.study.pilot import Known
from stopping.arrays import Floats, Ints, ranges

_CIRCLE = 1 << 15  # normal numbers, which samples read from places of their own
_SCENARIOS = 1 << 10  # that are drawn; then they come round again


class MadeUp(ABC):
    """The first ``n`` outputs of each sample have its known mean, and if unpaired its spread.

    Args:
        batch: Each output stands for the mean of so many replications.
    """

    def __init__(
        self, known: Known, n: Ints, stands_for: Floats, rng: np.random.Generator, batch: int
    ) -> None:
        n = np.where(known.parent < 0, n, np.minimum(n, n[known.parent]))
        known = known._replace(sd=truth.or_anothers(known.sd, known.kin, rng))
        self._parent, self._n = known.parent, np.where(np.isnan(known.mean), 0, -(-n // batch))
        self._batch, self._stands_for = batch, stands_for
        mean, sd = self._draw(known, n, rng)
        mean = truth.or_anothers(mean, known.kin, rng)
        self._mean, self._sd = np.tile(mean, (2, 1)), np.tile(sd, (2, 1))  # the past, and later
        count = self._n[at := np.flatnonzero(self._n)]
        noise = self._noise(np.repeat(at, count), ranges(0 * count, count))
        centre, square = (np.add.reduceat(noise**p, count.cumsum() - count) / count for p in (1, 2))
        spread = np.sqrt((square - centre**2).clip(0) * count / np.maximum(count - 1, 1))
        self._sd[0, at] = known.sd[at] / np.where((count > 2) & (known.rows is None), spread, 1.0)
        self._sd /= np.sqrt(batch)
        self._mean[0, at] = known.mean[at] - self._sd[0, at] * centre

    def of(self, at: Ints, replication: Ints) -> Floats:
        """In the user's sign."""
        values, rows = np.zeros(len(at)), np.arange(len(at))
        while len(rows):
            where = 1 * (replication >= self._n[at]), at
            values[rows] += self._mean[where] + self._sd[where] * self._noise(at, replication)
            more = self._parent[at] >= 0
            rows, at, replication = rows[more], self._parent[at[more]], replication[more]
        return values

    @abstractmethod
    def _draw(self, known: Known, n: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Makes ``_noise`` ready. Returns the true means, and what that noise is multiplied by."""

    @abstractmethod
    def _noise(self, at: Ints, replication: Ints) -> Floats:
        """Of mean 0 and a variance near 1. It is the same whenever it is asked for."""


class _Skewed(MadeUp):
    """Independent noise a z + b (z^2 - 1), which for a^2 + 2 b^2 = 1 has skewness 6 b - 4 b^3."""

    def _draw(self, known: Known, n: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        self._circle, self._place = rng.standard_normal(_CIRCLE), rng.integers(_CIRCLE, size=len(n))
        angle = np.arcsin(np.clip(known.skew / np.sqrt(8 * self._batch), -1, 1)) / 3
        self._b = np.sqrt(2) * np.sin(angle)
        self._a = np.sqrt((1 - 2 * self._b**2).clip(0))
        return truth.draw(known, n, self._stands_for, rng)

    def _noise(self, at: Ints, replication: Ints) -> Floats:
        z = self._circle[(self._place[at] + replication) % _CIRCLE]
        noise: Floats = self._a[at] * z + self._b[at] * (z * z - 1)
        return noise


class _Resampled(MadeUp):
    """Paired outputs by Rubin's (1981) Bayesian bootstrap, which keeps their ties and their jumps.

    Each new scenario puts the old ones in a random order by their weights. A sample meets the
    first that it has, so two samples meet the same one wherever they can.
    """

    def _draw(self, known: Known, n: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        rows = _standardised(known, rng)
        used = np.count_nonzero(~np.isnan(rows), axis=1)
        turn = rng.exponential(size=(_SCENARIOS, used.max())) / rng.exponential(size=used.max())
        is_first = turn == np.minimum.accumulate(turn, axis=1)
        met = np.maximum.accumulate(is_first * np.arange(used.max()), axis=1)
        drawn = np.take_along_axis(rows, met[:, used - 1].T, axis=1)
        # Few rows understate the spread and leave it in doubt. Ties at the median stay ties.
        df, middle = np.maximum(used[:, None] - 1, 2), np.nanmedian(rows, axis=1, keepdims=True)
        doubt = np.exp(rng.standard_normal() / np.sqrt(2 * df) + 0.5 / df)
        drawn = middle + np.sqrt((df + 2) / df) * doubt * (drawn - middle)
        self._drawn = drawn - drawn.mean(axis=1, keepdims=True)
        error = (drawn.mean(axis=1) - np.nanmean(rows, axis=1)) * np.sqrt(used / np.maximum(n, 1))
        return known.mean + known.sd * error, known.sd

    def _noise(self, at: Ints, replication: Ints) -> Floats:
        noise: Floats = self._drawn[at, replication % _SCENARIOS]
        return noise


def _standardised(known: Known, rng: np.random.Generator) -> Floats:
    """Only the rows that all parents have, as differences along the tree cancel just on those."""
    assert known.rows is not None
    unseen = np.isnan(known.rows).all(axis=1, keepdims=True)
    rows = np.where(unseen, rng.standard_normal(known.rows.shape), known.rows)
    rows -= np.nanmean(rows, axis=1, keepdims=True)
    spread = np.nanstd(rows, axis=1, ddof=1, keepdims=True)
    rows /= np.where(spread > 0, spread, 1.0)
    return rows[:, ~np.isnan(rows[known.parent[known.parent >= 0]]).any(axis=0)]


def made_up_for(
    known: Known, n: Ints, stands_for: Floats, rng: np.random.Generator, batch: int
) -> MadeUp:
    """See ``MadeUp``."""
    return (_Skewed if known.rows is None else _Resampled)(known, n, stands_for, rng, batch)
