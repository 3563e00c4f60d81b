"""Check a model before a run, for columns that it never gets and generators that nothing seeds."""

import difflib
import warnings
from collections.abc import Collection
from numbers import Real

import numpy as np
import pandas as pd

from orchestrator.inputs.alternatives import Alternatives, loose
from orchestrator.model.binding import Binding
from orchestrator.model.dependencies import DEFAULT_RNG
from stopping.validation import InputError
from workers.call.simulation import Simulation
from workers.call.streams import OWN_GENERATOR

_MOST_ROWS = 100_000  # of a larger table, a random part shows repeats well enough
_ALIKE = 0.85  # difflib's ratio, from which a name looks like a slip for another


def check_streams(binding: Binding, *, on_workers: bool) -> None:
    """Warn of random numbers that the run does not control; refuse where they would repeat."""
    simulation = binding.simulation
    if simulation.takes_seed:  # it may reseed its own generator
        return
    if own := binding.dependencies.generators - ({DEFAULT_RNG} if simulation.takes_rng else set()):
        if on_workers and not simulation.takes_rng:
            raise InputError(OWN_GENERATOR.format(min(own)))
        warnings.warn(OWN_GENERATOR.format(min(own)), stacklevel=3)
    if binding.model.command is not None:
        if simulation.common:
            raise InputError("Common random numbers need {seed} in the command.")
        warnings.warn("The command has no {seed}, so the run cannot be repeated.", stacklevel=3)


def check_here(simulation: Simulation) -> None:
    """Warn of what has no effect without workers."""
    if simulation.timeout is not None and not (simulation.program or simulation.concurrency):
        warnings.warn("timeout needs workers; with workers=0 it has no effect.", stacklevel=4)
    if rest := sorted(simulation.declared.options.get("runtime_env", {}).keys() - {"env_vars"}):
        warnings.warn(
            f"With workers=0 the model runs in this process, so {', '.join(rest)} of its "
            "runtime_env cannot be applied, and its outputs may differ from those on workers.",
            stacklevel=4,
        )


def check_unread(binding: Binding, used: Collection[str]) -> None:
    """Warn of a column that looks misspelt, or that alone tells rows apart; refuse if it is both.

    ``used`` are the columns that the question or the settings use.
    """
    table, conditions = binding.alternatives, binding.alternatives.conditions
    if table.is_table and not binding.takes_whole_rows:
        read = binding.columns_read(list(table.frame)) if binding.simulation.columns else []
        _check_table(binding, table, read, used, "alternatives")
    if conditions is not None and conditions.is_table:
        read = binding.columns_read(list(conditions.frame), of_conditions=True)
        # Items of a sample may well be alike, but for a number or a name.
        what = "conditions" * table.across.apart
        _check_table(binding, conditions, read, [*used, table.weighed_by], what)


def _check_table(
    binding: Binding, table: Alternatives, read: list[str], used: Collection[object], what: str
) -> None:
    frame, names, simulation = table.frame, list(table.frame.columns), binding.simulation
    if not (unread := [name for name in names if name not in read and name not in used]):
        return
    if len(frame) > _MOST_ROWS:
        frame = frame.iloc[np.random.default_rng(0).choice(len(frame), _MOST_ROWS, replace=False)]
    known = [name for name in names if name not in unread]
    distinct = _distinct(frame, known)
    telling = [name for name in unread if distinct and _distinct(frame, [*known, name]) > distinct]
    given = simulation.columns | simulation.conditions
    defaults = {n: v for n, v in binding.model.defaults.items() if n not in given}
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
            warnings.warn(problem, stacklevel=4)
    if telling and what:
        warnings.warn(
            f"Some {what} differ only in {', '.join(map(repr, telling))}, which the model "
            "does not take, so they are simulated alike.",
            stacklevel=4,
        )


def _distinct(frame: pd.DataFrame, names: list[str]) -> int:
    """How many different rows these columns have; 0 if their cells cannot be compared."""
    try:
        return int((~frame.duplicated(names)).sum()) if names else 1
    except (TypeError, ValueError):
        return 0
