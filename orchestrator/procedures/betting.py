"""One-sided confidence bands by betting, which assume only that outputs are bounded."""

import math

import numpy as np
from scipy import special

from stopping.arrays import Floats, Ints, ranges
from stopping.numerics.history import History
from stopping.numerics.moments import Moments

NEVER = 1e15  # replications


class Betting:
    """With probability 1 - ``risk``, a mean is above its sample's less ``width``, at all n at once.

    Let the outputs y be at least 0, with conditional mean m. Staking a share b of one's wealth on
    each makes the product of 1 - b + b y / m, which is a nonnegative martingale (Waudby-Smith and
    Ramdas 2024). So is its average over b ~ Beta(1/2, 1/2), Cover's universal portfolio, which by
    Ville's inequality ever reaches 1 / risk with probability at most ``risk``.

    Two lower bounds on that wealth leave only the sample's mean and variance v, so that neither the
    order of the outputs nor a tuned stake plays a part. It is at least the wealth of the best b
    times Gamma(n + 1/2) / (sqrt(pi) n!). And as log has a positive third derivative, no sample does
    worse than the one with its moments that has just the values 0 and u = mean + v / mean. Its best
    log wealth is n KL(mean / u, m / u). For outputs of 0 or 1 that second bound is exact.
    """

    def __init__(self, risk: float) -> None:
        self._log_risk = math.log(risk)

    def width(self, mean: Floats, variance: Floats, n: Floats | Ints) -> Floats:
        """Newton's method in log(m / u) starts beyond the band and never crosses it."""
        mean, odds = _odds(mean, variance)
        log_q, rest, level = -np.log1p(odds), odds / (1 + odds), self._level(n) / n
        q = np.exp(log_q)
        with np.errstate(divide="ignore"):
            near = np.log(np.maximum(q - np.sqrt(2 * q * level), 0))
        log_p = np.maximum(log_q - (level - special.xlogy(rest, rest)) / q, near)
        for _ in range(60):
            slope = q - rest / np.expm1(np.minimum(-log_p, 700))
            step = np.maximum(_divergence(log_q, rest, log_p) - level, 0) / slope
            if (step <= 1e-9 * (log_q - log_p)).all():
                break
            log_p = log_p + step
        width: Floats = -mean * np.expm1(log_p - log_q)
        return width

    def size(self, distance: Floats, mean: Floats, variance: Floats) -> Floats:
        """About the n at which the band is ``distance`` from the mean; for planning only."""
        mean, odds = _odds(mean, variance)
        share, log_q = np.clip(distance / mean, 1e-12, 1 - 1e-12), -np.log1p(odds)
        rate = np.maximum(_divergence(log_q, odds / (1 + odds), log_q + np.log1p(-share)), 1e-30)
        size = -self._log_risk / rate
        for _ in range(3):
            size = (0.5 * np.log(np.pi * (size + 0.25)) - self._log_risk) / rate
        return np.where(distance > 0, np.minimum(size, NEVER), NEVER)

    def _level(self, n: Floats | Ints) -> Floats:
        level: Floats = math.log(math.pi) - special.betaln(n + 0.5, 0.5) - self._log_risk
        return level


def _odds(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The mean, and the odds of a 0 in the sample of two values that has these moments."""
    mean = np.maximum(mean, np.maximum(1e-12 * np.sqrt(variance), 1e-150))
    return mean, variance / mean / mean


def _divergence(log_q: Floats, rest: Floats, log_p: Floats) -> Floats:
    """KL(q, p) of two chances, with ``rest`` = 1 - q."""
    divergence: Floats = np.exp(log_q) * (log_q - log_p) + special.rel_entr(rest, -np.expm1(log_p))
    return divergence


def of_cases(outputs: History, i: Ints, j: Ints, count: Ints, cases: int, alone: bool) -> Floats:
    """Of the first outputs of i, less j's unless ``alone``: their mean, and that and m2 of their z.

    Cases are drawn without replacement, so an output's conditional mean is not that of all cases.
    That of Raj's estimate z_t = (x_1 + ... + x_(t-1) + (cases - t + 1) x_t) / cases is. It has the
    same bounds as x, and varies less as the cases run out.
    """
    replication, starts = ranges(0 * count, count), np.cumsum(count) - count
    x = outputs.take(np.repeat(i, count), replication)
    if not alone:
        x -= outputs.take(np.repeat(j, count), replication)
    mean = np.add.reduceat(x, starts) / count
    x -= np.repeat(mean, count)  # so that one running sum serves all rows, and keeps its digits
    z = (np.cumsum(x) + (cases - replication - 1) * x) / cases
    moments = Moments.empty(len(count))
    moments.add(np.arange(len(count)), count, z)
    return np.stack((mean, mean + moments.mean, moments.m2))
