"""Compute simultaneous intervals for every mean, or for every difference from a baseline."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from stopping.arrays import Bools, Floats, Ints
from stopping.estimates import Estimate
from stopping.goals.base import Situation
from stopping.safeguard import unseen
from stopping.validation import InputError

SIGN_AFTER = 200  # replications, after which a mean that may still be zero has no usable share
# A sample that stops early is one that looked steady by luck. Counting it as this many outputs
# fewer restores the coverage, which benchmarks/intervals.py measures.
_SPARE = 4
_SIGN_AT_LAST = 10_000  # SIGN_AFTER for an alternative whose own outputs are clear of zero
_CLEAR = 5.0  # standard errors, from which a mean is clear of zero
_MOST = 1e9  # replications of one alternative that are ever advised


@dataclass(frozen=True, kw_only=True, eq=False)
class Intervals:
    """One entry an alternative, larger being better. A baseline's is 0, with a width of 0."""

    estimate: Floats
    scale: Floats
    half_width: Floats
    n: Floats  # the replications that each rests on; for a difference, those of the smaller side
    tail: float  # the risk on each side of each interval
    exact: bool
    baseline: int | None
    paired: bool
    level: Floats | None  # for relative widths: the size of the mean that each is a share of,
    doubt: Floats  # and that mean's own half-width

    @property
    def size(self) -> Floats:
        """The least that a width is a share of; 1 for absolute widths."""
        return np.ones(len(self.n)) if self.level is None else self.level - self.doubt

    @property
    def widest(self) -> float:
        return float((self.half_width / self.size).max()) if self.size.min() > 0 else np.nan

    def needed(self, half_width: float, counts: Ints) -> Floats:
        """The replications that each alternative is expected to need in all, for ``half_width``.

        That is (z sd / half_width)^2, and (z^2 + 1) / 2 more as the sd is estimated. It is above
        ``counts`` for some alternative exactly if an interval is still too wide.
        """
        n, size, z = self.n, self.size, -ndtri(self.tail)
        wide = self.half_width * np.sqrt(n) > half_width * size * np.sqrt((n - _SPARE).clip(0))
        hoped = size if self.level is None else np.maximum(size, self.level / (1 + half_width))
        with np.errstate(all="ignore"):
            total = n * np.square(z * self.scale / (half_width * hoped)) + (z * z + 1) / 2 + _SPARE
        unsigned = np.where(n < SIGN_AFTER, SIGN_AFTER, 1.5 * n)
        total = np.maximum(np.fmin(total, np.where(size > 0, _MOST, unsigned)), n + 1)
        growth = np.where(wide | (size <= 0), total / n, 0.0)
        sides = n if self.paired else counts  # unpaired sides grow in proportion
        needed: Floats = growth * sides
        if self.baseline is not None:
            needed[self.baseline] = (
                needed if self.paired else growth * counts[self.baseline]
            ).max()
        return np.ceil(needed - 1e-6)


def of(
    situation: Situation, measure: Estimate, alpha: float, baseline: int | None, *, relative: bool
) -> Intervals:
    """Bonferroni's, from the belief's posteriors. All the objectives share ``alpha``.

    Differences share it with those in the model's other outputs too, as they do in a result's
    comparison. An unpaired one has the smaller of its sides' degrees of freedom, which unlike
    Welch's is never too many.
    """
    p, belief, question = measure.posterior, measure.belief, situation.question
    n, k, asked = situation.replications.astype(float), len(p), len(question.objectives)
    compared = len(situation.sample.outputs) + len(question.statistics)
    count = k * asked if baseline is None else (k - 1) * compared + relative * asked
    tail = alpha / (2 * count)
    own = _widened(measure, np.sqrt(situation.setup.variances_in(measure.series.moments) / n), tail)
    estimate, scale, df, exact = p.mean, own, p.df, True
    level, doubt = np.abs(p.mean), _quantile(tail, p.df) * own
    if baseline is not None:
        level = np.full(k, level[baseline])
        doubt = np.full(k, doubt[baseline])
        n = n.clip(0, n[baseline])
        if belief.independent:
            estimate, scale = p.mean - p.mean[baseline], np.hypot(own, own[baseline])
            scale[baseline], df = 0.0, np.minimum(p.df, p.df[baseline])
        else:
            rest = np.delete(np.arange(k), baseline)
            sides = rest, np.full(k - 1, baseline)
            pairs = measure.differences(lambda _: sides, -ndtri(tail))
            estimate, scale = (np.insert(part, baseline, 0.0) for part in (pairs.gap, pairs.scale))
            df, exact = np.insert(pairs.df, baseline, 1.0), belief.exact
    return Intervals(
        estimate=estimate,
        scale=scale,
        half_width=_quantile(tail, df) * scale,
        n=n,
        tail=tail,
        exact=exact,
        baseline=baseline,
        paired=baseline is not None and not belief.independent,
        level=level if relative else None,
        doubt=doubt,
    )


def least_size(situation: Situation, i: int, risk: float) -> float:
    """How far from zero one mean lies at least, but for ``risk``; not above 0 if it may be zero."""
    p, measure = situation.posterior, situation.objective
    return float(
        abs(p.mean[i]) - _quantile(risk, p.df[[i]])[0] * _widened(measure, p.scale, risk)[i]
    )


def stays_near_zero(measure: Estimate) -> Bools:
    """Whose outputs, many as they are, leave the sign open. A borrowed doubt gets more time.

    So does a statistic, as a spread or a tail is known only roughly from a few hundred outputs.
    """
    moments = measure.series.moments
    reach = _CLEAR * np.sqrt(moments.variance() / moments.n)
    near = (np.abs(moments.mean) <= reach) & (measure.series.least is None)
    stuck: Bools = moments.n >= np.where(near, SIGN_AFTER, _SIGN_AT_LAST)
    return stuck


def refuse_zero(situation: Situation, measure: Estimate, found: Intervals) -> None:
    """Raises if many replications have not set a mean apart from zero."""
    at = np.arange(len(found.n)) if found.baseline is None else np.array([found.baseline])
    stuck = at[(found.size[at] <= 0) & stays_near_zero(measure)[at]]
    if len(stuck):
        i, question = int(stuck[0]), situation.question
        what = question.noun if question.is_simple else question.measures[measure.name].words()
        raise may_be_zero(measure, i, f"The {what} of alternative {i}", "half_width")


def may_be_zero(measure: Estimate, i: int, subject: str, setting: str) -> InputError:
    p, sign, n = measure.posterior, measure.belief.setup.sign, measure.series.moments.n[i]
    return InputError(
        f"{subject} may be zero or of either sign: after {n:,} replications "
        f"it is {sign * p.mean[i]:z.3g}, with a standard error of {p.scale[i]:.3g}. A share of it "
        f"then means nothing. Give {setting} in the output's own units, without relative."
    )


def _widened(measure: Estimate, scale: Floats, risk: float) -> Floats:
    """The scales with which an interval misses with ``risk`` on each side.

    A selection is charged only where that could change it, while an interval needs it for every
    alternative and on both sides.
    """
    if not measure.safeguard.active or measure.exact:
        return scale
    return unseen.widened(scale, unseen.of_intervals(measure.series.moments), -ndtri(risk))


def _quantile(tail: float, df: Floats) -> Floats:
    distinct, at = np.unique(np.minimum(df, 1e9), return_inverse=True)
    quantile: Floats = -stdtrit(distinct, tail)[at]
    return quantile
