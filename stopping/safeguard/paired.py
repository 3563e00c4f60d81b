"""The safeguard for paired differences."""

from dataclasses import replace

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.beliefs.base import POSTERIOR_PROMISE, Belief, Relate
from stopping.beliefs.paired import ROUNDING, UNSEEN_JUMPS, paired_scores, size_of, summarise_pairs
from stopping.numerics import borrowing, skewness
from stopping.numerics.comparison import Comparison
from stopping.numerics.history import History
from stopping.numerics.moments import Moments
from stopping.numerics.posterior import Posterior
from stopping.safeguard import cautions, widening
from stopping.safeguard.base import GUARDED, Safeguard, most_of
from stopping.sample import Series

_FADING = 100.0  # a jump this many times the gaps within equal pairs is lent only for a while
_SHOCK = 20.0  # times the width of the densest half of a sample
_SHARED = 3.0  # a shock is taken to hit one side alone at least once in so many times
_CALM = 1.5  # differences more skewed than this have a tail of their own to go by


class ForPaired(Safeguard):
    """Widens the differences' scales as ``widening`` describes, by the close pairs' tail."""

    def __init__(self, belief: Belief) -> None:
        super().__init__(belief)
        if self.active:
            self.assumptions = f"{POSTERIOR_PROMISE} It compares paired outputs. {GUARDED}"

    def differences(self, series: Series, posterior: Posterior, relate: Relate) -> Comparison:
        found = super().differences(series, posterior, relate)
        assert found.paired is not None
        own, scale, unseen, alike, flat, jump, lent = found.paired
        if not self.active or flat.all() or series.moments.are_zero_or_one():
            return found
        differences = Moments(own.n, np.where(alike, 0.0, own.mean), own.m2 * ~flat, own.m3 * ~flat)
        unseen = _guarded(differences, scale, unseen, lent)
        unseen = np.maximum(unseen, _unshared(series.history, series.moments, differences, jump))
        return replace(found, scale=np.hypot(scale, unseen))

    def needed_for_close_call(self, series: Series, selected: tuple[int, ...]) -> Ints | None:
        """Here it is the differences whose skew counts."""
        moments, outputs, needs = series.moments, series.outputs, []
        if not self.active or outputs is None or moments.are_zero_or_one():
            return None
        score = paired_scores(moments, outputs)
        for pair in cautions.close_calls(score, selected, self.setup.target, series):
            i, j = np.array(pair)[:, None]
            n = np.minimum(moments.n[i], moments.n[j])
            mean, m2, m3, jump, _ = summarise_pairs(outputs, i, j, n)
            if jump[0] > ROUNDING * size_of(moments)[pair].max():
                differences, near = Moments(n, mean, m2, m3), np.ones(1, np.bool_)
                needs.append(cautions.for_skew(moments.n, pair, differences, near, sides=2))
        return most_of(needs)


def _guarded(differences: Moments, scale: Floats, unseen: Floats, lent: float) -> Floats:
    """The scale of the unseen, allowing for the tail of the pairs that have differed."""
    n, flat = differences.n.astype(np.float64), differences.m2 == 0
    gap = borrowing.usual_gap(differences.mean[flat])
    if lent > _FADING * gap:  # a penalty's, perhaps
        doubt = widening.Jumps.of(differences.take(~flat)).doubt(n)
        unseen = np.where(flat, UNSEEN_JUMPS * np.maximum(doubt * lent, gap) / n, unseen)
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
            unseen = np.maximum(unseen, calm * doubt * UNSEEN_JUMPS * shock / n)
    return unseen
