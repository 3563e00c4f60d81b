"""A table of outputs, with a row for each replication and a column for each output's name."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stopping.arrays import Bools, Floats, Ints
from workers.curve import Curve, Shape

WAITING, DONE, FAILED = range(3)  # a row that has failed has no outputs, and never will


@dataclass(eq=False)
class OutputTable:
    """A row for each replication. NaN is no number, as in every row that is not ``DONE``."""

    state: NDArray[np.int8]
    values: dict[str, Floats] = field(default_factory=dict)
    curves: dict[str, NDArray[np.object_]] = field(default_factory=dict)  # of a Curve or None

    @classmethod
    def blank(cls, rows: int, state: int = WAITING) -> "OutputTable":
        return cls(np.full(rows, state, np.int8))

    @classmethod
    def of(cls, values: Mapping[str, Floats], rows: int | None = None) -> "OutputTable":
        """Rows that are all done. Without ``rows`` there must be an output to count them by."""
        rows = len(next(iter(values.values()))) if rows is None else rows
        return cls(np.full(rows, DONE, np.int8), dict(values))

    @classmethod
    def of_calls(cls, calls: Sequence[Mapping[str, Any]]) -> "OutputTable":
        """From what each call gave by name. A number among curves is a curve of one."""
        table = cls.of({}, len(calls))
        for name in dict.fromkeys(itertools.chain.from_iterable(calls)):
            cells = [call.get(name, math.nan) for call in calls]
            try:
                table.values[name] = np.array(cells, np.float64)
            except TypeError:
                table.curves[name] = np.array(list(map(_as_curve, cells)), object)
        return table

    @classmethod
    def joined(cls, parts: Sequence["OutputTable"]) -> "OutputTable":
        names = dict.fromkeys(name for part in parts for name in part.values)
        state = np.concatenate([np.empty(0, np.int8), *(part.state for part in parts)])
        values = {n: np.concatenate([part.column(n) for part in parts]) for n in names}
        names = dict.fromkeys(name for part in parts for name in part.curves)
        return cls(state, values, {n: np.concatenate([p.cells(n) for p in parts]) for n in names})

    @property
    def waiting(self) -> Bools:
        return self._in(WAITING)

    @property
    def done(self) -> Bools:
        return self._in(DONE)

    @property
    def failed(self) -> Bools:
        return self._in(FAILED)

    def column(self, name: str) -> Floats:
        return self.values[name] if name in self.values else np.full(len(self), np.nan)

    def cells(self, name: str) -> NDArray[np.object_]:
        """Each row's curve of this name, or None."""
        return self.curves[name] if name in self.curves else np.full(len(self), None)

    def first_of(self, names: Iterable[str]) -> Floats:
        """The first of these outputs that it has."""
        return self.column(next((name for name in names if name in self.values), ""))

    def fail(self, rows: Any) -> None:
        self.state[rows] = FAILED
        for values in self.values.values():
            values[rows] = np.nan
        for cells in self.curves.values():
            cells[rows] = None

    def fill(self, rows: int | Ints, other: "OutputTable") -> Bools:
        """Put ``other`` in those of these rows, or of the rows from this on, that still wait.

        Returns which of its rows were new.
        """
        at = rows if isinstance(rows, np.ndarray) else slice(rows, rows + len(other))
        new: Bools = (self.state[at] == WAITING) & (other.state != WAITING)
        if not new.all():
            at = rows[new] if isinstance(rows, np.ndarray) else rows + np.flatnonzero(new)
            other = other[new]
        self[at] = other
        return new

    def __len__(self) -> int:
        return len(self.state)

    def __getitem__(self, rows: Any) -> "OutputTable":
        values = {name: each[rows] for name, each in self.values.items()}
        return OutputTable(self.state[rows], values, {n: c[rows] for n, c in self.curves.items()})

    def __setitem__(self, rows: Any, other: "OutputTable") -> None:
        self.state[rows] = other.state
        for name, values in other.values.items():
            if name not in self.values:
                self.values[name] = self.column(name)
            self.values[name][rows] = values
        for name, cells in other.curves.items():
            self.curves[name] = self.cells(name)
            self.curves[name][rows] = cells

    def _in(self, state: int) -> Bools:
        rows: Bools = self.state == state
        return rows


def _as_curve(cell: Curve | float) -> Curve | None:
    if isinstance(cell, Curve):
        return cell
    return None if math.isnan(cell) else Curve(np.array([cell]), Shape(1))
