"""Columns that never reach the model. A misspelt one would compare a plan with itself."""

import difflib
import warnings
from collections.abc import Collection
from numbers import Real

import numpy as np
import pandas as pd

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.model.binding import columns_read, defaults_of, loose
from stopping.validation import InputError
from workers.call.simulation import Simulation

_MOST_ROWS = 100_000  # of a larger table, a random part shows repeats well enough
_ALIKE = 0.85  # difflib's ratio, from which a name looks like a slip for another


def check_unread(simulation: Simulation, alternatives: Alternatives, used: Collection[str]) -> None:
    """Warn of a column that looks misspelt, or that alone tells rows apart; refuse if it is both.

    ``used`` are the columns that the question or the settings use.
    """
    if not alternatives.is_table or simulation.row is not None or simulation.copied is not None:
        return
    frame, names = alternatives.frame, list(alternatives.frame.columns)
    read = columns_read(simulation, names) if simulation.columns else []
    if not (unread := [name for name in names if name not in read and name not in used]):
        return
    if len(frame) > _MOST_ROWS:
        frame = frame.iloc[np.random.default_rng(0).choice(len(frame), _MOST_ROWS, replace=False)]
    known = [name for name in names if name not in unread]
    distinct = _distinct(frame, known)
    telling = [name for name in unread if distinct and _distinct(frame, [*known, name]) > distinct]
    defaults = {n: v for n, v in defaults_of(simulation).items() if n not in simulation.columns}
    for name in unread:
        is_text = pd.api.types.infer_dtype(frame[name]) == "string"
        spare = {loose(n): n for n, v in defaults.items() if not (is_text and isinstance(v, Real))}
        if close := difflib.get_close_matches(loose(name), spare, 1, _ALIKE):
            problem = (
                f"The column {name!r} never reaches the model, whose parameter "
                f"{spare[close[0]]!r} keeps its default. If they are the same, rename one."
            )
            if name in telling:
                raise InputError(f"{problem} Otherwise remove the column.")
            warnings.warn(problem, stacklevel=3)
    if telling:
        warnings.warn(
            f"Some alternatives differ only in {', '.join(map(repr, telling))}, which the model "
            "does not take, so they are simulated alike.",
            stacklevel=3,
        )


def _distinct(frame: pd.DataFrame, names: list[str]) -> int:
    """How many different rows these columns have; 0 if their cells cannot be compared."""
    try:
        return int((~frame.duplicated(names)).sum()) if names else 1
    except (TypeError, ValueError):
        return 0
