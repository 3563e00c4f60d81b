"""The audit's part beside the model: it watches calls, and finds out why a repeat differs.

It finds that out by experiment. The same replication is run with the model's variables as they
were at another time, and with everything else the same.
"""

import contextlib
import functools
import os
import platform
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from orchestrator.audit import files, streams
from orchestrator.audit.variables import Snapshot, variables_of
from orchestrator.inputs.dependencies import Dependencies
from stopping.arrays import Floats
from workers.command import Command, words_of
from workers.global_generators import SavedStates
from workers.model import Simulation
from workers.streams import Streams
from workers.task import Batch, Rows, Task

MOST_RUNS = 3  # of one repeat: itself, and two experiments
MAIN = ""  # the name of the output that is stored first
_NO_VALUE = 1e300  # beyond any output
_WATCHED_TASKS = 2  # a worker's first
_MOST_CELLS = 100  # of a column of objects, whose code counts as the model's

Attempt = Callable[[Task], Batch]
Outputs = dict[str, Floats]
_Places = set[tuple[int, str]]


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
    """What a replication gave the first time; of a vectorised model, what a block gave."""

    outputs: Outputs  # the main one is NaN in rows that failed
    spread: dict[str, float]  # of each output, over a few replications
    process: Process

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
        return (abs(a - b) > rounding) & np.isfinite(self.outputs[MAIN])


@dataclass(frozen=True, eq=False)
class Trace:
    """What a task was seen to use."""

    seeds: frozenset[int]
    is_first: bool  # of its worker, so that it may include what the model does only once
    landmarks: dict[str, frozenset[int]]
    files: dict[str, files.FileUse]


@dataclass(eq=False)
class Report:
    """Comes back with every task. Only a repeat has more than a process and a trace."""

    process: Process
    traces: list[Trace] = field(default_factory=list)  # one for each run of the task
    outputs: Outputs | None = None
    differing: list[str] = field(default_factory=list)  # from the original; asked ones first
    is_asked: bool = False  # whether the selection uses one of those
    cause: str = ""  # as ``Verdict`` has it
    names: list[str] = field(default_factory=list)  # the variables to blame
    trouble: str = ""  # why the repeat could not be made


class _NoAnswer(Exception):
    """An experiment could not be made: no call was left for it, or the model failed in it."""


class Examiner:
    """One for each worker, made before the model's first call."""

    def __init__(self, simulation: Simulation, model: Any) -> None:
        self.simulation, self.process = simulation, Process.here()
        self._command = (
            words_of(simulation.model) if isinstance(simulation.model, Command) else None
        )
        self._model, self._watched = model, 0
        self.read: set[str] = set()  # the names that the model reads, other than to add to them
        self.start = self.snapshot()

    def run(self, attempt: Attempt, task: Task) -> Batch:
        """An ordinary task."""
        report, watched = Report(self.process), self._watched < _WATCHED_TASKS
        batch = self.watch(attempt, task, report) if watched else attempt(task)
        batch.report = report
        return batch

    def repeat(self, attempt: Attempt, task: Task) -> Batch:
        """A task with an ``original``. It leaves every generator as it found it."""
        began, generators = time.perf_counter(), SavedStates()
        inquiry, batch = _Inquiry(self, attempt, task), Batch(np.empty(0))
        try:
            inquiry.carry_out()
        except KeyboardInterrupt:
            batch.interrupted = True
        except Exception as error:  # the user's objects may do anything when they are looked at
            inquiry.report.trouble = str(error)
        finally:
            generators.restore()
        batch.report, batch.seconds = inquiry.report, time.perf_counter() - began
        return batch

    def watch(self, attempt: Attempt, task: Task, report: Report) -> Batch:
        with files.watched(self._command) as used:
            batch = attempt(task)
        done = Rows.of(task)[: len(batch.outputs)].calls(self.simulation.batch_means)
        seeds = Streams(self.simulation.seed, self.simulation.common).seeds(
            done.stream, done.replication
        )
        is_first, self._watched = not self._watched, self._watched + 1
        # Other tasks may go without seeding. After a failure, another seed was the last.
        seeded = (is_first or task.original is not None) and self._command is None
        telling = seeded and not (batch.failure or batch.dropped or batch.interrupted)
        marks = streams.landmarks() if telling else {}
        report.traces.append(Trace(frozenset(seeds.tolist()), is_first, marks, used))
        return batch

    def snapshot(self) -> Snapshot:
        if self._command is None:
            cells = [column[:_MOST_CELLS] for column in self.simulation.user_objects[1:]]
            with contextlib.suppress(Exception):  # then there is only the comparison of outputs
                found = Dependencies(self._model, *cells)
                self.read = found.usage.read
                return Snapshot(variables_of(self._model, found))
        return Snapshot({})


