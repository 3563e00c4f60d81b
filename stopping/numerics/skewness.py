"""Test whether many small samples, taken together, are too skewed to be normal."""

import math

import numpy as np
from scipy import special

from stopping.arrays import Bools, Floats
from stopping.numerics.moments import Moments

_SURE = 3.0  # standard errors by which a common skewness must show
_COMMON = 0.35  # a smaller common skewness does no harm, however clearly a large run shows it
_SINGLE = 1.0  # the same, for one alternative
_LEVELS = np.array([3.0, 3.5, 4.0, 5.0, 6.0])  # normal deviates, beyond which samples are counted
_CHANCE = 0.002  # of so many beyond a level, if all were normal
_EXCESS = 10  # and they must be this many times as many as expected


def of(moments: Moments) -> Floats:
    """Each sample's skewness k3 / k2^1.5, from unbiased cumulants; 0 where there is none."""
    n = moments.n.astype(np.float64)
    with np.errstate(all="ignore"):
        skewness = moments.m3 / moments.m2 / np.sqrt(moments.m2) * n * np.sqrt(n - 1) / (n - 2)
    return np.where(np.isfinite(skewness), skewness, 0.0)


def clear(moments: Moments, near: Bools) -> float | None:
    """The size of the skewness of the samples ``near``, or of all if none of those has varied.

    It is None if they pass for normal. Each sample counts by its sum of squares.
    """
    varied = moments.varied()
    some = moments.take(varied & near if (varied & near).any() else varied)
    if not (len(some.n) and is_clear(some)):
        return None
    df, share = np.maximum(some.n, 3.0) - 1, some.m2 / some.m2.max()
    jump = np.average(np.abs(of(some)) * np.sqrt(share / df), weights=share)
    return float(jump / math.sqrt(share.sum() / df.sum()))


def common(moments: Moments) -> float:
    """The size of skewness that these samples share, either way; 0 if they pass for normal.

    It is their root mean square, less what their sampling errors add to that.
    """
    some = moments.take(moments.varied() & (moments.n > 2))
    if not (len(some.n) and is_clear(some)):
        return 0.0
    weight = _precision(some.n.astype(np.float64))
    return math.sqrt(max(weight @ np.square(of(some)) - len(weight), 0.0) / weight.sum())


def is_clear(moments: Moments) -> bool:
    """Whether these samples, which have all varied, contradict normal outputs.

    They do if they lean the same way, as under exponential outputs, or if too many lean far either
    way, as under rare events. Skewness that they share is pooled by its inverse variance.
    """
    n, skewness = np.maximum(moments.n, 3.0), of(moments)
    weight = _precision(n)
    total = float(weight.sum())
    if abs(float((weight * skewness).sum())) > max(_SURE * math.sqrt(total), _COMMON * total):
        return True
    far = (np.abs(skewness) > _SINGLE) & (n >= 8)
    if not far.any():
        return False
    deviate = _normalised(np.abs(skewness[far]) * np.sqrt(weight[far]), n[far])
    count = (deviate[:, None] > _LEVELS).sum(axis=0)
    expected = 2 * len(n) * special.ndtr(-_LEVELS)
    return bool(
        ((count > _EXCESS * expected) & (special.gammainc(count, expected) < _CHANCE)).any()
    )


def _precision(n: Floats) -> Floats:
    """One over the variance of a normal sample's skewness."""
    return (n - 2) * (n + 1) * (n + 3) / (6 * n * (n - 1))


def _normalised(standardised: Floats, n: Floats) -> Floats:
    """D'Agostino's (1970) transformation of a skewness in standard errors to a normal deviate."""
    n = np.minimum(n, 1e6)
    kurtosis = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3)
    kurtosis /= (n - 2) * (n + 5) * (n + 7) * (n + 9)
    square = np.sqrt(2 * (kurtosis - 1)) - 1
    deviate: Floats = np.arcsinh(standardised * np.sqrt((square - 1) / 2))
    deviate /= np.sqrt(np.log(square) / 2)
    return deviate
