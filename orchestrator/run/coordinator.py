"""The coordinator actor: it owns the study, the journal and the pool."""

import sys
from dataclasses import dataclass
from pathlib import Path

from orchestrator.audit.auditor import Terms
from orchestrator.run.progress import Progress
from orchestrator.run.schedule import Calls
from orchestrator.run.work import loop_for
from orchestrator.store.local.folder import Folder
from orchestrator.store.local.logs import Logs
from orchestrator.study.failures import Fault
from stopping.answer import Answer
from stopping.validation import InputError
from workers.call.runner import own_traceback
from workers.errors import RunError
from workers.ray.grid import GridTasks
from workers.ray.ray_pool import RayPool
from workers.ray.staffing import Staffing
from workers.ship.package import Package


@dataclass(frozen=True, kw_only=True)
class Job:
    study: Package  # of the settings, or of a search's brief
    simulation: Package
    staffing: Staffing
    folder: Folder
    calls: Calls
    limit: int | None
    grid: str
    audit: Terms | None
    log_folder: Path | None  # None if the run's folder is only temporary
    shown: bool  # whether anyone may see the progress


class Coordinator:
    """All that it knows is in the journal, so a new one can always take its place."""

    def __init__(self) -> None:
        self._progress: Progress | None = None
        self._halt: str | None = None

    def run(self, job: Job) -> tuple[Answer, list[Fault]] | Exception:
        """Errors are returned, as Ray would wrap a raised one in its own traceback."""
        sys.setswitchinterval(0.001)  # so that the study's thread does not hold up the dispatching
        try:
            executor = None if job.grid == "local" else GridTasks(job.grid == "workers")
            loop = loop_for(job.study.open(), executor)
            logs = Logs(job.log_folder)
            pool = RayPool(job.simulation, job.staffing, logs.event)
            return loop(
                pool,
                job.folder,
                calls=job.calls,
                limit=job.limit,
                watch=self._watch,
                logs=logs,
                audit=job.audit,
                shown=job.shown,
            )
        except (InputError, RunError) as error:
            return error
        except Exception as error:
            return RunError(f"Deciding or planning failed.\n\n{own_traceback(error)}")

    def poll(self, halt: str | None) -> Progress | None:
        """The latest progress. ``halt`` is a reason to stop."""
        self._halt = halt
        return self._progress

    def _watch(self, progress: Progress) -> str | None:
        self._progress = progress
        return self._halt
