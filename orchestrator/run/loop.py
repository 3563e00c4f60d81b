"""Feeding a study from a pool: the same loop in the coordinator actor and in-process."""

import contextlib
import dataclasses
import math
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from orchestrator.audit import verdicts
from orchestrator.audit.auditor import Auditor, Terms
from orchestrator.run.dispatch import Dispatcher
from orchestrator.run.estimate import Rate, replications_to_go
from orchestrator.run.guess import guess
from orchestrator.run.progress import Progress, running
from orchestrator.run.repeats import Repeats
from orchestrator.store.local.folder import Folder
from orchestrator.store.local.journal import Writer
from orchestrator.store.local.logs import Logs
from orchestrator.store.local.records import Stored, write_step
from orchestrator.study.core import StudyCore
from orchestrator.study.decisions import Step
from orchestrator.study.failures import Fault
from orchestrator.study.settings import round_that_fills
from stopping.answer import Answer
from stopping.arrays import Ints
from workers.errors import ModelError, RunError
from workers.pool import QUICK_START_SECONDS, Pool

_WATCH_SECONDS = 0.1
_STATUS_SECONDS = 1.0
_DRAIN_SECONDS = 1.5  # at the end, for tasks under way to come back and be stored
_BRIEF_SECONDS = 0.02  # a task that is back within this is simply waited for
_STRAGGLER_SECONDS = 1.0  # the same, where the rounds alone can fill the pool
_SECONDS_A_ROW = 3e-7  # about what a guess takes for each alternative and each output in hand

_T = TypeVar("_T")
Watch = Callable[[Progress], str | None]  # is shown the progress; may give a reason to stop


def catch_up(study: StudyCore, stored: Stored, repeats: Repeats | None = None) -> None:
    """Bring a new study to the last stored step, without deciding anything again."""
    study.failures = stored.failures
    for step in stored.steps if study.replayable else ():
        if study.done:  # too few survivors for a target that has changed since
            break
        stored.fill(study.rounds[0])
        if repeats is not None:
            repeats.watch(study.rounds[0])
        study.advance(step)


def run_loop(
    study: StudyCore,
    pool: Pool,
    folder: Folder | None,
    *,
    block: int | None,
    limit: int | None,
    watch: Watch,
    run_ahead: bool = True,
    logs: Logs | None = None,
    audit: Terms | None = None,
) -> tuple[Answer, list[Fault]]:
    """Resume or start the study, and run it until it stops. Closes the pool.

    The faults are examples of those that the answer counts, and any that is fatal.
    """
    with contextlib.ExitStack() as stack:
        # A threaded BLAS sums in another order, which would make results depend on the process.
        stack.enter_context(threadpool_limits(1))
        with contextlib.closing(pool), ThreadPoolExecutor(1) as decision_thread:
            k, logs = study.settings.k, logs or Logs(None)
            auditor = Auditor(audit, folder, logs.event)
            stored, journal = (
                stack.enter_context(folder.appending(k)) if folder else (Stored(k, ()), None)
            )
            repeats = Repeats(asked := study.settings.question.outputs)
            earlier = study.replications + stored.count
            first_stage = int(study.planned.sum())
            catch_up(study, stored, repeats)
            limit = limit and study.horizon(limit)
            dispatcher = Dispatcher(
                pool,
                stored,
                journal,
                logs,
                auditor,
                planned=study.counts,
                block=block,
                limit=limit,
                on_error=study.settings.on_error,
                asked=asked,
                once=study.settings.across.finite,
            )
            start = dataclasses.replace(
                Progress.of(folder), replications=earlier, first_stage=first_stage
            )
            loop = _Loop(study, pool, dispatcher, decision_thread, folder, journal, logs)
            loop.begin(start, repeats, run_ahead=run_ahead and pool.concurrent)
            reason = loop.run(watch)
            last = loop.progress()
        answer = study.finish(reason, limit)
        # A model that only reads its condition repeats itself whenever that comes again.
        if not study.settings.across.pooled and (note := repeats.note(answer.replications)):
            answer = answer.noting(note)
        answer = verdicts.applied(
            dataclasses.replace(answer, effort=last.effort(answer)), auditor.verdicts
        )
        if fatal := _stops_for_a_curve(study):
            answer = dataclasses.replace(answer, reason="failed", guaranteed=False)
        uneven = [dataclasses.replace(each, fatal=fatal) for each in study.curves.faults.values()]
        return answer, [
            *study.failures.examples(answer),
            *uneven,
            *filter(None, [dispatcher.fault]),
        ]


def _stops_for_a_curve(study: StudyCore) -> bool:
    """If failures are tolerated, the run goes on without a curve whose shape has changed."""
    return bool(study.curves.faults) and study.settings.on_error == "stop"


