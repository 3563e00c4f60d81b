"""Reshape special tables, such as scikit-learn's and Optuna's results, to a standard layout."""

import re
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables.layouts import vocabulary as words
from orchestrator.tables.layouts.account import ReadingLog, listing, rows_named
from orchestrator.tables.layouts.asking import Given, Unclear, objectives
from orchestrator.tables.layouts.profile import floats
from orchestrator.tables.layouts.survey import Survey
from orchestrator.tables.layouts.vocabulary import is_unnamed, named, plain
from stopping.validation import InputError

_MOST_STATISTICS = 120
_PERCENTILE = re.compile(r"[\d.]+%")
_SPLIT = re.compile(r"split(\d+)_test_(.+)")
_OF_SEARCH = re.compile(r"(mean|std|rank|split\d+)_.+|params|iter")
_RECORD = re.compile(r"number|duration|datetime_.+|system_attrs.+")
_UNFINISHED = ["PRUNED", "FAIL", "RUNNING", "WAITING"]
FOLDS = (
    "Folds of one data set are not independent: they come from one sample, and their training sets "
    "overlap. So the risk is understated. Independent data sets can give a guarantee."
)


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


def unpacked(survey: Survey, account: ReadingLog) -> Survey | None:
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


def is_search(columns: Any) -> bool:
    """Whether these are the columns of scikit-learn's ``cv_results_``."""
    return sum(bool(_SPLIT.fullmatch(str(name))) for name in columns) > 1


def is_validation(columns: Any) -> bool:
    """Whether these are the columns of scikit-learn's ``cross_validate``."""
    return "fit_time" in columns and "score_time" in columns


def folds_of_search(
    frame: pd.DataFrame, given: Given, account: ReadingLog
) -> tuple[pd.DataFrame, Given]:
    """``cv_results_`` as a long table: the parameters, the fold, and a column for each score.

    Columns that the user has added, such as the model or the data set, are kept.
    """
    splits = {name: found for name in frame if (found := _SPLIT.fullmatch(str(name)))}
    metrics = list(dict.fromkeys(found[2] for found in splits.values()))
    asked = {re.sub(r"^(mean_)?test_", "", str(n)): n for n in (*given.beside, given.objective)}
    if given.objective is not None and given.objective not in map(asked.get, metrics):
        raise Unclear(
            f"scikit-learn's results have no score of each fold for {given.objective!r}.",
            objectives(f"mean_test_{metric}" for metric in metrics),
        )
    by = [name for name in frame if re.fullmatch(r"param_.+|n_resources", str(name))]
    by = by or list(frame.columns.intersection(["params"]))
    added = [name for name in frame if not (_OF_SEARCH.fullmatch(str(name)) or is_unnamed(name))]
    keys = [name for name in frame if name in (*given.by, *given.replication, *by, *added)]
    account.skip_columns([n for n in frame if n not in (*keys, *splits)], "no scores of folds")
    failed = np.isnan([floats(frame[name]) for name in splits]).any(axis=0)
    if failed.any() and not failed.all():
        account.skip_rows(frame, np.flatnonzero(failed), "a fit failed")
        account.cautions.append(
            f"Not compared, as a fit failed: {rows_named(frame, np.flatnonzero(failed))}."
        )
        frame = frame[~failed]
    frame = _with_labels(frame, keys)
    frame = frame[~frame[[*keys, *splits]].map(repr).duplicated()]  # a random search draws twice
    folds = len(splits) // len(metrics)
    long = frame[keys].iloc[np.repeat(np.arange(len(frame)), folds)].copy()
    long["fold"] = np.tile(np.arange(folds), len(frame))
    for metric in metrics:
        scores = [floats(frame[name]) for name, found in splits.items() if found[2] == metric]
        long[asked.get(metric, f"mean_test_{metric}")] = np.ravel(scores, order="F")
    account.shape = "scikit-learn's results, with a replication for each fold"
    runs = given.replication if given.step else dict.fromkeys([*given.replication, "fold"])
    return long, replace(given, layout="long", by=given.by or by, replication=list(runs))


def complete_trials(
    frame: pd.DataFrame, given: Given, account: ReadingLog
) -> tuple[pd.DataFrame, Given]:
    """Optuna's ``trials_dataframe`` less the trials that have no final value; others as they are.

    Which trials are pruned or fail depends on their outputs, so the rest are no fair sample.
    """
    keys = [name for name in frame if re.fullmatch(r"params[_ ].+", str(name))]
    if not keys or not {"number", "state"} & set(frame) or given.layout not in (None, "long"):
        return frame, given
    account.shape = "Optuna's trials, with a replication for each"
    asked = (*given.columns, *given.beside)
    records = [name for name in frame if _RECORD.fullmatch(str(name)) and name not in asked]
    account.skip_columns(records, "Optuna's records")
    frame = _with_labels(frame.drop(columns=records), keys)
    if re.search("seed|fold", str(keys)) and (again := frame.map(repr).duplicated()).any():
        account.skipped.append(f"{again.sum():,} trials that repeat an earlier one exactly")
        frame = frame[~again]
    if given.objective is None and "value" in frame:
        given = replace(given, objective="value")
    if "state" not in frame or "state" in asked:
        return frame, given
    state = frame["state"].astype(str).str.removeprefix("TrialState.")
    left = state.isin(_UNFINISHED).to_numpy()
    if left.any() and not left.all():
        account.skipped.append(f"{left.sum():,} trials whose 'state' is not 'COMPLETE'")
        frame = frame[~left]
    if (cut := state.isin(_UNFINISHED[:2])).any():
        account.doubts.append(
            Unclear(
                f"{cut.sum():,} trials have the 'state' {listing(state[cut].unique())}, and so no "
                "final value. If they were going badly, the complete ones flatter their settings.",
                [("the complete trials are a fair sample", {"where": {"state": "COMPLETE"}})],
            )
        )
    return frame, given


def _with_labels(frame: pd.DataFrame, keys: list[Any]) -> pd.DataFrame:
    """A parameter that is None, or that a setting does not use, is a level like any other."""
    frame = frame.copy(deep=False)
    for name in (name for name in keys if frame[name].hasnans):
        frame[name] = frame[name].astype(object).where(frame[name].notna(), "None")
    return frame
