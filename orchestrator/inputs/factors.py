"""``factorial``: list the alternatives of a full factorial design."""

import inspect
import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence, Set, Sized
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.inputs.alternatives import column_of, is_space, plain
from stopping.arrays import Ints
from stopping.validation import MAX_ALTERNATIVES, InputError


class TooMany(InputError):
    """There are more combinations than can be listed."""


def factorial(
    factors: Mapping[str, Any] | None = None,
    /,
    *,
    where: Callable[..., Any] | None = None,
    **more: Any,
) -> pd.DataFrame:
    """Every combination of the factors' levels, a row each. The last factor changes fastest.

    Args:
        factors: Each factor's levels, as a list or a range; a single value is held fixed. Give
            them as keywords, or in a dict.
        where: Keeps the combinations for which it is true. It takes any of the factors by name.
    """
    if factors is not None and not isinstance(factors, Mapping):
        raise InputError("factorial takes factors by name, as in factorial(a=range(3), b=[1, 2]).")
    levels = {name: levels_of(name, values) for name, values in merged(factors, more).items()}
    if not levels:
        raise InputError("factorial needs a factor, as in factorial(a=range(3), b=[1, 2]).")
    places = _places(levels, where)
    columns = {}
    for name, stride in _strides(levels).items():
        cells = _cells(name, levels[name]).take(places // stride % len(levels[name]))
        columns[name] = cells.reset_index(drop=True)
    return pd.DataFrame(columns, copy=False)


def merged(factors: Mapping[str, Any] | None, more: dict[str, Any]) -> dict[str, Any]:
    """The factors given in a dict, followed by those given as keywords."""
    given = {str(name): values for name, values in (factors or {}).items()}
    if twice := given.keys() & more.keys():
        raise InputError(f"The factor {min(twice)!r} is given twice. Leave one out.")
    return given | more


def levels_of(name: str, values: Any) -> Sequence[Any]:
    """A factor's levels, from a range, a list or a single value."""
    if is_space(values):
        raise InputError(f"{name!r} is a {type(values).__name__}, so use Space, not factorial.")
    if isinstance(values, Set):
        raise InputError(f"The levels of {name!r} are a set, which has no order. Use sorted(...).")
    if isinstance(values, Mapping) or not pd.api.types.is_list_like(values):
        return [values]
    if not isinstance(values, Sized):
        values = list(itertools.islice(values, MAX_ALTERNATIVES + 1))
    if values[MAX_ALTERNATIVES:] if isinstance(values, range) else len(values) > MAX_ALTERNATIVES:
        raise TooMany(f"{name!r} has more than {MAX_ALTERNATIVES:,} levels, which is the limit.")
    if not len(values):
        raise InputError(f"The factor {name!r} has no levels. Give at least one.")
    return values if isinstance(values, range) else [plain(value) for value in values]


def _cells(name: str, levels: Sequence[Any]) -> pd.Series:
    if isinstance(levels, range):
        return pd.Series(levels)
    refuse_repeats(name, levels)
    return column_of(list(levels))


def refuse_repeats(name: str, levels: Sequence[Any]) -> None:
    simple = [level for level in levels if isinstance(level, str | int | float)]
    if len(set(simple)) < len(simple):
        again = simple[int(pd.Series(simple, dtype=object).duplicated().argmax())]
        raise InputError(f"The factor {name!r} has the level {again!r} twice. Remove one.")


def _strides(levels: dict[str, Sequence[Any]]) -> dict[str, int]:
    """How many rows of the full grid lie between two levels of each factor."""
    sizes = [len(values) for values in levels.values()]
    return {name: math.prod(sizes[j + 1 :]) for j, name in enumerate(levels)}


def _places(levels: dict[str, Sequence[Any]], where: Callable[..., Any] | None) -> Ints:
    """The rows of the full grid that are kept. ``where`` sees only the factors that it names."""
    judged = {name: levels[name] for name in (() if where is None else taken_by(where, levels))}
    free = {name: values for name, values in levels.items() if name not in judged}
    tried, each = (math.prod(map(len, part.values())) for part in (judged, free))
    _check_size(each, free, "make")
    if where is None:
        return np.arange(each)
    _check_size(tried, judged, "that where takes make")
    kept = np.fromiter(verdicts(where, judged), np.bool_, tried)
    if not kept.any():
        raise InputError("where is false for every combination, so there are no alternatives.")
    _check_size(int(kept.sum()) * each, levels, "make, after where,")
    strides = _strides(levels)

    def in_grid(rows: Ints, part: dict[str, Sequence[Any]]) -> Ints:
        places = np.zeros_like(rows)
        for name, stride in _strides(part).items():
            places += rows // stride % len(part[name]) * strides[name]
        return places

    starts, offsets = in_grid(np.flatnonzero(kept), judged), in_grid(np.arange(each), free)
    return np.sort(np.add.outer(starts, offsets), axis=None)


def taken_by(where: Any, levels: Collection[str]) -> list[str]:
    """The factors that ``where`` takes."""
    try:
        parameters = inspect.signature(where).parameters.values()
    except (TypeError, ValueError):
        raise InputError(
            f"where must be a function of the factors, such as lambda a, b: a < b, not {where!r}."
        ) from None
    for p in parameters:
        if p.name not in levels and p.default is p.empty and p.kind is not p.VAR_KEYWORD:
            raise InputError(f"where takes {p.name!r}, but the factors are {list(levels)}.")
    if any(p.kind is p.VAR_KEYWORD for p in parameters):
        return list(levels)
    return [p.name for p in parameters if p.name in levels]


def verdicts(where: Callable[..., Any], judged: dict[str, Sequence[Any]]) -> Any:
    # A call for each combination: on arrays, "in", "and" and large integers would mean otherwise.
    for values in itertools.product(*judged.values()):
        row = dict(zip(judged, values, strict=False))
        try:
            yield bool(where(**row))
        except Exception as error:
            raise InputError(f"where failed for {row}: {error!r}.") from error


def _check_size(count: int, levels: dict[str, Sequence[Any]], verb: str) -> None:
    if count > MAX_ALTERNATIVES:
        sizes = " x ".join(f"{len(values):,} ({name})" for name, values in levels.items())
        raise TooMany(
            f"The factors {verb} {count:,} combinations, from {sizes} levels. The limit is "
            f"{MAX_ALTERNATIVES:,}. To search them instead, give them to Space."
        )
