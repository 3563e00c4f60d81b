"""Carry out one call of ``select`` or ``start``, in this process or on Ray, up to its result."""

import contextlib
import os
import platform
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from orchestrator.audit.auditor import Terms
from orchestrator.audit.examiner import Examiner
from orchestrator.audit.inputs import ReadOnly
from orchestrator.model.binding import Binding
from orchestrator.model.checks import check_here, check_streams
from orchestrator.result import Result, make_result
from orchestrator.run import messages
from orchestrator.run.options import RunOptions
from orchestrator.run.progress import Listener, Progress
from orchestrator.run.recovery import answer_so_far
from orchestrator.run.revision import Revision, after_removal
from orchestrator.run.schedule import Calls
from orchestrator.run.stored_run import StoredRun
from orchestrator.run.work import loop_for
from orchestrator.search.brief import Brief
from orchestrator.search.explorer import Explorer
from orchestrator.store.identity import source
from orchestrator.store.local.folder import Folder
from orchestrator.store.local.logs import Logs
from orchestrator.store.local.undo import undone_if_refused
from orchestrator.study.assembly import assemble, could_learn, could_pair
from orchestrator.study.failures import Fault
from orchestrator.study.settings import DEFAULT_BATCH_SIZE, Settings, round_that_fills
from stopping.answer import Answer
from stopping.validation import InputError
from workers.errors import ModelError, RunError
from workers.pool import Interruptible, pool_here, uninterrupted

_LONG_SECONDS, _MANY = 10.0, 50_000  # of simulating, or replications: a run has then taken long


