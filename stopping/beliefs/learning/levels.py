"""Group alternatives by predicted mean, in groups that are smallest among the best."""

from collections.abc import Sequence

import numpy as np

from stopping.arrays import Floats, Ints

_MOST = 8_000  # of a level's members are looked at


def split(ordered: Ints, smallest: int) -> list[Ints]:
    """Positions, best prediction first, in levels that each hold as many as all before."""
    edges = [smallest]
    while 3 * edges[-1] <= 2 * len(ordered):
        edges.append(2 * edges[-1])
    return [part[:: len(part) // _MOST + 1] for part in np.split(ordered, edges[:-1])]


def spread_out(levels: Sequence[Ints], values: Sequence[float], rank: Ints) -> Floats:
    """Every alternative's value, between those of the levels on either side of it."""
    middles = [float(np.median(rank[level])) for level in levels]
    result: Floats = np.exp(np.interp(rank, middles, np.log(values)))
    return result
