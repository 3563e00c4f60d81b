"""Cut rounds into tasks, sized by measured run times. The sizes change no output."""

import heapq
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.study.round import Replications, Round
from stopping.arrays import Ints
from workers.call.declared import TRIES
from workers.call.simulation import Simulation
from workers.task import Failure, Task

_TASK_SECONDS = 0.1  # long enough to hide Ray's millisecond a call
_SHORTEST_SECONDS = 0.005  # a round is not shared out in smaller parts than this
_LONGEST_SECONDS = 1.0
_TASKS_PER_SECOND = 500  # on large clusters tasks grow, to keep under the coordinator's ceiling
_MOST_ROWS = 1 << 19
_SPLIT = 128  # a task that lost its worker is cut into this many, to find the cause


@dataclass(frozen=True, kw_only=True)
class Calls:
    """What cutting rounds into tasks must know of the model. ``Simulation`` explains each."""

    block: int | None = None
    per_start: int = 1
    tries: float = TRIES
    can_run_ahead: bool = True

    @classmethod
    def of(cls, simulation: Simulation) -> "Calls":
        return cls(
            block=simulation.block,
            per_start=simulation.per_start,
            tries=simulation.declared.tries,
            can_run_ahead=simulation.can_run_ahead,
        )

    @property
    def singly(self) -> bool:
        """Whether a task has one call. Finding the one that crashed would take further tries."""
        return self.per_start > 1 or self.tries < TRIES


@dataclass(frozen=True, eq=False)
class Span:
    """Rows ``low`` to ``high - 1`` of a round, or those places ``among`` some of its rows."""

    round: Round
    low: int
    high: int
    most: int = _MOST_ROWS  # in one task
    strikes: int = 0  # workers that this very replication has cost
    among: Ints | None = None
    lost: tuple[Failure, ...] = ()  # attempts at it that were given up for that
    apart: bool = False  # it is to run while nothing else does, to show if it costs its worker

    @property
    def position(self) -> int:
        """Of its first row, in the planned order of the whole run."""
        return self.round.before + self.row(0)

    def row(self, offset: int) -> int:
        return self.low + offset if self.among is None else int(self.among[self.low + offset])

    def rows(self, count: int) -> int | Ints:
        """Its first ``count`` rows, as ``Round.fill`` takes them."""
        return self.low if self.among is None else self.among[self.low : self.low + count]

    def segments(self, count: int) -> tuple[Ints, Ints, Ints]:
        """Its first ``count`` rows as (alternative, first, count)."""
        if self.among is None:
            return self.round.segments(self.low, self.low + count)
        return Replications.segments_of(self.round.keys(self.among[self.low : self.low + count]))

    def before(self, horizon: float) -> float:
        """How many rows from its first on lie before that position."""
        if self.among is None or horizon == math.inf:
            return horizon - self.position
        return int(self.among.searchsorted(horizon - self.round.before)) - self.low


class Schedule:
    """The rows that still need a worker, earliest first. With ``once``, none is ever run again."""

    def __init__(self, block: int | None, *, once: bool = False, singly: bool = False) -> None:
        self._block, self._once, self._singly = block or 1, once, singly
        self._heap: list[tuple[int, int, Span]] = []
        self._order = itertools.count()
        self._seconds = self._rows = 0.0  # recent totals
        self._largest = 0  # the most rows that a task has finished

    def add(self, round_: Round, under_way: Ints | None = None) -> None:
        """Queue the rows of a round that have no output, and are not ``under_way``."""
        if round_.missing == round_.size and (under_way is None or not len(under_way)):
            return self.put(Span(round_, 0, round_.size))
        needed = round_.outputs.waiting
        if under_way is not None:
            needed[under_way] = False
        self.add_rows(round_, np.flatnonzero(needed))

    def add_rows(self, round_: Round, rows: Ints) -> None:
        """Queue these ascending rows; of a vectorised model, the whole blocks that they are in."""
        if self._block == 1 or self._once:
            return self.put(Span(round_, 0, len(rows), among=rows))
        needed = np.bincount(rows // self._block) > 0
        changes = np.flatnonzero(np.diff(needed, prepend=False, append=False))
        edges = np.minimum(changes * self._block, round_.size).tolist()
        for low, high in zip(edges[::2], edges[1::2], strict=True):
            self.put(Span(round_, low, high))

    def put(self, span: Span) -> None:
        if span.low < span.high:
            heapq.heappush(self._heap, (span.position, next(self._order), span))

    def has_before(self, horizon: float) -> bool:
        return bool(self._heap) and self._heap[0][0] < horizon

    @property
    def next_is_apart(self) -> bool:
        return bool(self._heap) and self._heap[0][2].apart

    @property
    def depth(self) -> int:
        """Tasks a worker may hold. Long replications go singly to whichever worker is free."""
        return 2 if 0 < self._seconds * self._block < self._rows * _TASK_SECONDS / 4 else 1

    def task_size(self, round_size: int, workers: int) -> tuple[int, float]:
        """The rows of a task, and the seconds after which its worker returns what it has."""
        aim = min(max(_TASK_SECONDS, workers / _TASKS_PER_SECOND), _LONGEST_SECONDS)
        rate = self._rows / self._seconds if self._seconds else 0.0
        # Cut any finer, a round would take longer to send out than its parts take to run.
        finest = math.sqrt(round_size * rate / _TASKS_PER_SECOND)
        share = max(round_size / workers, finest, rate * _SHORTEST_SECONDS)
        rows = math.ceil(min(rate * aim, share, 8 * self._largest))
        return 1 if self._singly else max(rows, 1), max(5 * _TASK_SECONDS, aim)

    def take(self, workers: int, horizon: float) -> tuple[Span, Task]:
        span = heapq.heappop(self._heap)[2]
        rows, seconds = self.task_size(span.round.size, workers)
        rows = int(min(rows, span.most, span.before(horizon)))
        high = min(span.low + max(1, rows // self._block) * self._block, span.high)
        self.put(replace(span, low=high))
        return replace(span, high=high), Task(
            *span.segments(high - span.low), seconds=seconds, attempt=len(span.lost)
        )

    def measured(self, rows: int, seconds: float) -> None:
        if self._largest <= self._block:  # a first call may compile or load; do not dwell on it
            self._seconds = self._rows = 0.0
        self._seconds = 0.9 * self._seconds + seconds
        self._rows = 0.9 * self._rows + rows
        self._largest = max(self._largest, rows + (self._largest > 0))

    def suspect(self, span: Span) -> None:
        """Queue again a task that may have cost its worker: in parts, or with one more strike."""
        rows = span.high - span.low
        if rows > self._block:
            span = replace(span, most=max(1, rows // _SPLIT))
        else:
            span = replace(span, strikes=span.strikes + 1)
        self.put(span)
