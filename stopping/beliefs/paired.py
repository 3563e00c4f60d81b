"""The default posterior under common random numbers: Student's t for paired differences."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from stopping.arrays import Bools, Floats, Ints, ranges
from stopping.beliefs.base import (
    POSTERIOR_PROMISE,
    Belief,
    Disclosure,
    Draw,
    Relate,
    correlated_draws,
)
from stopping.beliefs.priors import Prior
from stopping.numerics.comparison import Comparison, PairedDifferences
from stopping.numerics.history import History
from stopping.numerics.moments import Moments
from stopping.numerics.posterior import Posterior
from stopping.sample import Series
from stopping.setup import Setup

_CHUNK = 1 << 16  # differences formed at a time, to stay in cache
_ROUNDING = 1e-13  # differences this small beside the outputs are rounding errors
_UNSEEN = 2.0  # the scale left by n equal differences is this many jumps over n
_FOREIGN = 1e3  # noise this many times a pair's own range is of another kind, such as a penalty's


class Paired(Belief):
    """W_i - W_j ~ t_{n-1}(mean(d), var(d) / n), with d the n differences that the two both have.

    That is the exact reference posterior given d, for any k and any covariance. Alternatives are
    ordered by their mean difference from the most sampled one, which cancels the common noise.

    Equal differences are not certainty: a jump J that comes at rate q has stayed hidden with
    probability exp(-q n). So a pair whose differences are all or mostly equal has
    (2 J / n)^2 added to its squared scale, which covers that tail down to about 0.001. J is the
    pair's own largest jump, else the largest in any pair, else the range of the outputs. A pair
    whose ordinary noise is of a wholly different size lends no jump.
    """

    exact = True
    assumptions = (
        f"{POSTERIOR_PROMISE} It takes the difference between two alternatives on the same random "
        "numbers to be normal."
    )

    def __init__(self, setup: Setup, prior: Prior) -> None:
        super().__init__(setup, prior)
        self._related, self._unused = PairSummaries(), prior.if_unused(setup)

    def scores(self, series: Series, posterior: Posterior) -> Floats:
        n, mean, width = series.moments.n, series.moments.mean, self.setup.across.width
        anchors = n.reshape(-1, width).argmax(axis=0) * width + np.arange(width)  # by condition
        if series.of_first is None:
            each = [_luck(series.history.row(a), n[a % width :: width]) for a in anchors.tolist()]
            luck = np.stack(each, axis=1).ravel()
        else:
            anchors = np.tile(anchors, len(n) // width)
            luck = series.of_first(anchors, n)[0] - mean[anchors]
        score: Floats = mean - luck
        return score

    def differences(self, series: Series, posterior: Posterior, relate: Relate) -> Comparison:
        n, score = series.moments.n, self.scores(series, posterior)
        better, worse = relate(score)
        paired = self._related.posterior(series, better, worse)
        return Comparison(
            score=score,
            variance=None,
            better=better,
            worse=worse,
            gap=paired.moments.mean,
            scale=np.hypot(paired.scale, paired.unseen),
            df=np.minimum(n[better], n[worse]) - 1.0,
            alike=paired.alike,
            paired=paired,
        )

    def disclosure(self, series: Series, posterior: Posterior) -> Disclosure:
        return Disclosure(notes=self._unused)

    def draws(self, series: Series, posterior: Posterior, pairs: Comparison, at: Ints) -> Draw:
        """Two differences are correlated as they were in the replications that both have."""
        rows = (pairs.df[at] + 1).astype(np.int64)
        loadings = np.zeros((len(at), rows.max()))
        for place, (i, j, n) in enumerate(
            zip(pairs.better[at], pairs.worse[at], rows, strict=True)
        ):
            difference = series.history.row(i)[:n] - series.history.row(j)[:n]
            loadings[place, :n] = (difference - difference.mean()) / np.sqrt(n * (n - 1.0))
        return correlated_draws(pairs, at, loadings)


class PairSummaries:
    """Summaries of paired differences. Those of the last call are reused where they still hold."""

    def __init__(self, summarise: Callable[..., Any] | None = None, rows: int = 7) -> None:
        """``summarise`` may give so many other ``rows``, from outputs, both sides and counts."""
        self._summarise = summarise or _summarise
        self._outputs: History | None = None
        self._keys = self._counts = np.empty(0, dtype=np.int64)
        self._values = np.empty((rows, 0))

    def posterior(self, series: Series, i: Ints, j: Ints) -> PairedDifferences:
        """For W_i - W_j."""
        outputs, moments = series.history, series.moments
        n = np.minimum(outputs.n[i], outputs.n[j])
        mean, m2, m3, low, high, jump, equal = self.of(outputs, i, j)
        size = _size_of(moments)
        rounding = _ROUNDING * np.maximum(size[i], size[j])
        flat = jump <= rounding
        rare = 2 * equal > n
        lent = 0.0
        if flat.any():
            borrowers = np.concatenate((i[flat], j[flat]))
            own = np.ptp(outputs.row(int(borrowers[moments.m2[borrowers].argmax()])))
            lent = _lent_jump(jump[~flat], rare[~flat], float(own))
        unseen = _UNSEEN * np.where(flat, lent, np.where(rare, jump, 0.0)) / n
        alike = flat & (np.abs(mean) <= rounding)
        scale = np.sqrt(m2 / n / (n - 1))
        moments = Moments(n, mean, m2 * ~flat, m3, low, high)
        return PairedDifferences(moments, scale, unseen, alike)

    def of(self, outputs: History, i: Ints, j: Ints) -> Floats:
        """By default, rows of the differences' mean, m2, m3, low, high, range and count of ties."""
        keys, counts = i * len(outputs.n) + j, np.minimum(outputs.n[i], outputs.n[j])
        values, fresh = np.empty((len(self._values), len(keys))), np.arange(len(keys))
        if outputs is self._outputs:
            at = np.minimum(self._keys.searchsorted(keys), len(self._keys) - 1)
            values = self._values[:, at]
            fresh = np.flatnonzero((self._keys[at] != keys) | (self._counts[at] != counts))
        chunk = np.cumsum(counts[fresh]) // _CHUNK
        for low, high in pairwise([*np.flatnonzero(np.diff(chunk, prepend=-1)), len(fresh)]):
            part = fresh[low:high]
            values[:, part] = self._summarise(outputs, i[part], j[part], counts[part])
        order = np.argsort(keys)
        self._outputs, self._keys = outputs, keys[order]
        self._counts, self._values = counts[order], values[:, order]
        return values


