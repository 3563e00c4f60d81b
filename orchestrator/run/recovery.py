"""The result so far of a run that has no coordinator, from its journal alone."""

from dataclasses import replace
from typing import Any

from orchestrator.audit import verdicts
from orchestrator.inputs.predictors import predictors_for
from orchestrator.run.loop import catch_up
from orchestrator.run.progress import Progress
from orchestrator.store.identity import schema
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.local.folder import Folder
from orchestrator.store.results import read_result
from orchestrator.study.core import StudyCore
from orchestrator.study.settings import DEFAULT_BATCH_SIZE, Settings
from stopping.answer import Answer
from stopping.beliefs.learned import Learned
from stopping.validation import InputError


def answer_so_far(
    study: StudyCore,
    folder: Folder,
    reason: str,
    limit: int | None = None,
    *,
    patient: bool = False,
) -> Answer:
    """Feed a new study all that is stored. It writes nothing, and runs no replication.

    If ``patient``, outputs that the question refuses just end it.
    """
    stored = folder.read(study.settings.k)
    finished = study.replications + stored.count
    catch_up(study, stored)
    while not study.done:
        for round_ in study.rounds:
            stored.fill(round_)
        if study.rounds[0].missing:
            break
        try:
            study.advance()
        except InputError:
            if not patient:
                raise
            break
    answer = study.finish(reason, limit and study.horizon(limit))
    answer = verdicts.applied(answer, verdicts.stored(folder))
    return replace(
        answer, effort=replace(Progress.of(folder), replications=finished).effort(answer)
    )


def stored_answer(manifest: Manifest) -> Answer:
    """How the last call ended; if it was killed or is still going, where it stands."""
    if (stored := read_result(manifest)) is not None:
        return stored
    try:
        answer = answer_so_far(_study(manifest), manifest.folder, "unfinished")
    except InputError as error:  # a rule that cannot go on must not hide the outputs
        try:
            study = _study(manifest, "stop")
            answer = answer_so_far(study, manifest.folder, "unfinished", patient=True)
        except InputError:
            raise error from None
        promise = f"its rule cannot go on, so this is just the best {answer.question.noun} so far"
        answer = replace(answer, promise=promise).noting(str(error))
    return replace(answer, worst_case=None) if manifest.folder.edition().lacks_some else answer


def _study(manifest: Manifest, *replaced: str) -> StudyCore:
    """With stand-ins for the user's own code: the journal has the plans that it made."""
    stand_ins = {"stop": lambda state: False, "allocation": "auto"}
    values: dict[str, Any] = {
        name: stand_ins[name]
        if name in replaced or schema.has_own(manifest.settings[name])
        else manifest.decoded(name)
        for name in schema.SETTINGS.split()
    }
    if isinstance(values["prior"], Learned):
        values["predictors"] = predictors_for(values["prior"], manifest.alternatives())
    values["batch_size"] = values["batch_size"] or DEFAULT_BATCH_SIZE
    return StudyCore(Settings(**values))
