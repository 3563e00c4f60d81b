"""Match the column names and alternatives' labels in existing data to those of a run."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables.layouts.account import listing
from stopping.arrays import Ints
from stopping.validation import InputError


def same_names(wanted: Iterable[Any], columns: Iterable[Any]) -> dict[Any, Any]:
    """The column for each wanted name: exactly, or else the only one but for case and spaces."""
    wanted, columns = list(wanted), list(columns)
    found = {}
    for name in wanted:
        loose = [other for other in columns if other not in wanted and _fold(other) == _fold(name)]
        if name in columns:
            found[name] = name
        elif name is not None and len(loose) == 1:
            found[name] = loose[0]
    return found


def column_for(columns: Iterable[Any], option: str, name: Any) -> Any:
    """The table's own name for the column that an option names."""
    if found := same_names([name], columns):
        return found[name]
    raise InputError(
        f"{option} (--{option}) names {name!r}, but the outputs have the columns "
        f"{listing(columns, 20)}."
    )


def positions(alternatives: pd.DataFrame, found: pd.DataFrame, from_zero: bool) -> Ints:
    """The position in ``alternatives`` of each row of ``found``.

    ``from_zero`` says that whole numbers, if they are not labels, are positions from 0.
    """
    shared = same_names(alternatives.columns, found.columns)
    single = found.shape[1] == 1
    numbered = _by_number(found.iloc[:, 0], len(alternatives), from_zero) if single else None
    if shared:
        at = _look_up(alternatives[list(shared)], found[list(shared.values())])
        if (at >= 0).all() or not single or "alternative" not in found:
            return _checked(at, found[list(shared.values())])
    tries = [
        (_look_up(alternatives[[mine]], found[[theirs]]), theirs)
        for theirs in (found.columns if not shared else shared.values())
        for mine in alternatives.columns
    ]
    fits = [at for at, _ in tries if (at >= 0).all() and len(np.unique(at)) == len(at)]
    # Where the alternatives are themselves numbers, one that is unknown is a slip, not a position.
    if numbered is not None and not (shared and (at >= 0).any()):
        fits.append(numbered)
    if fits and all((at == fits[0]).all() for at in fits):
        return fits[0]
    if fits:
        raise InputError(
            f"The labels {listing(found.iloc[:, 0].tolist(), 3)} in data fit the alternatives in "
            "more than one way. Give data a row per replication, with the alternatives' own "
            f"columns: {listing(alternatives.columns)}."
        )
    at, name = max(tries, key=lambda pair: int((pair[0] != -1).sum()))
    return _checked(at, found[[name]], f" Their columns are {listing(alternatives.columns)}.")


def _fold(name: Any) -> str:
    return "".join(str(name).replace("_", " ").split()).casefold()


def as_text(cell: Any) -> str:
    """A cell as text, so that 2, 2.0 and "2" agree, and so do numbers that a sheet rounded."""
    if isinstance(cell, str):
        try:
            number = float(cell)
        except ValueError:
            word = cell.strip()
            return word.title() if word.lower() in ("true", "false", "none") else word
        return (
            as_text(number) if cell in (repr(number), f"{number:.0f}") and len(cell) < 16 else cell
        )
    if isinstance(cell, Real) and not isinstance(cell, int):
        return f"{float(cell):.0f}" if float(cell).is_integer() else f"{float(cell):.14g}"
    return str(cell)


def _keys(cells: pd.Series) -> list[str]:
    return [as_text(cell) for cell in cells.tolist()]


def _look_up(table: pd.DataFrame, rows: pd.DataFrame) -> Ints:
    """Each of ``rows`` in ``table``: its position, -1 if it is absent, or -2 if it recurs."""
    index: dict[tuple[str, ...], int] = {}
    for at, key in enumerate(zip(*(_keys(table[name]) for name in table), strict=True)):
        index[key] = -2 if key in index else at
    keys = zip(*(_keys(rows[name]) for name in rows), strict=True)
    return np.array([index.get(key, -1) for key in keys], dtype=np.int64)


def _by_number(labels: pd.Series, k: int, from_zero: bool) -> Ints | None:
    """Whole-number labels as positions, if it is plain whether they count from 0 or from 1."""
    keys = _keys(labels)
    if not all(key.isdecimal() and len(key) < 10 for key in keys):
        return None
    numbers = np.array(keys, dtype=np.int64)
    if numbers.max() < k and (from_zero or numbers.min() == 0):
        return numbers
    return numbers - 1 if numbers.min() == 1 and len(numbers) == numbers.max() == k else None


def _checked(at: Ints, found: pd.DataFrame, hint: str = "") -> Ints:
    again = pd.Series(at).duplicated().to_numpy()
    for bad, fault in (
        (at == -1, "which is not among the alternatives. Correct it or remove its outputs."),
        (at == -2, "which fits several alternatives. Add the columns that tell them apart."),
        (again, "in more than one group of outputs. Give each alternative's outputs together."),
    ):
        if bad.any():
            (row,) = found.iloc[[int(bad.argmax())]].to_dict("records")
            label = ", ".join(f"{name}={value!r}" for name, value in row.items())
            raise InputError(f"data has {label}, {fault}{hint}")
    return at
