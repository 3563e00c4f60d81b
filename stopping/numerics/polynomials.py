"""Evaluate and interpolate polynomials on [-1, 1], quickly for many points at a time."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from stopping.arrays import Floats

ONE_THREAD = 250_000  # multiplications up to which BLAS keeps a matrix product on one thread


def product(left: Floats, right: Floats) -> Floats:
    """``left @ right`` for a small ``left``, with bits that do not depend on the thread count."""
    step = max(ONE_THREAD // left.size, 1)
    if right.shape[1] <= step:
        return left @ right
    return np.hstack([left @ right[:, at : at + step] for at in range(0, right.shape[1], step)])


def horner(coefficients: Floats, x: Floats) -> Floats:
    """The sum of ``coefficients[n] * x**n``; each coefficient broadcasts along x's last axis."""
    terms = coefficients[:, 0].tolist() if coefficients.shape[1] == 1 else list(coefficients)
    result: Floats = x * terms[-1]
    for term in terms[-2:0:-1]:
        result += term
        result *= x
    result += terms[0]
    return result


def powers(x: Floats, count: int) -> Floats:
    """``x**n`` for n below ``count``, along a new first axis."""
    result = np.empty((count, *x.shape))
    result[0], result[1] = 1.0, x
    last = 1
    while more := min(last, count - 1 - last):
        np.multiply(result[1 : more + 1], result[last], out=result[last + 1 : last + more + 1])
        last += more
    return result


@cache
def to_powers(count: int) -> Floats:
    """The matrix that turns a Chebyshev series into a power series."""
    result = np.zeros((count, count))
    for n in range(count):
        result[: n + 1, n] = chebyshev.cheb2poly([0] * n + [1])
    return result


def interpolation(count: int) -> tuple[Floats, Floats]:
    """Rising Chebyshev points, ends included, and the matrix from values there to the series."""
    angle = np.pi * np.arange(count - 1, -1, -1) / (count - 1)
    halved = np.r_[0.5, np.ones(count - 2), 0.5]
    matrix = np.cos(np.arange(count)[:, None] * angle) * halved * halved[:, None] * 2 / (count - 1)
    return np.cos(angle), matrix
