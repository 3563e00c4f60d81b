"""The result so far of a run that has no coordinator, from its journal alone."""

import dataclasses
from typing import Any

from orchestrator.audit import verdicts
from orchestrator.inputs.predictors import predictors_for
from orchestrator.run.loop import Ending, catch_up
from orchestrator.run.progress import Progress
from orchestrator.store.identity.codec import has_own
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.local.folder import Folder
from orchestrator.store.results import read_result
from orchestrator.study.outcome import Effort, Outcome
from orchestrator.study.settings import DEFAULT_BATCH_SIZE, Settings
from orchestrator.study.survivors import AnyStudy, study_for
from stopping.beliefs.learned import Learned
from stopping.validation import InputError


def ending_so_far(study: AnyStudy, folder: Folder, reason: str, limit: int | None = None) -> Ending:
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
    outcome = dataclasses.replace(study.finish(reason, limit), edition=stored.edition.number)
    outcome = verdicts.applied(outcome, verdicts.stored(folder), study.settings.required)
    status = Progress.of(folder)
    effort = Effort(
        discarded=finished - outcome.replications,
        seconds=status.seconds,
        busy_seconds=status.busy_seconds,
        worker_seconds=status.worker_seconds,
    )
    return Ending(outcome, effort, None)


def stored_ending(manifest: Manifest) -> tuple[Outcome, Effort]:
    """How the last call ended; if it was killed or is still going, where it stands."""
    if (stored := read_result(manifest)) is not None:
        return stored
    try:
        ending = ending_so_far(_study(manifest), manifest.folder, "unfinished")
    except InputError as error:  # a rule that cannot go on must not hide the outputs
        if (refused := _without_its_rule(manifest, error)) is None:
            raise
        ending = refused
    if manifest.folder.edition().lacks_some:
        return dataclasses.replace(ending.outcome, worst_case=None), ending.effort
    return ending.outcome, ending.effort


def _without_its_rule(manifest: Manifest, error: InputError) -> Ending | None:
    try:
        ending = ending_so_far(_study(manifest, "stop"), manifest.folder, "unfinished")
    except InputError:
        return None
    outcome = dataclasses.replace(
        ending.outcome,
        promise="its rule cannot go on, so this is just the best mean so far",
        notes=(*ending.outcome.notes, str(error)),
    )
    return dataclasses.replace(ending, outcome=outcome)


def _study(manifest: Manifest, *replaced: str) -> AnyStudy:
    """With stand-ins for the user's own code: the journal has the plans that it made."""
    stand_ins = {"stop": lambda state: False, "allocation": "auto"}
    values: dict[str, Any] = {
        name: stand_ins[name]
        if name in replaced or has_own(manifest.setting(name))
        else manifest.decoded(name)
        for name in (field.name for field in dataclasses.fields(Settings))
        if name != "predictors"
    }
    if isinstance(values["prior"], Learned):
        values["predictors"] = predictors_for(values["prior"], manifest.alternatives())
    values["batch_size"] = values["batch_size"] or DEFAULT_BATCH_SIZE
    return study_for(Settings(**values), manifest.decoded("data"))
