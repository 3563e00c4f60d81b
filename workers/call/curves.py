"""Recognising a curve among what a model returns."""

import sys
from functools import lru_cache
from typing import Any

import numpy as np

from workers.curve import LONGEST, Curve, Shape


def curve_of(value: Any) -> Curve | None:
    """A copy, if it is a flat array, list or Series of numbers. An array of one is a number.

    Raises ``ValueError``, which finishes "the model returned ...", if it is one of another kind.
    """
    pandas = sys.modules.get("pandas")
    labelled = pandas is not None and isinstance(value, pandas.Series)
    if not isinstance(value, list | tuple) and (
        not getattr(value, "ndim", 0) or np.prod(value.shape) == 1
    ):
        return None
    if len(value) > LONGEST:
        raise ValueError(f"{len(value):,} numbers, and the limit for a curve is {LONGEST:,}")
    values = _numbers(value.to_numpy(na_value=np.nan) if labelled and value.hasnans else value)
    if values.ndim != 1:
        raise ValueError(f"an array of shape {values.shape}, but a curve has one dimension")
    return Curve(values, _labelled(value.index) if labelled else _shared(Shape(len(values))))


def _numbers(value: Any) -> Any:
    masked = np.ma.getmask(value)
    try:
        array = np.asarray(value)
        text = array.dtype.hasobject and any(isinstance(x, str | bytes) for x in array.flat)
        if array.dtype.kind in "biufO" and not text:
            return np.where(masked, np.nan, array.astype(np.float64))
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError("a sequence that is not one row of numbers")


def _labelled(index: Any) -> Shape:
    if index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))):
        return _shared(Shape(len(index)))
    plain = index.dtype.kind in "biuf" and not index.hasnans
    dates = index.dtype.kind == "M"
    labels = index.tolist() if plain else index.astype(str).tolist() if dates else map(str, index)
    return _shared(Shape(len(index), tuple(labels), dates))


@lru_cache(maxsize=64)
def _shared(shape: Shape) -> Shape:
    """One object for equal shapes, so that a task's labels are sent once."""
    return shape
