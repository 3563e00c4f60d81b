"""The main loop of a run: hand planned rounds to the workers, and finished ones to the study."""

import dataclasses
import math
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from orchestrator.run.guess import guess
from orchestrator.run.outlook import Outlook
from orchestrator.run.progress import Progress
from orchestrator.run.repeats import Repeats
from orchestrator.run.rig import DRAIN_SECONDS, Rig
from orchestrator.store.local.folder import Folder
from orchestrator.store.local.records import Stored, write_step
from orchestrator.study.assembly import refuse_outside
from orchestrator.study.core import StudyCore
from orchestrator.study.decisions import Step
from orchestrator.study.failures import Fault
from orchestrator.study.settings import round_that_fills
from stopping.answer import Answer
from stopping.arrays import Ints
from workers.pool import Pool

_BRIEF_SECONDS = 0.02  # a task that is back within this is simply waited for
_STRAGGLER_SECONDS = 1.0  # the same, where the rounds alone can fill the pool
_SECONDS_A_ROW = 3e-7  # about what a guess takes for each alternative and each output in hand

_T = TypeVar("_T")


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
    study: StudyCore, pool: Pool, folder: Folder | None, *, limit: int | None, **options: Any
) -> tuple[Answer, list[Fault]]:
    """Resume or start the study, and run it until it stops. Closes the pool.

    ``options`` are those of ``Rig``. The faults are examples of those that the answer counts, and
    any that is fatal.
    """
    rig = Rig(pool, folder, **options)
    with rig.opened(study.settings.k) as stored:
        loop = Loop(study, rig, stored, limit)
        loop.run()
        return loop.finish()


def _stops_for_a_curve(study: StudyCore) -> bool:
    """If failures are tolerated, the run goes on without a curve whose shape has changed."""
    return bool(study.curves.faults) and study.settings.on_error == "stop"


