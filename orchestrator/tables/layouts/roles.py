"""Guess which columns of a long table hold the output and name the alternative."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from orchestrator.tables.layouts import vocabulary as words
from orchestrator.tables.layouts.account import ReadingLog, listing
from orchestrator.tables.layouts.asking import Unclear, objectives
from orchestrator.tables.layouts.detection import readings
from orchestrator.tables.layouts.leftovers import readings_of
from orchestrator.tables.layouts.survey import Survey
from orchestrator.tables.layouts.vocabulary import named
from stopping.validation import InputError


def objective_of(survey: Survey) -> Any:
    """The column called "output", or else the only one whose numbers vary as outputs do."""
    if survey.given.objective is not None:
        return survey.given.objective
    labels = survey.given.by or survey.called
    rest = [name for name in survey.rest if name not in (*labels, *survey.declared)]
    candidates = named(rest, ("output",))[:1] or _like_outputs(survey, rest, labels)
    if all(survey.profile[name].planned or survey.profile[name].rising for name in candidates):
        survey.refuse_times([name for name in rest if not survey.profile[name].repeats])
    if not candidates:
        example = f": {survey.cell(rest[-1], 0)}" if rest else ""
        raise InputError(
            f"None of the columns {listing(survey.frame.columns)} holds outputs that are "
            f"numbers{example}. Write them as plain numbers, without units."
        )
    if len(candidates) > 1:
        problem = f"The outputs could be in any of the columns {listing(candidates)}."
        raise Unclear(problem, objectives(candidates) + readings("wide"))
    return candidates[0]


def _like_outputs(survey: Survey, names: list[Any], labels: Sequence[Any]) -> list[Any]:
    profile, names = survey.profile, [name for name in names if name in survey.numbers]
    group = survey.groups([*labels, *(name for name in survey.labels if name in survey.text)])
    varied = [name for name in names if survey.varies(name, group) and name not in survey.statuses]
    filled = [name for name in varied if 2 * profile[name].cells.count() > len(survey.frame)]
    return [name for name in filled if not profile[name].planned] or filled or names


def settings(survey: Survey, numbering: Sequence[Any], without: Sequence[Any]) -> list[Any]:
    """The fewest labels that tell apart rows with the same ``numbering``."""
    called = [name for name in survey.called if name in survey.free and name not in without]
    declared = [name for name in survey.declared if name in survey.rest]
    declared = [name for name in declared if survey.profile[name].distinct > 1] or declared
    fixed = [*survey.given.by, *declared] or called[:1]
    labels = [name for name in survey.labels if name not in without]
    keys = _design(survey, fixed + called, labels, numbering)
    for name in [name for name in reversed(keys) if name not in fixed]:
        rest = [key for key in keys if key != name]
        if rest and not survey.varies(name, survey.groups([*rest, *numbering])):
            keys = rest
    return sorted(keys, key=lambda name: name not in fixed and survey.is_like_numbering(name))


def _design(
    survey: Survey, keys: list[Any], labels: list[Any], numbering: Sequence[Any]
) -> list[Any]:
    """``keys`` with the labels that were evidently planned. Any other may be a count or a remark,
    and is taken only if it gives every combination as many rows."""
    keys = keys + [name for name in labels if survey.profile[name].planned]
    text = [name for name in labels if name in survey.text]
    for more in [labels, text] if numbering else [[name] for name in labels] + [text]:
        rows = np.bincount(survey.groups([*keys, *numbering, *more]))
        by_chance = rows.max() == 1 and not numbering and not set(more) <= set(text)
        if rows.min() == rows.max() and not by_chance:
            keys = keys + more
    return list(dict.fromkeys(keys)) or text[:1]


def keys_of(survey: Survey, objective: Any, account: ReadingLog) -> list[Any]:
    """The columns that name the alternative."""
    if survey.given.by:
        return list(survey.given.by)
    # A run that recurs only for each of its responses is not shared between alternatives.
    responses = [name for name in survey.responses if name in survey.text]
    numbering = [name for name in survey.numbering if survey.profile[name].repeats]
    if set(survey.labels) - set(responses):
        numbering = [n for n in numbering if survey.count([n, *responses]) < len(survey.frame)]
    keys = settings(survey, numbering, [objective]) or _unplanned_keys(survey, objective)
    if survey.given.step and keys[1:]:  # it is cleared once it has been applied
        problem = f"No steps were found, so {listing(keys)} all name the alternative."
        said = [{"by": keys[:-1], "replication": numbering}, {"by": keys}]
        account.doubts.append(Unclear(problem, _which(survey, said).readings))
    if numbering or survey.declared:
        return keys
    if named(keys[:1], ("alternative",)):
        return keys[:1]
    if len(keys) > 1 and survey.count(keys) == len(survey.frame):
        return _less_the_replication(survey, keys)
    _check_for_a_run(survey, keys, account)
    return keys


def _unplanned_keys(survey: Survey, objective: Any) -> list[Any]:
    """The only column that is left; or all that repeat, if their combinations do too."""
    loose = [name for name in survey.labels if name != objective]
    free = [name for name in survey.rest if name not in (objective, *survey.outputs)]
    if loose and np.bincount(survey.groups(loose)).min() > 1:
        return loose
    if len(free) == 1:
        return free
    choices = [loose] * (len(loose) > 1) + [[name] for name in loose or free]
    raise _which(survey, [{"by": by} for by in choices])


def _less_the_replication(survey: Survey, keys: list[Any]) -> list[Any]:
    """Of columns that together name single rows, one must name the replication."""
    likely = [name for name in keys if survey.is_like_numbering(name)]
    if keys[-1] not in survey.called and (keys[0] in survey.called or likely == keys[-1:]):
        return keys[:-1]
    order = dict.fromkeys(likely + keys[::-1])
    raise _which(survey, [{"by": [k for k in keys if k != n], "replication": [n]} for n in order])


def _which(survey: Survey, choices: list[dict[str, Any]]) -> Unclear:
    return Unclear(
        f"It is not clear which of the columns {listing(survey.frame)} name the alternative.",
        [(f"the alternative is named by {listing(choice['by'])}", choice) for choice in choices],
    )


def _check_for_a_run(survey: Survey, keys: list[Any], account: ReadingLog) -> None:
    """Where no column is called a run, one that counts may be it, with a row for each entity."""
    last, profile = keys[-1], survey.profile[keys[-1]]
    coarser = [n for n in survey.labels if survey.profile[n].distinct < profile.distinct]
    others = keys[:-1] or [name for name in coarser if not survey.varies(name, profile.codes)]
    numbers = [int(n) for x in profile.levels[:2] for n in re.findall(r"\d+$", str(x))]
    numbered = profile.counting or np.diff(numbers).tolist() == [1]
    uneven = keys[1:] and profile.counting and np.ptp(np.bincount(survey.groups(keys)))
    entities = named(survey.free, (*words.ENTITY, "id")) or (uneven and not survey.numbering)
    if others and numbered and entities and last not in survey.called:
        problem = f"Column {last!r} was read as part of the alternative, but it may number runs."
        choices = [(x, {"by": others, **more}) for x, more in readings_of(survey, others, [last])]
        account.doubts.append(Unclear(problem, choices))
