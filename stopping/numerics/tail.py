"""The upper tail Q(z) = 1 - F(z) of Student's t, from one small table for every df >= 2.

With g = 1 + z^2 / df and q = 4 / (4 + z / sqrt(g)),

    Q(z) = g^(-df/2) q P(q, df^(-1/2)),

where P is analytic on its whole closed range, the normal and z = infinity included. A polynomial
therefore gives Q to a relative 1e-10 however far out, some ten times faster than the incomplete
beta function, and thousands of distinct df cost no more than one.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from stopping.arrays import Floats
from stopping.numerics.polynomials import horner, powers, product, to_powers

NORMAL = 1e30  # degrees of freedom at which t and normal agree to the last digit
LARGEST = 1e150  # standardised values are cut here, so that their squares stay finite
ASYMPTOTIC = 30.0  # from this z on, ``excess`` is right to the last digit

_BEND = 4.0  # found by search: it makes the coefficients of P fall fastest
_TERMS = {False: (15, 20), True: (5, 4)}  # in q and in df, for the full and the rough table


class Tail:
    """Q for one df, or for a df per column of its arguments. A rough one is right to 1%."""

    def __init__(self, df: Floats, *, rough: bool = False) -> None:
        table = _table(rough)
        self._nu = np.minimum(distinct(df), NORMAL)
        root = 1 / np.sqrt(self._nu)
        self._stretch = 2 + 2 * _BEND * root
        self._coefficients = product(table, powers(root * 8**0.5 - 1, table.shape[1]))

    def factors(self, z: Floats) -> tuple[Floats, Floats]:
        """``(exponent, factor)`` with Q(|z|) = exp(exponent) factor; neither underflows."""
        size = np.abs(z)
        np.minimum(size, LARGEST, out=size)
        root = size * size
        root /= self._nu
        exponent = np.log1p(root)
        exponent *= -0.5 * self._nu
        root += 1
        np.sqrt(root, out=root)
        root *= _BEND
        both = root + size
        root /= both
        size /= both
        size *= self._stretch
        size -= 1
        factor = horner(self._coefficients, size)
        factor *= root
        return exponent, factor

    def log_cdf(self, z: Floats) -> Floats:
        """log F(z), cut off at -600."""
        result, factor = self.factors(z)
        np.maximum(result, -600.0, out=result)  # exp is slow on its way to zero
        np.exp(result, out=result)
        result *= factor
        left = z < 0
        lower = np.log(result[left])
        np.negative(result, out=result)
        np.log1p(result, out=result)
        result[left] = lower
        return result


def distinct(df: Floats) -> Floats:
    """``df``, or just its first entry if all are equal, which broadcasts and saves work."""
    return df[:1] if not df.strides[0] or df.min() == df.max() else df


def reach(df: Floats, probability: float) -> Floats:
    """A z with Q(z) <= ``probability``, from Q(z) <= g^(-df/2) / 2."""
    nu = np.minimum(df, NORMAL)
    result: Floats = np.sqrt(nu * np.expm1(-2 * math.log(probability) / nu))
    return result


def loss_reach(df: Floats, loss: float) -> Floats:
    """A z with Q(z) and E(T - z)^+ both <= ``loss``, as each is below g^(-(df-1)/2)."""
    nu = np.minimum(df, NORMAL)
    result: Floats = np.sqrt(nu * np.expm1(-2 * math.log(loss) / (nu - 1)))
    return result


def log_peak(nu: Floats) -> Floats:
    """log f(0). Differences of log-gammas lose digits at large df, where a series takes over."""
    result = _peak_series(np.maximum(nu, 30.0))
    small = np.asarray(nu < 30)
    if small.any():
        few = np.asarray(nu)[small]
        result[small] = (
            special.gammaln((few + 1) / 2) - special.gammaln(few / 2) - np.log(few / 2) / 2
        )
    return result - math.log(2 * math.pi) / 2


def _peak_series(nu: Floats) -> Floats:
    t = 1 / (nu * nu)
    return np.asarray((-1 / 4 + t * (1 / 24 + t * (-1 / 20 + t * 17 / 112))) / nu)


def excess(size: Floats, nu: Floats) -> Floats:
    """1 - z Q(z) / (g f(z)) for large z, from the series of 2F1(1/2, 1; df/2 + 1; -df / z^2)."""
    step = nu / (size * size)
    total = np.zeros_like(step)
    for n in range(8, 0, -1):
        total = (2 * n - 1) / (nu + 2 * n) * step * (1 - total)
    return total


@cache
def _table(rough: bool) -> Floats:
    """The coefficients of P, in powers of its two arguments scaled to [-1, 1]."""
    across, down = (chebyshev.chebpts1(n) for n in _TERMS[rough])
    root = (down + 1) / 8**0.5
    nu = 1 / root**2
    q = 1 - (across[:, None] + 1) / (2 + 2 * _BEND * root)
    v = _BEND * (1 - q) / q
    z = v / np.sqrt(1 - v * v / nu)
    near, far = np.minimum(z, ASYMPTOTIC), np.maximum(z, ASYMPTOTIC)
    factor = np.where(
        z < ASYMPTOTIC,
        special.stdtr(nu, -near) * np.exp(nu / 2 * np.log1p(near * near / nu)),
        np.exp(log_peak(nu)) * (1 - excess(far, nu)) / v,
    )
    series = chebyshev.chebfit(
        down, chebyshev.chebfit(across, factor / q, len(across) - 1).T, len(down) - 1
    )
    return to_powers(len(across)) @ (to_powers(len(down)) @ series).T
