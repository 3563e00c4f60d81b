"""Whether a number is a statistic of others, and how easily chance could make it look so."""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from stopping.arrays import Floats

_NOISE = 1e-9  # of a number's size: what arithmetic and 15 saved digits may lose


def resolution(values: Floats) -> float:
    """The last decimal place that ``values`` use, such as 0.01; at most 1."""
    values = values[np.isfinite(values)][:200]
    size = float(np.abs(values).max(initial=0))
    for places in range(20):
        unit = 10.0**-places
        if (
            unit < _NOISE * size
            or (np.abs(np.round(values, places) - values) <= 1e-13 * size).all()
        ):
            break
    return unit


def spacing(values: Floats) -> float:
    """The step of the lattice that ``values`` lie on, as counts or shares of a few do; or 0."""
    levels = np.unique(values[np.isfinite(values)])
    gaps = np.diff(levels)
    gaps = gaps[gaps > _NOISE * np.abs(levels).max(initial=0)]
    if not len(gaps):
        return 0.0
    steps = gaps.min() / np.arange(1, 13)
    places = gaps / steps[:, None]
    fits = (np.abs(places - np.round(places)) < 1e-6).all(axis=1)
    return float(steps[fits.argmax()]) if fits.any() else 0.0


def agrees(value: Floats | float, exact: Floats | float, unit: float) -> np.ndarray:
    """Whether ``value`` is ``exact`` rounded to ``unit``."""
    return np.asarray(np.abs(value - exact) <= 0.501 * unit + _NOISE * np.abs(exact))


def telling(base: Floats) -> Floats:
    """The mean, sum and spreads, which an output seldom equals."""
    n, mean, variance = len(base), base.mean(), base.var(ddof=1)
    deviations = np.sqrt(variance * np.array([1, (n - 1) / n, 1 / n]))
    return np.array([mean, n * mean, *deviations, variance])


def usual(base: Floats) -> Floats:
    """All the statistics that people put below a column, with confidence limits."""
    n, first = len(base), telling(base)
    error = first[2] / math.sqrt(n)
    levels = np.array([0.95, 0.975, 0.995])
    half = error * np.concatenate([stdtrit(n - 1, levels), ndtri(levels), [1, 1.96, 2]])
    order = [*np.quantile(base, [0, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 1]), np.ptp(base), n]
    return np.concatenate([first, half, first[0] - half, first[0] + half, order])


def chance(value: float, base: Floats, unit: float, lattice: float = 0) -> float:
    """Roughly, the probability that an output like those of ``base`` comes as near to one of
    their ``telling`` statistics as ``value`` does. It is 1 if ``value`` is near none.

    ``lattice`` is the ``spacing`` of a larger sample, which a short ``base`` may not show.
    """
    exact = telling(base)
    if not exact[2] or not agrees(value, exact, unit).any():
        return 1.0
    levels = np.unique(base[:1000])
    if len(levels) < 2:
        return 1.0
    for step in (spacing(levels), lattice):
        if step and abs((places := (value - levels[0]) / step) - round(places)) < 1e-6:
            unit = max(unit, step)  # outputs on a lattice, such as counts, often coincide
    if (levels == value).any():  # as do outputs that take few values
        unit = max(unit, 2.5 * exact[2] * float((base == value).mean()))
    if not levels[0] - np.ptp(base) <= value <= levels[-1] + np.ptp(base):
        # Such as a total: one output in n may be that far out, but hardly at that very place.
        return min(1.0, float(unit / min(abs(value - exact[0]), exact[2] * len(base)) / len(base)))
    # Small counts lie near the variance or the spread as often as near the mean.
    alike = agrees(base[:1000, None], exact, unit).any(axis=1).mean()
    return min(1.0, max(float(0.4 * unit / exact[2]), float(alike)))
