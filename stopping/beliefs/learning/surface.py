"""Fit a Gaussian process to the alternatives predicted best, where the trees are too coarse.

It is a Gaussian process on a few inducing points (the subset of regressors of Rasmussen and
Williams 2006, section 8.3.1). Each prediction leaves the alternative's own outputs out, by the
closed form for ridge regression.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stopping.arrays import Bools, Floats, Ints

_KNOTS = 128
_LENGTHS = (0.8, 2.0)  # of the kernel, in the root mean square distance from the region's centre
_AMPLITUDES = np.geomspace(1e-3, 1e3, 7)  # of the surface, in the variance of what it is fitted to
_LEVELS = 12  # of a category, that get a coordinate each


@dataclass(frozen=True, eq=False)
class Surface:
    predicted: Floats
    variance: Floats  # of each prediction, as far as the surface itself is unsure


def fit(
    points: Floats, lot: Ints, target: Floats, weight: Floats, offsets: list[Floats]
) -> Surface:
    """The surface with the least held-out error, over kernels and what it may be added to.

    A ``weight`` is one over the variance of ``target`` about the surface, and 0 if there is none.
    """
    knots = points[np.argsort(lot)[:_KNOTS]]
    apart, between = _square_distances(points, knots), _square_distances(knots, knots)
    best: tuple[float, Surface] | None = None
    for length in _LENGTHS:
        values, vectors = np.linalg.eigh(_kernel(between, length))
        kept = values > 1e-9 * values[-1]
        basis = _kernel(apart, length) @ (vectors[:, kept] / np.sqrt(values[kept]))
        strength, axes = np.linalg.eigh(basis.T @ (basis * weight[:, None]))
        basis = basis @ axes
        square = basis * basis
        for offset in offsets:
            rest = target - offset
            centre = np.average(rest, weights=weight)
            rest = np.where(weight > 0, rest - centre, 0.0)
            size = max(float(np.average(rest * rest, weights=weight)), 1 / float(weight.sum()))
            shrink = 1 / (np.maximum(strength, 0)[:, None] + 1 / (size * _AMPLITUDES))
            fitted = basis @ (shrink * (basis.T @ (weight * rest))[:, None])
            variance = square @ shrink
            free = np.maximum(1 - variance * weight[:, None], 1e-6)  # one less the leverage
            miss = (rest[:, None] - fitted) / free
            errors = weight @ (miss * miss)
            at = int(errors.argmin())
            if best is None or errors[at] < best[0]:
                predicted = offset + centre + rest - miss[:, at]
                best = float(errors[at]), Surface(predicted, variance[:, at] / free[:, at])
    assert best is not None
    return best[1]


def coordinates(values: NDArray[np.float32], categorical: Bools) -> Floats:
    """Rows as points of mean square length 1, in which every column that varies counts alike."""
    parts = [np.zeros((len(values), 0))]
    for column, is_code in zip(values.T.astype(np.float64), categorical, strict=True):
        gaps = np.isnan(column)
        if gaps.all():
            continue
        if is_code:
            codes, counts = np.unique(np.where(gaps, -1, column), return_counts=True)
            usual = codes[np.argsort(-counts, kind="stable")[:_LEVELS]]
            part = 1.0 * (np.where(gaps, -1, column)[:, None] == usual)
        else:
            part = np.where(gaps, column[~gaps].mean(), column)[:, None]
            if gaps.any():
                part = np.column_stack((part / (part.std() or 1.0), 2.0 * gaps))
        if (size := part.var(axis=0).sum()) > 0:
            parts.append((part - part.mean(axis=0)) / np.sqrt(size))
    points: Floats = np.hstack(parts) / np.sqrt(max(len(parts) - 1, 1))
    return points


def _square_distances(a: Floats, b: Floats) -> Floats:
    square: Floats = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
    return square


def _kernel(square_distances: Floats, length: float) -> Floats:
    kernel: Floats = 1 + np.exp(square_distances * (-0.5 / length**2))
    return kernel
