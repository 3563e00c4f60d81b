"""Turning what a model returns into numbers, or saying why that cannot be done."""

import dataclasses
import datetime
import math
import reprlib
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stopping.arrays import Floats
from workers.task import FAILED

LARGEST = 1e150  # beyond it, variances overflow
OTHER_NAMES = "returned the outputs"  # begins the message if they are not those asked about
_TIMES = (datetime.timedelta, datetime.date, np.timedelta64, np.datetime64)
_NO_UNIT = (
    "a time and not a number (return a duration in the unit of your choice, such as "
    "duration / datetime.timedelta(minutes=1), or / numpy.timedelta64(1, 'm') for NumPy's)"
)
_WHEN_EMPTY = "decide what the output is when there is nothing to measure, and return that"


class BadOutput(Exception):
    """The model gave no usable output. The message finishes "the model ..."."""

    def __init__(self, what: str, offset: int = 0) -> None:
        super().__init__(what)
        self.offset = offset


def split(
    returned: Any, objective: str | None, required: tuple[str, ...] = (), *, block: bool = False
) -> tuple[Any, dict[str, Any]]:
    """The output that is stored first, and the others by name. ``block``: of a vectorised model.

    The ``required`` ones must be there, and finite.
    """
    named = returned.items() if type(returned) is dict else _named(returned, objective, block)
    if named is None:
        if required and returned is not None:
            raise BadOutput(
                f"returned {reprlib.repr(returned)}, but the question is about the outputs "
                f"{list(required)}, so it must return a dict that has them"
            )
        if objective is not None and returned is not None:
            raise BadOutput(
                f"returned {reprlib.repr(returned)}, but objective={objective!r} needs a dict"
            )
        return returned, {}
    others = {str(name): value for name, value in named}
    for name in required:
        _require(name, others, block)
    if objective is None and len(others) == 1:
        return others.popitem()[1], {}
    if objective not in others:
        wanted = "no objective is set" if objective is None else f"not {objective!r}"
        raise BadOutput(
            f"{OTHER_NAMES} {list(others)}, and {wanted}; name one with objective= (--objective)"
        )
    return others.pop(objective), others


def with_gaps(
    returned: Any, objective: str | None, required: tuple[str, ...], rows: int
) -> tuple[Floats, dict[str, Any]]:
    """As ``split`` for a block, but a row that lacks a number that it needs is ``FAILED``."""
    values, rest = split(returned, objective, block=True)
    numbers = column(values, rows, optional=True)
    known = np.isfinite(numbers)
    for name in required:
        if name in rest:
            known &= np.isfinite(column(rest[name], rows, optional=True))
        elif name != objective:
            _require(name, {str(objective): values, **rest}, block=True)
    return np.where(known, numbers, FAILED), rest


def _require(name: str, outputs: dict[str, Any], block: bool) -> None:
    if name not in outputs:
        raise BadOutput(
            f"{OTHER_NAMES} {list(outputs)}, but the question is about {name!r}, which is "
            "neither one of them nor a column of the alternatives"
        )
    value = outputs[name]
    if block:
        known = np.isfinite(column(value, np.size(value), optional=True))
        missing, offset = not known.all(), int(known.argmin())
    else:
        missing, offset = not math.isfinite(other_number(name, value)), 0
    if missing:
        shown = "a missing or infinite value" if block else reprlib.repr(value)
        raise BadOutput(
            f"returned {shown} for {name!r}, which the question needs as a finite number in every "
            f"replication ({_WHEN_EMPTY})",
            offset,
        )


def _named(returned: Any, objective: str | None, block: bool) -> Iterable[tuple[Any, Any]] | None:
    """The names and values of a result that has several."""
    if isinstance(returned, int | float | np.ndarray | np.generic):
        return None
    if isinstance(returned, Mapping):
        return returned.items()
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(returned, pandas.DataFrame):
        _refuse_repeated(returned.columns)
        if not block and len(returned) != 1:
            raise BadOutput(
                f"returned a DataFrame of {len(returned)} rows, where one replication is one row "
                "(summarise it, as with .mean() or .iloc[-1])"
            )
        return [(name, cells if block else cells.iloc[0]) for name, cells in returned.items()]
    if pandas and isinstance(returned, pandas.Series) and not block:
        if len(returned) > 1 and isinstance(returned.index, pandas.RangeIndex):
            raise BadOutput(
                f"returned a Series of {len(returned)} values without names (return one "
                "replication's output, such as their mean, or name them in the index)"
            )
        _refuse_repeated(returned.index)
        return list(returned.items())
    if objective is None and hasattr(returned, "__float__"):
        return None
    if isinstance(returned, tuple) and hasattr(returned, "_fields"):
        return zip(returned._fields, returned, strict=True)
    if dataclasses.is_dataclass(returned) and not isinstance(returned, type):
        return [(f.name, getattr(returned, f.name)) for f in dataclasses.fields(returned)]
    return None


