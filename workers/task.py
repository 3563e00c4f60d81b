"""What goes to a worker and what comes back."""

from dataclasses import dataclass, field

from stopping.arrays import Floats, Ints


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

    def __str__(self) -> str:
        first, more = int(self.first[0]), int(self.count.sum()) - 1
        rest = f" and {more:,} more" if more else ""
        return f"replication {first} of alternative {self.alternative[0]}{rest}"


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

    outputs: Floats
    others: dict[str, Floats] = field(default_factory=dict)
    seconds: float = 0.0
    failure: Failure | None = None
    interrupted: bool = False
    prints: list[tuple[int, str]] = field(default_factory=list)  # by offset into the task


@dataclass(frozen=True)
class Loss:
    """A task whose worker went away. ``what`` is set if the task itself may be the reason."""

    what: str = ""
