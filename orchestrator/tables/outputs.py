"""Outputs that the user already has, in any usual layout, as alternatives and their moments."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables import forms
from orchestrator.tables import vocabulary as words
from orchestrator.tables.account import Account, listing
from orchestrator.tables.derived import without_derived
from orchestrator.tables.footers import without_statistics
from orchestrator.tables.layouts import LAYOUTS, Survey
from orchestrator.tables.matching import same_names
from orchestrator.tables.readers import READERS, STORED, read_mapping
from orchestrator.tables.reading import read_table
from orchestrator.tables.samples import Samples
from orchestrator.tables.stacked import holding, rows_where, with_other_responses
from orchestrator.tables.steps import STEPS, one_row_per_run
from orchestrator.tables.summaries import read_summary
from orchestrator.tables.vocabulary import named, plain
from stopping.moments import Moments
from stopping.validation import InputError


@dataclass(frozen=True, eq=False)
class Outputs:
    """What was read. A summary has no ``samples``."""

    alternatives: pd.DataFrame
    moments: Moments
    samples: Samples | None
    reading: str  # how it was read, for the user
    cautions: tuple[str, ...]
    name: str | None = None  # of the output, if the table or the user gave it one
    stored: pd.DataFrame | None = None  # the rows read, if they are a stored run's, by position


def read_outputs(
    data: Any,
    *,
    layout: str | None = None,
    by: str | Sequence[str] | None = None,
    objective: str | None = None,
    step: str | None = None,
    where: Mapping[str, Any] | None = None,
    beside: Sequence[str] = (),
) -> Outputs:
    """The alternatives in ``data``, a row each, with their outputs.

    ``data`` is a DataFrame, a file's path, a list of records, or a dict of name to outputs.
    ``beside`` are outputs that other calls read from it.
    """
    for name, value, known in (("layout", layout, tuple(LAYOUTS)), ("step", step, STEPS)):
        if value is not None and value not in known:
            raise InputError(f"{name} must be one of {listing(known)}, not {value!r}.")
    unasked = all(option is None for option in (by, objective, step, where))
    plainly = layout in (None, "wide", "rows") and unasked
    if plainly and is_by_name(data):
        if data and all(isinstance(value, Mapping) for value in data.values()):
            rows = [{"alternative": name, **value} for name, value in data.items()]
            return read_outputs(rows, layout="summary", by="alternative")
        samples = read_mapping(data)
        account = Account("a list of outputs per alternative", "the dict's keys", "each item")
        return _outputs(samples.alternatives, samples.moments(), samples, account)
    account = Account(beside=beside)
    frame = _noted(as_frame(data), account)
    forms.refuse_attributes(frame)
    if (turned := forms.summary_on_its_side(frame)) is not None:
        frame, layout = turned, "summary"
    if where is not None:
        frame = rows_where(frame, where, account)
    stack = holding(frame, objective)
    survey, keys, output, layout = _shaped(frame, stack, layout, by, objective, step, account)
    account.shape = account.shape or LAYOUTS[layout]
    if layout == "summary":
        return _outputs(*read_summary(survey, keys, output, account), None, account, objective)
    samples = READERS[layout](survey, keys, output, account)
    if list(survey.frame.columns[:3]) != STORED:
        samples = without_derived(samples, survey.frame, account)
    if stack is not None and samples.others is not None:
        samples = with_other_responses(samples, frame, stack, objective)
    called = objective or samples.name
    return _outputs(samples.alternatives, samples.moments(), samples, account, called)


def _outputs(
    alternatives: pd.DataFrame,
    moments: Moments,
    samples: Samples | None,
    account: Account,
    name: str | None = None,
) -> Outputs:
    if not np.isfinite(moments.m2).all():
        raise InputError("The outputs are too large to square. Give them in larger units.")
    alternatives = alternatives.reset_index(drop=True)
    alternatives.attrs = {}
    reading, cautions = account.text(moments.n), tuple(account.cautions)
    return Outputs(alternatives, moments, samples, reading, cautions, name)


def _shaped(
    frame: pd.DataFrame,
    stack: Any,
    layout: str | None,
    by: Any,
    objective: Any,
    step: str | None,
    account: Account,
) -> tuple[Survey, list[Any] | None, Any, str]:
    """The table with only replications in it; and its by, objective and layout.

    ``stack`` is the column in which the objective is one of several responses, if any.
    """
    if stack is not None:
        frame = rows_where(frame, {stack: objective}, account)
        objective = next(iter(named(frame.columns, ("value",))), None)
    survey = Survey(without_statistics(frame, account))
    keys = forms.settings_before_step(survey.frame) if by is None else _columns(survey, "by", by)
    if objective is not None and not summarised(objective, survey.frame):
        objective = _column(survey, "objective", objective)
    if keys and objective in keys:
        raise InputError(f"{objective!r} cannot be both the objective and in by.")
    if layout != "summary" and (long := forms.unpacked(survey, keys, objective, account)):
        return Survey(long[0]), long[1], long[2], "long"
    if layout != "summary" and not (layout is None and survey.is_summary(objective)):
        forms.refuse_means(survey)
        if layout != "rows" and not survey.numbered:
            survey = one_row_per_run(survey, keys, objective, step, account)
    if objective is None and (padded := forms.without_padding(survey.frame)) is not survey.frame:
        with contextlib.suppress(InputError):
            if (found := layout or Survey(padded).layout(keys, None)) in ("wide", "rows"):
                account.skipped.append("NA after an alternative's last output")
                return Survey(padded), keys, None, found
    layout = layout or survey.layout(keys, objective)
    if layout == "long" and objective is not None:
        objective = _column(survey, "objective", objective)
    return survey, keys, objective, layout


def _noted(frame: pd.DataFrame, account: Account) -> pd.DataFrame:
    """Take over what ``read_table`` noted. Rows keep their numbers when others are dropped."""
    if "caution" in frame.attrs:  # of rs.outputs
        account.cautions.append(frame.attrs["caution"])
    if "rows" not in frame.attrs or frame.index.dtype.kind != "i":
        frame = frame.reset_index(drop=True)
        frame.attrs = {"rows": ((0, 1),)}
    if "skipped" in frame.attrs:
        total, rows = frame.attrs["skipped"]
        named_rows = f"row{'s' * (total > 1)} {listing(rows, total=total)}"
        account.skipped.append(f"{named_rows} (titles, notes or totals round the table)")
    if "hidden" in frame.attrs:
        total, rows = frame.attrs["hidden"]
        account.cautions.append(
            f"The sheet has hidden rows, which were read like the others: "
            f"{listing(rows, total=total)}. Delete them if they should not count."
        )
    return frame


def summarised(objective: Any, frame: pd.DataFrame) -> bool:
    """Whether ``objective`` is the cost of a summary's ``cost_mean``, and no column itself."""
    subjects = [subject for _, _, subject in words.statistics(frame.columns, words.MEAN)]
    counted = bool(named(frame.columns, words.COUNT))
    return counted and plain(objective) in subjects and not same_names([objective], frame.columns)


