"""Array types, and the few array idioms that every layer uses."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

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


def best_first(score: Floats) -> Ints:
    """Positions from the largest score down; of equal ones, the earlier first."""
    return np.argsort(-score, kind="stable")
