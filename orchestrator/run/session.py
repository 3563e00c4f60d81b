"""One call of ``select``: check, open the store, run here or on Ray, and account for the end."""

import contextlib
import dataclasses
import os
import platform
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.audit.auditor import Terms
from orchestrator.audit.examiner import Examiner
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.model import source
from orchestrator.model.dependencies import DEFAULT_RNG, Dependencies
from orchestrator.result import Result, make_result
from orchestrator.run import messages
from orchestrator.run.display import Display
from orchestrator.run.loop import Ending, run_loop
from orchestrator.run.options import RunOptions
from orchestrator.run.progress import Progress
from orchestrator.run.recovery import ending_so_far
from orchestrator.run.revision import Revision, after_removal, revise
from orchestrator.run.signals import Interrupts
from orchestrator.store import results
from orchestrator.store.identity import codec
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.identity.same_model import ModelRecord
from orchestrator.store.local.folder import Folder
from orchestrator.store.local.logs import Logs
from orchestrator.store.local.undo import undone_if_refused
from orchestrator.study.assembly import assemble, could_learn
from orchestrator.study.settings import DEFAULT_BATCH_SIZE, Settings, round_that_fills
from orchestrator.study.survivors import study_for
from stopping.numerics.moments import Moments
from stopping.validation import InputError
from workers.call.command import Command
from workers.call.outputs import OTHER_NAMES
from workers.call.simulation import Simulation
from workers.call.streams import OWN_GENERATOR
from workers.errors import ModelError, RunError
from workers.pool import LocalPool

_FINAL = ("rule", "withdrawn", "deterministic")  # then the same call has nothing to add


