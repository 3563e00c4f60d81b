"""Fit the learned prior to the outputs' moments: predicted means and their error variances."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from stopping.arrays import Floats, Ints
from stopping.beliefs.learning import levels, spread, surface
from stopping.beliefs.learning.noise import Noise
from stopping.beliefs.learning.predictors import Predictors
from stopping.numerics.moments import Moments

_SMALLEST_LEVEL = 60
_WIDEST_REGION = 10_000, 32_000  # the first surface spans a quarter of all, within these limits
_NARROWEST_REGION, _ZOOM = 100, 4
_FEWEST_SIMULATED = 40  # in a region, for a surface
_CHECKED = 500  # the alternatives predicted best, on which the calibration is checked
_MOST_MISSES = 20_000  # from which the tails are learned
_PENALTY = 10.0  # a mean this many times as far below the median as the top is above is cut off


@dataclass(frozen=True, eq=False)
class Pattern:
    """True mean ~ predicted + a mixture of normals, of variances ``spread.WIDTHS * variance``."""

    predicted: Floats
    variance: Floats
    shares: Floats
    noise: Noise
    top_noise: float  # the usual variance of one output, where the predictions are best
    calibration: spread.Calibration
    floor: float  # below which a mean is taken for a penalty, and not predicted


def target(moments: Moments) -> Floats:
    """The means to learn from. A huge penalty would leave a fit no eye for anything else."""
    return np.maximum(moments.mean, _floor(moments))


def _floor(moments: Moments) -> float:
    means = moments.mean[moments.n > 0]
    middle, top = np.quantile(means, [0.5, 0.999])
    return float(middle - _PENALTY * (top - middle) if top > middle else -np.inf)


def fit(
    predictors: Predictors, moments: Moments, trees: Floats, lot: Ints, known: Floats | None
) -> Pattern:
    """Refine the predictions of the ``trees``, and measure them. ``known`` variances may be had."""
    n = moments.n
    order, rank = _ranked(trees, lot)
    noise = Noise.of(moments, order, rank) if known is None else Noise(known, np.inf)
    error = noise.given(moments, noise.usual)[0] / np.maximum(n, 1)  # of each sample mean
    with threadpool_limits(1):  # a threaded BLAS sums in another order
        predicted, unsure = _refined(predictors, moments, error, trees, order, lot)

    order, rank = _ranked(predicted, lot)
    miss, seen = moments.mean - predicted, order[n[order] > 0]
    groups = levels.split(seen, _SMALLEST_LEVEL)
    limits = [spread.variance(miss[at], error[at] + unsure[at], upper=True) for at in groups]
    variance = unsure + levels.spread_out(groups, limits, rank)

    at = seen[:_CHECKED]
    calibration = spread.Calibration.of(miss[at], variance[at], error[at])
    variance *= calibration.widened**2
    at = seen[:_MOST_MISSES]
    shares = spread.shares(miss[at], variance[at], error[at])
    top_noise = float(np.median(noise.usual[order[:_SMALLEST_LEVEL]]))
    return Pattern(predicted, variance, shares, noise, top_noise, calibration, _floor(moments))


def _ranked(predicted: Floats, lot: Ints) -> tuple[Ints, Ints]:
    """The positions from the best prediction down, and each one's place. Lots break ties."""
    order = lot[np.argsort(-predicted[lot], kind="stable")]
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return order, rank


def _refined(
    predictors: Predictors, moments: Moments, error: Floats, trees: Floats, order: Ints, lot: Ints
) -> tuple[Floats, Floats]:
    """Surfaces through ever fewer of the best, each kept if its held-out error is less.

    None is fitted to another's predictions: from those it could work out the outputs left out.
    """
    predicted, unsure, means = trees.copy(), np.zeros(len(trees)), target(moments)
    region = order[: np.clip(len(order) // _ZOOM, *_WIDEST_REGION)]
    while predictors.names and len(region) >= _NARROWEST_REGION:
        seen = moments.n[region] > 0
        if seen.sum() < _FEWEST_SIMULATED:
            break
        miss, known = (means - predicted)[region], error[region]
        rough = spread.variance(miss[seen][:4000], known[seen][:4000], upper=False)
        weight = seen / (known + rough)
        points = surface.coordinates(predictors.values[region], predictors.categorical)
        offsets = [np.zeros(len(region)), trees[region]]
        found = surface.fit(points, lot[region], means[region], weight, offsets)
        if weight @ np.square(means[region] - found.predicted) < weight @ np.square(miss):
            predicted[region], unsure[region] = found.predicted, found.variance
        region = region[np.argsort(-predicted[region], kind="stable")[: len(region) // _ZOOM]]
    return predicted, unsure
