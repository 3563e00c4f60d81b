"""Array type aliases, and small NumPy helpers that every layer uses."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Words = NDArray[np.uint64]

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """A view that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view


def ranges(first: Ints, count: Ints) -> Ints:
    """The concatenation of ``arange(f, f + c)`` over the pairs of ``first`` and ``count``."""
    starts = np.cumsum(count) - count
    result: Ints = np.repeat(first - starts, count) + np.arange(int(count.sum()), dtype=np.int64)
    return result


def mix(x: Words) -> Words:
    """A bijection of 64-bit words with full avalanche: the finaliser of SplitMix64."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def largest(values: Floats | Ints, count: int) -> Ints:
    """The positions of the ``count`` largest values, in input order; ties go to the earlier."""
    if not 0 < count < len(values):
        return np.arange(min(count, len(values)))
    cut = np.partition(values, -count)[-count]
    chosen = values > cut
    chosen[np.flatnonzero(values == cut)[: count - np.count_nonzero(chosen)]] = True
    return np.flatnonzero(chosen)


def best_first(score: Floats) -> Ints:
    """Positions from the largest score down; of equal ones, the earlier first."""
    return np.argsort(-score, kind="stable")


def positive_first(score: Floats) -> Ints:
    """The positions whose score is above 0, from the largest down."""
    at = np.flatnonzero(score > 0)
    return at[best_first(score[at])]


def distinct(values: Ints) -> Ints:
    """Each value once, in the order of first appearance."""
    return values[np.sort(np.unique(values, return_index=True)[1])]
