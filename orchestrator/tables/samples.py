"""Each alternative's outputs, with what their rows say about them."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from orchestrator.tables.account import listing, rows_named
from stopping.arrays import Bools, Floats, Ints
from stopping.moments import Moments


@dataclass(frozen=True, eq=False)
class Samples:
    """``values`` has ``count[0]`` outputs of the first alternative, then those of the next.

    ``rows``, ``numbering`` and ``others`` have an entry or a row for each value, by position.
    """

    alternatives: pd.DataFrame
    count: Ints
    values: Floats
    rows: Ints  # positions in the table that was read
    numbering: pd.DataFrame | None = None  # the columns of replication numbers and seeds, if any
    others: pd.DataFrame | None = None  # the row's other numbers, in a long table
    across: bool = False  # the replications are columns, which ``numbering`` names
    name: str | None = None  # of the output, in a long table

    @property
    def owner(self) -> Ints:
        """The alternative of each value."""
        return np.repeat(np.arange(len(self.count)), self.count)

    def parts(self) -> Iterator[Ints]:
        """Each alternative's positions in ``values``."""
        for end, n in zip(np.cumsum(self.count), self.count, strict=True):
            yield np.arange(end - n, end)

    def place(self, frame: pd.DataFrame, positions: Ints) -> str:
        """Where some values are in the table, for a message."""
        if self.across and self.numbering is not None:
            names = self.numbering.iloc[positions, 0].unique().tolist()
            return f"column{'s' * (len(names) > 1)} {listing(names)}"
        return rows_named(frame, np.unique(self.rows[positions]))

    def without_outputs(self, drop: Bools) -> "Samples":
        return dataclasses.replace(
            self,
            count=np.bincount(self.owner[~drop], minlength=len(self.count)).astype(np.int64),
            values=self.values[~drop],
            rows=self.rows[~drop],
            numbering=None if self.numbering is None else self.numbering[~drop],
            others=None if self.others is None else self.others[~drop],
        )

    def without_alternatives(self, positions: list[int]) -> "Samples":
        if not positions:
            return self
        drop = np.isin(np.arange(len(self.count)), positions)
        fewer = self.without_outputs(np.repeat(drop, self.count))
        return dataclasses.replace(
            fewer, alternatives=self.alternatives[~drop], count=self.count[~drop]
        )

    def moments(self) -> Moments:
        moments = Moments.empty(len(self.count))
        at = np.flatnonzero(self.count)
        with np.errstate(over="ignore", invalid="ignore"):
            moments.add(at, self.count[at], self.values)
        return moments
