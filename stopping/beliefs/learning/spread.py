"""Estimate the variance of true means around their predictions, from held-out errors."""

from dataclasses import dataclass

import numpy as np

from stopping.arrays import Floats

WIDTHS = np.array([1.0, 4.0, 16.0])  # the prior is a mixture of normals, of these times a variance
_SHARES = np.array([0.95, 0.048, 0.002])  # the least of the wider two; about a t with 8 degrees
_DOUBT = 2.0  # the fall in log likelihood that marks a limit
_STEPS = 14
_Z = 1.96
_CHANCE = 2.5  # standard errors by which coverage may fall short of 95%
_WIDER = 1.25


def variance(miss: Floats, known: Floats, *, upper: bool) -> float:
    """The variance t for which miss ~ N(0, known + t): the likeliest, or its upper limit."""
    square = miss * miss
    low, high = 1e-3 * float(known.min()), 4 * float(square.mean() + known.mean())
    top = -np.inf
    for _ in range(3):  # each pass looks closer
        trials = np.geomspace(low, high, _STEPS)
        total = known + trials[:, None]
        likelihood = -0.5 * (np.log(total) + square / total).sum(axis=1)
        top = max(top, float(likelihood.max()))
        allowed = np.flatnonzero(likelihood >= top - (_DOUBT if upper else 0.0))
        at = int(allowed[-1]) if len(allowed) else int(likelihood.argmax())
        low, high = trials[max(at - 1, 0)], trials[min(at + 1, _STEPS - 1)]
    return float(high if upper else trials[at])


def shares(miss: Floats, spread: Floats, noise: Floats) -> Floats:
    """The mixture's weights by EM. The misses may make its tails heavier, but never lighter."""
    total = WIDTHS[:, None] * spread + noise
    log = -0.5 * (np.log(total) + miss * miss / total)
    density, weights = np.exp(log - log.max(axis=0)), _SHARES
    for _ in range(12):
        belongs = weights[:, None] * density
        weights = np.maximum((belongs / belongs.sum(axis=0)).mean(axis=1), _SHARES * [0, 1, 1])
        weights = np.maximum(weights / weights.sum(), 1e-6)
    return weights


@dataclass(frozen=True)
class Calibration:
    """How the held-out predictions fared, before any widening."""

    count: int
    covered: float  # the share of sample means within their 95% prediction intervals
    widened: float  # the factor by which the prior's standard deviations were then raised

    @classmethod
    def of(cls, miss: Floats, spread: Floats, noise: Floats) -> "Calibration":
        """Widens until the coverage is within chance of 95%."""
        count, factor = len(miss), 1.0
        least = 0.95 - _CHANCE * np.sqrt(0.95 * 0.05 / count)

        def covered(factor: float) -> float:
            return float((miss * miss <= _Z**2 * (factor**2 * spread + noise)).mean())

        while covered(factor) < least and factor < 1e6:
            factor *= _WIDER
        return cls(count, covered(1.0), factor)
