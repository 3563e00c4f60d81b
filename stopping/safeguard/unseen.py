"""Widen standard errors for non-normal outputs, as if each sample had missed one extreme output.

A sample that has missed a tail looks both good and steady, but other samples have usually shown
that tail. So each is taken to lack one output as extreme as any that a *witness* has shown, less
what its own normal noise explains. That output would move its mean by a *charge*, which widens
its scale. Only scales change, so the shared grid applies as before, and units play no part.

The constants were tuned on the parts ``fixed`` and ``outputs`` of ``benchmarks/calibration``.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stopping.arrays import Bools, Floats, Ints
from stopping.numerics import skewness
from stopping.numerics.moments import Moments

REACH = 4.0  # a contender is within this many standard errors of the leader
FEWEST_EQUAL = 300  # equal outputs, which make an unseen event rarer than 1%
_DUE = 14.0  # a sample that lacks an extreme when so many were due is of another kind
_ROUGH = 2.0  # how much more is explained by a variance that rests on few outputs
_MIDDLE_HALF = 1.349  # the width of the middle half of a standard normal


class Extremes(NamedTuple):
    """How far below and above their means the outputs of some witnesses have gone."""

    down: Floats
    up: Floats
    variance: Floats
    outputs: int  # of all the witnesses

    @classmethod
    def of(cls, samples: Moments, witnesses: Bools | None = None) -> "Extremes":
        """Of all the samples, or of those that are ``witnesses``."""
        n, varied = samples.n, samples.varied()
        at = (varied if witnesses is None else varied & witnesses).nonzero()[0]
        mean, outputs = samples.mean[at], (n if witnesses is None else n[witnesses]).sum()
        down, up = mean - samples.low[at], samples.high[at] - mean
        return cls(down, up, samples.m2[at] / (n[at] - 1), int(outputs))

    @classmethod
    def of_shocks(cls, own: Moments, sides: Ints, row: Callable[[int], Floats]) -> "Extremes":
        """For paired differences: a shock that has hit both ``sides`` may next hit one alone.

        Shocks are rare, so the noise is judged by the middle half of a sample. That takes its whole
        ``row`` of outputs, so only the most extreme and the largest sample are asked.
        """
        at = sides[own.varied()[sides]]
        if len(at):
            at = at[list({(own.high[at] - own.low[at]).argmax(), own.n[at].argmax()})]
        found, noise = cls.of(own.take(at)), np.array([_middle_half(row(i)) for i in at])
        size, n = np.maximum(found.down, found.up), own.n[at].astype(np.float64)
        half = (
            _unexplained(size, noise / _MIDDLE_HALF, n, own.n[sides].sum()) / 2
        )  # one side of two
        return found._replace(down=half, up=half)

    def lent(self, size: Floats, n: Floats) -> Floats:
        """The largest ``size`` that a sample of n may have missed by chance.

        A deviation J accounts for a variance v if one output in J^2 / v has it.
        """
        if not len(size):
            return np.zeros(len(n))
        until = _DUE * size * size / self.variance
        at = (until >= until[size.argmax()]).nonzero()[0]  # others never count
        at = at[until[at].argsort()]
        largest = np.zeros(len(at) + 1)
        largest[-2::-1] = np.maximum.accumulate(size[at[::-1]])
        lent: Floats = largest[until[at].searchsorted(n)]
        return lent


def _unexplained(size: Floats, sd: Floats, n: Floats, outputs: float) -> Floats:
    """What normal noise, of an ``sd`` that was estimated from n outputs, leaves of a deviation.

    The largest of N normal ``outputs`` lies z = sqrt(2 ln N) standard deviations out. For the error
    of the sd, z grows by a share in proportion to z^2 / (n - 1), as a t quantile does.
    """
    z = math.sqrt(2 * math.log(max(outputs, 2)))
    left: Floats = np.maximum(size - (z + _ROUGH * z**3 / np.maximum(n - 1, 1)) * sd, 0.0)
    return left


def charges(samples: Moments, shown: Extremes, upward: Bools | bool | None = None) -> Floats:
    """By how much one unseen output would move each sample's mean: up, down, or else either way.

    Each sample is a witness for itself too.
    """
    n = np.maximum(samples.n, 1.0)
    if upward is None:
        lent = shown.lent(np.maximum(shown.down, shown.up), n)
    else:
        lent = np.where(upward, shown.lent(shown.up, n), shown.lent(shown.down, n))
    charge: Floats = _unseen(samples, lent, shown.outputs, upward) / n
    return charge


def _unseen(
    samples: Moments, lent: Floats | float, outputs: int, upward: Bools | bool | None
) -> Floats:
    """The size of that output: what normal noise leaves of an extreme, or of m3 / m2.

    The latter is the size of jumps too frequent to stand out. Its error is sd sqrt(6 / n).
    """
    n, variance, jump = np.maximum(samples.n, 1.0), samples.variance(), samples.jump()
    down, up = samples.mean - samples.low, samples.high - samples.mean
    if upward is None:
        own = np.maximum(down, up)
    else:
        own, jump = np.where(upward, up, down), jump * (upward == (jump > 0))
    jump = np.sqrt(np.maximum(jump * jump - REACH**2 * 6 / n * variance, 0.0))
    extreme = _unexplained(np.maximum(lent, own), np.sqrt(variance), n, outputs)
    size: Floats = np.maximum(extreme, jump)
    return size


def widened(scale: Floats, charge: Floats, t: Floats | float) -> Floats:
    """The scale that holds ``t`` standard errors from the mean.

    Had unseen outputs moved the mean by d, they would have added d times the charge to its
    variance. This solves d = t sqrt(scale^2 + charge d) for d / t. For outputs of 0 or 1 it is
    close to Wilson's (1927) score interval.
    """
    half = t * charge / 2
    wider: Floats = half + np.hypot(scale, half)
    return wider


def of_intervals(samples: Moments) -> Floats:
    """The charges for intervals that hold together, either way.

    All are witnesses, however unlike. So only those lend whose outputs are not just normal noise.
    Small samples may show that only together, so the jump m3 / m2 is also taken from the skewness
    that they share, in each one's own standard deviations.
    """
    every = Extremes.of(samples)
    odd = np.maximum(every.down, every.up)
    odd *= _unseen(samples, 0.0, every.outputs, None)[samples.varied()] > 0
    lent = charges(samples, every._replace(down=odd, up=odd))
    return np.maximum(lent, _by_skewness(samples, samples))


def of_paired_intervals(pairs: Moments, own: Moments, row: Callable[[int], Floats]) -> Floats:
    """The same for paired differences, to which the sides' ``own`` outputs are witnesses too."""
    shocks = charges(pairs, Extremes.of_shocks(own, np.arange(len(own.n)), row))
    charge: Floats = np.max([of_intervals(pairs), shocks, _by_skewness(pairs, own)], axis=0)
    return charge


