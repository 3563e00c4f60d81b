"""Tables in which one column of values holds several responses, and choosing among their rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables import vocabulary as words
from orchestrator.tables.account import Account, listing
from orchestrator.tables.layouts import Survey
from orchestrator.tables.matching import as_text, same_names
from orchestrator.tables.profile import Profile, floats
from orchestrator.tables.samples import Samples
from orchestrator.tables.text_table import option
from orchestrator.tables.vocabulary import named
from stopping.validation import InputError

_MOST_RESPONSES = 1000


def rows_where(frame: pd.DataFrame, where: Any, account: Account) -> pd.DataFrame:
    """The rows that have the given value in each given column, less those columns."""
    if not isinstance(where, Mapping):
        raise InputError(f"where must be a dict such as {{'Response': 'Wait'}}, not {where!r}.")
    for given, wanted in where.items():
        name = same_names([given], frame.columns).get(given)
        if name is None:
            raise InputError(
                f"where (--where) names {given!r}, but the outputs have the columns "
                f"{listing(frame.columns, 20)}."
            )
        codes, levels = _levels(frame[name])
        level = same_names([as_text(wanted)], map(as_text, levels)).get(as_text(wanted))
        if level is None:
            raise InputError(
                f"where (--where) asks for {wanted!r} in column {name!r}, which has only "
                f"{listing(levels, 20)}."
            )
        keep = np.isin(codes, [j for j, cell in enumerate(levels) if as_text(cell) == level])
        account.taken.append(f"where {name!r} is {wanted!r}")
        if not keep.all():
            account.skipped.append(f"{(~keep).sum():,} rows with another {name!r}")
        frame = frame[keep].drop(columns=name).infer_objects()
    return frame


def _levels(cells: pd.Series) -> tuple[Any, list[Any]]:
    codes = Profile(cells).codes
    return codes, cells.iloc[np.unique(codes, return_index=True)[1]].tolist()


def holding(frame: pd.DataFrame, response: Any) -> Any:
    """The one column of labels that has ``response`` among them, unless it is a column."""
    if response is None or same_names([response], frame.columns):
        return None
    found = [
        name
        for name in frame.columns
        if not (profile := Profile(frame[name])).numeric
        and profile.distinct <= _MOST_RESPONSES
        and same_names([response], map(as_text, _levels(frame[name])[1]))
    ]
    if len(found) != 1 or named(found, tuple(set(words.ALTERNATIVE) - {"name", "label"})):
        return None
    return found[0]


def with_other_responses(samples: Samples, frame: pd.DataFrame, stack: Any, chosen: Any) -> Samples:
    """Adds the responses that ``frame`` has once for each replication, as further outputs."""
    value = next((name for name in frame.columns if str(name) == samples.name), None)
    assert samples.numbering is not None
    mine = samples.alternatives.iloc[samples.owner].reset_index(drop=True)
    mine = mine.join(samples.numbering.reset_index(drop=True))
    if value is None or mine.duplicated().any() or not set(mine) <= set(frame):
        return samples
    places, others = pd.MultiIndex.from_frame(mine), {}
    for response, rows in frame.groupby(stack, sort=False, observed=True):
        keys = pd.MultiIndex.from_frame(rows[list(mine)])
        if keys.is_unique and not same_names([as_text(chosen)], [as_text(response)]):
            others[response] = pd.Series(floats(rows[value]), keys).reindex(places).to_numpy()
    return replace(samples, others=pd.DataFrame(others, index=mine.index))


def refuse_stacked(survey: Survey, by: list[Any] | None, objective: Any) -> None:
    """Different responses must neither compete with each other nor be averaged."""
    labels = [name for name in survey.rest if name != objective and name not in (by or ())]
    labels = [name for name in labels if 1 < survey.profile[name].distinct <= _MOST_RESPONSES]
    labels = [name for name in labels if survey.profile[name].repeats]
    for name in dict.fromkeys(named(labels, words.RESPONSE) + labels):
        if name in survey.text or (named([name], words.RESPONSE) and survey.profile[name].planned):
            others = by or [other for other in labels if other != name]
            if _names_responses(survey, name, others, objective, pooled=bool(by)):
                levels = _levels(survey.frame[name])[1]
                pair = f"{name}={levels[0]}"
                how = f"where={{{name!r}: {levels[0]!r}}} (--where {pair!r})"
                if isinstance(levels[0], str) and holding(survey.frame, levels[0]) == name:
                    how = f"{option('objective', levels[0])} or {how}"
                raise InputError(
                    f"Column {objective!r} holds several responses, which column {name!r} tells "
                    f"apart: {listing(levels)}. Say which value of {name!r} to select on, such as "
                    f"{how}. If it is part of the alternative, give "
                    f"{option('by', ','.join(map(str, [*others, name])))}."
                )


def may_be_stacked(survey: Survey, keys: list[Any], objective: Any) -> str | None:
    """A caution, if the columns stand as melting leaves them: alternative, number, label, value."""
    columns = list(survey.frame.columns)
    at = columns.index(objective)
    if at < 3 or len(keys) < 2:
        return None
    label = columns[at - 1]
    if label not in keys or label not in survey.text or columns[at - 2] not in survey.counters:
        return None
    return (
        f"Column {label!r} was read as part of the alternative. If it names different responses, "
        f"choose one with where (--where); if not, give {option('by', ','.join(map(str, keys)))}."
    )


def _names_responses(
    survey: Survey, name: Any, others: list[Any], objective: Any, pooled: bool
) -> bool:
    profile = survey.profile[name]
    crossed = [
        other
        for other in others
        if survey.count([other, name]) > max(survey.profile[other].distinct, profile.distinct)
    ]
    if not crossed or named([name], tuple(set(words.ALTERNATIVE) - {"name", "label"})):
        return False
    run = survey.run_id
    adjacent = run is not None and survey.changes(run) < survey.profile[run].distinct
    if adjacent and survey.count([run]) < survey.count([run, name]) == len(survey.frame):
        return True  # each run has a row for each of them
    unspecific = bool(named([objective], words.VALUE))
    if unspecific and named([name], words.RESPONSE):
        return True
    values = pd.Series(floats(survey.frame[objective])).groupby(profile.codes)
    apart = bool(values.min().max() > values.max().min())
    sizes = values.mean().abs()
    if not apart:
        return False
    if named([name], words.RESPONSE):
        return True
    counters = named(survey.counters, words.NUMBERING)
    if pooled and counters:  # the same replication has a row for each, on scales that never meet
        return survey.count([*others, *counters, name]) > survey.count([*others, *counters])
    # The responses of a replication are written together, or else their label is beside them.
    columns = list(survey.frame.columns)
    inner = bool(counters) and survey.changes(name) > max(map(survey.changes, counters + crossed))
    beside = columns.index(objective) - columns.index(name) == 1
    after_number = bool(counters) and columns.index(counters[0]) < columns.index(name)
    if unspecific:
        return (inner or beside) and bool(sizes.max() > (1.5 if after_number else 4) * sizes.min())
    among = counters and min(map(columns.index, crossed)) < columns.index(counters[0])
    return bool(among and after_number and beside and sizes.max() > 4 * sizes.min())