class _Inquiry:
    """One repeat, and the experiments that it calls for."""

    def __init__(self, examiner: Examiner, attempt: Attempt, task: Task) -> None:
        self.report = Report(examiner.process)
        self._examiner, self._attempt, self._task = examiner, attempt, task
        self._original: Original = task.original
        self._asked = {MAIN, *examiner.simulation.required}
        self._entropy = streams.Entropy()
        self._generators: list[str] = []  # the model's own, that it drew from

    def carry_out(self) -> None:
        report = self.report
        self._before = self._examiner.snapshot()
        self._left = self._examiner.start.differences(self._before) | self._before.caches()
        self._first = self._run(self._before)
        self._moved = self._before.changed()
        self._grown = {place for place in self._moved if self._before.saved[place].grew()}
        self._show(self._first)
        if report.is_asked:
            try:
                self._explain()
            except _NoAnswer:
                if self._is_home:
                    self._presume(self._left | self._moved)
                else:
                    self._presume(self._grown, "process")
            return
        with contextlib.suppress(_NoAnswer):
            if self._depends_on_settled():
                return
        if report.differing:
            self._presume(self._grown)

    def _explain(self) -> None:
        """Why an output that the selection uses is not what it was."""
        between = self._examiner.snapshot()
        if self._differs(self._run(between)):
            if self._moved and self._repeats_when_rewound():
                return self._blame("carried", self._moved)
            return self._presume(self._grown)
        first, second = (trace.landmarks.keys() for trace in self.report.traces)
        self._moved = between.changed()
        if first != second and (filled := self._filled(between)):
            return self._blame("cache", filled)
        if self._depends_on_settled():
            return None
        if self._generators or self._entropy.is_used:
            return self._blame("generator", set())
        if not self._is_home:
            return self._blame("process", set())
        return self._presume(self._left | self._moved)  # nothing else differs between the two

    def _repeats_when_rewound(self) -> bool:
        now = self._examiner.snapshot()
        with contextlib.suppress(_NoAnswer), now.as_in(self._before, self._free(now, self._moved)):
            return not self._differs(self._run(now))
        return False

    def _depends_on_settled(self) -> bool:
        """What earlier calls filled and this one left alone is a cache, or acts as one."""
        settled = self._left - self._moved
        values = (self._before.saved[p].value for p in settled if p in self._before.saved)
        # Behind a mere flag, or beside a connection, is a set-up that may not bear repeating.
        if self._free(self._before, settled) != settled or all(type(v) is bool for v in values):
            return False
        now = self._examiner.snapshot()
        with now.as_in(self._examiner.start, settled):
            outputs = self._run(now)
        if self._differs(outputs):
            self._blame("cache", settled)
            if not self.report.is_asked:
                self._show(outputs)
        return bool(self.report.cause)

    def _show(self, outputs: Outputs) -> None:
        """These are what the user is shown beside the original."""
        differing = self._original.differing(self._original.outputs, outputs)
        self.report.differing = sorted(differing, key=lambda name: name not in self._asked)
        self.report.outputs, self.report.is_asked = outputs, not self._asked.isdisjoint(differing)

    def _filled(self, between: Snapshot) -> _Places:
        """The caches that the first run of the repeat may have drawn for."""
        return (self._before.differences(between) - self._moved) | between.caches()

    def _presume(self, suspects: _Places, otherwise: str = "other") -> None:
        """Where no experiment can tell, a variable that the model changes and reads is blamed."""
        read = {place for place in suspects if self._is_read(place)}
        if self._generators or self._entropy.is_used:
            read &= self._grown
        if read:
            self._blame("carried", read)
        elif self._generators or self._entropy.is_used:
            self._blame("generator", set())
        else:
            self._blame(otherwise, set())

    def _blame(self, cause: str, places: _Places) -> None:
        """Counters, and lists that are only added to, are named only if nothing else is."""
        places = {place for place in places if self._is_read(place)} or places
        saved = [self._before.saved[place] for place in places if place in self._before.saved]
        saved = [s for s in saved if type(s.value) not in (int, bool)] or saved
        names = [s.variable.name for s in saved] or [key for _, key in places] or self._generators
        self.report.cause, self.report.names = cause, sorted(set(names))

    def _is_read(self, place: tuple[int, str]) -> bool:
        saved = self._before.saved.get(place)
        return place[1] in self._examiner.read or (saved is not None and saved.variable.is_argument)

    def _run(self, before: Snapshot) -> Outputs:
        """``before`` was taken just now."""
        if len(self.report.traces) >= self._task.runs:
            raise _NoAnswer
        try:
            with self._entropy.replayed():
                batch = self._examiner.watch(self._attempt, self._task, self.report)
        finally:
            self._generators += before.rewind_generators()
        if batch.interrupted:
            raise KeyboardInterrupt
        if batch.failure is not None:
            raise _NoAnswer(f"the model {batch.failure.what.splitlines()[0]}")
        return {MAIN: batch.outputs, **batch.others}

    def _differs(self, outputs: Outputs) -> bool:
        return not self._asked.isdisjoint(self._original.differing(self._first, outputs))

    @staticmethod
    def _free(snapshot: Snapshot, places: _Places) -> _Places:
        return {p for p in places if p not in snapshot.saved or not snapshot.saved[p].is_connected}

    @functools.cached_property
    def _is_home(self) -> bool:
        """Whether this process made the original."""
        return self._original.process == self._examiner.process
