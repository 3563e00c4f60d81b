"""Hold the worker pool, journal, auditor and progress that all stages of a run share."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterator

from threadpoolctl import threadpool_limits

from orchestrator.audit.auditor import Auditor, Terms
from orchestrator.run.dispatch import Dispatcher
from orchestrator.run.progress import Progress, running
from orchestrator.run.schedule import Calls
from orchestrator.store.local.folder import Folder
from orchestrator.store.local.journal import Writer
from orchestrator.store.local.logs import Logs
from orchestrator.store.local.records import Stored
from orchestrator.study.settings import Settings
from stopping.answer import Answer
from stopping.arrays import Ints
from workers.errors import ModelError, RunError
from workers.pool import QUICK_START_SECONDS, Pool
from workers.task import Batch

_WATCH_SECONDS = 0.1
_STATUS_SECONDS = 1.0
_GRACE_SECONDS = 5.0  # after a halt, for a run's first repeat
DRAIN_SECONDS = 1.5  # at the end, for tasks under way to come back and be stored

Watch = Callable[[Progress], str | None]  # is shown the progress; may give a reason to stop


class Rig:
    """A run has one stage, or in a search several. Each has a dispatcher of its own."""

    dispatcher: Dispatcher

    def __init__(
        self,
        pool: Pool,
        folder: Folder | None,
        *,
        calls: Calls,
        watch: Watch,
        logs: Logs | None = None,
        audit: Terms | None = None,
        shown: bool = False,
        check: Callable[[], None] | None = None,
    ) -> None:
        self.shown = shown  # whether anyone may see the progress, so that a forecast is of use
        self.pool, self.folder, self.logs = pool, folder, logs or Logs(None)
        self.run_ahead = calls.can_run_ahead and pool.concurrent
        self.journal: Writer | None = None
        self.halt: str | None = None  # why the run must end
        self.describe: Callable[[Progress], Progress] = lambda progress: progress  # by the stage
        self._calls, self._watch, self._audit = calls, watch, audit
        self._check = check  # raises if what has just come back cannot be used
        self._notes: list[str] = []  # from the workers
        self._watched = self._written = -math.inf

    @contextlib.contextmanager
    def opened(self, k: int) -> Iterator[Stored]:
        """Gives what is stored of k samples. In the end it closes the pool."""
        with contextlib.ExitStack() as stack:
            # A threaded BLAS sums in another order, so results would depend on the process.
            stack.enter_context(threadpool_limits(1))
            self._closing = stack.enter_context(contextlib.ExitStack())
            self._closing.callback(self.pool.close)
            self.auditor, stored = Auditor(self._audit, self.folder, self.logs.event), Stored(k, ())
            if self.folder is not None:
                stored, self.journal = stack.enter_context(self.folder.appending(k))
            self._earlier, self._began = Progress.of(self.folder), time.monotonic()
            stack.callback(self._closing.close)  # before the journal is let go
            yield stored

    def begin(
        self, settings: Settings, stored: Stored, planned: Ints, limit: int | None, done: int
    ) -> Dispatcher:
        """A stage. ``done`` are the replications that the run has finished before it."""
        earlier = dataclasses.replace(self._earlier, replications=done)
        if (last := getattr(self, "dispatcher", None)) is not None:
            retries, busy = earlier.retries + last.retries, earlier.busy_seconds + last.busy_seconds
            earlier = dataclasses.replace(earlier, retries=retries, busy_seconds=busy)
        self._earlier = earlier
        self.dispatcher = Dispatcher(
            self.pool,
            stored,
            self.journal,
            self.logs,
            self.auditor,
            planned=planned,
            calls=self._calls,
            limit=limit,
            on_error=settings.on_error,
            asked=settings.question.outputs,
            once=settings.across.finite,
        )
        self.dispatcher.width = settings.across.width
        return self.dispatcher

    @property
    def reason(self) -> str:
        """Why the stage has ended, if that was not its own decision."""
        return self.halt or ("failed" if self.dispatcher.fault else "max_replications")

    def may_go_on(self, now: float) -> bool:
        """Now and then this shows the progress, and hears of a reason to stop."""
        if self.halt is None and now - self._watched > _WATCH_SECONDS:
            self._watched, self.halt = now, self._watch(self.progress())
            if now - self._written > _STATUS_SECONDS:
                self._written = now
                self._write_status()
            if self.halt is None:
                self.dispatcher.free_stuck_workers(now)
        return self.halt is None

    def receive(self) -> None:
        events = self.pool.wait(_WATCH_SECONDS)
        if events and self._check is not None:
            self._check()
        notes = {answer.note for _, answer in events if isinstance(answer, Batch) and answer.note}
        self._notes += notes.difference(self._notes)
        if self.dispatcher.receive(events):
            self.halt = "interrupted"

    def settle(self) -> None:
        """After an early end: give the tasks under way a moment to come back and be stored."""
        deadline = time.monotonic() + DRAIN_SECONDS
        while self.dispatcher.sent and time.monotonic() < deadline:
            self.receive()

    def drain(self) -> None:
        """Between two stages: wait for all tasks, since the next dispatcher would not know them."""
        while self.dispatcher.sent and self.may_go_on(now := time.monotonic()):
            self.dispatcher.give_up_stuck(now)
            self.receive()

    def end(self, leader: int | None, *, decided: bool = False) -> Progress:
        """After the last stage: finish the audit, and show the progress once more.

        A run that is ``decided`` may give a guarantee, so it is audited even if a replication
        that it did not need has failed.
        """
        needed = decided or self.auditor.owes_a_repeat
        if self._may_audit(math.inf) and (needed or self.dispatcher.fault is None):
            try:
                self._end_audit(leader)
            except (ModelError, RunError) as error:  # the study has all that it needs
                self.logs.event("audit", f"The last repeat could not be made. {error}")
            if self.halt is None:
                self.auditor.close()
        self._watch(self.progress())
        self._write_status()
        last = self.progress()
        self._closing.close()  # so that no worker is held while the answer is worked out
        return last

    def accounted(self, answer: Answer, last: Progress) -> Answer:
        """With what it took, and with what the audit found."""
        answer = dataclasses.replace(answer, effort=last.effort(answer)).noting(*self._notes)
        return self.auditor.applied(answer, self.halt)

    def progress(self) -> Progress:
        dispatcher, pool, earlier, now = self.dispatcher, self.pool, self._earlier, time.monotonic()
        oldest = next(iter(dispatcher.sent.items()), None)
        progress = Progress(
            replications=earlier.replications + dispatcher.finished,
            workers=pool.size // pool.lanes,
            nodes=pool.nodes,
            idle=pool.idle // pool.lanes,
            oldest=oldest and running(oldest[0], now - oldest[1]),
            retries=earlier.retries + dispatcher.retries,
            notice=pool.notice or self.auditor.notice or dispatcher.notice,
            seconds=earlier.seconds + now - self._began,
            busy_seconds=earlier.busy_seconds + dispatcher.busy_seconds,
            worker_seconds=earlier.worker_seconds + pool.worker_seconds(),
        )
        return self.describe(progress)

    def _may_audit(self, until: float) -> bool:
        """After a halt, only for a moment, and for the first repeat of a quick model."""
        if self.halt in (None, "interrupted"):
            return self.halt is None
        return self.auditor.owes_a_repeat and self.auditor.is_quick and time.monotonic() < until

    def _end_audit(self, leader: int | None) -> None:
        """Wait for a repeat that is under way. Then repeat the leader, and one more replication."""
        dispatcher, auditor, pool = self.dispatcher, self.auditor, self.pool
        until = time.monotonic() + _GRACE_SECONDS

        def wait_while(waiting: Callable[[], object], seconds: float = math.inf) -> None:
            deadline = time.monotonic() + seconds
            while waiting() and self._may_audit(until) and time.monotonic() < deadline:
                self.receive()
                if waiting():
                    self.halt = self.halt or self._watch(self.progress())
                    dispatcher.free_stuck_workers(time.monotonic())

        wait_while(lambda: auditor.task)
        if auditor.needs_quiet:
            for needless in dispatcher.sent:
                pool.abandon(needless)
            wait_while(lambda: dispatcher.sent, QUICK_START_SECONDS)
        for whose in dict.fromkeys([leader, None]):
            if not self._may_audit(until) or (task := auditor.last(whose)) is None:
                return
            if whose is None and auditor.wants_another_process and pool.renew():
                wait_while(lambda: not pool.idle, QUICK_START_SECONDS)
            task.avoid = task.avoid if pool.has_room_beside(task.avoid, 1) else None
            dispatcher.send_repeat(task, 1)
            wait_while(lambda: auditor.task)

    def _write_status(self) -> None:
        if self.folder is not None and self.journal is not None:
            self.journal.sync()
            self.folder.write_status(dataclasses.asdict(self.progress()))
