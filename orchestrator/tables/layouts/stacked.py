"""Filter rows by ``where``, and separate several outputs that are stacked in one column."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables.layouts import vocabulary as words
from orchestrator.tables.layouts.account import ReadingLog, listing
from orchestrator.tables.layouts.asking import Reading, Unclear
from orchestrator.tables.layouts.leftovers import readings_of
from orchestrator.tables.layouts.matching import as_text, column_for, same_names
from orchestrator.tables.layouts.profile import Profile, floats
from orchestrator.tables.layouts.samples import Samples
from orchestrator.tables.layouts.survey import Survey
from orchestrator.tables.layouts.vocabulary import named
from stopping.validation import InputError

_MOST_RESPONSES = 1000


def rows_where(frame: pd.DataFrame, where: Any, account: ReadingLog) -> pd.DataFrame:
    """The rows that have the given value in each given column."""
    if not isinstance(where, Mapping):
        raise InputError(f"where must be a dict such as {{'Response': 'Wait'}}, not {where!r}.")
    for given, wanted in where.items():
        name = column_for(frame, "where", given)
        profile = Profile(frame[name])
        codes, levels = profile.codes, profile.levels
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
        frame = frame[keep].infer_objects()
    return frame


def holding(frame: pd.DataFrame, response: Any) -> Any:
    """The one column of labels that has ``response`` among them, unless it is a column."""
    if response is None or same_names([response], frame.columns):
        return None
    found = [
        name
        for name in frame.columns
        if not (profile := Profile(frame[name])).numeric
        and profile.distinct <= _MOST_RESPONSES
        and same_names([response], map(as_text, profile.levels))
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


def check_stacked(survey: Survey, keys: list[Any], objective: Any, account: ReadingLog) -> None:
    """Different responses must neither compete with each other nor be averaged.

    A label that stands within the replication, in the order of the rows or as melting leaves the
    columns, may be a response or a setting. Its name, or values that never meet, settle that.
    """
    columns, numbering = list(survey.frame.columns), survey.numbering
    for name in survey.labels:
        others, profile = [key for key in keys if key != name], survey.profile[name]
        crossed = survey.count([*others, name]) > max(survey.count(others), profile.distinct)
        if name == objective or not crossed or (profile.numeric and not profile.planned):
            continue
        order = [columns.index(n) for n in (others[0], *numbering[:1], name, objective)]
        melted = numbering and order == sorted(order) and order[-1] == order[-2] + 1
        inside = (melted and name in survey.text) or survey.is_nested(name)
        values = pd.Series(floats(survey.frame[objective])).groupby(profile.codes)
        apart = name in survey.text and values.min().max() > values.max().min()
        called = name in survey.responses
        if (called and (apart or named([objective], words.VALUE))) or (inside and apart):
            raise which_response(survey, name, others)
        if (inside or called or named([name], words.STEP)) and name in keys:
            problem = f"Column {name!r} was read as part of the alternative, but may not be one."
            account.doubts.append(Unclear(problem, readings_of(survey, others, [name])))


def which_response(survey: Survey, name: Any, others: list[Any]) -> Unclear:
    levels = survey.profile[name].levels
    choices: list[Reading] = [(f"it is {x!r}", {"where": {name: x}}) for x in levels[:6]]
    return Unclear(
        f"The outputs may be of several responses, which column {name!r} tells apart: "
        f"{listing(levels)}. Say which value of {name!r} to select on.",
        [*choices, (f"the alternative includes {name!r}", {"by": [*others, name]})],
    )
