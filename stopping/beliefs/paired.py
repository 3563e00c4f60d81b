"""The default under common random numbers: t posteriors of paired differences."""

from itertools import pairwise

import numpy as np

from stopping.arrays import Bools, Floats, Ints, ranges
from stopping.beliefs import borrowing
from stopping.beliefs.base import (
    GUARDED,
    POSTERIOR_PROMISE,
    Belief,
    Relate,
    correlated_draws,
    most_of,
)
from stopping.beliefs.priors import Prior
from stopping.evidence import Evidence, Setup
from stopping.numerics import skewness
from stopping.numerics.comparison import Comparison
from stopping.numerics.history import History
from stopping.numerics.moments import Moments
from stopping.safeguard import cautions, widening
from stopping.sample import Sample

_CHUNK = 1 << 16  # differences formed at a time, to stay in cache
_ROUNDING = 1e-13  # differences this small beside the outputs are rounding errors
_UNSEEN = 2.0  # the scale left by n equal differences is this many jumps over n
_FOREIGN = 1e3  # noise this many times a pair's own range is of another kind, such as a penalty's
_FADING = 100.0  # a jump this many times the gaps within equal pairs is lent only for a while
_SHOCK = 20.0  # times the width of the densest half of a sample
_SHARED = 3.0  # a shock is taken to hit one side alone at least once in so many times
_CALM = 1.5  # differences more skewed than this have a tail of their own to go by


class Paired(Belief):
    """W_i - W_j ~ t_{n-1}(mean(d), var(d) / n), with d the n differences that the two both have.

    That is the exact reference posterior given d, for any k and any covariance. Alternatives are
    ordered by their mean difference from the most sampled one, which cancels the common noise.

    Equal differences are not certainty: a jump J that comes at rate q has stayed hidden with
    probability exp(-q n). So a pair whose differences are all or mostly equal has
    (2 J / n)^2 added to its squared scale, which covers that tail down to about 0.001. J is the
    pair's own largest jump, else the largest in any pair, else the range of the outputs. A pair
    whose ordinary noise is of a wholly different size lends no jump.

    Unless the outputs are assumed normal, the differences' scales are widened as ``widening``
    describes, by the tail that the close pairs have shown.
    """

    exact = True
    assumptions = (
        f"{POSTERIOR_PROMISE} It takes the difference between two alternatives on the same random "
        "numbers to be normal."
    )

    def __init__(self, setup: Setup, prior: Prior) -> None:
        super().__init__(setup, prior)
        self._related = PairSummaries()
        if self.guarded:
            self.assumptions = f"{POSTERIOR_PROMISE} It compares paired outputs. {GUARDED}"

    def scores(self, evidence: Evidence) -> Floats:
        return _scores(evidence.moments, evidence.outputs)

    def needed_for_close_call(self, sample: Sample, selected: tuple[int, ...]) -> Ints | None:
        """Here it is the differences whose skew counts."""
        moments, outputs, needs = sample.moments, sample.outputs, []
        if not self.guarded or outputs is None or moments.are_zero_or_one():
            return None
        score = _scores(moments, outputs)
        for pair in cautions.close_calls(score, selected, self.setup.target, sample):
            i, j = np.array(pair)[:, None]
            n = np.minimum(moments.n[i], moments.n[j])
            mean, m2, m3, jump, _ = _summarise(outputs, i, j, n)
            if jump[0] > _ROUNDING * _size(moments)[pair].max():
                differences, near = Moments(n, mean, m2, m3), np.ones(1, np.bool_)
                needs.append(cautions.for_skew(moments.n, pair, differences, near, sides=2))
        return most_of(needs)

    def differences(self, evidence: Evidence, relate: Relate) -> Comparison:
        n, score = evidence.replications, self.scores(evidence)
        better, worse = relate(score)
        gap, scale, unseen, alike = self._related.posterior(
            evidence, better, worse, guarded=self.guarded
        )
        return Comparison(
            score=score,
            variance=None,
            better=better,
            worse=worse,
            gap=gap,
            scale=np.hypot(scale, unseen),
            df=np.minimum(n[better], n[worse]) - 1.0,
            alike=alike,
        )

    def draws(self, evidence: Evidence, pairs: Comparison, at: Ints, count: int) -> Floats:
        """Two differences are correlated as they were in the replications that both have."""
        rows = (pairs.df[at] + 1).astype(np.int64)
        loadings = np.zeros((len(at), rows.max()))
        for place, (i, j, n) in enumerate(
            zip(pairs.better[at], pairs.worse[at], rows, strict=True)
        ):
            difference = evidence.outputs.row(i)[:n] - evidence.outputs.row(j)[:n]
            loadings[place, :n] = (difference - difference.mean()) / np.sqrt(n * (n - 1.0))
        return correlated_draws(pairs, at, loadings, evidence.rng, count)


