"""Hold a round: a batch of replications planned together, and their outputs as they arrive."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stopping.arrays import Bools, Ints, ranges
from workers.output_table import OutputTable

_BITS = 32  # of a key, for the replication's number

Segments = tuple[Ints, Ints, Ints]  # replications as (alternative, first, count)


@dataclass(frozen=True, eq=False)
class Replications:
    """Outputs that are in no round. A key stands for (alternative, replication), in that order."""

    keys: Ints
    outputs: OutputTable

    @staticmethod
    def keys_of(alternative: Ints, replication: Ints) -> Ints:
        return alternative << _BITS | replication

    @staticmethod
    def parts_of(keys: Ints) -> tuple[Ints, Ints]:
        return keys >> _BITS, keys & ((1 << _BITS) - 1)

    @staticmethod
    def segments_of(keys: Ints) -> Segments:
        """Of ascending keys."""
        starts = np.flatnonzero(np.diff(keys, prepend=-2) != 1)
        return *Replications.parts_of(keys[starts]), np.diff(starts, append=len(keys))

    @classmethod
    def joined(cls, parts: Sequence["Replications"]) -> "Replications":
        """All of them, in the order of their keys."""
        keys = np.concatenate([np.empty(0, np.int64), *(part.keys for part in parts)])
        outputs = OutputTable.joined([part.outputs for part in parts])
        return cls(keys, outputs)[np.argsort(keys, kind="stable")]

    @property
    def alternative(self) -> Ints:
        return self.parts_of(self.keys)[0]

    @property
    def replication(self) -> Ints:
        return self.parts_of(self.keys)[1]

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, at: Any) -> "Replications":
        return Replications(self.keys[at], self.outputs[at])


class Round:
    """Replications ``first[j]`` to ``first[j] + count[j] - 1`` of each ``alternative[j]``.

    Its *rows* are those replications in that order. Outputs are kept by row, so the order in
    which they arrive leaves no trace.
    """

    def __init__(self, alternative: Ints, first: Ints, count: Ints, before: int = 0) -> None:
        self.alternative, self.first, self.count = alternative, first, count
        self.before = before  # replications of the run that were planned earlier
        self._edges = np.concatenate(([0], np.cumsum(count)))
        self.size = self.missing = int(self._edges[-1])
        self.outputs = OutputTable.blank(self.size)

    @classmethod
    def of(cls, alternative: Ints, outputs: OutputTable) -> "Round":
        """A complete round of rows in order of ``alternative``, numbered from 0."""
        alternative, count = np.unique(alternative, return_counts=True)
        round_ = cls(alternative, np.zeros_like(count), count)
        round_.fill(0, outputs)
        return round_

    def segments(self, low: int, high: int) -> Segments:
        """Rows ``low`` to ``high - 1``."""
        a = int(self._edges.searchsorted(low, "right")) - 1
        b = int(self._edges.searchsorted(high, "left"))
        edges = np.minimum(np.maximum(self._edges[a : b + 1], low), high)
        first = self.first[a:b] + (edges[:-1] - self._edges[a:b])
        return self.alternative[a:b], first, edges[1:] - edges[:-1]

    def rows(self, low: int, high: int) -> tuple[Ints, Ints]:
        """The alternative and the replication of rows ``low`` to ``high - 1``."""
        alternative, first, count = self.segments(low, high)
        return np.repeat(alternative, count), ranges(first, count)

    def row_of(self, alternative: int, replication: int) -> int | None:
        """The row of one replication, if it is in this round."""
        j = int(self.alternative.searchsorted(alternative))
        if j == len(self.alternative) or self.alternative[j] != alternative:
            return None
        offset = replication - int(self.first[j])
        return int(self._edges[j]) + offset if 0 <= offset < self.count[j] else None

    def keys(self, rows: Ints) -> Ints:
        """The ``Replications`` keys of these rows."""
        j = self._edges.searchsorted(rows, "right") - 1
        return Replications.keys_of(self.alternative[j], self.first[j] + rows - self._edges[j])

    def find(self, keys: Ints) -> tuple[Bools, Ints]:
        """Which of the keys are in this round, and the rows of those."""
        alternative, replication = Replications.parts_of(keys)
        j = np.minimum(self.alternative.searchsorted(alternative), len(self.alternative) - 1)
        offset = replication - self.first[j]
        here = (self.alternative[j] == alternative) & (offset >= 0) & (offset < self.count[j])
        return here, (self._edges[j] + offset)[here]

    def arrived(self, rows: Ints | None = None) -> Replications:
        """A copy of these rows; by default, of all that no longer wait."""
        rows = np.flatnonzero(~self.outputs.waiting) if rows is None else rows
        return Replications(self.keys(rows), self.outputs[rows])

    def take(self, some: Replications) -> int:
        """Keep those outputs that belong here, and count the new ones."""
        here, rows = self.find(some.keys)
        return self.fill(rows, some.outputs[here]) if len(rows) else 0

    def fill(self, rows: int | Ints, outputs: OutputTable) -> int:
        """Keep outputs in these rows, or from this row on. Counts the new ones that are done."""
        new = self.outputs.fill(rows, outputs)
        self.missing -= int(np.count_nonzero(new))
        return int(np.count_nonzero(new & outputs.done))

    def finished_rows(self) -> int:
        """How many rows come before the first that waits."""
        return int(self.outputs.waiting.argmax()) if self.missing else self.size

    def finished_part(self, rows: int, carried: Ints | int = 0) -> "Round":
        """Its first ``rows``, and any more below ``carried[j]``; of each, up to one that waits."""
        starts = self._edges[:-1]
        waiting = np.append(np.flatnonzero(self.outputs.waiting), self.size)
        unbroken = np.minimum(waiting[waiting.searchsorted(starts)] - starts, self.count)
        count = np.clip(np.maximum(rows - starts, carried - self.first), 0, unbroken)
        part = Round(self.alternative[count > 0], self.first[count > 0], count[count > 0])
        part.fill(0, self.outputs[ranges(starts, count)])
        return part
