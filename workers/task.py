"""The messages between a run and its workers: a task, and its outputs, failure or loss."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stopping.arrays import Ints, ranges
from workers.designs import EXPLORING, Designs
from workers.output_table import OutputTable

ATTEMPTS = {"stop": 1, "exclude": 1, "skip": 30}  # at one replication, by ``on_error``


@dataclass(eq=False)
class Task:
    """Replications ``first[j]`` to ``first[j] + count[j] - 1`` of each ``alternative[j]``."""

    alternative: Ints
    first: Ints
    count: Ints
    seconds: float  # after this long the worker returns what it has
    alone: bool = False  # it may never be needed, so no other task is to wait behind it
    keep_prints: bool = False
    streams: Ints | None = None  # of each ``alternative[j]``, where that is not its position
    on_error: str = "stop"
    attempt: int = 0  # the first to make, if earlier ones cost their worker
    original: Any = None  # if it is an audit's repeat: what it gave before, for the ``Observer``
    runs: int = 1  # how often the observer may then run it
    avoid: int | None = None  # the worker that is to run it only if there is no other
    designs: Designs | None = None  # in a search: what its alternatives are
    beside: "Task | None" = None  # for the audit: is to run while an async model's call waits

    def first_row(self) -> "Task":
        """Its first replication alone."""
        streams = None if self.streams is None else self.streams[:1]
        own = self.alternative[:1], self.first[:1], np.ones(1, np.int64)
        return Task(*own, self.seconds, streams=streams, designs=self.designs)

    @property
    def explores(self) -> bool:
        """Whether it steers a search. Its alternatives are then just places in a generation."""
        return self.designs is not None and self.designs.exploring

    def __str__(self) -> str:
        first, more = int(self.first[0]), int(self.count.sum()) - 1
        rest = f" and {more:,} more" if more else ""
        whose = "the search" if self.explores else f"alternative {self.alternative[0]}"
        return f"replication {first} of {whose}{rest}"


@dataclass(frozen=True, eq=False)
class Rows:
    """A task's replications, an entry each."""

    alternative: Ints
    stream: Ints
    replication: Ints

    @classmethod
    def of(cls, task: Task) -> "Rows":
        alternative = np.repeat(task.alternative, task.count)
        stream = alternative if task.streams is None else np.repeat(task.streams, task.count)
        stream = np.full_like(stream, EXPLORING) if task.explores else stream
        return cls(alternative, stream, ranges(task.first, task.count))

    def __len__(self) -> int:
        return len(self.alternative)

    def __getitem__(self, at: slice | Ints) -> "Rows":
        return Rows(self.alternative[at], self.stream[at], self.replication[at])

    def calls(self, size: int, first: int = 0, count: int | None = None) -> "Rows":
        """An entry for each call, or for ``count`` from ``first`` on, where a row is ``size``."""
        turns = np.arange(first, size if count is None else first + count)
        numbers = (self.replication[:, None] * size + turns).ravel()
        return Rows(
            np.repeat(self.alternative, len(turns)), np.repeat(self.stream, len(turns)), numbers
        )

    def end_of(self, row: int) -> int:
        """The first row after those of this one's alternative."""
        return int(self.alternative.searchsorted(self.alternative[row], "right"))


@dataclass(eq=False)
class Failure:
    """Why the replication ``offset`` places into a task has no output."""

    offset: int
    what: str  # finishes "the model ..."
    traceback: str = ""
    cause: BaseException | None = None  # only in the process that raised it


@dataclass(eq=False)
class Batch:
    """The outputs of a task's first replications: all, unless time ran out or one failed."""

    outputs: OutputTable = field(default_factory=lambda: OutputTable.blank(0))
    seconds: float = 0.0
    failure: Failure | None = None
    interrupted: bool = False
    prints: list[tuple[int, str]] = field(default_factory=list)  # by offset into the task
    dropped: dict[int, list[Failure]] = field(default_factory=dict)  # failed attempts, likewise
    report: Any = None  # from the ``Observer``
    worker: int | None = None
    note: str = ""  # for the result

    def first(self, rows: int, seconds: float) -> "Batch":
        """Cut to so many rows, which took so long."""
        dropped = {row: failures for row, failures in self.dropped.items() if row < rows}
        return replace(self, outputs=self.outputs[:rows], dropped=dropped, seconds=seconds)

    def after(self, rows: int) -> "Batch":
        """The outputs beyond so many rows."""
        dropped = {row - rows: failures for row, failures in self.dropped.items() if row >= rows}
        return Batch(self.outputs[rows:], dropped=dropped)


@dataclass(frozen=True)
class Loss:
    """A task whose worker went away. ``what`` is set if the task itself may be the reason."""

    what: str = ""
    among_others: bool = False  # others were under way beside it, and may as well be the reason