class PairSummaries:
    """Summaries of paired differences. Those of the last call are reused where they still hold."""

    def __init__(self) -> None:
        self._outputs: History | None = None
        self._keys = self._counts = np.empty(0, dtype=np.int64)
        self._values = np.empty((5, 0))

    def posterior(
        self, evidence: Evidence, i: Ints, j: Ints, *, guarded: bool = False
    ) -> tuple[Floats, Floats, Floats, Bools]:
        """For W_i - W_j: mean, standard error, scale of the unseen, and if they never differ."""
        outputs, moments = evidence.outputs, evidence.moments
        n = np.minimum(outputs.n[i], outputs.n[j])
        mean, m2, m3, jump, equal = self.of(outputs, i, j)
        size = _size(moments)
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
        if guarded and not flat.all() and not moments.are_zero_or_one():
            differences = Moments(n, np.where(alike, 0.0, mean), m2 * ~flat, m3 * ~flat)
            unseen = _guarded(differences, scale, unseen, lent)
            unseen = np.maximum(unseen, _unshared(outputs, moments, differences, jump))
        return mean, scale, unseen, alike

    def of(self, outputs: History, i: Ints, j: Ints) -> Floats:
        """Rows: the mean, sums of squared and cubed deviations, the range, how many are equal."""
        keys, counts = i * len(outputs.n) + j, np.minimum(outputs.n[i], outputs.n[j])
        values, fresh = np.empty((5, len(keys))), np.arange(len(keys))
        if outputs is self._outputs:
            at = np.minimum(self._keys.searchsorted(keys), len(self._keys) - 1)
            values = self._values[:, at]
            fresh = np.flatnonzero((self._keys[at] != keys) | (self._counts[at] != counts))
        chunk = np.cumsum(counts[fresh]) // _CHUNK
        for low, high in pairwise([*np.flatnonzero(np.diff(chunk, prepend=-1)), len(fresh)]):
            part = fresh[low:high]
            values[:, part] = _summarise(outputs, i[part], j[part], counts[part])
        order = np.argsort(keys)
        self._outputs, self._keys = outputs, keys[order]
        self._counts, self._values = counts[order], values[:, order]
        return values


def _scores(moments: Moments, outputs: History) -> Floats:
    # The anchor's level is taken out first: were it a huge penalty, differences from it would
    # round all other means together.
    anchor = outputs.row(int(moments.n.argmax()))
    luck = np.cumsum(anchor - anchor[0]) / np.arange(1, len(anchor) + 1)
    score: Floats = moments.mean - (luck[moments.n - 1] - luck[-1])
    return score


def _size(moments: Moments) -> Floats:
    size: Floats = np.abs(moments.mean) + np.sqrt(moments.m2 / moments.n)
    return size


def _guarded(differences: Moments, scale: Floats, unseen: Floats, lent: float) -> Floats:
    """The scale of the unseen, allowing for the tail of the pairs that have differed."""
    n, flat = differences.n.astype(np.float64), differences.m2 == 0
    gap = borrowing.usual_gap(differences.mean[flat])
    if lent > _FADING * gap:  # a penalty's, perhaps
        doubt = widening.Jumps.of(differences.take(~flat)).doubt(n)
        unseen = np.where(flat, _UNSEEN * np.maximum(doubt * lent, gap) / n, unseen)
    tail = widening.tail(differences, differences.mean <= widening.REACH * scale)
    if tail is None:
        return unseen
    extra: Floats = np.sqrt(np.maximum(tail.widen(differences) / n - scale * scale, 0))
    return np.maximum(unseen, extra)


def _unshared(outputs: History, moments: Moments, differences: Moments, ranges: Floats) -> Floats:
    """The scale of the unseen where shocks have so far hit both sides of a pair, or neither.

    The differences then look calm, but the next shock may hit one side alone. A shock is a range
    far beyond the densest half of the outputs, in the most sampled or the most varied alternative.
    """
    n, unseen = differences.n.astype(np.float64), np.zeros(len(ranges))
    for witness in {int(moments.n.argmax()), int(moments.variance().argmax())}:
        values = np.sort(outputs.row(witness))
        half, shock = len(values) // 2, values[-1] - values[0]
        if len(values) >= 8 and shock > _SHOCK * (values[half:] - values[:-half]).min():
            doubt = widening.Jumps.of(moments.take(np.array([witness]))).doubt(n / _SHARED)
            calm = (4 * ranges < shock) & (np.abs(skewness.of(differences)) < _CALM)
            unseen = np.maximum(unseen, calm * doubt * _UNSEEN * shock / n)
    return unseen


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
    jump = np.maximum.reduceat(difference, starts) - np.minimum.reduceat(difference, starts)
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
    return mean, m2, m3, jump, np.maximum(zeros, usual)
