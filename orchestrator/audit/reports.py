"""The messages that the auditor and the workers exchange about a call of the model."""

import os
import platform
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from orchestrator.audit.files import FileUse
from stopping.arrays import Bools, Floats
from workers.task import Task

MOST_RUNS = 3  # of one repeat: itself, and two experiments
MARKED = 32  # of an alternative's calls, the first so many are searched for a constant seed
_NO_VALUE = 1e300  # beyond any output

Outputs = dict[str, Floats]


@dataclass(frozen=True)
class Process:
    host: str
    pid: int
    hashing: int  # a string's hash, which shows the process's secret

    @classmethod
    def here(cls) -> "Process":
        return cls(platform.node(), os.getpid(), hash("secret"))


@dataclass(frozen=True, eq=False)
class Original:
    """What a call of the model gave the first time."""

    outputs: Outputs
    usable: Bools  # not a block's rows that failed at first
    spread: dict[str, float]  # of each output, over a few replications
    coarse: set[str]  # the outputs of which some of those were equal, so others may agree by chance
    process: Process
    company: Task | None = None  # a call of another alternative, to be under way beside it

    def differing(self, one: Outputs, other: Outputs) -> list[str]:
        """The outputs that differ by more than rounding."""
        return [name for name in sorted({*one, *other}) if self.rows(name, one, other).any()]

    def rows(self, name: str, one: Outputs, other: Outputs) -> Any:
        """Single precision is allowed for where its error is nothing beside the output's spread."""
        pair = (each.get(name, np.nan) for each in (one, other))
        a, b = (np.where(np.isfinite(values), values, _NO_VALUE) for values in pair)
        spread = self.spread.get(name, 0.0)
        size = np.maximum(np.maximum(abs(a), abs(b)), spread)
        rounding = np.maximum(1e-12 * size, np.minimum(1e-5 * size, 1e-2 * spread))
        return (abs(a - b) > rounding) & self.usable


class GeneratorStates(NamedTuple):
    """Where one call left the global generators that it drew from."""

    alternative: int  # -1 for a block
    is_first: bool  # of its alternative on its worker, so that it may include some set-up
    marks: list[tuple[str, int]]


@dataclass(eq=False)
class Report:
    """Comes back with every task."""

    process: Process
    files: dict[str, FileUse] = field(default_factory=dict)  # of a repeat, or of the first tasks
    endings: dict[int, GeneratorStates] = field(default_factory=dict)  # by a key of the call
    overlapping: list[str] = field(default_factory=list)  # variables that calls at once all use
    # Of a repeat, what it gave. Under ``batch_means``, the last call of a task's first replication.
    outputs: Outputs | None = None
    runs: int = 0  # this and the rest are of a repeat
    differing: list[str] = field(default_factory=list)  # from the original; asked ones first
    is_asked: bool = False  # whether the selection uses one of those
    cause: str = ""  # as ``Diagnosis`` has it
    names: list[str] = field(default_factory=list)  # the variables to blame
    trouble: str = ""  # why the repeat could not be made
