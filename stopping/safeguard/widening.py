"""Wider posteriors for outputs that are not normal.

An alternative whose first outputs miss a tail looks both good and steady, so it wins or is dropped
at once. Its rivals have usually shown that tail. Only the scales change, so the grid still applies.
"""

import math
from dataclasses import dataclass

import numpy as np

from stopping.arrays import Bools, Floats
from stopping.numerics import borrowing, skewness
from stopping.numerics.moments import Moments
from stopping.targets import Target

REACH = 4.0  # a contender is within this many standard errors of the leader
_EVENTS = 14.0  # a sample in which so many events were due no longer borrows one
_DRIFT = 0.2  # how much the variance is taken to move with the mean
_QUIET = 5  # how fast borrowing ends as a sample's variance nears the pooled one
_UNSEEN = 2.0  # the scale left by n equal outputs is this many jumps over n
_PSEUDO = 2.5  # zeros and ones that are added to a 0/1 sample, for its variance
_ONE_SIDED = 0.9  # the share of the third moments that makes a tail one-sided


@dataclass(frozen=True)
class Jumps:
    """What the contenders' samples show, read as jumps of one size that come now and then."""

    variance: float
    jump: float  # third cumulant over second, which for rare jumps is their size
    side: int  # 1 if all of it is toward better outputs, -1 if toward worse ones, and else 0

    @classmethod
    def of(cls, moments: Moments) -> "Jumps":
        """Pooled over samples that have all varied."""
        n, unit = np.maximum(moments.n, 3.0), float(moments.m2.max())
        share = moments.m2 / unit
        sd = np.sqrt(moments.m2 / (n - 1))
        jumps = share * skewness.of(moments) * sd
        size = float(np.abs(jumps).sum())
        return cls(
            variance=unit * float(share.sum() / (n - 1).sum()),
            jump=size / float(share.sum()),
            side=int(np.sign(jumps.sum())) if abs(jumps.sum()) > _ONE_SIDED * size else 0,
        )

    @property
    def skewness(self) -> float:
        return self.jump / math.sqrt(self.variance)

    def doubt(self, n: Floats) -> Floats:
        """From 1 down to 0: how far a sample of n may still have missed the tail by chance.

        An event of rate q has skewness^2 + 4 = 1 / (q (1 - q)). An alternative that has stayed
        quiet while many were due is of another kind than those that have shown them.
        """
        due = n / (self.skewness**2 + 4)
        doubt: Floats = np.maximum(1 - np.square(due / _EVENTS), 0.0)
        return doubt

    def widen(self, moments: Moments) -> Floats:
        """Variances of one output, at least the samples' own.

        A quiet sample gets one more output, a jump away: that is the pooled variance with the
        weight of skewness^2 outputs. And as the variance moves with the mean, the scale grows as
        in Wilson's interval, by a + sqrt(1 + a^2), with a in proportion to skewness / sqrt(n).
        The constants were tuned on instances like those of ``benchmarks/calibration``.
        """
        n, own = moments.n.astype(np.float64), moments.variance()
        quiet = np.maximum(1 - own / self.variance, 0.0) ** _QUIET
        weight = self.doubt(n) * quiet * self.skewness**2
        variance = (moments.m2 + weight * self.variance) / (n - 1 + weight)
        a = _DRIFT * np.abs(skewness.of(moments)) / np.sqrt(n)
        unseen = _UNSEEN**2 * weight * self.variance / (n + weight)
        return np.where(moments.m2 > 0, variance * np.square(a + np.hypot(1, a)), unseen)


def contenders(moments: Moments, depth: int = 0) -> Bools:
    """Those that are not clearly behind the one at place ``depth``, by their own outputs."""
    mean, square = moments.mean, moments.variance() / moments.n
    bar = np.argpartition(mean, -depth - 1)[-depth - 1] if depth else mean.argmax()
    near: Bools = mean[bar] - mean <= REACH * np.sqrt(square + square[bar])
    return near


def close_to(moments: Moments, i: int) -> Bools:
    """Those that are neither clearly behind nor clearly ahead of alternative i."""
    mean, square = moments.mean, moments.variance() / moments.n
    near: Bools = np.abs(mean[i] - mean) <= REACH * np.sqrt(square + square[i])
    return near


def tail(moments: Moments, near: Bools) -> Jumps | None:
    """The tail of the samples ``near``, or of all if none of those has varied; None if normal."""
    varied = moments.varied()
    witnesses = moments.take(varied & near if (varied & near).any() else varied)
    return Jumps.of(witnesses) if len(witnesses.n) and skewness.is_clear(witnesses) else None


def may_be_events(moments: Moments) -> bool:
    """Whether all outputs are 0 or 1 in size, though perhaps none has varied yet."""
    if moments.m2.any():
        return moments.are_zero_or_one()
    return bool(np.isin(np.abs(moments.mean), (0, 1)).all())


def of_events(moments: Moments) -> Floats:
    """The variance of one output that is 0 or 1, or 0 or -1."""
    share = (moments.n * np.abs(moments.mean) + _PSEUDO) / (moments.n + 2 * _PSEUDO)
    variance: Floats = np.maximum(share * (1 - share), moments.variance())
    return variance


def growth(moments: Moments, near: Bools | None, level: float) -> Floats:
    """How much larger one output's variance would be, were its mean at ``level``.

    More of the same jumps move the variance by the third cumulant over the second for each unit
    that they move the mean.
    """
    if may_be_events(moments):
        share = min(abs(level), 1.0)
        return np.maximum(share * (1 - share) - of_events(moments), 0.0)
    if near is None or tail(moments, near) is None:
        return np.zeros(len(moments.n))
    jump = skewness.of(moments) * np.sqrt(moments.variance())
    grown: Floats = np.maximum(jump * (level - moments.mean), 0.0)
    return grown


def variances(moments: Moments, target: Target, near: Bools | None = None) -> tuple[Floats, Bools]:
    """The variance of one output for each alternative's posterior, and where it was widened.

    ``near`` are those on which the answer hangs, where their means alone do not tell.
    """
    if moments.are_zero_or_one():
        return of_events(moments), np.ones(len(moments.n), dtype=np.bool_)
    variance, by_means = borrowing.variances(moments, assume_normal=False), near is None
    near = contenders(moments, target.depth) if near is None else near
    found = tail(moments, near)
    if found is None:
        return variance, np.zeros_like(near)
    at = np.ones_like(near)
    if by_means and found.side and target.leading and not target.ordered:
        # Only an unseen loss of a selected one, or an unseen gain of another, can make it wrong.
        at[:] = found.side > 0
        at[list(target.select(moments.mean)) if target.depth else moments.mean.argmax()] = (
            found.side < 0
        )
    variance[at] = np.maximum(variance[at], found.widen(moments.take(at)))
    return variance, at


def for_all(moments: Moments, near: Bools | None = None) -> Floats:
    """The least variance that each sample may be given, whoever leads; 0 if they are normal."""
    if moments.are_zero_or_one():
        return of_events(moments)
    found = tail(moments, contenders(moments) if near is None else near)
    return np.zeros(len(moments.n)) if found is None else found.widen(moments)
