"""Hold the outputs read from a table, by alternative, with the rows that they came from."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables.layouts.account import listing, rows_named
from stopping.arrays import Bools, Floats, Ints
from stopping.numerics.moments import Moments


@dataclass(frozen=True, eq=False)
class Samples:
    """``values`` has ``count[0]`` outputs of the first alternative, then those of the next.

    ``rows``, ``numbering`` and ``others`` have an entry or a row for each value, by position.
    """

    alternatives: pd.DataFrame
    count: Ints
    values: Floats
    rows: Ints  # positions in the table that was read
    numbering: pd.DataFrame | None = None  # the columns that name the replication, if any
    others: pd.DataFrame | None = None  # the row's other numbers, in a long table
    across: bool = False  # the replications are columns, which ``numbering`` names
    name: str | None = None  # of the output, in a long table
    could_pair: Sequence[Any] = ()  # columns that tell each alternative's rows apart

    @property
    def owner(self) -> Ints:
        """The alternative of each value."""
        return np.repeat(np.arange(len(self.count)), self.count)

    @property
    def starts(self) -> Ints:
        """Where each alternative's values begin."""
        return np.cumsum(self.count) - self.count

    def parts(self) -> Iterator[Ints]:
        """Each alternative's positions in ``values``."""
        return map(np.arange, self.starts, self.starts + self.count)

    def place(self, frame: pd.DataFrame, positions: Ints) -> str:
        """Where some values are in the table, for a message."""
        if self.across and self.numbering is not None:
            names = self.numbering.iloc[positions, 0].unique().tolist()
            return f"column{'s' * (len(names) > 1)} {listing(names)}"
        return rows_named(frame, np.unique(self.rows[positions]))

    @property
    def unnumbered(self) -> Bools:
        """Which values lack the replication's number, where others have one."""
        if self.numbering is None or self.numbering.empty:
            return np.zeros(len(self.values), dtype=bool)
        lacking = self.numbering.isna().all(axis=1).to_numpy()
        return np.asarray(lacking & ~lacking.all())

    def without(self, outputs: Bools, alternatives: Bools | None = None) -> "Samples":
        """Less these values; and less these alternatives, all of whose values are among them."""
        kept = slice(None) if alternatives is None else ~alternatives
        return dataclasses.replace(
            self,
            alternatives=self.alternatives[kept],
            count=np.bincount(self.owner[~outputs], minlength=len(self.count))[kept],
            values=self.values[~outputs],
            rows=self.rows[~outputs],
            numbering=None if self.numbering is None else self.numbering[~outputs],
            others=None if self.others is None else self.others[~outputs],
        )

    def moments(self) -> Moments:
        moments = Moments.empty(len(self.count))
        at = np.flatnonzero(self.count)
        with np.errstate(over="ignore", invalid="ignore"):
            moments.add(at, self.count[at], self.values)
        return moments