def _refuse_repeated(names: Any) -> None:
    if names.has_duplicates:
        twice = names[names.duplicated()][0]
        raise BadOutput(f"returned two outputs named {twice!r}; give each its own name")


def number(value: Any) -> float:
    """The output as a finite float."""
    if not isinstance(value, float | int) and value is not None and _is_missing(value):
        what = "a masked value" if np.ma.is_masked(value) else repr(value)
        raise BadOutput(f"returned {what}, which stands for no number ({_WHEN_EMPTY})")
    result = _float(value, "")
    if not abs(result) < LARGEST:
        raise _out_of_range(result)
    return result


def other_number(name: str, value: Any) -> float:
    """A further output. It decides nothing, so it may be missing or infinite."""
    if not isinstance(value, float | int) and _is_missing(value):
        return math.nan
    result = _float(value, f" for {name!r}")
    if LARGEST <= abs(result) < math.inf:
        raise _out_of_range(result, f" for {name!r}")
    return result


def _is_missing(value: Any) -> bool:
    if isinstance(value, np.ma.MaskedArray):
        return value.size == 1 and bool(np.ma.is_masked(value))
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def _out_of_range(value: float, where: str = "", offset: int = 0) -> BadOutput:
    why = f"beyond the limit of {LARGEST:g}" if math.isfinite(value) else "not a finite number"
    return BadOutput(f"returned {value}{where}, which is {why}", offset)


def _float(value: Any, where: str) -> float:
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.ravel()[0] if value.dtype.kind in "mM" else value.item()
    if isinstance(value, _TIMES):
        raise BadOutput(f"returned {value!r}{where}, which is {_NO_UNIT}")
    try:
        if not isinstance(value, str | bytes | complex | np.complexfloating | np.ndarray):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    hint = ""
    if value is None:
        hint = " (is a return missing?)"
    elif isinstance(value, tuple | list | np.ndarray):
        hint = " (return one replication's output, or a dict of outputs and name an objective)"
    raise BadOutput(f"returned {reprlib.repr(value)}{where}, which is not a number{hint}")


def column(values: Any, rows: int, *, optional: bool) -> Floats:
    """A vectorised model's outputs for a block of ``rows``. ``optional`` ones may be missing."""
    array = np.asarray(values)
    if array.dtype.kind in "mM":
        raise BadOutput(f"returned an array of {array.dtype}, each of which is {_NO_UNIT}")
    if array.shape != (rows,) or array.dtype.kind not in "biuf":
        raise BadOutput(
            f"is vectorised and must return {rows} numbers, one for each row, but returned "
            f"shape {array.shape} of {array.dtype}"
        )
    numbers = array.astype(np.float64)
    if (
        isinstance(values, np.ma.MaskedArray)
        and (masked := np.broadcast_to(values.mask, rows)).any()
    ):
        if not optional:
            what = f"returned a masked value, which stands for no number ({_WHEN_EMPTY})"
            raise BadOutput(what, int(masked.argmax()))
        numbers[masked] = np.nan
    bad = ~(np.abs(numbers) < LARGEST)
    if optional:
        bad &= np.isfinite(numbers)
    if bad.any():
        raise _out_of_range(numbers[bad.argmax()], offset=int(bad.argmax()))
    return numbers


def keep_other(
    others: dict[str, Floats], name: str, rows: int, at: Any, value: Any, repeats: int
) -> None:
    if name not in others:
        others[name] = np.full(rows, np.nan)
    if repeats > 1:  # a batch with a missing value gets no mean: infinity marks it for good
        held = others[name][at]
        value = (
            np.where(np.isnan(held), 0, held)
            + np.where(np.isfinite(value), value, np.inf) / repeats
        )
    others[name][at] = value


def mark_partial(others: dict[str, Floats], given: Counter[str], at: Any, repeats: int) -> None:
    """An output that only some calls of a batch gave has no mean either. Empties ``given``."""
    while given:
        name, calls = given.popitem()
        if calls < repeats:
            others[name][at] = np.inf
