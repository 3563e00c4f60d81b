"""Chebyshev quadrature on panels of 17 points. Arrays have a row a point and a column a panel."""

import numpy as np

from stopping.arrays import Floats, Ints, ranges
from stopping.numerics.polynomials import interpolation, product, to_powers

POINTS = 17
PASSES = 60  # of splitting, before giving up

_POINTS, _SERIES = interpolation(POINTS)
_EVEN = np.arange(0, POINTS, 2)
_WEIGHTS = (2 / (1 - _EVEN**2.0)) @ _SERIES[::2]
_MEASURES = np.array([_WEIGHTS, _SERIES[-2], _SERIES[-1]])
_SHARES = (_POINTS[:, None] + 1) / 2

# The Clenshaw-Curtis rule errs by about a hundredth of the first coefficients that it lacks.
QUADRATURE = 0.1


def nodes(low: Floats, high: Floats) -> Floats:
    """The points of the panels from ``low`` to ``high``."""
    return low + (high - low) * _SHARES


def measure(values: Floats) -> tuple[Floats, Floats]:
    """Each panel's integral over [-1, 1], and the size of its last two Chebyshev coefficients."""
    integral, second, last = product(_MEASURES, values)
    return integral, np.abs(second) + np.abs(last)


def power_series(values: Floats) -> Floats:
    """Each panel's interpolating polynomial on [-1, 1]."""
    return product(to_powers(POINTS), product(_SERIES, values))


def split(low: Floats, high: Floats, excess: Floats) -> tuple[Ints, Floats, Floats]:
    """Halves of the panels, or quarters where ``excess`` errors show that halves will not do.

    Returns each new panel's parent and ends.
    """
    pieces = np.where(excess > 2e3, 4, 2)
    parent = np.repeat(np.arange(len(low)), pieces)
    piece, count = ranges(np.zeros_like(pieces), pieces), pieces[parent]
    start, stop = piece / count, (piece + 1) / count
    low, high = low[parent], high[parent]
    return parent, low * (1 - start) + high * start, low * (1 - stop) + high * stop