class _Loop:
    """The study is touched by one job at a time, a decision or a guess, in the decision thread."""

    def __init__(
        self,
        study: StudyCore,
        pool: Pool,
        dispatcher: Dispatcher,
        decision_thread: ThreadPoolExecutor,
        folder: Folder | None,
        journal: Writer | None,
        logs: Logs,
    ) -> None:
        self._study, self._pool, self._dispatcher = study, pool, dispatcher
        self._decision_thread = decision_thread
        self._folder, self._journal, self._logs = folder, journal, logs
        self._began = self._job_began = self._job_ended = time.monotonic()
        self._deciding: Future[Step] | None = None
        self._guessing: Future[Ints] | None = None
        self._guess_seconds = 0.0
        self._guess_again_at = 0  # replications finished, after a guess that found nothing
        self._queued_to = -1
        self._halt: str | None = None
        self._rate = Rate()
        self._estimated: tuple[float, float | None] = (-math.inf, None)  # when, and the total

    def begin(self, earlier: Progress, repeats: Repeats, *, run_ahead: bool) -> None:
        """``earlier`` is where the run stood before this call."""
        self._earlier, self._repeats, self._run_ahead = earlier, repeats, run_ahead
        self._queue_rounds()

    def run(self, watch: Watch) -> str:
        """Returns why it ended, if that was not the study's own decision."""
        dispatcher = self._dispatcher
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
                dispatcher.free_stuck_workers(now)
            if self._pool.concurrent or self._study.rounds[0].missing:
                dispatcher.send()
                if self._run_ahead and self._pool.idle:
                    self._guess(now)
                self._receive()
        deadline = time.monotonic() + _DRAIN_SECONDS
        awaited = dispatcher.away if self._study.done else dispatcher.sent
        while self._deciding or self._guessing or (awaited and time.monotonic() < deadline):
            self._receive()
            self._collect()
        if self._halt is None and dispatcher.fault is None:
            try:
                self._end_audit(watch)
            except (ModelError, RunError) as error:  # the study has all that it needs
                self._logs.event("audit", f"The last repeat could not be made. {error}")
        watch(self.progress())
        self._write_status()
        return self._halt or ("failed" if dispatcher.fault else "max_replications")

    def _end_audit(self, watch: Watch) -> None:
        """Wait for a repeat that is under way. Then repeat the leader, and one more replication."""
        dispatcher, auditor, pool = self._dispatcher, self._dispatcher.auditor, self._pool

        def wait_while(waiting: Callable[[], object], seconds: float = math.inf) -> None:
            deadline = time.monotonic() + seconds
            while waiting() and self._halt is None and time.monotonic() < deadline:
                self._receive()
                if waiting():
                    self._halt = self._halt or watch(self.progress())
                    dispatcher.free_stuck_workers(time.monotonic())

        wait_while(lambda: auditor.task)
        for leader in [*([int(self._study.last.leader)] if self._study.last else []), None]:
            if self._halt is not None or (task := auditor.last(leader)) is None:
                return
            if leader is None and auditor.wants_another_process and pool.renew():
                wait_while(lambda: not pool.idle, QUICK_START_SECONDS)
            task.avoid = task.avoid if pool.has_room_beside(task.avoid, 1) else None
            dispatcher.send_repeat(task, 1)
            wait_while(lambda: auditor.task)

    def progress(self) -> Progress:
        step, aim, earlier = self._study.last, self._study.decisions.goal.aim, self._earlier
        dispatcher, pool, now = self._dispatcher, self._pool, time.monotonic()
        oldest = next(iter(dispatcher.sent.items()), None)
        remaining = self._remaining(now)
        return Progress(
            replications=earlier.replications + dispatcher.finished,
            first_stage=earlier.first_stage,
            leader=int(step.leader) if step else None,
            quantity=aim.quantity,
            value=step.value if step and math.isfinite(step.value) else None,
            threshold=aim.threshold,
            workers=pool.size,
            idle=pool.idle,
            oldest=oldest and running(oldest[0], now - oldest[1]),
            retries=earlier.retries + dispatcher.retries,
            remaining=remaining,
            remaining_seconds=None if remaining is None else self._rate.seconds_for(remaining),
            advice=step.advice if step else "",
            notice=pool.notice or dispatcher.auditor.notice or dispatcher.notice,
            seconds=earlier.seconds + now - self._began,
            busy_seconds=earlier.busy_seconds + dispatcher.busy_seconds,
            worker_seconds=earlier.worker_seconds + pool.worker_seconds(),
        )

    def _remaining(self, now: float) -> int | None:
        """Of the first stage, while that lasts; then of the run, if there is a trend to go by."""
        study, dispatcher = self._study, self._dispatcher
        if dispatcher.finished:
            self._rate.mark(now, dispatcher.finished)
        if now - self._estimated[0] > _STATUS_SECONDS and self._deciding is None:
            total = self._earlier.first_stage if study.last is None else self._total()
            self._estimated = now, total
        if (total := self._estimated[1]) is None:
            return None
        return round(max(min(total, dispatcher.horizon) - dispatcher.filled, 0))

    def _total(self) -> float | None:
        study, planned = self._study, float(self._study.planned.sum())
        if (allowance := study.decisions.allowance) is not None:
            costs = allowance.costs
            each = 1.0 if costs is None else np.average(costs, weights=study.decisions.planned)
            return planned + max(allowance.amount / float(each), 0.0)
        rest = replications_to_go(study.trace, study.decisions.goal.aim)
        return None if rest is None else max(study.replications + rest, planned)

    def _write_status(self) -> None:
        if self._folder is not None and self._journal is not None:
            self._journal.sync()
            self._folder.write_status(dataclasses.asdict(self.progress()))

    def _receive(self) -> None:
        if self._dispatcher.receive(self._pool.wait(_WATCH_SECONDS)):
            self._halt = "interrupted"

    def _decide(self) -> bool:
        """Have the study advance if it can. Returns whether anything is left to do."""
        self._collect()
        if self._deciding or self._guessing:
            return True
        if self._study.done or _stops_for_a_curve(self._study):
            return False
        oldest = self._study.rounds[0]
        # A vectorised model runs whole blocks, so a round may be complete beyond the limit.
        if oldest.size > max(self._dispatcher.horizon - oldest.before, 0):
            return self._dispatcher.owes(oldest)
        if oldest.missing:
            return True
        if not self._pool.concurrent:
            self._took(self._study.advance())
            return not self._study.done
        self._deciding = self._in_thread(self._study.advance)
        return True

    def _guess(self, now: float) -> None:
        """A guess holds up decisions, so it waits until as much time has been lost without it."""
        study, dispatcher = self._study, self._dispatcher
        if self._deciding or self._guessing or dispatcher.finished < self._guess_again_at:
            return
        rows = study.settings.k + study.rounds[0].size + dispatcher.ahead.started
        cost = max(self._guess_seconds, _SECONDS_A_ROW * rows)
        filled = study.rounds[-1].size >= round_that_fills(self._pool.size)
        filled = filled and (study.last is not None or self._pool.size <= 2)
        patience = max(_STRAGGLER_SECONDS if filled else _BRIEF_SECONDS, cost)
        waited = now - next(iter(dispatcher.sent.values()), now)
        rested = now - self._job_ended >= self._guess_seconds
        if waited >= patience and rested and dispatcher.may_guess():
            self._job_began = now
            prospect = dispatcher.prospect(study.planned)
            self._guessing = self._in_thread(lambda: guess(study, prospect))

    def _in_thread(self, job: Callable[[], _T]) -> Future[_T]:
        """So that tasks go out and outputs are stored while a large check runs."""
        future = self._decision_thread.submit(job)
        future.add_done_callback(lambda _: self._pool.wake())
        return future

    def _collect(self) -> None:
        if self._deciding is not None and self._deciding.done():
            step, self._deciding = self._deciding.result(), None
            self._took(step)
        if self._guessing is not None and self._guessing.done():
            guessing, self._guessing, dispatcher = self._guessing, None, self._dispatcher
            if (error := guessing.exception()) is None:
                dispatcher.ahead.want(guessing.result())
                if not dispatcher.ahead.queued:
                    self._guess_again_at = dispatcher.finished + 1 + len(dispatcher.sent) // 8
            else:  # a copy that fails says nothing about the run
                self._logs.event("no_guess", f"Nothing is run ahead in this round: {error!r}.")
                self._guess_again_at = sys.maxsize
            self._job_ended = time.monotonic()
            self._guess_seconds = self._job_ended - self._job_began

    def _took(self, step: Step) -> None:
        # The step that stops is not stored, so a resumed run takes it again under its own rule.
        if not self._study.done:
            if self._journal is not None and self._study.replayable:
                write_step(self._journal, step, self._dispatcher.edition)
            self._guess_again_at = 0
            self._queue_rounds()

    def _queue_rounds(self) -> None:
        self._dispatcher.close_before(self._study.replications)
        for round_ in self._study.rounds:
            if round_.size and round_.before > self._queued_to:
                self._queued_to = round_.before
                self._dispatcher.open(round_)
                self._repeats.watch(round_)
