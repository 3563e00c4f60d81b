"""Borrow a variance from other alternatives for one whose outputs have all been equal."""

import numpy as np

from stopping.arrays import Bools, Floats
from stopping.numerics.moments import Moments

_APART = 13  # powers of two: an empty stretch this long divides variances into two kinds
_ALIEN = 1e6  # times the median: under ``assume_normal``, such a variance is not pooled
_FOREIGN = 30.0  # noise this many times the gaps among the constants is not theirs


def variances(moments: Moments, *, assume_normal: bool) -> Floats:
    """Sample variances, where an alternative that has not varied borrows one."""
    variance = moments.variance()
    flat = variance == 0 if assume_normal else ~moments.varied()
    if flat.any() and not flat.all():
        lend = _pooled if assume_normal else _of_peers
        variance[flat] = lend(moments, variance, flat)
    return variance


def usual_gap(gaps: Floats) -> float:
    """The lower median of the gaps that are not zero; infinite if there are none."""
    gaps = np.abs(gaps[gaps != 0])
    return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else np.inf


def _pooled(moments: Moments, variance: Floats, flat: Bools) -> float:
    """As if all had one variance, so that the equal outputs count as evidence of a small one."""
    pooled = variance <= _ALIEN * np.quantile(variance[~flat], 0.5, method="lower")
    return float(moments.m2[pooled].sum() / np.maximum(moments.n[pooled] - 1, 0).sum())


def _of_peers(moments: Moments, variance: Floats, flat: Bools) -> float:
    """The pooled variance of those that have varied, and are of a kind with the best of them.

    Hundreds that are always zero do not dilute it, and random penalties do not swell it. If nothing
    but penalties has varied, the gaps among the constants are the only scale that is their own.
    """
    varied = np.flatnonzero(~flat)
    power = np.frexp(variance[varied])[1]
    power -= power.min()
    present = np.flatnonzero(np.bincount(power))
    kind = present[1:][np.diff(present) > _APART].searchsorted(power, "right")
    peers = varied[kind == kind[moments.mean[varied].argmax()]]
    lent = float(moments.m2[peers].sum() / (moments.n[peers] - 1).sum())
    values = moments.mean[flat]
    gap = usual_gap(values.max() - values)
    return gap * gap if lent**0.5 > _FOREIGN * gap else lent
