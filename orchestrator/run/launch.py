"""Prepare a run for Ray: package the model, connect to a cluster, and count the workers."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import ray

from orchestrator.audit.auditor import Terms
from orchestrator.model.binding import Binding
from orchestrator.model.caller_state import caller_state
from orchestrator.model.dependencies import Dependencies
from orchestrator.run.coordinator import Job
from orchestrator.run.driver import coordinate
from orchestrator.run.options import RunOptions
from orchestrator.run.rig import Watch
from orchestrator.run.schedule import Calls
from orchestrator.search.brief import Brief
from orchestrator.store.local.folder import Folder
from orchestrator.study.failures import Fault
from orchestrator.study.settings import Settings
from stopping.answer import Answer
from stopping.validation import InputError
from workers.call.simulation import Simulation
from workers.ray import cluster, kept
from workers.ray.embedded import usable_cores
from workers.ray.staffing import Staffing
from workers.ray.templates import Imports
from workers.ship.package import Package

_BLOCKED_SECONDS = 2.0
_IMPORTS = Imports(["orchestrator.audit.examiner"], [Job.__module__])


class Launch:
    """Constructing it refuses, before Ray starts, whatever could not run there."""

    def __init__(
        self, binding: Binding, simulation: Simulation, settings: Settings, options: RunOptions
    ) -> None:
        self._simulation, self._options, dependencies = simulation, options, binding.dependencies
        self._staffing = _staffing(simulation, options, dependencies.mentions({"remote"}))
        self._need = self._staffing.need
        state = caller_state(
            dependencies, simulation.declared.environment, kept.changed_variables()
        )
        what = "The model, or one of the alternatives,"
        self._package = Package.pack(simulation, what, binding.model.folder, state)
        space = binding.alternatives.space if binding.alternatives.searched else None
        own = settings.stop, settings.allocation, space and space.where
        found = Dependencies(*own)
        built_in = not (found.functions or found.classes or found.libraries)
        self._rules_state = None if built_in else caller_state(found)
        self._pack(own)
        self._address = cluster.default_address() if options.address is None else options.address
        cluster.check_address(self._address)
        self._embedded = self._address in (None, "local") and not ray.is_initialized()

    def workers_ahead(self) -> int | None:
        """The number of workers, where it is known before connecting."""
        if self._options.workers is None and self._embedded and set(self._need) == {"CPU"}:
            return cluster.room({"": {"CPU": usable_cores()}}, self._need)
        return self._options.workers

    @contextlib.contextmanager
    def connected(self) -> Iterator[int]:
        """Gives the number of workers."""
        with cluster.connect(self._address, self._options.workers, self._need, _IMPORTS):
            draining = cluster.draining_nodes()
            nodes = {
                node: has for node, has in cluster.live_nodes().items() if node not in draining
            }
            yield self._options.workers or cluster.room(nodes, self._need)

    def run(
        self,
        work: Settings | Brief,
        folder: Folder,
        watch: Watch,
        how_to_resume: str,
        limit: int | None,
        *,
        kept: bool,
        shown: bool,
    ) -> tuple[Answer, list[Fault]]:
        """``kept`` is whether the folder outlives the call, so that logs are worth writing."""
        simulation, options = self._simulation, self._options
        job = Job(
            study=self._pack(work),
            simulation=self._package,
            staffing=dataclasses.replace(self._staffing, fixed=self._embedded),
            folder=folder,
            calls=Calls.of(simulation),
            limit=limit,
            grid=options.grid,
            audit=Terms.of(simulation),
            log_folder=folder.path if kept else None,
            name=str(folder.location) if kept else folder.path.name,
            shown=shown or not self._embedded,  # a cluster exports its metrics
        )
        return coordinate(job, watch, how_to_resume)

    def _pack(self, content: Any) -> Package:
        return Package.pack(content, "Your rule, allocation or filter", None, self._rules_state)


def _staffing(simulation: Simulation, options: RunOptions, starts_tasks: bool) -> Staffing:
    """How the model is to be run. ``starts_tasks`` is whether its code calls ``.remote``."""
    declared, remote, actor = simulation.declared, None, {}
    if declared.form and options.resources:
        raise InputError(
            "A @ray.remote model declares its own resources; give them there, not as resources."
        )
    need = cluster.needs_of(declared.options) if declared.form else {"CPU": 1.0}
    need = {
        name: amount for name, amount in (need | dict(options.resources or {})).items() if amount
    }
    if declared.form == "function" and not simulation.concurrency:
        remote = declared.options
    elif declared.form:
        actor = {name: value for name, value in declared.options.items() if name != "max_calls"}
    # An actor keeps its CPU while it waits for a task, which then never starts.
    if starts_tasks and "CPU" in need and remote is None and "num_cpus" not in actor:
        if declared.form or simulation.concurrency:
            del need["CPU"]
        else:
            remote = cluster.options_for(need)  # a task lends it back
    timeout = None if simulation.program else options.timeout  # a program's guard sees to that
    # So does an event loop, for each call, unless the model blocks it.
    grace = (timeout or 0) * simulation.batch_means + _BLOCKED_SECONDS
    return Staffing(
        workers=options.workers,
        need=need,
        remote=remote,
        actor=actor,
        concurrency=simulation.concurrency,
        timeout=timeout,
        grace=grace if simulation.concurrency else 0.0,
        fixed=False,
    )
