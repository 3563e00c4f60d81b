"""Encode a search space as JSON. Its listed levels are in the stored table of alternatives."""

from dataclasses import astuple
from typing import Any

import pandas as pd

from orchestrator.inputs.alternatives import plain
from orchestrator.inputs.axes import Axis, Levels, Parts, Reals, are_numbers
from orchestrator.inputs.geometry import Geometry


def described(space: Geometry) -> list[list[Any]]:
    """Each factor's name, its kind, and the numbers that define it."""
    return [[name, *_described(axis)] for name, axis in space.axes.items()]


def restored(factors: list[list[Any]], examples: pd.DataFrame | None) -> Geometry:
    """Without its filter. Without ``examples``, positions stand for levels that are no numbers."""
    space = Geometry({name: _axis(kind, numbers) for name, kind, *numbers in factors})
    axes = dict(space.axes)
    for name, kind, *_ in factors if examples is not None else ():
        if kind == "levels":
            cells = examples[name].iloc[space.examples[1][name]]  # type: ignore[index]
            axes[name] = Levels(list(map(plain, cells.tolist())))
    return Geometry(axes)


def _described(axis: Axis) -> list[Any]:
    if isinstance(axis, Reals | Parts):
        return ["real" if isinstance(axis, Reals) else "split", *astuple(axis)]
    assert isinstance(axis, Levels)
    if isinstance(levels := axis.levels, range):
        return ["range", levels[0], levels[-1] + 1, levels.step]
    return ["numbers", *levels] if are_numbers(levels) else ["levels", len(levels)]


def _axis(kind: str, numbers: list[Any]) -> Axis:
    if kind in ("real", "split"):
        return Reals(*numbers) if kind == "real" else Parts(*numbers)
    if kind == "levels":
        return Levels([str(at) for at in range(*numbers)])
    return Levels(range(*numbers) if kind == "range" else numbers)
