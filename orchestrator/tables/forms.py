"""Tables that are in none of the layouts as they stand: what to make of them, or to export."""

import re
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables import vocabulary as words
from orchestrator.tables.account import Account, listing
from orchestrator.tables.asking import Unclear, objectives
from orchestrator.tables.profile import floats
from orchestrator.tables.survey import Survey
from orchestrator.tables.vocabulary import named, plain
from stopping.validation import InputError

_MOST_STATISTICS = 120
_PERCENTILE = re.compile(r"[\d.]+%")


def refuse_attributes(frame: pd.DataFrame) -> None:
    if {"run", "type", "attrname", "attrvalue"} <= set(frame.columns):
        raise InputError(
            "The outputs are in OMNeT++'s CSV-R form, which has a row for each attribute of a run. "
            "Export a row for each run instead, as CSV for spreadsheets: "
            "opp_scavetool export -F CSV-S -o results.csv *.sca"
        )


def summary_on_its_side(frame: pd.DataFrame) -> pd.DataFrame | None:
    """A table with a row for each statistic, as pandas' ``describe`` gives, turned round."""
    if not 3 <= len(frame) <= _MOST_STATISTICS or frame.shape[1] < 2:
        return None
    labels = frame.iloc[:, 0].tolist()
    known = all(
        plain(cell) in words.STATISTIC or _PERCENTILE.fullmatch(str(cell)) for cell in labels
    )
    whole = all(named(labels, kind) for kind in (words.COUNT, words.MEAN, words.SPREAD))
    if not (known and whole) or len(set(labels)) < len(labels):
        return None
    names = [name for name in frame.columns[1:] if not named([name], words.NUMBERING + words.INDEX)]
    turned = pd.DataFrame({"alternative": names})
    for at, label in enumerate(labels):
        if not _PERCENTILE.fullmatch(str(label)):
            turned[label] = floats(frame[names].iloc[at])
    return turned


def without_padding(frame: pd.DataFrame) -> pd.DataFrame:
    """``frame`` with R's ``NA`` as an empty cell in the columns that otherwise hold numbers."""
    changed = {}
    for name in frame.columns:
        cells = frame[name]
        if cells.dtype.kind == "O" and (padding := cells.isin(["NA"])).any():
            rest = cells.astype(object).mask(padding)
            numbers = floats(rest.map(lambda c: c.replace(",", ".") if isinstance(c, str) else c))
            if np.isfinite(numbers).sum() == rest.notna().sum() > 0:
                changed[name] = numbers
    if changed:
        frame = frame.copy(deep=False)
        for name, numbers in changed.items():
            frame[name] = numbers
    return frame


def unpacked(survey: Survey, account: Account) -> Survey | None:
    """The long table, if there is a record for each alternative with a list of its outputs."""
    frame, by, objective = survey.frame, list(survey.given.by), survey.given.objective
    lists = [name for name in survey.text if all(map(_is_numbers, frame[name]))]
    if not lists or survey.series or named(survey.counters, words.NUMBERING):
        return None
    summary = named(frame, words.COUNT) and words.statistics(frame.columns, words.SPREAD)
    if objective not in lists and (objective is not None or summary):
        return None
    labels = [name for name in survey.text if pd.api.types.is_scalar(frame[name].iloc[0])]
    numbers = [name for name in survey.numbers if not words.statistics([name], words.STATISTIC)]
    keys = by or (labels if labels and survey.count(labels) == len(frame) else labels + numbers)
    if not keys or survey.count(keys) < len(frame) or set(keys) & set(lists):
        return None
    if objective is None:
        objective = _list_of_outputs(frame, lists)
    account.shape = "a list of outputs per alternative"
    account.skip_columns(
        [name for name in frame if name not in (*keys, objective)], "beside the list"
    )
    long = frame[[*keys, objective]].explode(objective).infer_objects()
    return Survey(long, replace(survey.given, layout="long", by=keys, objective=objective))


def _is_numbers(cell: Any) -> bool:
    listed = isinstance(cell, list | np.ndarray) and len(cell) > 0
    return listed and all(item is None or isinstance(item, Real) for item in cell)


def _list_of_outputs(frame: pd.DataFrame, lists: list[Any]) -> Any:
    """The only list that varies, or hyperfine's times."""
    varied = [name for name in lists if any(len(set(cell)) > 1 for cell in frame[name])] or lists
    varied = named(varied, ("times",)) or varied
    if len(varied) > 1:
        problem = f"The outputs could be in any of the lists {listing(varied)}."
        raise Unclear(problem, objectives(varied))
    return varied[0]