class Loop:
    """The study is touched by one job at a time, a decision, a guess or a look, in its thread.

    Args:
        before: The replications that a search has finished before this study.
    """

    def __init__(
        self, study: StudyCore, rig: Rig, stored: Stored, limit: int | None, before: int = 0
    ) -> None:
        self._study, self._rig, self._pool = study, rig, rig.pool
        self._repeats = Repeats(study.settings)
        done, self._outlook = study.replications + stored.count, Outlook(study)
        refuse_outside(study.decisions.rule, study.settings, stored.outputs, "Earlier in this run")
        catch_up(study, stored, self._repeats)
        self._limit = None if limit is None else study.horizon(limit)
        self._dispatcher = rig.begin(
            study.settings, stored, study.counts, self._limit, before + done
        )
        rig.describe = self.describe
        rig.auditor.recall(stored)
        self._job_began = self._job_ended = time.monotonic()
        self._deciding: Future[Step] | None = None
        self._guessing: Future[Ints] | None = None
        self._looking: Future[None] | None = None
        self._guess_seconds = 0.0
        self._guess_again_at = 0  # replications finished, after a guess that found nothing
        self._queued_to = -1
        self._queue_rounds()

    def run(self) -> None:
        """Until the study is done, or the rig has a ``reason`` to end."""
        rig, dispatcher = self._rig, self._dispatcher
        with ThreadPoolExecutor(1) as self._decision_thread:
            while self._decide() and rig.may_go_on(now := time.monotonic()):
                if self._pool.concurrent or self._study.rounds[0].missing:
                    dispatcher.send()
                    if rig.run_ahead and self._pool.idle:
                        self._guess(now)
                    rig.receive()
            deadline = time.monotonic() + DRAIN_SECONDS
            awaited = dispatcher.away if self._study.done else dispatcher.sent
            while self._busy or (awaited and time.monotonic() < deadline):
                rig.receive()
                self._collect()
        if rig.shown and self._study.done:
            self._look()

    def finish(self) -> tuple[Answer, list[Fault]]:
        """The end of the whole run."""
        study, rig = self._study, self._rig
        last = rig.end(int(study.last.leader) if study.last else None, decided=study.done)
        answer = study.finish(rig.reason, self._limit)
        if (duplicated := self._repeats.diagnosis(answer.replications)) is not None:
            rig.auditor.add(duplicated)
        if (duplicated is None or duplicated.only) and (
            note := self._repeats.note(answer.replications)
        ):
            answer = answer.noting(note)
        answer = rig.accounted(answer, last)
        if fatal := _stops_for_a_curve(study):
            answer = dataclasses.replace(answer, reason="failed", guaranteed=False)
        uneven = [dataclasses.replace(each, fatal=fatal) for each in study.curves.faults.values()]
        return answer, [
            *study.failures.examples(answer),
            *uneven,
            *filter(None, [self._dispatcher.fault]),
        ]

    def describe(self, progress: Progress) -> Progress:
        """With where the study stands."""
        d = self._dispatcher
        return self._outlook.onto(progress, finished=d.finished, filled=d.filled, horizon=d.horizon)

    @property
    def _busy(self) -> bool:
        return bool(self._deciding or self._guessing or self._looking)

    def _decide(self) -> bool:
        """Have the study advance if it can. Returns whether anything is left to do."""
        self._collect()
        if self._busy:
            return True
        if self._study.done or _stops_for_a_curve(self._study):
            return False
        if self._rig.shown and self._outlook.is_due(time.monotonic()):
            if self._pool.concurrent:
                self._looking = self._in_thread(self._look)
                return True
            self._look()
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
        if self._busy or dispatcher.finished < self._guess_again_at:
            return
        rows = study.settings.k + study.rounds[0].size + dispatcher.ahead.started
        cost = max(self._guess_seconds, _SECONDS_A_ROW * rows)
        filled = study.rounds[-1].size >= round_that_fills(self._pool.size)
        filled = filled and (study.last is not None or self._pool.size <= 2)
        patience = max(_STRAGGLER_SECONDS if filled else _BRIEF_SECONDS, cost)
        waited = now - next(iter(dispatcher.sent.values()), now)
        if self._pool.lanes > 1 and not filled:  # most lanes would idle, however short the tasks
            waited = math.inf
        rested = now - self._job_ended >= self._guess_seconds
        if waited >= patience and rested and dispatcher.may_guess():
            self._job_began = now
            prospect = dispatcher.prospect(study.planned)
            self._guessing = self._in_thread(lambda: guess(study, prospect))

    def _look(self) -> None:
        try:
            self._outlook.look()
        except Exception as error:  # what is only shown must not end a run
            self._rig.logs.event("no_outlook", f"Less is shown of the progress: {error!r}.")

    def _in_thread(self, job: Callable[[], _T]) -> Future[_T]:
        """So that tasks go out and outputs are stored while a large check runs."""
        future = self._decision_thread.submit(job)
        future.add_done_callback(lambda _: self._pool.wake())
        return future

    def _collect(self) -> None:
        if self._looking is not None and self._looking.done():
            self._looking = None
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
                self._rig.logs.event("no_guess", f"Nothing is run ahead in this round: {error!r}.")
                self._guess_again_at = sys.maxsize
            self._job_ended = time.monotonic()
            self._guess_seconds = self._job_ended - self._job_began

    def _took(self, step: Step) -> None:
        # The step that stops is not stored, so a resumed run takes it again under its own rule.
        if not self._study.done:
            if self._rig.journal is not None and self._study.replayable:
                write_step(self._rig.journal, step, self._dispatcher.edition)
            self._guess_again_at = 0
            self._queue_rounds()

    def _queue_rounds(self) -> None:
        self._dispatcher.close_before(self._study.replications)
        for round_ in self._study.rounds:
            if round_.size and round_.before > self._queued_to:
                self._queued_to = round_.before
                self._dispatcher.open(round_)
                self._repeats.watch(round_)
