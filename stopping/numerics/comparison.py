"""Hold the posteriors of pairwise differences, and compute each pair's risk of a wrong order."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stopping.arrays import Bools, Floats, Ints
from stopping.numerics import student
from stopping.numerics.moments import Moments

_FAR = 1e100  # standard errors from zero at which a difference counts as certain


class PairedDifferences(NamedTuple):
    """The differences within some pairs, over the replications that both sides have."""

    moments: Moments
    scale: Floats  # the standard error of their mean
    unseen: Floats  # the scale of a jump that may not have shown
    alike: Bools  # they are all zero


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """For each related pair, W_better - W_worse = gap + scale T, with T of ``df`` degrees."""

    score: Floats  # per alternative: the estimate of its mean that orders them
    variance: Floats | None  # per alternative, of that estimate; None if pairs use common rows
    better: Ints
    worse: Ints
    gap: Floats
    scale: Floats
    df: Floats
    alike: Bools  # the two have not differed in any replication so far
    root: Floats | None = None  # of the estimates' covariance, if the belief has one
    paired: PairedDifferences | None = None  # what the scales come from, if they do


def log_risk(gap: Floats, scale: Floats, df: Floats, delta: float | None) -> Floats:
    """For D = gap + scale T: log P(D < -delta), or log E max(-D, 0) if ``delta`` is None.

    The first is one less the dominance probability of Görder and Kolonko (2018), equation (2.18).
    """
    z = standardised(gap + (delta or 0.0), scale)
    if delta is not None:
        return student.log_cdf(-z, df)
    with np.errstate(divide="ignore"):
        return np.where(z > -_FAR, np.log(scale) + student.log_loss(z, df), np.log(np.abs(gap)))


def standardised(margin: Floats, scale: Floats) -> Floats:
    """``margin / scale``, where a margin of exactly 0 with no doubt left counts as safe."""
    with np.errstate(all="ignore"):
        z: Floats = np.maximum(np.fmin(margin / scale, _FAR), -_FAR)  # fmin turns 0 / 0 into _FAR
        return z