class Session:
    """One call's work on a study. Making it refuses bad settings; ``result`` carries it out.

    ``stop`` may be called from a signal handler or another thread. It handles no signals, and
    shows nothing itself: its caller gives the ``warnings``.

    Args:
        derive_batch_size: Whether the smallest round is to follow the number of workers.
    """

    def __init__(
        self,
        binding: Binding,
        settings: Settings,
        options: RunOptions,
        folder: Folder | None = None,
        *,
        derive_batch_size: bool = False,
        accept_model_change: bool = False,
    ) -> None:
        self._began, self.alternatives = time.monotonic(), binding.alternatives
        self._binding = binding
        self._settings = settings
        self._options = options
        self._folder = folder
        self._open_batch_size, self._accept_change = derive_batch_size, accept_model_change
        self._simulation = binding.simulation
        if options.audit and not settings.across.finite:  # no case is run twice
            self._simulation = replace(self._simulation, observer=Examiner)
        self._logs, self._revision = Logs(None), Revision()
        self.warnings: tuple[str, ...] = ()
        self._limit = options.max_replications
        self._halt: str | None = None
        self._check: Callable[[], None] | None = None
        self._simulating_since: float | None = None
        self._stored: StoredRun | None = None
        self._launch, self._may_hint = None, True
        rule = assemble(settings).rule
        if isinstance(work := self._work, Brief):
            Explorer(work).refuse_small_budget()
        check_streams(binding, on_workers=options.workers != 0)
        if options.workers != 0 and (len(binding.alternatives) > 1 or not rule.needs_rivals):
            from orchestrator.run.launch import Launch

            self._launch = Launch(binding, self._simulation, settings, options)
        else:
            check_here(self._simulation)

    def go_beside_the_caller(self) -> None:
        """Call before ``result`` if the caller goes on meanwhile, and may change its variables."""
        if self._launch is None:
            columns = self._simulation.user_objects[1:]
            self._check = ReadOnly(
                self._binding.model.function, self._binding.dependencies, columns
            ).check

    def stop(self, reason: str = "stopped") -> None:
        """Ask it to end soon, with all its outputs kept."""
        self._halt = reason

    def result(self, listener: Listener, interruptible: Interruptible = uninterrupted) -> Result:
        """Run in this thread until the end. ``interruptible`` wraps the model's calls here."""
        self._listener, folder, seconds = listener, self._folder, 0.0
        with contextlib.ExitStack() as stack:
            workers = 1 if self._launch is None else self._launch.workers_ahead()
            derived = self._open_batch_size
            if workers is not None:
                self._derive_batch_size(workers)
            if folder is not None:
                stack.enter_context(folder.locked(lambda: self._halt is not None))
                stack.enter_context(undone_if_refused(folder))
                if (finished := self._open(folder)) is not None:
                    return self._result(finished)
                seconds, self._logs = (folder.status() or {}).get("seconds", 0.0), Logs(folder.path)
                self._logs.event("started", f"Process {os.getpid()} on {platform.node()} runs it.")
            self._announce()
            listener.begin()
            try:
                answer, faults = (
                    self._here(interruptible) if self._launch is None else self._on_ray(derived)
                )
            except (InputError, RunError) as error:
                self._logs.event("ended", str(error))
                raise
            seconds += time.monotonic() - self._began
            return self._close(
                replace(answer, effort=replace(answer.effort, seconds=seconds)), faults
            )

    @property
    def how_to_resume(self) -> str:
        return messages.how_to_resume(
            self._folder.location if self._folder else None, self._from_shell
        )

    @property
    def _shown(self) -> bool:
        return self._listener.follows or self._folder is not None

    @property
    def _from_shell(self) -> bool:
        return self._stored is not None and "cwd" in self._stored.manifest.document["model"]

    def _derive_batch_size(self, workers: int) -> None:
        if self._open_batch_size:
            self._open_batch_size = False
            self._settings = replace(self._settings, batch_size=round_that_fills(workers))
            if self._stored is not None:
                self._stored.set_batch_size(self._settings.batch_size)

    def _open(self, folder: Folder) -> Answer | None:
        """Returns the stored run's answer, if it already has one."""
        stored = self._stored = StoredRun(folder, self._binding, self._settings, self._options)
        finished = stored.open(
            has_batch_size=not self._open_batch_size, accept_model_change=self._accept_change
        )
        self._settings, self._limit, self._revision = stored.settings, stored.limit, stored.revision
        return finished

    def _announce(self) -> None:
        folder, data, news = self._folder, self._settings.data, self._revision.news
        if news:
            self._logs.event("revised", news)
        if folder is not None and folder.address is None and source.passing_root(folder.path):
            self._listener.say(messages.PASSING_FOLDER)
        fresh = data is None and not (folder and folder.journal_length())
        for message in (
            folder and f"Storing the run in {folder.location}",
            news,
            self._settings.reading,
            fresh and could_learn(self._settings) and messages.could_learn(self._settings),
        ):
            if message:
                self._listener.inform(str(message))

    @property
    def _work(self) -> Settings | Brief:
        space = self.alternatives.space if self.alternatives.searched else None
        return self._settings if space is None else Brief(self._settings, space)

    @contextlib.contextmanager
    def _some_folder(self) -> Iterator[Folder]:
        """A journal even without ``run_dir``: for a search, or for a coordinator that dies."""
        if self._folder is not None:
            yield self._folder
            return
        with tempfile.TemporaryDirectory(prefix="rs-run-", ignore_cleanup_errors=True) as scratch:
            yield Folder(Path(scratch))

    def _here(self, interruptible: Interruptible) -> tuple[Answer, list[Fault]]:
        searched = self.alternatives.searched
        with self._some_folder() if searched else contextlib.nullcontext(self._folder) as folder:
            return loop_for(self._work)(
                pool_here(self._simulation, interruptible),
                folder,
                calls=Calls.of(self._simulation),
                limit=self._limit,
                watch=self._watch,
                logs=self._logs,
                audit=Terms.of(self._simulation),
                shown=self._shown,
                check=self._check,
            )

    def _on_ray(self, derived: bool) -> tuple[Answer, list[Fault]]:
        assert self._launch is not None
        with self._some_folder() as folder:
            try:
                with self._launch.connected() as workers:
                    self._derive_batch_size(workers)
                    size = self._settings.batch_size
                    if derived and self._simulation.draws_by_block and size != DEFAULT_BATCH_SIZE:
                        self._listener.say(said := messages.cannot_run_ahead(workers, size))
                        self._logs.event("no_guess", said)
                    return self._launch.run(
                        self._work,
                        folder,
                        self._watch,
                        self.how_to_resume,
                        self._limit,
                        kept=folder is self._folder,
                        shown=self._shown,
                    )
            except KeyboardInterrupt:
                reason = self._asked_to_stop() or "interrupted"
                return answer_so_far(self._work, folder, reason, self._limit), []

    def _asked_to_stop(self) -> str | None:
        return self._halt or ("stopped" if self._folder and self._folder.asked_to_stop() else None)

    def _watch(self, progress: Progress) -> str | None:
        # The clock starts with the first worker, or a short limit would be spent on start-up.
        if self._simulating_since is None and (progress.workers or progress.notice):
            self._simulating_since = time.monotonic()
        limit, since = self._options.max_seconds, self._simulating_since
        spent = 0.0 if since is None else time.monotonic() - since
        if limit is not None and (progress.remaining_seconds or 0.0) > limit - spent:
            progress = replace(progress, remaining_seconds=max(limit - spent, 0.0))
        self._listener.show(progress)
        if reason := self._asked_to_stop():
            return reason
        if self._may_hint and since is not None:
            self._hint(progress, spent)
        return "max_seconds" if limit is not None and spent > limit else None

    def _hint(self, progress: Progress, seconds: float) -> None:
        """Once a run has taken long beyond its first stage, which crn would not shorten."""
        beyond = progress.replications - progress.first_stage
        if beyond > _MANY or (seconds > _LONG_SECONDS and 4 * beyond > progress.first_stage):
            self._may_hint = False
            if not self._simulation.draws_by_block and could_pair(self._settings):
                self._listener.inform(messages.COULD_PAIR)

    def _close(self, answer: Answer, faults: list[Fault]) -> Result:
        alternatives = self.alternatives.behind(answer)
        answer, fault = messages.with_faults(answer, faults, alternatives, self._settings.seed)
        if self._revision.edition.lacks_some:
            answer = after_removal(answer, self._settings)
        if self._stored is not None:
            self._stored.close(answer, ran_here=self._launch is None)
        result = self._result(answer)
        self._logs.event("ended", str(result))
        if fault is not None and answer.reason == "failed":
            edition, simulation = self._revision.edition, self._simulation
            raise messages.model_error(
                fault,
                answer,
                result,
                alternatives,
                self._settings,
                simulation,
                edition,
                self._from_shell,
            )
        if answer.gave_up:
            error = ModelError(f"The run cannot go on, as {answer.promise}. {messages.EARLIER}")
            error.result = result
            raise error
        self.warnings = answer.notes if answer.reason != "interrupted" else ()
        return result

    def _result(self, answer: Answer) -> Result:
        settings, manifest = self._settings, self._stored.manifest if self._stored else None
        return make_result(answer, self.alternatives, settings.seed, settings.reading, manifest)
