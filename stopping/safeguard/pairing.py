"""Warn when common random numbers bring too little correlation to help."""

import math

import numpy as np

from stopping.arrays import largest
from stopping.sample import Series
from stopping.setup import Setup

_PAYS = 0.2  # the correlation from which they save about what pairing costs
_RIVALS = 10  # the most sampled, that are looked at
OUT_OF_STEP = (
    "Common random numbers gained nothing: on the same seed, the outputs of the leading "
    "alternatives have a correlation of only {:z.2f}. Their draws are probably out of step. Have "
    "the model draw all its random numbers first, in the same way for every alternative, or give "
    "each source of randomness a stream of its own with rng.spawn(n). Or leave crn out."
)


def notes(series: Series, setup: Setup) -> tuple[str, ...]:
    """A note, if the most sampled alternatives clearly share too little of their noise."""
    n, width = series.moments.n, setup.across.width
    if series.outputs is None or series.is_column or not setup.sampling:
        return ()
    leader, varied = int(n.argmax()), series.moments.varied()
    peers = np.arange(leader % width, len(n), width)  # in the same condition
    shared, count = 0.0, 0
    for rival in peers[largest(n[peers], _RIVALS + 1)].tolist():
        if rival != leader and n[rival] >= max(setup.seeds.size, 3):
            x, y = setup.seeds.by_seed(series.outputs, np.array([leader, rival])).T
            if varied[leader] and varied[rival] and x.var() and y.var():
                shared += len(x) * np.corrcoef(x, y)[0, 1]
                count += len(x)
    if not count or shared / count + 2 / math.sqrt(count) >= _PAYS:
        return ()
    return (OUT_OF_STEP.format(shared / count),)
