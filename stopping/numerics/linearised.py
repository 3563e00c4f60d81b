"""Estimate a quantile, tail mean, sd or ratio, with each replication's influence on it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from stopping.arrays import Floats

_LEVELS = (1.5, 3.0)  # the normal deviates between which a quantile's scale covers its exact bounds
_CLEAR = 4.0  # standard errors, from which a denominator is clear of zero


class Linearised(NamedTuple):
    """The ``deviations`` have a mean of 0, and their mean's standard error is the estimate's.

    Added to the estimate they are *pseudo-outputs*, which any belief can take as outputs.
    """

    estimate: float
    deviations: Floats
    unshared: float = 0.0  # the part of the standard error that pairing cannot cancel
    settled: bool = True  # if not, there is no standard error until there are more outputs


def quantile(x: Floats, p: float) -> Linearised:
    """NumPy's linear interpolation, with a scale that covers the distribution-free bounds.

    The number of outputs below the true quantile is binomial, so each order statistic is a bound at
    a known level z, here from the binomial's deviance. The scale is the largest of their distances
    over z. The nearest value that differs always counts, so neither ties nor a gap between two
    modes look certain. Beyond z = 3, where its chance is 0.1%, it fades as that chance does, to
    about a hundredth.

    Only the count of outputs on each side is linear in the replications (Bahadur 1966). The rest
    is of the order of 1 / sqrt(spacings), and all of the error if one spacing outweighs the others.
    """
    n, ordered = len(x), np.sort(x)
    at, part = divmod((n - 1) * p, 1)
    below, above = ordered[int(at)], ordered[min(int(at) + 1, n - 1)]
    estimate = float(below + part * (above - below))
    reach = _LEVELS[1] * math.sqrt(n * p * (1 - p)) + 1
    low, high = (max(int(round(n * share - reach, 9)), 0) for share in (p, 1 - p))
    high = n - 1 - high  # so that turning the sign turns nothing else
    nearest = ordered.searchsorted(estimate) - 1, ordered.searchsorted(estimate, "right")
    places = np.array([*range(low, high + 1), max(nearest[0], 0), min(nearest[1], n - 1)])
    distance = ordered[places] - estimate
    count = np.minimum(np.maximum(places + 0.5 - np.sign(distance), 0), n)
    deviance = 2 * (rel_entr(count, n * p) + rel_entr(n - count, n * (1 - p)))
    z = np.sqrt(np.maximum(deviance, _LEVELS[0] ** 2))
    z *= np.exp(np.clip(deviance - _LEVELS[1] ** 2, 0.0, _LEVELS[1] ** 2) / 2)
    scale = float((np.abs(distance) / z).max())
    spacings, span = np.diff(ordered[low : high + 1]), ordered[high] - ordered[low]
    rough = _LEVELS[0] * math.sqrt(np.square(spacings / span).sum()) if span else 1.0
    return Linearised(estimate, _scaled(np.sign(x - estimate), scale), min(rough, 1.0) * scale)


def tail_mean(x: Floats, p: float) -> Linearised:
    """q + mean((x - q)+) / (1 - p), at the p quantile q (Rockafellar and Uryasev 2000).

    The deviations are measured from a lower bound for q, so that ties there cannot hide them. If
    they still do, the tail mean is that quantile. Below p = 0.5 it is of the lower tail.
    """
    if p < 0.5:
        upper = tail_mean(-x, 1 - p)
        return upper._replace(estimate=-upper.estimate + 0.0, deviations=-upper.deviations)
    n = len(x)
    places = max(int(n * p - _LEVELS[0] * math.sqrt(n * p * (1 - p))), 0), min(int(n * p), n - 1)
    bound, q = np.partition(x, places)[list(places)]
    beyond = np.maximum(x - bound, 0) / (1 - p)
    if not beyond.any():
        return quantile(x, p)
    return Linearised(float(q + np.maximum(x - q, 0).mean() / (1 - p)), beyond - beyond.mean())


def sd(x: Floats) -> Linearised:
    """The sample standard deviation s. By the delta method, x adds ((x - mean)^2 - s^2) / (2 s).

    That vanishes for two equally likely values, which leaves an error of the order of s / n.
    """
    n, centred = len(x), x - x[0]
    centred -= centred.mean()
    s = math.sqrt(centred @ centred / max(n - 1, 1))
    if not s:
        return Linearised(0.0, centred)
    square, rest = np.square(centred / s), s / n
    first = s / 2 * square.std() / math.sqrt(n - 1)
    deviations = _scaled(square if first > rest else centred, math.hypot(first, rest))
    return Linearised(s, _cautious(deviations), rest)


def ratio(a: Floats, b: Floats) -> Linearised:
    """R = mean(a) / mean(b). By the delta method, a replication adds (a - R b) / mean(b).

    For the error of mean(b), that is widened as Fieller's (1954) interval of two errors is.
    """
    n, level = len(b), float(b.mean())
    if not level:
        return Linearised(math.nan, np.zeros(n), settled=False)
    estimate, doubt = (
        float(a.mean()) / level,
        float(b.std()) / math.sqrt(max(n - 1, 1)) / abs(level),
    )
    if doubt > 1 / _CLEAR:
        return Linearised(estimate, np.zeros(n), settled=False)
    deviations = (a - estimate * b) / level / (1 - (2 * doubt) ** 2)
    return Linearised(estimate, _cautious(deviations - deviations.mean()))


def _cautious(deviations: Floats) -> Floats:
    """With their variance raised by two of its own standard errors.

    Squares and products have long tails. So that variance is far less sure than a t posterior takes
    it to be, and a run tends to stop where it happens to be low.
    """
    if not (size := np.abs(deviations).max()):
        return deviations
    square = np.square(deviations / size)
    return deviations * math.sqrt(1 + 2 * math.sqrt(square @ square) / square.sum())


def _scaled(pattern: Floats, scale: float) -> Floats:
    """Deviations in this pattern, whose mean has this standard error."""
    n, centred = len(pattern), pattern - pattern.mean()
    size = math.sqrt(centred @ centred / max(n * (n - 1), 1))
    scaled: Floats = centred * (scale / size if size else 0.0)
    return scaled