def _by_skewness(samples: Moments, witnesses: Moments) -> Floats:
    sd = np.sqrt(samples.variance())
    charge: Floats = skewness.common(witnesses) * sd / np.maximum(samples.n, 1)
    return charge


def of_equal(pairs: Moments, own: Moments, side: Ints | int, equal: Bools, alike: Bools) -> Floats:
    """The charge for paired differences that are ``equal``: the range of one ``side``'s outputs.

    It is dropped once they are many, unless the two are ``alike``, so that nothing else parts them.
    """
    doubted = alike | (equal & (pairs.n < FEWEST_EQUAL))
    charge: Floats = doubted * (own.high[side] - own.low[side]) / np.maximum(pairs.n, 1)
    return charge


def looks(n: Floats | Ints, first: float) -> Floats:
    """The chances that a sample has had to stop at a lucky size: one for each doubling."""
    chances: Floats = 1 + np.log2(np.maximum(n / max(first, 1), 1))
    return chances


def contenders(moments: Moments, depth: int = 0) -> Bools:
    """Those that are not clearly behind the one at place ``depth``, by their own outputs."""
    mean, square = moments.mean, moments.variance() / np.maximum(moments.n, 1)
    bar = np.argpartition(mean, -depth - 1)[-depth - 1] if depth else mean.argmax()
    near: Bools = mean[bar] - mean <= REACH * np.sqrt(square + square[bar])
    return near


def _middle_half(outputs: Floats) -> float:
    places = [(len(outputs) - 1) // 4, -1 - (len(outputs) - 1) // 4]
    low, high = np.partition(outputs, places)[places]
    return float(high - low)
