"""Feeding a study from a pool: the same loop in the coordinator actor and in-process."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from orchestrator.run.progress import Progress
from orchestrator.run.repeats import Repeats
from orchestrator.run.schedule import Schedule, Span
from orchestrator.store.folder import Folder
from orchestrator.store.journal import Writer
from orchestrator.store.records import Stored, write_outputs, write_step
from orchestrator.study.core import StudyCore
from orchestrator.study.outcome import Effort, Outcome, Step
from workers.pool import Event, Pool
from workers.task import Batch, Failure, Loss, Task

_TRIES = 4
_WATCH_SECONDS = 0.1
_STATUS_SECONDS = 1.0
_DRAIN_SECONDS = 1.5  # at the end, for tasks under way to come back and be stored

Watch = Callable[[Progress], str | None]  # is shown the progress; may give a reason to stop


@dataclass(frozen=True)
class Fault:
    """The replication that failed."""

    alternative: int
    replication: int
    failure: Failure


@dataclass(frozen=True)
class Ending:
    outcome: Outcome
    effort: Effort
    fault: Fault | None


def catch_up(study: StudyCore, stored: Stored, repeats: Repeats | None = None) -> None:
    """Bring a new study to the last stored step, without deciding anything again."""
    for step in stored.steps if study.replayable else ():
        stored.fill(study.rounds[0])
        if repeats is not None:
            repeats.watch(study.rounds[0])
        study.replay(step)


def run_loop(
    study: StudyCore,
    pool: Pool,
    folder: Folder | None,
    *,
    block: int | None,
    limit: int | None,
    watch: Watch,
) -> Ending:
    """Resume or start the study, and run it until it stops. Closes the pool."""
    with contextlib.ExitStack() as stack:
        # A threaded BLAS sums in another order, which would make results depend on the process.
        stack.enter_context(threadpool_limits(1))
        with contextlib.closing(pool), ThreadPoolExecutor(1) as decision_thread:
            k = study.settings.k
            stored, journal = (
                stack.enter_context(folder.appending(k)) if folder else (Stored(k, ()), None)
            )
            loop = _Loop(
                study, pool, decision_thread, folder, stored, journal, Schedule(block), limit
            )
            reason = loop.run(watch)
            last = loop.progress()
        outcome = study.finish(reason, limit)
        if note := loop.repeats.note(outcome.replications):
            outcome = dataclasses.replace(outcome, notes=(*outcome.notes, note))
        discarded = max(loop.finished - outcome.replications, 0)
        effort = Effort(
            discarded=discarded,
            seconds=last.seconds,
            busy_seconds=last.busy_seconds,
            worker_seconds=last.worker_seconds,
        )
        return Ending(outcome, effort, loop.fault)


class _Loop:
    def __init__(
        self,
        study: StudyCore,
        pool: Pool,
        decision_thread: ThreadPoolExecutor,
        folder: Folder | None,
        stored: Stored,
        journal: Writer | None,
        schedule: Schedule,
        limit: int | None,
    ) -> None:
        self._study, self._pool, self._decision_thread, self._schedule = (
            study,
            pool,
            decision_thread,
            schedule,
        )
        self._folder, self._stored, self._journal = folder, stored, journal
        self._began = time.monotonic()
        self._earlier = Progress(**((folder and folder.status()) or {}))
        self._first_stage = study.replications + sum(round_.size for round_ in study.rounds)
        self.finished = study.replications + stored.count
        self.fault: Fault | None = None
        # Nothing from here on is run. A failure moves it, so that all planned earlier still
        # finishes: then which failure is met, if any, does not depend on timing.
        self._horizon: float = math.inf if limit is None else limit
        self._away: dict[Task, Span] = {}
        self._deciding: Future[Step] | None = None
        self._queued_to = -1
        self._busy = 0.0
        self._halt: str | None = None
        self.repeats = Repeats()
        catch_up(study, stored, self.repeats)
        self._queue_rounds()

    def run(self, watch: Watch) -> str | None:
        """Returns why it ended, unless that was the study's own decision."""
        watched = written = -math.inf
        while self._decide() and self._halt is None:
            now = time.monotonic()
            if now - watched > _WATCH_SECONDS:
                watched, self._halt = now, watch(self.progress())
                if now - written > _STATUS_SECONDS:
                    written = now
                    self._write_status()
                if self._halt is not None:
                    break
            if self._pool.concurrent or self._study.rounds[0].missing:
                self._dispatch()
                self._receive(self._pool.wait(_WATCH_SECONDS))
        deadline = time.monotonic() + _DRAIN_SECONDS
        while self._deciding is not None or (self._away and time.monotonic() < deadline):
            self._receive(self._pool.wait(_WATCH_SECONDS))
            self._collect_step()
        watch(self.progress())
        self._write_status()
        return self._halt or ("failed" if self.fault else "max_replications")

    def progress(self) -> Progress:
        step, aim, earlier = self._study.last, self._study.goal.aim, self._earlier
        return Progress(
            replications=self.finished,
            first_stage=self._first_stage,
            leader=int(step.leader) if step else None,
            quantity=aim.quantity,
            value=step.value if step and math.isfinite(step.value) else None,
            threshold=aim.threshold,
            workers=self._pool.size,
            advice=step.advice if step else "",
            notice=self._pool.notice,
            seconds=earlier.seconds + time.monotonic() - self._began,
            busy_seconds=earlier.busy_seconds + self._busy,
            worker_seconds=earlier.worker_seconds + self._pool.worker_seconds(),
        )

    def _write_status(self) -> None:
        if self._folder is not None and self._journal is not None:
            self._journal.sync()
            self._folder.write_status(dataclasses.asdict(self.progress()))

    def _decide(self) -> bool:
        """Have the study advance if it can. Returns whether anything is left to do."""
        self._collect_step()
        if self._deciding is not None:
            return True
        if self._study.done:
            return False
        oldest = self._study.rounds[0]
        # A vectorised model runs whole blocks, so a round may be complete beyond the limit.
        if oldest.missing or oldest.size > max(self._horizon - oldest.before, 0):
            early = (span.position < self._horizon for span in self._away.values())
            return self._schedule.has_before(self._horizon) or any(early)
        if not self._pool.concurrent:
            self._took(self._study.advance())
            return not self._study.done
        # In a thread, so that tasks go out and outputs are stored while a large check runs.
        self._deciding = self._decision_thread.submit(self._study.advance)
        self._deciding.add_done_callback(lambda _: self._pool.wake())
        return True

    def _collect_step(self) -> None:
        if self._deciding is not None and self._deciding.done():
            step, self._deciding = self._deciding.result(), None
            self._took(step)

    def _took(self, step: Step) -> None:
        # The step that stops is not stored, so a resumed run takes it again under its own rule.
        if not self._study.done:
            if self._journal is not None and self._study.replayable:
                write_step(self._journal, step)
            self._queue_rounds()

    def _queue_rounds(self) -> None:
        for round_ in self._study.rounds:
            if round_.size and round_.before > self._queued_to:
                self._queued_to = round_.before
                self._stored.fill(round_)
                self._schedule.add(round_)
                self.repeats.watch(round_)

    def _dispatch(self) -> None:
        depth = self._schedule.depth
        while self._schedule.has_before(self._horizon) and self._pool.has_room(depth):
            span, task = self._schedule.take(self._pool.size, self._horizon)
            self._away[task] = span
            self._pool.submit(task)

    def _receive(self, events: list[Event]) -> None:
        for task, answer in events:
            span = self._away.pop(task)
            if isinstance(answer, Batch):
                self._keep(span, answer)
            else:
                self._retry(span, answer)

    def _keep(self, span: Span, batch: Batch) -> None:
        round_, rows = span.round, len(batch.outputs)
        self._busy += batch.seconds
        if rows:
            if self._journal is not None:
                segments = round_.segments(span.low, span.low + rows)
                write_outputs(self._journal, segments, batch.outputs, batch.others)
            self.finished += round_.fill(span.low, batch.outputs, batch.others)
            self._schedule.measured(rows, batch.seconds)
        if batch.failure is not None:
            self._fail(span, batch.failure, rows)
        else:
            self._schedule.put(dataclasses.replace(span, low=span.low + rows))
        if batch.interrupted:
            self._halt = "interrupted"

    def _retry(self, span: Span, loss: Loss) -> None:
        if not loss.what:
            self._schedule.put(span)
        elif self._schedule.suspect(span) >= _TRIES:
            self._fail(span, Failure(0, f"{loss.what}, in each of {_TRIES} tries"), 0)

    def _fail(self, span: Span, failure: Failure, finished: int) -> None:
        if span.position + finished < self._horizon:
            self._horizon = span.position + finished
            row = span.low + failure.offset
            alternative, replication = span.round.rows(row, row + 1)
            self.fault = Fault(int(alternative[0]), int(replication[0]), failure)
