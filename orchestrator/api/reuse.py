"""Match the outputs of a stored run to the alternatives of a new one."""

import json
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.api.provenance import Origin
from orchestrator.inputs.alternatives import OBJECTS, Alternatives, loose
from orchestrator.model.binding import Binding
from orchestrator.store.identity import frames
from stopping.arrays import Ints
from stopping.validation import InputError

_MOST_TWICE = 0.2  # the share of the data that may count twice, with a warning
_BY_POSITION = "If the positions in data are right as they are, call data.attrs.clear()."

_Columns = dict[str, list[Any]]


class Mismatch(InputError):
    """The outputs do not belong to this run. The message says why, and what to do."""


class Reuse:
    """``binding`` is None where the user runs the model. ``cautions`` fill as it goes."""

    def __init__(
        self, data: pd.DataFrame, alternatives: Alternatives, binding: Binding | None
    ) -> None:
        self._data, self._alternatives, self._binding = data, alternatives, binding
        self._origin = Origin.of(data)
        self.cautions: list[str] = []

    def check_output(self, objective: str | None) -> None:
        made_for = self._origin and self._origin.output
        names = {loose(str(name)) for name in (made_for, *self._data.columns)}
        if made_for and objective is not None and loose(objective) not in names:
            raise Mismatch(
                f"It comes from a run whose objective was {made_for!r}, and has no "
                f"{objective!r}. If that is the same output, add it as a column of that name."
            )

    def column_of(self, output: str) -> str:
        """The column that has this output."""
        origin = self._origin
        return (
            origin.column
            if origin and origin.output == output and output not in self._data
            else output
        )

    def check_seed(self, seed: int) -> None:
        """A run numbers its replications on from the data's count, whatever numbers those have."""
        if self._origin is None or self._origin.seed != seed:
            return
        data = self._data
        counts = data.groupby("alternative")["replication"].transform("size")
        again = int((pd.to_numeric(data["replication"], errors="coerce") >= counts).sum())
        problem = (
            f"This run has the seed of the run that made the data, so it may make {again:,} of "
            f"those {len(data):,} outputs again, and count them twice. Give another seed."
        )
        if again > _MOST_TWICE * len(data):
            raise Mismatch(problem)
        self.cautions += [problem] if again else []

    def positions(self) -> Ints | None:
        """Each row's position among the alternatives; None if the data has only its numbers."""
        origin = self._origin
        numbers: Ints = self._data["alternative"].to_numpy()
        if origin is None:
            return self._by_joined_columns()
        if renumbered := origin.was_renumbered(self._data):
            return None
        old, encodings = origin.alternatives(), origin.encodings
        new, new_encodings = frames.storable(self._alternatives, origin.run_format)
        if encodings == new_encodings and not frames.differ(old, new[: len(old)], encodings):
            return numbers
        used, rows = np.unique(numbers, return_inverse=True)
        at = self._find(_comparable(old.iloc[used], encodings), _comparable(new, new_encodings))
        if (at < 0).any():
            place = int((at < 0).argmax())
            row = old.iloc[[used[place]]].reset_index(drop=True)
            heading = "name" if frames.NAMES in old else None
            label = frames.restore(row, encodings, OBJECTS not in old, heading).label(0)
            fault = "is not among these" if at[place] == -1 else "cannot be told from another"
            raise Mismatch(
                f"Alternative {used[place]} of the run that it comes from ({label}) {fault}. Leave "
                f"its outputs out, as in data[data.alternative != {used[place]}]. {_BY_POSITION}"
            )
        if renumbered is None and (at != used).any():
            self.cautions.append(
                "The alternatives have other positions than in the run that made the data, so "
                f"its outputs were moved with them. {_BY_POSITION}"
            )
        return at[rows]

    def _by_joined_columns(self) -> Ints | None:
        """For outputs to which the user has added the alternatives' own columns."""
        from orchestrator.tables.layouts import matching

        data, frame = self._data, self._alternatives.frame
        names = list(frame.columns)
        if "alternative" in names or not set(names) <= set(data.columns[3:]):
            return None
        _, first, rows = np.unique(data["alternative"], return_index=True, return_inverse=True)
        found = data[names].iloc[first]
        if not found.iloc[rows].reset_index(drop=True).equals(data[names].reset_index(drop=True)):
            return None  # they vary, so they are outputs that share a column's name
        return matching.positions(frame, found, from_zero=False)[rows]

    def _find(self, old: _Columns, new: _Columns) -> Ints:
        """Each old row among the new: its position, -1 if it is absent, or -2 if it is unclear."""
        old, new = self._with_defaults(old, new), self._with_defaults(new, old)
        pairs = [(name, name) for name in old if name in new]
        if not pairs and len(old) == len(new):  # the columns were renamed
            pairs = list(zip(old, new, strict=True))
        if not pairs:
            raise Mismatch(
                f"The alternatives of the run that it comes from have the columns {list(old)}, and "
                f"these have {list(new)}. Give them the same names. {_BY_POSITION}"
            )
        names = [name for name in new if name != frames.NAMES]
        read = names if self._binding is None else self._binding.columns_read(names)
        if unknown := [name for name in read if name not in old]:
            self.cautions.append(
                f"The run that made the data had no {', '.join(map(repr, unknown))}. Its outputs "
                f"were matched by {', '.join(repr(name) for name, _ in pairs)} alone."
            )
        index: dict[tuple[Any, ...], int] = {}
        for place, key in enumerate(zip(*(new[name] for _, name in pairs), strict=True)):
            index[key] = -2 if key in index else place
        keys = zip(*(old[name] for name, _ in pairs), strict=True)
        at = np.array([index.get(key, -1) for key in keys], dtype=np.int64)
        return np.where((at >= 0) & pd.Series(at).duplicated(keep=False), -2, at)

    def _with_defaults(self, columns: _Columns, others: _Columns) -> _Columns:
        """What the model got: its default, where a row lacks one of either table's columns."""
        defaults = {} if self._binding is None else self._binding.model.defaults
        defaults = {loose(name): value for name, value in defaults.items()}
        filled, rows = dict(columns), len(next(iter(columns.values())))
        for name in {*columns, *others}:
            if isinstance(default := defaults.get(loose(name), ...), str | int | float | None):
                cells = columns.get(name, [...] * rows)
                filled[name] = [default if cell is ... else cell for cell in cells]
        return filled


def _comparable(frame: pd.DataFrame, encodings: dict[str, str]) -> _Columns:
    """Cells that are equal for equal values, however they were stored; ``...`` where lacking."""

    def decoded(cell: str, encoding: str) -> Any:
        value: Any = json.loads(cell) if cell else ...
        if encoding == "text":
            return (value[1],)  # the description; a label may hold an address
        return (json.dumps(value, sort_keys=True),) if isinstance(value, list | dict) else value

    columns = {}
    for name, column in frame.items():
        cells = column.tolist()
        if name in encodings:
            cells = [decoded(cell, encodings[name]) for cell in cells]
        columns[name] = [None if cell != cell else cell for cell in cells]
    return columns
