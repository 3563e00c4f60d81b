"""Compute multiple comparisons with the best (MCB) from confidence limits on the means.

Everything here holds on one event: the best alternative's mean is below its ``upper`` limit, and
every other mean is above its ``lower`` limit. Only differences of limits are used, so the event
need hold only up to a shift that is common to all.
"""

import numpy as np

from stopping.answer import Column, Columns
from stopping.arrays import Floats


def best_of_others(values: Floats) -> Floats:
    """For each position, the largest value at any other."""
    first = int(values.argmax())
    others = np.full(len(values), values[first])
    others[first] = np.delete(values, first).max()
    return others


def safest(lower: Floats, upper: Floats, head_start: Floats | float = 0.0) -> tuple[int, float]:
    """The alternative whose mean can be least far behind the best, and how far that is."""
    shortfall = best_of_others(upper) - lower
    choice = int((shortfall - head_start).argmin())
    return choice, max(float(shortfall[choice]), 0.0)


def versus_best(lower: Floats, upper: Floats, sign: float, leads: Floats | None = None) -> Columns:
    """Simultaneous intervals for each mean less the best of the others, in the user's sign.

    These are Hsu's constrained intervals, which always contain zero:

        high_i = max(0, upper_i - max over j != i of lower_j)
        low_i = min(0, lower_i - max over j != i of upper_j, among the j that may be best)

    An end about which nothing is known is NaN. ``leads`` may narrow them: it is -inf for the
    selection, and for any other the most by which it beats the selection if it is the best.
    """
    with np.errstate(invalid="ignore"):
        ahead = upper - best_of_others(lower)
        rival = best_of_others(np.where(ahead >= 0, upper, -np.inf))
        low, high = np.minimum(lower - rival, 0), np.maximum(ahead, 0)
    low[np.isneginf(rival)] = 0
    if leads is not None:
        chosen = np.isneginf(leads)
        low[chosen] = np.maximum(low[chosen], -max(leads.max(), 0))
        high[~chosen] = np.minimum(high, np.maximum(leads, 0))[~chosen]
    low, high = (np.where(np.isfinite(end), sign * end + 0.0, np.nan) for end in (low, high))
    return dict(
        zip((Column.VS_BEST_LOW, Column.VS_BEST_HIGH), (low, high)[:: int(sign)], strict=True)
    )
