"""Compute Rinott's and Bechhofer's constants by numerical integration."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from stopping.arrays import Floats

_NODES = 300


@lru_cache(maxsize=64)
def rinott(k: int, alpha: float, df: float) -> float:
    """The h for which ceil(h^2 S^2 / delta^2) replications of each of k alternatives are enough.

    With X and Y independent and chi-square on ``df`` degrees of freedom, Rinott's (1978) h solves

        E[ E[Phi(h / sqrt(df / X + df / Y)) | Y]^(k - 1) ] = 1 - alpha.

    ``df = inf`` stands for known variances, and gives Bechhofer's (1954) smaller constant:

        E[ Phi(h + Z)^(k - 1) ] = 1 - alpha, with Z standard normal.

    The integrals use the trapezoidal rule, over log X so that the small variances which decide h
    at large k are resolved, and are taken of the risk so that a small alpha loses no digits.
    """
    if math.isinf(df):
        z = np.linspace(-30, 10, 4 * _NODES)
        density = _weights(-z * z / 2)
        return crossing(lambda h: -density @ np.expm1((k - 1) * special.log_ndtr(h + z)), alpha)

    cut = 1e-8 * alpha / k
    x = np.geomspace(2 * special.gammaincinv(df / 2, cut), special.chdtri(df, cut), _NODES)
    weights = _weights(df / 2 * np.log(x) - x / 2)
    scale = 1 / np.sqrt(df / x + df / x[:, None])

    def risk(h: float) -> float:
        overtaken = special.ndtr(-h * scale) @ weights
        return float(-weights @ np.expm1((k - 1) * np.log1p(-overtaken)))

    return crossing(risk, alpha)


def crossing(risk: Callable[[float], float], alpha: float) -> float:
    """The least x >= 0 at which a falling ``risk`` is ``alpha`` or less.

    By bisection: importing ``scipy.optimize`` would take longer than all of a short run.
    """
    if risk(0.0) <= alpha:
        return 0.0
    low, high = 0.0, 4.0
    while risk(high) > alpha:
        low, high = high, 4 * high
    while high - low > 1e-12 * max(high, 1.0):
        middle = (low + high) / 2
        low, high = (middle, high) if risk(middle) > alpha else (low, middle)
    return high


def _weights(log_density: Floats) -> Floats:
    density: Floats = np.exp(log_density - log_density.max())
    return density / float(density.sum())
