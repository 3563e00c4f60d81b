"""The result so far of a run that has no coordinator, from its journal alone."""

from orchestrator.run.loop import Ending, catch_up
from orchestrator.run.progress import Progress
from orchestrator.store.folder import Folder
from orchestrator.study.core import StudyCore
from orchestrator.study.outcome import Effort


def ending_so_far(
    study: StudyCore, folder: Folder, reason: str, limit: int | None = None
) -> Ending:
    """Feed a new study all that is stored. It writes nothing, and runs no replication."""
    stored = folder.read(study.settings.k)
    finished = study.replications + stored.count
    catch_up(study, stored)
    while not study.done:
        for round_ in study.rounds:
            stored.fill(round_)
        if study.rounds[0].missing:
            break
        study.advance()
    outcome = study.finish(reason, limit)
    status = Progress.of(folder)
    effort = Effort(
        discarded=finished - outcome.replications,
        seconds=status.seconds,
        busy_seconds=status.busy_seconds,
        worker_seconds=status.worker_seconds,
    )
    return Ending(outcome, effort, None)