def is_by_name(data: Any) -> bool:
    """Whether ``data`` is a dict of alternatives, and not one of a table's columns."""
    if not isinstance(data, Mapping):
        return False
    summary = named(data, words.MEAN) and named(data, words.COUNT)
    return not (summary or named(data, ("alternative", "scenario", "replication")))


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    try:
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
    except (TypeError, ValueError):
        raise InputError(
            "data must be a DataFrame, a file's path, or a dict of each alternative's outputs, "
            f"not this {type(data).__name__}."
        ) from None
    if frame.empty:
        raise InputError("data is empty. Give at least one alternative with its outputs.")
    if isinstance(frame.columns, pd.MultiIndex):  # as groupby.agg and pivot leave them
        varied = [j for j, level in enumerate(frame.columns.levels) if len(level) > 1] or [0]
        names = [" ".join(str(name[j]) for j in varied) for name in frame.columns]
        frame = frame.set_axis(names, axis="columns")
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"data has the column {name!r} twice. Rename or remove one.")
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    if levels:
        return frame.reset_index(levels).reset_index(drop=True)
    if frame.index.inferred_type == "string" and "label" not in frame:
        return frame.rename_axis("label").reset_index()
    return frame


def _column(survey: Survey, setting: str, name: Any) -> Any:
    found = same_names([name], survey.frame.columns)
    if not found:
        raise InputError(
            f"{setting} (--{setting}) names {name!r}, but the outputs have the columns "
            f"{listing(survey.frame.columns, 20)}."
        )
    return found[name]


def _columns(survey: Survey, setting: str, names: Any) -> list[Any]:
    if not isinstance(names, list | tuple):
        names = [names]
    parts = [
        part
        for name in names
        for part in (
            name.split(",") if isinstance(name, str) and name not in survey.frame else [name]
        )
    ]
    return list(dict.fromkeys(_column(survey, setting, part) for part in parts))
