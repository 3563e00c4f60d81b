"""Rebuild a run's result so far from its journal, without running any replication."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from orchestrator.audit import verdicts
from orchestrator.inputs.predictors import predictors_for
from orchestrator.run.loop import catch_up
from orchestrator.run.progress import Progress
from orchestrator.search.brief import Brief
from orchestrator.search.course import MOST_MEMBERS
from orchestrator.search.explored import Explored
from orchestrator.search.race import Heat
from orchestrator.store import places
from orchestrator.store.identity import schema
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.local.course import read_course
from orchestrator.store.local.folder import Folder
from orchestrator.store.local.records import Stored
from orchestrator.store.results import read_result
from orchestrator.study.core import StudyCore
from orchestrator.study.pilot import Pilot
from orchestrator.study.settings import DEFAULT_BATCH_SIZE, Settings
from stopping.answer import Answer
from stopping.beliefs.learned import Learned
from stopping.validation import InputError


def answer_so_far(
    work: Settings | Brief,
    folder: Folder,
    reason: str,
    limit: int | None = None,
    *,
    patient: bool = False,
) -> Answer:
    """From all that is stored. It writes nothing, and runs no replication.

    If ``patient``, outputs that the question refuses just end it.
    """
    if isinstance(work, Brief):
        answer, finished = _search_so_far(work, folder, reason, limit, patient)
    else:
        answer, finished = _fed(StudyCore(work), folder.read(work.k), reason, limit, patient)
    answer = verdicts.applied(answer, verdicts.stored(folder))
    return replace(
        answer, effort=replace(Progress.of(folder), replications=finished).effort(answer)
    )


def _search_so_far(
    brief: Brief, folder: Folder, reason: str, limit: int | None, patient: bool
) -> tuple[Answer, int]:
    course, explored, edition = read_course(folder.records()), Explored(brief), folder.edition()
    stored = folder.read(MOST_MEMBERS * brief.width, edition.explored)
    for generation in course.generations:
        stored.fill(round_ := generation.round(brief.width, explored.spent))
        if round_.missing:
            explored.cut_short(generation, round_, round_.finished_rows())
        else:
            explored.take(generation, round_)
    if course.cohort is None:
        return explored.answer(reason), stored.count
    heat = Heat(brief, course.cohort, explored, growing=False)
    raced, left = folder.read(heat.settings.k, edition.raced), limit and limit - explored.spent
    answer, finished = _fed(heat, raced, reason, left, patient)
    return answer, stored.count + finished


def _fed(
    study: StudyCore, stored: Stored, reason: str, limit: int | None, patient: bool
) -> tuple[Answer, int]:
    """The answer, and the replications that are finished."""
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
    return study.finish(reason, limit and study.horizon(limit)), finished


def stored_answer(manifest: Manifest) -> Answer:
    """How the last call ended; if it was killed or is still going, where it stands."""
    if (stored := read_result(manifest)) is not None:
        return with_pilot(stored, manifest)
    try:
        answer = _so_far(manifest)
    except InputError as error:  # a rule that cannot go on must not hide the outputs
        try:
            answer = _so_far(manifest, "stop")
        except InputError:
            raise error from None
        promise = f"its rule cannot go on, so this is just the best {answer.question.noun} so far"
        answer = replace(answer, promise=promise).noting(str(error))
    return replace(answer, worst_case=None) if manifest.folder.edition().lacks_some else answer


def with_pilot(stored: Answer, manifest: Manifest) -> Answer:
    """What a forecast starts from is not stored, so it is got from the journal when asked for."""
    folder = manifest.folder
    return replace(stored, pilot=partial(_pilot, folder.location, folder.journal_length()))


def _pilot(run_dir: Path | str, journal_length: int) -> Pilot | None:
    manifest = Manifest.read(places.to_read(run_dir))
    if manifest is None or manifest.folder.journal_length() != journal_length:
        raise InputError(f"The run in {run_dir} has changed since this result. Load it again.")
    return _so_far(manifest).pilot  # type: ignore[no-any-return]


def _so_far(manifest: Manifest, *replaced: str) -> Answer:
    work = _work(manifest, *replaced)
    return answer_so_far(work, manifest.folder, "unfinished", patient=bool(replaced))


def _work(manifest: Manifest, *replaced: str) -> Settings | Brief:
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
    edition = manifest.folder.edition()
    values["streams"] = edition.streams
    values["excluded"] = manifest.excluded(edition)
    values["batch_size"] = values["batch_size"] or DEFAULT_BATCH_SIZE
    space = manifest.alternatives().space if "searched" in manifest.settings else None
    return Settings(**values) if space is None else Brief(Settings(**values), space)
