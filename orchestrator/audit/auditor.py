"""Choose which replications the audit runs again, and diagnose the model from what they give."""

import math
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from orchestrator.audit import verdicts
from orchestrator.audit.reports import MOST_RUNS, Original, Outputs, Process, Report
from orchestrator.audit.traces import Endings, Files, Starts, is_numbering
from orchestrator.audit.verdicts import UNAUDITED, Diagnosis
from orchestrator.store.local.folder import Folder
from orchestrator.store.local.records import Stored, read_outputs_record
from orchestrator.study.round import Replications
from stopping.answer import Answer
from stopping.arrays import Bools, Ints
from stopping.measures import UNNAMED
from workers.call.simulation import Simulation
from workers.output_table import OutputTable
from workers.task import Batch, Task

_SHARE = 0.02  # of a run's calls, and of its time
_FEWEST_CALLS = 3  # that the audit may make, however short the run
_FREE_SECONDS = 0.1  # likewise
_FIRST_AFTER = 4  # calls
_SPACING = 3  # each repeat comes when the run is this many times as long as at the last
_QUICK_SECONDS = 1.5  # of a call that is worth waiting for at the end
_RECENT = 4  # tasks to choose from


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What the audit must know of a model."""

    block: int | None
    batch_means: int
    takes_seed: bool
    asked: tuple[str, ...]
    is_program: bool
    per_start: int = 1
    concurrency: int = 0

    @classmethod
    def of(cls, simulation: Simulation) -> "Terms | None":
        """None if it is not to be audited."""
        if simulation.observer is None:
            return None
        return cls(
            block=simulation.block,
            batch_means=simulation.batch_means,
            takes_seed=simulation.takes_seed,
            asked=simulation.asked.names,
            is_program=simulation.program is not None,
            per_start=simulation.per_start,
            concurrency=simulation.concurrency,
        )


class Auditor:
    """Is shown every finished task, and now and then has one replication of them run again.

    Without ``terms`` it only holds what earlier calls of the run have found.
    """

    def __init__(
        self, terms: Terms | None, folder: Folder | None, log: Callable[[str, str], None]
    ) -> None:
        self._terms, self._folder, self._log = terms, folder, log
        found = verdicts.stored(folder)
        self.verdicts = [each for each in found if each.cause != UNAUDITED.cause]
        is_new = folder is None or not folder.journal_length()
        self._unaudited = terms is not None if is_new else len(found) > len(self.verdicts)
        if is_new:
            self._store()
        self._stored: Stored | None = None
        self.notice = ""
        self.task: Task | None = None  # under way
        # Until a repeat has run in another process than its original. A program's always does.
        self.wants_another_process = terms is not None and not terms.is_program
        self.repeats = 0
        self._recent: deque[tuple[Task, Batch]] = deque(maxlen=_RECENT)
        self._company: dict[int, Task] = {}  # tasks of two alternatives, to run beside a repeat
        self._finished = self._repeated = 0  # calls of the model
        self._seconds = self._own_seconds = 0.0
        # An experiment needs the model to itself, which among many calls only the end allows.
        self.needs_quiet = terms is not None and terms.concurrency > 1
        self._due_at: float = _FIRST_AFTER if terms and not self.needs_quiet else math.inf
        self._chosen: set[int] = set()  # the keys of the calls that were repeated
        self._endings, self._files = Endings(), Files(overlap=self.needs_quiet)
        self._starts: dict[str, Starts] = {}  # by output
        self._differed: Diagnosis | None = None  # in an output that the selection uses

    def saw(self, task: Task, batch: Batch) -> None:
        """An ordinary task has come back."""
        if self._terms is not None and (rows := len(batch.outputs)) and batch.report is not None:
            size = self._terms.block or self._terms.per_start
            self._finished += -(-rows // size) * self._terms.batch_means
            if self._terms.per_start > 1 and not (task.explores or batch.dropped):
                self._compare_start(int(task.alternative[0]), int(task.first[0]), batch.outputs)
            self._seconds += batch.seconds
            if not task.attempt:
                self._recent.append((task, batch))
            self._keep_as_company(task)
            if names := batch.report.overlapping:
                seen = "a call sets such a variable, waits, and reads it again"
                self.add(Diagnosis("overlap", names, seen))
            if batch.report.files or batch.report.endings:
                self._weigh(batch.report)

    def _keep_as_company(self, task: Task) -> None:
        if self.needs_quiet and len(self._company) < 2:
            self._company.setdefault(int(task.alternative[0]), task)

    def recall(self, stored: Stored) -> None:
        """A program's later starts are compared with those of earlier calls of the run too."""
        self._stored = stored
        if self._terms is not None and (size := self._terms.per_start) > 1:
            done = stored.finished()
            done = done[done.replication < size]
            starts = np.unique(done.alternative, return_index=True, return_counts=True)
            for alternative, first, count in zip(*starts, strict=True):
                self._compare_start(int(alternative), 0, done.outputs[first : first + count])

    def _compare_start(self, alternative: int, replication: int, outputs: OutputTable) -> None:
        """Each output by itself, since one may be constant or seeded and another not."""
        assert self._terms is not None
        asked, seen = self._terms.asked, {}
        for name, values in outputs.values.items():
            if name in asked or not is_numbering(values):
                among = len(asked if name in asked else outputs.values)
                starts = self._starts.setdefault(name, Starts(self._terms.per_start, among))
                if example := starts.same_again(alternative, replication, values):
                    seen[name] = example
        if seen:
            self.add(verdicts.of_outputs("periodic", seen, asked))

    def due(self) -> Task | None:
        """A repeat, if it is time for one."""
        if self._finished < self._due_at or self.task is not None:
            return None
        # Calls are kept for the end, when the leader is known, unless they are needed now.
        keeps = self.is_quick and self.repeats and not self._files.any_in_common()
        return self._choose() if self._room() >= (MOST_RUNS if keeps else 1) else None

    def last(self, leader: int | None) -> Task | None:
        """A repeat for the end: if there was none, or if it is soon done."""
        if self.owes_a_repeat and not self._recent:
            self._take_from_journal()
        return (
            self._choose(leader)
            if self._room() > 0 and (self.is_quick or not self.repeats)
            else None
        )

    def _take_from_journal(self) -> None:
        """The tasks of earlier calls of the run stand in, where this one has needed none."""
        if self._folder is None or self._stored is None:
            return
        edition, elsewhere = self._stored.edition, Report(Process("", 0, 0))
        for record in self._folder.records():
            if record[0]["kind"] == edition.kind and "failures" not in record[0]:
                segments, batch = read_outputs_record(record, edition, self._stored.k)
                if len(batch.outputs) == record[1][2].sum():  # a block must be whole
                    batch.report = elsewhere
                    self._recent.append((task := Task(*segments, seconds=0.0), batch))
                    self._keep_as_company(task)

    @property
    def owes_a_repeat(self) -> bool:
        """Whether no call of the run has made one yet, though this one is to be audited."""
        return self._unaudited and self._terms is not None

    def close(self) -> None:
        """The end has had its time. If no call of these could be repeated, no later one could."""
        if self._finished:
            self._audited()

    def applied(self, answer: Answer, halt: str | None) -> Answer:
        """With what was found; and without a promise, if a repeat is still owed."""
        # Existing data alone may meet the rule, and then nothing rests on the model.
        simulated = bool(self._finished or self._stored is None or self._stored.count)
        found = self.verdicts + [UNAUDITED] * (self.owes_a_repeat and simulated)
        return verdicts.applied(answer, found, halt or "unfinished")

    def _audited(self) -> None:
        if self._unaudited:
            self._unaudited = False
            self._store()

    def _store(self) -> None:
        if self._folder is not None:
            verdicts.store(self._folder, [UNAUDITED] * self._unaudited + self.verdicts)

    @property
    def is_quick(self) -> bool:
        return self._seconds < _QUICK_SECONDS * self._finished

    def begin(self, task: Task) -> None:
        """A repeat has been sent."""
        self.task, self._due_at = task, _SPACING * self._finished
        self._chosen.add(Replications.keys_of(task.alternative, task.first)[0])

    def end(self, batch: Batch | None) -> None:
        """The repeat has come back; None if its worker was lost."""
        task, self.task = self.task, None
        assert task is not None
        report: Report | None = batch.report if batch else None
        self.repeats += 1
        self._repeated += task.runs if report is None else report.runs
        if batch is None or report is None:
            return
        self._own_seconds += batch.seconds
        self.wants_another_process &= report.process == task.original.process
        verdict = self._verdict(task, report) if report.cause else None
        if verdict is not None and not verdict.only:
            self._differed = verdict
        elif report.trouble and not batch.interrupted:
            self._log("audit", f"Running {task} again told nothing: {report.trouble}.")
        self._weigh(report)
        if verdict is not None:
            self.add(verdict)
        if not batch.interrupted:
            self._audited()
        if self._files.any_in_common():  # others get in its way only now and then
            self._due_at = min(self._due_at, self._finished + _FIRST_AFTER + self._repeated**2)

    def _room(self) -> int:
        """How many more calls may be made."""
        if self._terms is None or any(verdict.withdraws() for verdict in self.verdicts):
            return 0
        late = self._own_seconds > _FREE_SECONDS + _SHARE * self._seconds
        if late and self._repeated >= _FEWEST_CALLS:
            return 0
        room = int(max(_SHARE * self._finished, _FEWEST_CALLS)) - self._repeated
        # A repeat that is known to differ is of use only with its experiments.
        return room if self._differed is None or room >= MOST_RUNS else 0

    def _choose(self, leader: int | None = None) -> Task | None:
        """If possible the leader's, and no alternative's first call, which fills caches."""

        def drawbacks(choice: tuple[Task, Batch, Ints, Outputs, Bools]) -> tuple[bool, bool]:
            alternative, call = Replications.parts_of(choice[2])
            return not (alternative == leader).any(), not call.any()

        choices = [
            (*pair, *call) for pair in self._recent if (call := self._call_of(*pair, leader))
        ]
        if not (choices := [choice for choice in choices if choice[2][0] not in self._chosen]):
            return None
        task, batch, keys, outputs, usable = min(choices, key=drawbacks)
        alternative, first, count = Replications.segments_of(keys)
        other = next((t for at, t in self._company.items() if at != alternative[0]), None)
        company = other.first_row() if other and not self.repeats else None
        original = Original(
            outputs, usable, *self._spread(alternative[0]), batch.report.process, company
        )
        return Task(
            alternative,
            first,
            count,
            seconds=0.0,  # it is one call, which ends in any case
            alone=True,
            on_error="stop" if usable.all() else "exclude",
            original=original,
            runs=min(self._room(), MOST_RUNS),
            avoid=batch.worker,
            designs=task.designs,
        )

    def _call_of(
        self, task: Task, batch: Batch, leader: int | None
    ) -> tuple[Ints, Outputs, Bools] | None:
        """One call of a task that can be made again by itself: its rows' keys, outputs and use."""
        assert self._terms is not None
        block, repeats, done = self._terms.block, self._terms.batch_means, len(batch.outputs)
        dropped = list(batch.dropped)
        if block:  # the first, unless it raised an error and was run row by row
            raised = any(f.traceback for failures in batch.dropped.values() for f in failures)
            # Rows that are tried again put the calls of a mean out of order.
            rows = np.arange(0 if raised or (dropped and repeats > 1) else min(done, block))
        else:
            middles = (np.cumsum(task.count) - (task.count + 1) // 2)[task.alternative == leader]
            start = next(iter(middles[middles < done]), done // 2)
            near = np.arange(1) if repeats > 1 else np.arange(start, min(start + 64, done))
            rows = np.setdiff1d(near[batch.outputs[near].done], dropped)[:1]
        outputs = batch.outputs[rows].values if repeats == 1 else batch.report.outputs
        if not len(rows) or outputs is None:
            return None
        alternative, replication = _replications(task, rows)
        return (
            Replications.keys_of(alternative, (replication + 1) * repeats - 1),
            outputs,
            ~np.isin(rows, dropped),
        )

    def _spread(self, alternative: int) -> tuple[dict[str, float], set[str]]:
        """Of each output in the recent tasks, within this alternative where that shows any; and
        the outputs of which two values are equal.
        """
        own, every = defaultdict[str, list[float]](list), defaultdict[str, list[float]](list)
        for task, batch in self._recent:
            rows = np.arange(0, len(batch.outputs), -(-len(batch.outputs) // 8))
            same = _replications(task, rows)[0] == alternative
            for name, values in batch.outputs.values.items():
                known = np.isfinite(values[rows])
                own[name] += values[rows][known & same].tolist()
                every[name] += values[rows][known].tolist()
        spread = {name: float(np.ptp(own[name] or 0) or np.ptp(every[name] or 0)) for name in every}
        return spread, {name for name, values in every.items() if len(set(values)) < len(values)}

    def _verdict(self, task: Task, report: Report) -> Diagnosis:
        assert self._terms is not None
        assert report.outputs is not None
        original, name = task.original, report.differing[0]
        row = int(original.rows(name, original.outputs, report.outputs).argmax())
        first, again = (
            float(each[name][row]) if name in each else None
            for each in (original.outputs, report.outputs)
        )
        alternative, call = (int(each[0]) for each in _replications(task, np.array([row])))
        replication = f"replication {call // self._terms.batch_means}"
        replication = f"a call in {replication}" if self._terms.batch_means > 1 else replication
        of = "" if name == UNNAMED else f" for {name!r}"
        whose = "the search" if task.explores else f"alternative {alternative}"
        seen = f"{replication} of {whose} gave {first}{of}, and {again} when it was run again"
        cause = report.cause
        if cause == "process" and report.process.hashing != original.process.hashing:
            cause = "hashing"
        return Diagnosis(cause, report.names, seen, () if report.is_asked else report.differing)

    def _weigh(self, report: Report) -> None:
        assert self._terms is not None
        if names := self._endings.frozen(report):
            self.add(Diagnosis("frozen", names))
        self._files.add(report)
        # Where the model's own generator explains a difference, files' times are no evidence.
        differed = self._differed
        blindly = differed is not None and differed.cause != "generator"
        inherited = self._files.inherited(blindly=blindly and self._terms.takes_seed)
        if differed and inherited:
            self.add(Diagnosis("file", inherited, differed.seen))
        if shared := self._files.shared(blindly=blindly):
            self.add(Diagnosis("shared", shared))

    def add(self, verdict: Diagnosis) -> None:
        """A fault explains what had seemed harmless. Of each sort, the first is enough,
        but no output that has a fault is forgotten.
        """

        def rank(each: Diagnosis) -> tuple[bool, bool, bool]:
            return each.withdraws(), each.is_fault, not each.only

        alike = [
            each for each in self.verdicts if each.withdraws() or each.is_fault == verdict.is_fault
        ]
        known = {name for each in alike for name in each.only}
        is_further = verdict.is_fault and not known.issuperset(verdict.only)
        if any(
            rank(each) > rank(verdict) or (rank(each) == rank(verdict) and not is_further)
            for each in alike
        ):
            return
        kept = [v for v in self.verdicts if v.is_fault or v not in alike]
        kept = [] if verdict.withdraws() else kept
        self.verdicts = [*kept, verdict]
        self._log("audit", verdict.note())
        if verdict.withdraws():
            self.notice, self._unaudited = verdict.note(), False
        self._store()


def _replications(task: Task, rows: Ints) -> tuple[Ints, Ints]:
    """The alternative and the replication of some of a task's rows."""
    ends = np.cumsum(task.count)
    at = ends.searchsorted(rows, "right")
    return task.alternative[at], task.first[at] + rows - (ends - task.count)[at]
