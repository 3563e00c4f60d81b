"""The audit's part beside the study: which replications are run again, when, and what follows."""

import math
import os
import re
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from orchestrator.audit import verdicts
from orchestrator.audit.examiner import MAIN, MOST_RUNS, Original, Process, Report, Trace
from orchestrator.audit.files import FileUse
from orchestrator.audit.verdicts import Verdict
from orchestrator.store.folder import Folder
from orchestrator.study.round import Loose
from stopping.arrays import Ints
from workers.command import Command
from workers.model import Simulation
from workers.task import Batch, Task

_SHARE = 0.02  # of a run's calls, and of its time
_FEWEST_CALLS = 3  # that the audit may make, however short the run
_FREE_SECONDS = 0.1  # likewise
_FIRST_AFTER = 4  # replications, or blocks of them
_SPACING = 3  # each repeat comes when the run is this many times as long as at the last
_RECENT = 4  # tasks to choose from
_MOST_TRACES = 16
_FIXED_NAME = 3  # writings of a file: one that is named after its replication has at most two


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What the audit must know of a model."""

    block: int | None
    batch_means: int
    takes_seed: bool
    objective: str | None
    is_program: bool

    @classmethod
    def of(cls, simulation: Simulation) -> "Terms | None":
        """None if it is not to be audited."""
        if simulation.observer is None:
            return None
        return cls(
            block=simulation.block,
            batch_means=simulation.batch_means,
            takes_seed=simulation.takes_seed,
            objective=simulation.objective,
            is_program=isinstance(simulation.model, Command),
        )


class Auditor:
    """Is shown every finished task, and now and then has one replication of them run again.

    Without ``terms`` it only holds what earlier calls of the run have found.
    """

    def __init__(
        self, terms: Terms | None, folder: Folder | None, log: Callable[[str, str], None]
    ) -> None:
        self._terms, self._folder, self._log = terms, folder, log
        self.verdicts = verdicts.stored(folder)
        if folder is not None and not self.verdicts:
            verdicts.store(folder, [])
        self.notice = ""
        self.task: Task | None = None  # under way
        # Until a repeat has run in another process than its original. A program's always does.
        self.wants_another_process = terms is not None and not terms.is_program
        self.repeats = 0
        self._recent: deque[tuple[Task, Batch]] = deque(maxlen=_RECENT)
        self._finished = self._repeated = 0  # replications or blocks
        self._seconds = self._own_seconds = 0.0
        self._due_at: float = _FIRST_AFTER if terms else math.inf
        self._traces: deque[Trace] = deque(maxlen=_MOST_TRACES)
        self._files: dict[str, dict[FileUse, Process]] = defaultdict(dict)
        self._repeats_files: set[str] = set()
        self._differed: Verdict | None = None  # in an output that the selection uses

    def saw(self, task: Task, batch: Batch) -> None:
        """An ordinary task has come back."""
        if self._terms is not None and (rows := len(batch.outputs)) and batch.report is not None:
            self._finished += -(-rows // (self._terms.block or 1))
            self._seconds += batch.seconds
            if not task.attempt:
                self._recent.append((task, batch))
            if batch.report.traces:
                self._weigh(batch.report)

    def due(self) -> Task | None:
        """A repeat, if it is time for one. One run is kept back for the end."""
        if self._finished < self._due_at or self.task is not None:
            return None
        hurried = self._repeated < _FEWEST_CALLS and (not self.repeats or self._suspects_a_file())
        in_time = self._own_seconds < _FREE_SECONDS + _SHARE * self._seconds
        if self._room() > (not hurried) and (in_time or self._repeated < _FEWEST_CALLS):
            return self._choose()
        return None

    def last(self, within: float) -> Task | None:
        """A repeat for the end: if there was none, or if a call takes less than these seconds."""
        quick = self._seconds < within * self._finished
        return self._choose() if self._room() > 0 and (quick or not self.repeats) else None

    def begin(self, task: Task) -> None:
        """The repeat that was chosen last has been sent."""
        self.task, self._due_at = task, _SPACING * self._finished
        self._recent.remove(self._source)

    def end(self, batch: Batch | None) -> None:
        """The repeat has come back; None if its worker was lost."""
        task, self.task = self.task, None
        assert task is not None
        report: Report | None = batch.report if batch else None
        self.repeats += 1
        self._repeated += task.runs if report is None else max(len(report.traces), 1)
        if batch is None or report is None:
            return
        self._own_seconds += batch.seconds
        self.wants_another_process &= report.process == task.original.process
        self._repeats_files.update(*(trace.files for trace in report.traces))
        verdict = self._verdict(task, report) if report.cause else None
        if verdict is not None and not verdict.only:
            self._differed = verdict
        elif report.trouble and not batch.interrupted:
            self._log("audit", f"Running {task} again told nothing: {report.trouble}.")
        self._weigh(report)
        if verdict is not None:
            self._add(verdict)
        if self._suspects_a_file():  # others get in its way only now and then
            self._due_at = min(self._due_at, self._finished + _FIRST_AFTER + self._repeated**2)

    def _room(self) -> int:
        """How many more times a replication or a block may be run again."""
        if self._terms is None or any(verdict.withdraws() for verdict in self.verdicts):
            return 0
        most = max(_SHARE * self._finished, _FEWEST_CALLS / self._terms.batch_means)
        room = int(most) - self._repeated
        # A repeat that is known to differ is of use only with its experiments.
        return room if self._differed is None or room >= MOST_RUNS else 0

    def _choose(self) -> Task | None:
        """Not an alternative's first replication if it can be helped, as that one fills caches."""
        assert self._terms is not None
        block = self._terms.block
        choices = [(*pair, rows) for pair in self._recent if len(rows := _rows_of(*pair, block))]
        if not choices:
            return None
        later = (c for c in choices if Loose.parts_of(_keys(c[0], c[2])[0])[1].any())
        task, batch, rows = next(later, choices[0])
        self._source, (keys, segments) = (task, batch), _keys(task, rows)
        outputs = {name: v[rows] for name, v in {MAIN: batch.outputs, **batch.others}.items()}
        failed = np.isin(rows, list(batch.dropped))
        outputs[MAIN] = np.where(failed, np.nan, outputs[MAIN])
        starts = np.flatnonzero(np.diff(keys, prepend=-2) != 1)
        return Task(
            *Loose.segments_of(keys),
            seconds=0.0,  # it is one call, which ends in any case
            alone=True,
            streams=None if task.streams is None else task.streams[segments[starts]],
            on_error="exclude" if failed.any() else "stop",
            original=Original(
                outputs, self._spread(task.alternative[segments[0]]), batch.report.process
            ),
            runs=min(self._room(), MOST_RUNS),
            avoid=batch.worker,
        )

    def _spread(self, alternative: int) -> dict[str, float]:
        """Of each output, in the recent tasks: within this alternative, where that shows any."""
        own, every = defaultdict[str, list[float]](list), defaultdict[str, list[float]](list)
        for task, batch in self._recent:
            rows = np.arange(0, len(batch.outputs), -(-len(batch.outputs) // 64))
            same = task.alternative[_keys(task, rows)[1]] == alternative
            for name, values in {MAIN: batch.outputs, **batch.others}.items():
                known = np.isfinite(values[rows])
                own[name] += values[rows][known & same].tolist()
                every[name] += values[rows][known].tolist()
        return {n: float(np.ptp(own[n] or 0) or np.ptp(every[n] or 0)) for n in every}

    def _verdict(self, task: Task, report: Report) -> Verdict:
        assert self._terms is not None
        assert report.outputs is not None
        original, name = task.original, report.differing[0]
        row = int(original.rows(name, original.outputs, report.outputs).argmax())
        first, again = (
            float(each[name][row]) if name in each else None
            for each in (original.outputs, report.outputs)
        )
        alternative, replication = Loose.parts_of(_keys(task, np.array([row]))[0][0])
        of = f" for {name or self._terms.objective!r}" if name or self._terms.objective else ""
        seen = (
            f"replication {replication} of alternative {alternative} gave {first}{of}, and "
            f"{again} when it was run again"
        )
        cause = report.cause
        if cause == "process" and report.process.hashing != original.process.hashing:
            cause = "hashing"
        return Verdict(cause, report.names, seen, () if report.is_asked else report.differing)

    def _weigh(self, report: Report) -> None:
        """What shows only when the traces of different replications are laid side by side."""
        for trace in report.traces[:1]:
            others = [other for other in self._traces if other.seeds.isdisjoint(trace.seeds)]
            others = [other for other in others if not (other.is_first and trace.is_first)]
            frozen = [
                name
                for name, marks in trace.landmarks.items()
                if any(not marks.isdisjoint(other.landmarks.get(name, ())) for other in others)
            ]
            if frozen:
                self._add(Verdict("frozen", frozen))
            self._traces.append(trace)
            for path, use in trace.files.items():
                self._files[path][use] = report.process
        for cause in ("file", "shared"):
            if paths := [path for path in self._repeats_files if self._is_to_blame(path, cause)]:
                seen = self._differed.seen if self._differed else ""
                self._add(Verdict(cause, sorted(map(_shown, paths)), seen))

    def _is_to_blame(self, path: str, cause: str) -> bool:
        assert self._terms is not None
        uses, differed = self._files[path], self._differed
        hows, processes = {use.how for use in uses}, set(uses.values())
        fixed = len(uses) >= _FIXED_NAME and not _names_a_process(path, processes)
        unexplained = differed is not None and differed.cause != "generator"
        if cause == "file":
            blind = "unknown" in hows and fixed and len(processes) == 1
            return unexplained and ("inherited" in hows or (blind and self._terms.takes_seed))
        one_host = len({process.host for process in processes}) < len(processes)
        return fixed and len(processes) > 1 and (unexplained or ("scratch" in hows and one_host))

    def _suspects_a_file(self) -> bool:
        return any(len(set(uses.values())) > 1 for uses in self._files.values())

    def _add(self, verdict: Verdict) -> None:
        """A fault explains what had seemed harmless. Of each sort, the first is enough."""

        def rank(each: Verdict) -> tuple[bool, bool, bool]:
            return each.withdraws(), each.is_fault, not each.only

        alike = [
            each for each in self.verdicts if each.withdraws() or each.is_fault == verdict.is_fault
        ]
        if any(rank(each) >= rank(verdict) for each in alike):
            return
        kept = [] if verdict.withdraws() else [v for v in self.verdicts if v not in alike]
        self.verdicts = [*kept, verdict]
        self._log("audit", verdict.note())
        if verdict.withdraws():
            self.notice = verdict.note()
        if self._folder is not None:
            verdicts.store(self._folder, self.verdicts)


def _rows_of(task: Task, batch: Batch, block: int | None) -> Ints:
    """The rows of a task that can be run again by themselves: its first block, or a middle row."""
    rows = len(batch.outputs)
    if block:  # one that raised an error was run row by row
        raised = any(f.traceback for failures in batch.dropped.values() for f in failures)
        return np.arange(0 if raised or batch.failure else min(rows, block))
    near = np.arange(rows // 2, min(rows // 2 + 64, rows))
    return np.setdiff1d(near[np.isfinite(batch.outputs[near])], list(batch.dropped))[:1]


def _keys(task: Task, rows: Ints) -> tuple[Ints, Ints]:
    """The ``Loose`` keys of some of a task's rows, and the segments that they are in."""
    ends = np.cumsum(task.count)
    at = ends.searchsorted(rows, "right")
    return Loose.keys_of(task.alternative[at], task.first[at] + rows - (ends - task.count)[at]), at


def _names_a_process(path: str, processes: set[Process]) -> bool:
    """Then it is that worker's own, though the others see its times change."""
    return not {str(each.pid) for each in processes}.isdisjoint(re.findall(r"\d+", path))


def _shown(path: str) -> str:
    return path.removeprefix(os.path.join(os.getcwd(), ""))
