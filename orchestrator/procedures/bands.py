"""One-sided confidence bands for a normal mean that hold at all sample sizes at once."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from orchestrator.procedures.constants import crossing
from stopping.arrays import Floats, Ints


class Band:
    """With probability 1 - ``risk``, mean_n - mu < S_n width(n) for every n >= m at once.

    The band has the shape of Lai's (1976), as set out by Wang and Ramdas (2023):

        width(n)^2 = (n - 1) / n ((b n)^(1 / n) - 1), or log(b n) / n if the variance is known.

    Theirs is two-sided. For one side, mix the scale-invariant likelihood ratio over positive
    effects only, with flat weight. With T_n the t statistic, u = T_n / sqrt(n - 1) and F_n the t
    distribution function, that is the nonnegative martingale

        H_n = (1 + u^2)^(n / 2) F_n(u sqrt n) / sqrt n.

    Beyond the band, (1 + u^2)^n >= b n, so n u^2 >= log(b m) and H_n >= c = sqrt(b) F_m(sqrt(log
    (b m))). By Ville's inequality from step m on, that ever happens with probability at most
    P(T_m >= a) + E[H_m; T_m < a] / c, for any a. ``_risk`` is this sum in closed form, with a on
    the band, and b is chosen to make it ``risk``.
    """

    def __init__(self, risk: float, m: int, *, known: bool) -> None:
        self._known, self.start = known, m
        self._log_b = _level(crossing(lambda a: _risk(a, m, known), risk), m, known) - math.log(m)
        sizes = np.geomspace(1e15, m, 400)
        self._table = np.log(self.width(sizes)), np.log(sizes)

    def width(self, n: Floats | Ints) -> Floats:
        """The distance from the mean to the band, in standard deviations of one output."""
        rate = (self._log_b + np.log(n)) / n
        width: Floats = np.sqrt(rate if self._known else np.expm1(rate) * (1 - 1 / n))
        return width

    def size(self, distance: Floats | float, sd: Floats) -> Floats:
        """About the n at which the band is ``distance`` from the mean; for planning only."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            log_width = np.log(np.fmax(distance / sd, 0))
        size: Floats = np.exp(np.interp(log_width, *self._table))
        return size


band = lru_cache(maxsize=64)(Band)


def _level(a: float, m: int, known: bool) -> float:
    """log(b m), for the band that is ``a`` standard errors wide at n = m."""
    return a * a if known else m * math.log1p(a * a / (m - 1))


def _risk(a: float, m: int, known: bool) -> float:
    floor = math.sqrt(_level(a, m, known))
    if known:
        density = math.exp(-a * a / 2) / math.sqrt(2 * math.pi)
        return float(special.ndtr(-a) + density * (a + density / special.ndtr(floor)))
    stretch = math.sqrt(m / (m - 1))
    x = a * stretch
    area = x * special.stdtr(m, x) + (m + x * x) / (m - 1) * _density(x, m)  # under F_m, up to x
    later = _density(a, m - 1) * area / stretch / special.stdtr(m, floor)
    return float(special.stdtr(m - 1, -a) + later)


def _density(t: float, df: int) -> float:
    log_peak = -float(special.betaln(df / 2, 0.5)) - math.log(df) / 2
    return math.exp(log_peak - (df + 1) / 2 * math.log1p(t * t / df))
