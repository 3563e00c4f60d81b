"""Send tasks to the workers, planned ones first, and store the outputs that come back."""

import dataclasses
import math
import time
from collections import deque

import numpy as np

from orchestrator.audit.auditor import Auditor
from orchestrator.run import starts
from orchestrator.run.ahead import Ahead
from orchestrator.run.guess import Prospect
from orchestrator.run.guess_sizes import GuessSizes
from orchestrator.run.probe import BLOCK_BOUND, Probe
from orchestrator.run.recording import Recorder
from orchestrator.run.schedule import Calls, Schedule, Span
from orchestrator.store.local.journal import Writer
from orchestrator.store.local.logs import Logs
from orchestrator.store.local.records import Stored
from orchestrator.study.failures import Fault
from orchestrator.study.round import Replications, Round
from stopping.arrays import Ints
from workers.designs import Designs
from workers.output_table import FAILED, OutputTable
from workers.pool import Event, Pool
from workers.task import ATTEMPTS, Batch, Failure, Loss, Task

_STUCK_SECONDS = 5.0  # a guess may hang; it is not given up sooner than this
_STUCK_TIMES = 5  # nor sooner than this many times the longest task


class Dispatcher:
    """Fills the rounds that it is shown. Only a planned replication can fail a run."""

    def __init__(
        self,
        pool: Pool,
        stored: Stored,
        journal: Writer | None,
        logs: Logs,
        auditor: Auditor,
        *,
        planned: Ints,
        calls: Calls,
        limit: int | None,
        on_error: str,
        asked: list[str],
        once: bool,
    ) -> None:
        self.designs: Designs | None = None  # in a search: those of the rounds under way
        self.width = 1  # the samples of each
        self.per_start = calls.per_start
        self._pool, self._stored, self._logs = pool, stored, logs
        self._record = Recorder(stored, journal, logs)
        self.edition, self._on_error, self._calls = stored.edition, on_error, calls
        self._schedule = Schedule(calls.block, once=once, singly=calls.singly)
        self.ahead = Ahead(planned, calls.per_start)
        self._probe, self.auditor = Probe(asked) if calls.block else None, auditor
        self._limit = math.inf if limit is None else limit
        # Nothing from here on is run. A failure moves it, so that all planned earlier still
        # finishes: then which failure is met, if any, does not depend on timing.
        self.horizon = self._limit
        self.fault: Fault | None = None
        self.finished = self.retries = 0  # in this call
        self.busy_seconds = self._longest = 0.0
        self.notice = ""
        self.sent: dict[Task, float] = {}  # when; oldest first
        self.away: dict[Task, Span] = {}  # the planned ones among them
        self._rounds: deque[Round] = deque()
        self._adopted = False
        self._guess_sizes = GuessSizes(pool, self._schedule, self._rounds)

    @property
    def filled(self) -> int:
        """The planned replications that have an output."""
        rounds = self._rounds
        return rounds[0].before + sum(each.size - each.missing for each in rounds) if rounds else 0

    def explore(self) -> None:
        """From now on alternatives are places in a generation, each another one in every round."""
        self.per_start, self._record.exploring = 1, True

    def open(self, round_: Round) -> None:
        """Start on a newly planned round."""
        self._stored.fill(round_)
        under_way = self.ahead.serve(round_)
        self._rounds.append(round_)
        if self.per_start == 1:
            self._schedule.add(round_, under_way)
        else:
            rows = starts.leading(round_, self._rounds, self.per_start)
            self._schedule.add_rows(round_, np.setdiff1d(rows, under_way))

    def close_before(self, replications: int) -> None:
        """Forget the rounds that the study has taken in."""
        while self._rounds and self._rounds[0].before < replications:
            round_ = self._rounds.popleft()
            if self._probe is not None:
                self._probe.consider(round_)

    def owes(self, round_: Round) -> bool:
        """Whether a row of this round before the horizon is still to come."""
        rows = min(round_.size, self.horizon - round_.before)
        early = (span.position < self.horizon for span in self.away.values())
        if self._schedule.has_before(self.horizon) or any(early):
            return True
        return round_.finished_rows() < rows

    def send(self) -> None:
        pool, schedule = self._pool, self._schedule
        depth = schedule.depth
        if pool.has_room(depth) and (repeat := self.auditor.due()):
            self.send_repeat(repeat, depth)
        if pool.lanes > 1 and any(span.apart for span in self.away.values()):
            return
        while schedule.has_before(self.horizon) and pool.has_room(depth):
            if schedule.next_is_apart and self.sent:
                return
            span, task = schedule.take(pool.size, self.horizon)
            if not self._spare(span, task):
                self.away[task] = span
                self._submit(task)
                if span.apart:
                    return
        while self.ahead.queued and pool.idle and (room := self._room()) > 0:
            rows, seconds = self._guess_sizes.of_task(self.ahead.wanted)
            self._submit(self.ahead.take(int(min(rows, room)), seconds))

    def send_repeat(self, task: Task, depth: int) -> bool:
        """Returns whether a worker could take it."""
        if has_room := self._pool.has_room_beside(task.avoid, depth):
            self.auditor.begin(task)
            self._hand_over(task)
        return has_room

    def may_guess(self) -> bool:
        """Whether workers idle for want of a guess. It may first have to test the model."""
        if not self._pool.idle or self.ahead.queued or self._room() <= 0:
            return False
        if self._probe is None:
            return True
        if task := self._probe.begin(self._schedule.task_size(1, 1)[1]):
            self._submit(task)
        return bool(self._probe.passed)

    def prospect(self, planned: Ints) -> Prospect:
        if not self._adopted:  # not at the start, when a procedure has yet to replay its rounds
            self._adopted = True
            self.ahead.adopt(self._stored.between(planned))
        return Prospect(
            arrived=Replications.joined(
                [*(each.arrived() for each in self._rounds), self.ahead.reserve]
            ),
            ahead=self.ahead.counts(),
            size=int(min(self._guess_sizes.of_next_guess() * self.per_start, self._room())),
            workers=self._pool.size,
        )

    def free_stuck_workers(self, now: float) -> None:
        """A guess or a repeat that hangs must not keep planned work from running."""
        patience = self._patience
        if (repeat := self.auditor.task) and now - self.sent[repeat] > repeat.runs * patience:
            self._pool.abandon(repeat)
        blocked = not self._pool.idle or self._schedule.next_is_apart
        waiting = blocked and self._schedule.has_before(self.horizon) and not self.away
        for task, keys in self.ahead.away.items():
            if now - self.sent[task] < patience:
                return
            planned = self.ahead.is_planned(keys)
            if not planned.all() and (waiting or planned.any()):
                return self._pool.abandon(task)

    def give_up_stuck(self, now: float) -> None:
        """Once nothing under way is needed, whatever hangs may go."""
        if stuck := [t for t, sent in self.sent.items() if now - sent > t.runs * self._patience]:
            self._pool.abandon(stuck[0])

    @property
    def _patience(self) -> float:
        return max(_STUCK_SECONDS, _STUCK_TIMES * self._longest)

    def receive(self, events: list[Event]) -> bool:
        """Returns whether the model was interrupted."""
        interrupted = False
        for task, answer in events:
            if self.sent.pop(task, None) is None:  # of an earlier stage, in a run that is ending
                continue
            if self._probe is not None and task is self._probe.task:
                self._probe.end(answer)
                self.notice = BLOCK_BOUND if self._probe.passed is False else ""
            elif task is self.auditor.task:
                batch = answer if isinstance(answer, Batch) else None
                self.auditor.end(batch)
                self.busy_seconds += batch.seconds if batch else 0.0
                interrupted |= batch is not None and batch.interrupted
            elif isinstance(answer, Batch):
                self._measure(task, answer)
                self.auditor.saw(task, answer)
                own = answer if self.per_start == 1 else self._keep_rest(task, answer)
                span = self.away.pop(task, None)
                self._place(span, own) if span else self._keep_guess(task, own)
                interrupted |= answer.interrupted
            else:
                (self._retry if task in self.away else self._lose_guess)(task, answer)
        return interrupted

    def _spare(self, span: Span, task: Task) -> bool:
        """Skip replications after the one that excludes their alternative. True if it had any."""
        lost_at = self._stored.failures.lost_at
        if not lost_at or self._calls.block or self._record.exploring:
            return False
        pairs = enumerate(zip(task.alternative.tolist(), task.first.tolist(), strict=True))
        needless = next((j for j, (i, first) in pairs if lost_at.get(i, first) < first), None)
        if needless is None:
            return False
        if needless:
            cut = span.low + int(task.count[:needless].sum())
            self._schedule.put(dataclasses.replace(span, high=cut))
            self._schedule.put(dataclasses.replace(span, low=cut))
        else:
            self._place(
                dataclasses.replace(span, lost=()), Batch(OutputTable.blank(task.count[0], FAILED))
            )
        return True

    def _room(self) -> float:
        """How many more replications may be started ahead."""
        if self.fault is not None or not self._rounds:
            return 0
        return self._limit - self._rounds[-1].before - self._rounds[-1].size - self.ahead.started

    def _submit(self, task: Task) -> None:
        task.keep_prints, task.on_error = self._logs.wants_prints, self._on_error
        if self.per_start > 1:
            starts.stretch(task, self.per_start)
        self._hand_over(task)

    def _hand_over(self, task: Task) -> None:
        if self.edition.streams is not None:
            task.streams = self.edition.streams[task.alternative]
        if self.designs is not None and task.designs is None:
            task.designs = self.designs.take(task.alternative // self.width)
        self.sent[task] = time.monotonic()
        self._pool.submit(task)

    def _measure(self, task: Task, batch: Batch) -> None:
        self.busy_seconds += batch.seconds
        self._longest = max(self._longest, batch.seconds)
        if len(batch.outputs):
            self._schedule.measured(len(batch.outputs), batch.seconds)
        if batch.prints:
            self._logs.prints(task, batch.prints)

    def _keep_rest(self, task: Task, batch: Batch) -> Batch:
        """Keep what a start made beyond the replication that it was sent for; returns that one."""
        if not len(batch.outputs):
            return batch
        own, keys, rest = starts.split(task, batch)
        self.ahead.count_as_started(keys)
        self._keep_ahead(keys, rest)
        return own

    def _go_on_after(self, keys: Ints) -> None:
        """Where a start ended early, its next replication is sent, and fails in its own right."""
        if due := starts.following(keys[0], self._rounds, self.per_start):
            self._schedule.add_rows(*due)

    def _place(self, span: Span, batch: Batch) -> None:
        if rows := len(batch.outputs):
            if span.lost:
                batch.dropped[0] = [*span.lost, *batch.dropped.get(0, ())]
            if batch.dropped:
                # A block is run whole, though some of its rows may have their outputs already.
                at = np.array([span.row(offset) for offset in range(rows)])
                self._record.dropped(span.round.keys(at), batch, span.round.outputs[at].waiting)
            self._record.outputs(span.segments(rows), batch)
            self.finished += span.round.fill(span.rows(rows), batch.outputs)
            if self.per_start > 1:
                self._go_on_after(span.round.keys(np.array([span.row(0)])))
        if batch.failure is not None:
            self._fail(span, batch.failure, rows)
        else:
            self._schedule.put(dataclasses.replace(span, low=span.low + rows))

    def _retry(self, task: Task, loss: Loss) -> None:
        span = self.away.pop(task)
        if not loss.what:
            self._schedule.put(span)
        elif loss.among_others:
            self._schedule.put(dataclasses.replace(span, apart=True))
        elif span.strikes + 1 < (tries := self._calls.tries):
            self._schedule.suspect(span)
        else:
            often = f", in each of {tries} tries" * (tries > 1)
            return self._give_up(span, Failure(0, loss.what + often))
        self.retries += 1
        why = f"it seems that it {loss.what}" if loss.what else "its worker went away"
        self._logs.event("retry", f"Running {task} again: {why}.")

    def _give_up(self, span: Span, failure: Failure) -> None:
        """On a replication that keeps costing its worker. In a block, no row can be blamed."""
        if self._on_error == "stop" or span.high - span.low > 1:
            return self._fail(span, failure, 0)
        span = dataclasses.replace(span, strikes=0, lost=(*span.lost, failure))
        if len(span.lost) < ATTEMPTS[self._on_error]:
            self._schedule.put(span)
        else:
            self._place(span, Batch(OutputTable.blank(1, FAILED)))

    def _fail(self, span: Span, failure: Failure, finished: int) -> None:
        row = span.row(failure.offset)
        alternative, replication = (int(part[0]) for part in span.round.rows(row, row + 1))
        self._record.failure(span.round.keys(np.array(row)), failure)
        if (position := span.round.before + span.row(finished)) < self.horizon:
            self.horizon = position
            self.fault = Fault(alternative, replication, failure, fatal=True)

    def _keep_guess(self, task: Task, batch: Batch) -> None:
        keys, rows = self.ahead.away.pop(task), len(batch.outputs)
        self._keep_ahead(keys, batch)
        if rows and self.per_start > 1:
            self._go_on_after(keys)
        failed = 0
        if batch.failure is not None:
            failed = batch.failure.offset + 1 - rows
            self._record.failure(keys[batch.failure.offset], batch.failure, ", run ahead,")
        if rows < len(keys):
            self.ahead.give_up(keys[rows:], failed=failed)
            self._plan_again(keys[rows:])

    def _keep_ahead(self, keys: Ints, batch: Batch) -> None:
        self._record.dropped(keys, batch)
        if rows := len(batch.outputs):
            self._record.outputs(Replications.segments_of(keys[:rows]), batch)
            outputs = Replications(keys[:rows], batch.outputs)
            self.finished += self.ahead.keep(outputs, self._rounds)

    def _lose_guess(self, task: Task, loss: Loss) -> None:
        keys = self.ahead.away.pop(task)
        self.ahead.give_up(keys, failed=len(keys) if loss.what else 0, fatal=bool(loss.what))
        if self._plan_again(keys):
            self.retries += 1
            self._logs.event("retry", f"Running {task} again: its worker went away.")

    def _plan_again(self, keys: Ints) -> bool:
        """Those that a round was waiting for become planned work, where a failure counts."""
        found = [(round_, round_.find(keys)[1]) for round_ in self._rounds]
        for round_, rows in found:
            self._schedule.add_rows(round_, rows[round_.outputs[rows].waiting])
        return any(len(rows) for _, rows in found)