def _luck(anchor: Floats, n: Ints) -> Floats:
    """By how much the anchor's first n outputs are better than all of them."""
    # The anchor's level is taken out first: were it a huge penalty, differences from it would
    # round all other means together.
    so_far = np.cumsum(anchor - anchor[0]) / np.arange(1, len(anchor) + 1)
    luck: Floats = so_far[n - 1] - so_far[-1]
    return luck


def _size_of(moments: Moments) -> Floats:
    size: Floats = np.abs(moments.mean) + np.sqrt(moments.m2 / moments.n)
    return size


def _lent_jump(jumps: Floats, rare: Bools, own: float) -> float:
    """The jump for pairs that have shown none, and whose outputs have a range of ``own``."""
    if not len(jumps):
        return own
    alike = jumps[rare | (jumps <= _FOREIGN * (own or np.median(jumps)))]
    return float(alike.max()) if len(alike) else own


def _summarise(outputs: History, i: Ints, j: Ints, count: Ints) -> tuple[Floats, ...]:
    replication, starts = ranges(np.zeros_like(count), count), np.cumsum(count) - count
    difference = outputs.take(np.repeat(i, count), replication)
    size = np.maximum.reduceat(np.abs(difference), starts)
    difference -= outputs.take(np.repeat(j, count), replication)
    zeros = np.add.reduceat(difference == 0, starts, dtype=np.float64)
    low, high = np.minimum.reduceat(difference, starts), np.maximum.reduceat(difference, starts)
    mean = np.add.reduceat(difference, starts) / count
    difference -= np.repeat(mean, count)
    square = difference * difference
    m2 = np.add.reduceat(square, starts)
    with np.errstate(over="ignore", invalid="ignore"):  # ``skewness`` passes over what overflows
        m3 = np.add.reduceat(square * difference, starts)
    # A fixed cost moves the usual difference off zero; it is then the one nearest the mean.
    np.abs(difference, out=difference)
    nearest = np.minimum.reduceat(difference, starts) + _ROUNDING * (size + np.abs(mean))
    usual = np.add.reduceat(difference <= np.repeat(nearest, count), starts, dtype=np.float64)
    return mean, m2, m3, low, high, high - low, np.maximum(zeros, usual)
