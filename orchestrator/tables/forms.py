"""Tables that are in none of the layouts as they stand: what to make of them, or to export."""

import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables import vocabulary as words
from orchestrator.tables.account import Account, listing
from orchestrator.tables.layouts import EXPORT_REPLICATIONS, Survey
from orchestrator.tables.profile import floats
from orchestrator.tables.text_table import option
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


def refuse_means(survey: Survey) -> None:
    """An experiment's design grid says how many replications each row's responses average."""
    if (
        survey.numbered
        or named(survey.counters, words.NUMBERING)
        or not any(map(survey.is_unique, survey.text))
    ):
        return
    for name in survey.numbers:
        if re.search("replications|^n?reps$", plain(name)) and floats(survey.frame[name]).min() > 1:
            raise InputError(
                f"The outputs have one row for each alternative, with means over {name!r} and no "
                f"spread. {EXPORT_REPLICATIONS}"
            )


def settings_before_step(frame: pd.DataFrame) -> list[Any] | None:
    """NetLogo's table has the settings between ``[run number]`` and ``[step]``."""
    columns = list(frame.columns)
    if "[run number]" not in columns or "[step]" not in columns:
        return None
    between = columns[columns.index("[run number]") + 1 : columns.index("[step]")]
    settings = [n for n in between if not named([n], words.NUMBERING) and "seed" not in plain(n)]
    return [name for name in settings if frame[name].nunique() > 1] or settings or None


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


def unpacked(
    survey: Survey, by: list[Any] | None, objective: Any, account: Account
) -> tuple[pd.DataFrame, list[Any], Any] | None:
    """A record for each alternative with a list of its outputs, as (long table, by, objective)."""
    frame = survey.frame
    lists = [name for name in survey.text if all(map(_is_numbers, frame[name]))]
    if not lists or survey.numbered or named(survey.counters, words.NUMBERING):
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
    account.skip_columns([name for name in frame if name not in (*keys, objective)], "not used")
    return frame[[*keys, objective]].explode(objective).infer_objects(), keys, objective


def _is_numbers(cell: Any) -> bool:
    listed = isinstance(cell, list | np.ndarray) and len(cell) > 0
    return listed and all(item is None or isinstance(item, Real) for item in cell)


def _list_of_outputs(frame: pd.DataFrame, lists: list[Any]) -> Any:
    """The only list that varies, or the one whose mean the record gives."""
    varied = [name for name in lists if any(len(set(cell)) > 1 for cell in frame[name])] or lists
    averaged = [
        name
        for name in varied
        for mean in named(frame.columns, words.MEAN)
        if np.allclose(
            [floats(pd.Series(c)).mean() for c in frame[name]], floats(frame[mean]), 1e-3, 0
        )
    ]
    if len(averaged or varied) > 1:
        raise InputError(
            f"The outputs could be in any of the lists {listing(varied)}. Name the one to select "
            f"on, such as {option('objective', varied[0])}."
        )
    return (averaged or varied)[0]