class Session:
    def __init__(
        self,
        model: Any,
        simulation: Simulation,
        alternatives: Alternatives,
        settings: Settings,
        data: Moments | None,
        options: RunOptions,
        reading: str | None = None,
    ) -> None:
        self._reading = reading  # how ``data`` was read
        self._began = time.monotonic()
        self._record = ModelRecord(model, simulation, alternatives)
        if options.audit:
            simulation = dataclasses.replace(simulation, observer=Examiner)
        self._model, self._simulation, self._alternatives = model, simulation, alternatives
        self._settings, self._data, self._options = settings, data, options
        self._interrupts = Interrupts()
        self._simulating_since: float | None = None
        self._manifest: Manifest | None = None
        self._folder: Folder | None = None
        self._logs = Logs(None)
        self._derived = False  # whether batch_size follows the workers, for the model's sake
        self._launch = None
        self._revision = Revision()
        stack = assemble(settings)  # to refuse bad settings before anything starts
        if data is not None:
            study_for(settings, data)
        found = Dependencies(*simulation.user_objects)
        own = found.generators - ({DEFAULT_RNG} if simulation.takes_rng else set())
        if own and not simulation.takes_seed:  # with a seed, it may reseed its own
            problem = OWN_GENERATOR.format(min(own))
            if options.workers != 0 and not simulation.takes_rng:
                raise InputError(problem)
            warnings.warn(problem, stacklevel=3)
        if options.workers != 0 and (settings.k > 1 or not stack.rule.needs_rivals):
            from orchestrator.run.launch import Launch

            self._launch = Launch(model, found, simulation, settings, data, options)
        elif options.timeout is not None and not isinstance(model, Command):
            warnings.warn("timeout needs workers; with workers=0 it has no effect.", stacklevel=3)
        if isinstance(model, Command) and not simulation.takes_seed:
            if simulation.common:
                raise InputError("Common random numbers need {seed} in the command.")
            warnings.warn("The command has no {seed}, so the run cannot be repeated.", stacklevel=3)

    def run(
        self,
        folder: Folder | None,
        *,
        derive_batch_size: bool,
        accept_model_change: bool,
        progress: bool,
    ) -> Result:
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._interrupts.caught())
            count = 1 if self._launch is None else self._launch.workers_ahead()
            if derive_batch_size and count is not None:
                self._derive_batch_size(count)
                derive_batch_size = False
            earlier_seconds = 0.0
            if folder is not None:
                stack.enter_context(folder.locked(lambda: self._interrupts.requested))
                stack.enter_context(undone_if_refused(folder))
                finished = self._open(folder, derive_batch_size, accept_model_change)
                if finished is not None:
                    return self._result(finished, folder)
                earlier_seconds = (folder.status() or {}).get("seconds", 0.0)
                self._folder, self._logs = folder, Logs(folder.path)
                self._logs.event("started", f"Process {os.getpid()} on {platform.node()} runs it.")
            self._display = Display(self._alternatives.label, progress)
            if folder is not None and progress:
                self._display.say(f"Storing the run in {folder.location}")
            if news := self._revision.news:
                self._logs.event("revised", news)
                if progress:
                    self._display.say(news)
            if self._reading is not None and progress:
                self._display.say(self._reading)
            fresh = self._data is None and not (folder and folder.journal_length())
            if progress and fresh and could_learn(self._settings):
                self._display.say(messages.could_learn(self._settings.k * self._settings.n0))
            try:
                with contextlib.closing(self._display):
                    ending = (
                        self._here(folder)
                        if self._launch is None
                        else self._on_ray(folder, derive_batch_size)
                    )
            except (InputError, RunError) as error:
                self._logs.event("ended", str(error))
                raise
            seconds = earlier_seconds + time.monotonic() - self._began
            return self._close(ending, seconds, folder)

    def _derive_batch_size(self, workers: int) -> None:
        self._settings = dataclasses.replace(self._settings, batch_size=round_that_fills(workers))
        self._derived = self._simulation.draws_by_block

    def _open(self, folder: Folder, batch_size_open: bool, accept_change: bool) -> Ending | None:
        """Write down what this run is. Returns its ending, if it already has one."""
        model = self._record.describe() | source.locate(self._model)
        options = dataclasses.asdict(self._options)
        manifest = Manifest.draft(
            folder, self._settings, self._simulation, self._data, model, options
        )
        manifest.document["reading"] = self._reading
        if batch_size_open:
            manifest.settings["batch_size"] = None
        old = Manifest.read(folder)
        if old is None or not folder.journal_length():
            manifest.take_alternatives(self._alternatives)
        else:
            self._go_on_from(old, manifest, accept_change)
        self._manifest = manifest
        stored = results.read_result(manifest) if folder.journal_length() else None
        if stored and stored[0].reason in _FINAL and not codec.has_own(manifest.settings):
            if (
                old is not None
                and old.document["alternatives"] != manifest.document["alternatives"]
            ):
                manifest.write()
            return Ending(*stored, None)
        manifest.write()
        if self._revision.news:  # these are positions among the earlier alternatives
            folder.write_status((folder.status() or {}) | {"leader": None, "oldest": None})
        return None

    def _go_on_from(self, old: Manifest, manifest: Manifest, accept_change: bool) -> None:
        manifest.follow(old)
        revision = revise(
            old, manifest, self._alternatives, self._simulation, self._data, accept_change
        )
        if not accept_change:
            self._record.refuse_change(old, revision.edition, other_objects=revision.other_objects)
            self._record.carry_over(old, manifest)
        self._revision = revision
        self._settings = dataclasses.replace(self._settings, carried=revision.carried)

    def _here(self, folder: Folder | None) -> Ending:
        return run_loop(
            study_for(self._settings, self._data),
            LocalPool(self._simulation, self._interrupts.at_once),
            folder,
            block=self._simulation.block,
            limit=self._options.max_replications,
            watch=self._watch,
            logs=self._logs,
            audit=Terms.of(self._simulation),
        )

    def _on_ray(self, folder: Folder | None, derive_batch_size: bool) -> Ending:
        assert self._launch is not None
        with contextlib.ExitStack() as stack:
            if folder is None:  # a journal all the same, for a coordinator that dies
                scratch = tempfile.TemporaryDirectory(prefix="rs-run-", ignore_cleanup_errors=True)
                folder = Folder(Path(stack.enter_context(scratch)))
            try:
                with self._launch.connected() as workers:
                    if derive_batch_size:
                        self._derive_batch_size(workers)
                        if self._manifest is not None:
                            self._manifest.settings["batch_size"] = self._settings.batch_size
                            self._manifest.write()
                    if self._derived and self._settings.batch_size != DEFAULT_BATCH_SIZE:
                        said = messages.cannot_run_ahead(workers, self._settings.batch_size)
                        self._display.say(said)
                        self._logs.event("no_guess", said)
                    resume, kept = self._how_to_resume(), self._folder is not None
                    return self._launch.run(self._settings, folder, self._watch, resume, kept=kept)
            except KeyboardInterrupt:
                study = study_for(self._settings, self._data)
                reason = self._asked_to_stop() or "interrupted"
                return ending_so_far(study, folder, reason, self._options.max_replications)

    def _asked_to_stop(self) -> str | None:
        if self._interrupts.requested:
            return "interrupted"
        return "stopped" if self._folder is not None and self._folder.asked_to_stop() else None

    def _how_to_resume(self) -> str:
        run_dir = self._folder.location if self._folder else None
        return messages.how_to_resume(run_dir, self._from_shell())

    def _from_shell(self) -> bool:
        return self._manifest is not None and "cwd" in self._manifest.document["model"]

    def _watch(self, progress: Progress) -> str | None:
        self._display.show(progress)
        if reason := self._asked_to_stop():
            return reason
        # The clock starts with the first worker, or a short limit would be spent on start-up.
        if self._simulating_since is None and (progress.workers or progress.notice):
            self._simulating_since = time.monotonic()
        limit, since = self._options.max_seconds, self._simulating_since
        if limit is not None and since is not None and time.monotonic() - since > limit:
            return "max_seconds"
        return None

    def _close(self, ending: Ending, seconds: float, folder: Folder | None) -> Result:
        outcome, fault, tolerated = ending.outcome, ending.fault, ending.tolerated
        if outcome.gave_up:
            fault = tolerated[0]
        else:
            examples = (messages.in_brief(each, self._alternatives) for each in tolerated)
            outcome = dataclasses.replace(outcome, notes=(*outcome.notes, *examples))
        failure = "" if fault is None else messages.what_failed(fault, self._alternatives)
        if fault is not None and outcome.reason != "failed":
            note = f"The run ended before it needed a replication that fails. {failure}"
            outcome = dataclasses.replace(outcome, notes=(*outcome.notes, note))
        if self._revision.edition.lacks_some:
            outcome = after_removal(outcome, self._settings)
        effort = dataclasses.replace(ending.effort, seconds=seconds)
        if self._manifest is not None:
            if self._launch is None and self._record.note_own_changes(self._manifest):
                self._manifest.write()
            results.write_result(self._manifest, outcome, effort)
            stored = self._manifest.folder
            stored.write_status((stored.status() or {}) | {"seconds": seconds})
        result = self._result(Ending(outcome, effort, fault), folder)
        self._logs.event("ended", str(result))
        from_shell, resume = self._from_shell(), self._how_to_resume()
        if outcome.reason == "interrupted":
            interrupt = KeyboardInterrupt(f"{result} {resume}")
            interrupt.result = result  # type: ignore[attr-defined]
            raise interrupt
        if fault is not None and outcome.reason == "failed":
            stream = int(self._revision.edition.stream_of(np.array(fault.alternative)))
            rerun = messages.how_to_rerun(
                fault,
                stream,
                self._simulation,
                self._settings.batch_size,
                result.run_dir,
                from_shell,
            )
            kept = resume if folder else "What was done is in this error's result attribute."
            if outcome.gave_up:
                failure = f"The run cannot go on, as {outcome.promise}. {failure}"
            elif self._settings.on_error == "stop":
                kept = f"{messages.TO_GO_PAST}\n{kept}"
            misnamed = fault.failure.what.startswith(OTHER_NAMES) and not outcome.replications
            error = ModelError(failure if misnamed else f"{failure}\n\n{rerun}\n{kept}")
            error.alternative, error.replication = fault.alternative, fault.replication
            error.result = result
            raise error
        for note in outcome.notes:
            warnings.warn(note, stacklevel=4)
        return result

    def _result(self, ending: Ending, folder: Folder | None) -> Result:
        return make_result(
            ending.outcome,
            self._alternatives,
            ending.effort,
            direction=self._settings.direction,
            seed=self._settings.seed,
            run_dir=folder.location if folder else None,
            reading=self._reading,
        )
