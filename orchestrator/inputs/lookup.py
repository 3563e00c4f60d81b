"""Find the alternative that a user names as a baseline, by name, values or position."""

import difflib
import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.describe import label
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.tables.layouts.matching import as_text
from stopping.validation import InputError

_MOST_LABELLED = 10_000  # alternatives whose labels are searched
_EXAMPLES = 8


def position(alternatives: Alternatives, given: Any) -> int:
    """A whole number is a position. Text is a name, or failing that may be a position too."""
    k = len(alternatives)
    whole = isinstance(given, Integral) and not isinstance(given, bool)
    found = [] if given is None else _called(alternatives, given)
    if not found and isinstance(given, str) and "." in given:  # it may be copied from a display
        found = [i for i in range(min(k, _MOST_LABELLED)) if alternatives.display(i) == given]
    if whole or (isinstance(given, str) and given.isdecimal() and not found):
        at = int(given)
        if 0 <= at < k:
            if found and found != [at]:
                warnings.warn(
                    f"The baseline {at} is taken as a position from 0, which is "
                    f"{alternatives.label(at)}. For the alternative called {at}, give '{at}'.",
                    stacklevel=4,
                )
            return at
    if len(found) == 1:
        return found[0]
    examples = [alternatives.label(i) for i in (found or range(k))[:_EXAMPLES]]
    if found:
        raise InputError(
            f"The baseline {given!r} fits {len(found):,} alternatives: {'; '.join(examples)}. "
            "Give more of its values, or its position."
        )
    labels = [alternatives.label(i) for i in range(min(k, 1000))]
    close = difflib.get_close_matches(str(given), labels, n=1)
    raise InputError(
        f"The baseline must be an alternative's name, or its position from 0 to {k - 1:,}, not "
        f"{given!r}.{f' Did you mean {close[0]!r}?' if close else ''} They are: "
        f"{'; '.join(examples)}{'; ...' * (k > _EXAMPLES)}."
    )


def _called(alternatives: Alternatives, given: Any) -> list[int]:
    """Those with this name, these values (a dict, or text such as "a=1, b=2"), or this label."""
    frame, names = alternatives.frame, alternatives.own_names
    if names is not None and (found := _having(names, given)).any():
        return list(map(int, found.nonzero()[0]))
    values = given
    if isinstance(given, str) and all("=" in part for part in given.split(",")):
        parts = (part.partition("=") for part in given.split(","))
        values = {name.strip(): cell.strip() for name, _, cell in parts}
    if isinstance(values, Mapping) and values and set(values) <= set(frame.columns):
        found = np.logical_and.reduce([_having(frame[name], cell) for name, cell in values.items()])
        return list(map(int, found.nonzero()[0]))
    if isinstance(given, Integral):
        return []
    text = given if isinstance(given, str) else label(given)
    at = range(min(len(alternatives), _MOST_LABELLED))
    same = [i for i in at if alternatives[i] is given]
    return same or [i for i in at if alternatives.label(i) == text]


def _having(cells: pd.Series, value: Any) -> Any:
    """Where the cells are this value, however either is written."""

    def text(cell: Any) -> str:
        return as_text(cell if isinstance(cell, str | int | float) else label(cell))

    if cells.dtype == object:
        return np.array([text(cell) == text(value) for cell in cells.tolist()])
    levels = [level for level in cells.unique().tolist() if text(level) == text(value)]
    return cells.isin(levels).to_numpy()
