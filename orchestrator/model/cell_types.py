"""Convert a table's cells to the types that the model's parameters are annotated with."""

import functools
import inspect
import math
import numbers
import re
import types
import typing
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from workers.call.simulation import class_of

_NONE = type(None)
_NAMES = {bool: "True or False", int: "a whole number", float: "a number", _NONE: "None"}
_TRUTH = {"true": True, "false": False, "yes": True, "no": False, "1": True, "0": False}
# As Excel, LibreOffice and Google Sheets write them in any language: #DIV/0!, #NAME?, #NV, Err:502.
_ERROR_VALUE = re.compile(r"#[¡¿]?[^\W\d][\w/. ]*[!?]|#N[/.]?[ABDV]|#Н/Д|#I/T|#{4,}|Err:\d{3}")  # noqa: RUF001

Kinds = tuple[type, ...]


class Unfit(Exception):
    """A cell that a parameter cannot be given."""

    def __init__(self, position: int, why: str) -> None:
        self.position, self.why = position, why


def declared(model: Any, parameter: inspect.Parameter) -> Kinds:
    """The types that a parameter's annotation allows. None of them, if it has no annotation."""
    if parameter.annotation is parameter.empty:
        return ()
    # One at a time, as another parameter's annotation may name what was never imported.
    holder = types.SimpleNamespace(__annotations__={"cell": parameter.annotation})
    try:
        hint = typing.get_type_hints(holder, _namespace(model))["cell"]
    except Exception:
        return ()
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    kinds = typing.get_args(hint) if is_union else (hint,)
    return (*kinds, _NONE) if parameter.default is None and _NONE not in kinds else kinds


def is_scalar(kinds: Kinds) -> bool:
    """Whether they are among the types that cells are converted to."""
    return set(kinds) <= _NAMES.keys() and bool(set(kinds) - {_NONE})


def fitted(cells: NDArray[Any], kinds: Kinds) -> NDArray[Any]:
    """The cells, each as one of these types. ``...`` stands for no cell.

    Raises:
        Unfit: For a cell that is none of them, or that is a spreadsheet's error value.
    """
    if cells.dtype.hasobject:
        wrong = {text for text in texts(cells) if _ERROR_VALUE.fullmatch(text.strip())}
        for position, cell in enumerate(cells if wrong else ()):
            if isinstance(cell, str) and cell in wrong:
                raise Unfit(position, "which is a spreadsheet's error value")
        if kinds == (str,) and set(map(type, cells)) <= {bool, _NONE}:  # a file's words
            return np.fromiter(map(str, cells), dtype=object, count=len(cells))
    own = {"b": bool, "i": int, "u": int, "f": float}.get(cells.dtype.kind)
    if not is_scalar(kinds) or own in kinds:
        return cells
    if own is int and float in kinds and bool not in kinds:
        return cells.astype(float)
    converted = [_fitted(cell, kinds, position) for position, cell in enumerate(cells.tolist())]
    if set(map(type, converted)) in ({bool}, {int}, {float}):
        return np.array(converted)
    return np.fromiter(converted, dtype=object, count=len(converted))


def misleading(cells: NDArray[Any], kinds: Kinds, default: Any) -> str | None:
    """A text among the cells that seems meant as False or None, and that Python takes as true."""
    if str in kinds and bool not in kinds:
        return None
    words = {"false", *(("no", "none") if isinstance(default, bool) else ())}
    if (found := texts(cells)) and any(isinstance(cell, int | float) for cell in cells):
        words.add("none")
    return min((text for text in found if text.casefold() in words), default=None)


def texts(cells: NDArray[Any]) -> set[str]:
    """The different texts among some cells."""
    return {cell for cell in cells if isinstance(cell, str)} if cells.dtype.hasobject else set()


def _namespace(model: Any) -> dict[str, Any]:
    """Where the names in the model's annotations are looked up."""
    model = class_of(model) or model
    while isinstance(model, functools.partial):
        model = model.func
    model = inspect.unwrap(model)
    function = model if hasattr(model, "__globals__") else model.__call__
    return {**vars(typing), **getattr(inspect.unwrap(function), "__globals__", {})}


def _fitted(cell: Any, kinds: Kinds, position: int) -> Any:
    if cell is ... or (isinstance(cell, kinds) and (type(cell) is not bool or bool in kinds)):
        return cell
    for kind, convert in _CONVERSIONS.items():
        if kind in kinds:
            try:
                return convert(cell.strip().casefold() if isinstance(cell, str) else cell)
            except (ArithmeticError, LookupError, TypeError, ValueError):
                pass
    raise Unfit(position, f"but the model takes {' or '.join(_NAMES[kind] for kind in kinds)}")


def _number(cell: Any) -> Any:
    """A number as it is, and text as the number that it spells."""
    number = Decimal(cell) if isinstance(cell, str) else cell
    if not isinstance(number, numbers.Real | Decimal) or number != number:
        raise ValueError
    return number


def _whole(cell: Any) -> int:
    number = _number(cell)
    if not math.isclose(round(float(number)), number, rel_tol=1e-12):
        raise ValueError
    whole: int = round(number)
    return whole


def _truth(cell: Any) -> bool:
    return _TRUTH[cell if isinstance(cell, str) else str(_whole(cell))]


_CONVERSIONS: dict[type, Callable[[Any], Any]] = {
    _NONE: {"none": None}.__getitem__,
    int: _whole,
    float: lambda cell: float(_number(cell)),
    bool: _truth,
}
