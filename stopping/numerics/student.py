"""The standard Student-t distribution in logarithms. ``df = inf`` is the standard normal."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from stopping.arrays import Floats
from stopping.numerics.tail import ASYMPTOTIC, LARGEST, NORMAL, Tail, excess, log_peak

_FEW = 300  # up to this many values, SciPy's one call beats the table's forty
_BLOCK = 4096  # values taken at a time, to stay in cache


def log_pdf(z: ArrayLike, df: ArrayLike) -> Floats:
    """log f(z)."""
    nu = np.minimum(df, NORMAL)
    size = np.minimum(np.abs(z), LARGEST)
    result: Floats = log_peak(nu) - (nu + 1) / 2 * np.log1p(size * size / nu)
    return result


def log_cdf(z: ArrayLike, df: ArrayLike) -> Floats:
    """log F(z), to a relative 1e-10 in both tails."""
    at = np.asarray(z, dtype=np.float64)
    tail = _log_tail(np.abs(at), np.asarray(df, dtype=np.float64))
    right = at > 0
    return np.where(right, np.log1p(-np.exp(tail)), tail) if right.any() else tail


def log_loss(z: ArrayLike, df: ArrayLike) -> Floats:
    """log Psi(z), where Psi(z) = E(T - z)^+ = (df + z^2) / (df - 1) f(z) - z (1 - F(z)).

    The closed form of Frazier and Powell (2008), for df > 1. It does not underflow far out.
    """
    at, freedom = np.asarray(z, dtype=np.float64), np.asarray(df, dtype=np.float64)
    size, nu = np.minimum(np.abs(at), LARGEST), np.minimum(freedom, NORMAL)
    lead = log_peak(nu) - (nu - 1) / 2 * np.log1p(size * size / nu)
    ratio = np.exp(np.minimum(_log_tail(size, freedom) - lead, 1.0))
    share = np.asarray(nu / (nu - 1) - size * ratio)
    if (size > ASYMPTOTIC).any():  # there the two terms cancel
        size, nu = np.broadcast_arrays(size, nu)
        far = size > ASYMPTOTIC
        share[far] = 1 / (nu[far] - 1) + excess(size[far], nu[far])
    result = np.asarray(lead + np.log(share))
    if (at < 0).any():  # Psi(-z) = Psi(z) + z
        with np.errstate(divide="ignore"):
            result = np.where(at < 0, np.log(np.exp(result) + np.abs(at)), result)
    return result


def welch(
    scale_a: ArrayLike, df_a: ArrayLike, scale_b: ArrayLike, df_b: ArrayLike
) -> tuple[Floats, Floats]:
    """The scale and degrees of freedom of the t that stands for a difference of two (Welch 1938).

    It is exact for two normals, or if one scale is 0. Otherwise its tails are too thin.
    """
    scale = np.hypot(scale_a, scale_b)
    unit = np.where(scale > 0, scale, 1.0)
    a, b = np.square(scale_a / unit), np.square(scale_b / unit)
    with np.errstate(divide="ignore", over="ignore"):
        df = 1 / (a * a / df_a + b * b / df_b)
    return scale, np.maximum(df, np.minimum(df_a, df_b))  # rounding must not take it lower


def _log_tail(size: Floats, df: Floats) -> Floats:
    """log(1 - F(size)) for size >= 0."""
    if np.broadcast(size, df).size <= _FEW:
        tail = special.stdtr(df, -size)
        if (tail > 1e-300).all():
            return np.asarray(np.log(tail))
    size, df = np.broadcast_arrays(size, df)
    result = np.empty(size.shape)
    flat, size, df = result.reshape(-1), size.reshape(-1), df.reshape(-1)
    for low in range(0, len(flat), _BLOCK):
        part = slice(low, low + _BLOCK)
        exponent, factor = Tail(np.maximum(df[part], 2.0)).factors(size[part])
        flat[part] = exponent + np.log(factor)
    heavy = df < 2  # outside the table
    if heavy.any():
        flat[heavy] = np.log(np.maximum(special.stdtr(df[heavy], -size[heavy]), 1e-300))
    return result
