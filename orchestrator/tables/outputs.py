"""Read existing outputs, in any supported layout, into alternatives and their moments."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables.files.reading import read_table
from orchestrator.tables.layouts import forms
from orchestrator.tables.layouts import vocabulary as words
from orchestrator.tables.layouts.account import ReadingLog, listing
from orchestrator.tables.layouts.asking import Given, Options, Reading, Unclear
from orchestrator.tables.layouts.derived import without_derived, without_statistics
from orchestrator.tables.layouts.detection import LAYOUTS, is_summary, layout_of
from orchestrator.tables.layouts.extraction import READERS, read_mapping
from orchestrator.tables.layouts.leftovers import check_numbering, check_statuses
from orchestrator.tables.layouts.matching import column_for, same_names
from orchestrator.tables.layouts.profile import Profile
from orchestrator.tables.layouts.runs import STEPS, one_row_per_run
from orchestrator.tables.layouts.samples import Samples
from orchestrator.tables.layouts.stacked import holding, rows_where, with_other_responses
from orchestrator.tables.layouts.summaries import read_summary
from orchestrator.tables.layouts.survey import Survey
from orchestrator.tables.layouts.vocabulary import named, plain
from stopping.numerics.moments import Moments
from stopping.validation import InputError

_OFFERED = 8  # readings in one message
_MORE_RUNS = "No reading gives several independent runs of each alternative, which are needed."


@dataclass(frozen=True, eq=False)
class Outputs:
    """What was read. A summary has no ``samples``."""

    alternatives: pd.DataFrame
    moments: Moments
    samples: Samples | None
    reading: str  # how it was read, for the user
    cautions: tuple[str, ...]
    doubts: tuple[Unclear, ...] = ()  # what could change the answer, and rules out a guarantee
    name: str | None = None  # of the output, if the table or the user gave it one
    by: Any = None  # the columns that the user said name the alternative
    by_name: dict[str, Moments] = dataclasses.field(default_factory=dict)  # if several were read
    stored: pd.DataFrame | None = None  # the rows read, if they are a stored run's, by position
    batch_means: int | None = None  # the calls in each output, if they are a stored run's


def read_outputs(data: Any, *, beside: Sequence[str] = (), **options: Any) -> Outputs:
    """The alternatives in ``data``, a row each, with their outputs.

    ``data`` is a DataFrame, a file's path, a list of records, or a dict of name to outputs.
    ``options`` are those of ``analyze`` that describe it. ``beside`` are outputs that other calls
    read from it. A refusal or a doubt offers only readings that were tried and work.
    """
    options = {name: value for name, value in options.items() if value is not None}
    for name, known in (("layout", tuple(LAYOUTS)), ("step", STEPS)):
        if options.get(name, known[0]) not in known:
            raise InputError(f"{name} must be one of {listing(known)}, not {options[name]!r}.")
    bare = options in ({}, {"layout": "wide"}, {"layout": "rows"})
    if is_by_name(data) and data and all(isinstance(x, Mapping) for x in data.values()):
        rows = [{"alternative": name, **record} for name, record in data.items()]
        if any(isinstance(cell, list | np.ndarray) for cell in rows[0].values()):
            return read_outputs(rows, beside=beside, **options)
        if bare:
            return read_outputs(rows, layout="summary", by="alternative")
    if is_by_name(data) and bare:
        samples = read_mapping(data)
        account = ReadingLog("a list of outputs per alternative", "the dict's keys", "each item")
        return _outputs(samples.alternatives, samples.moments(), samples, account)
    frame = as_frame(data)

    def tried(question: Unclear) -> Unclear:
        errors: list[InputError] = []
        found = _workable(frame, beside, options, question.readings, errors)
        said = {n: v for n, v in options.items() if not (beside and n == "objective")}
        choices = [(text, {**said, **more}) for text, more in itertools.islice(found, _OFFERED)]
        why = f" {errors[0] if errors else _MORE_RUNS}" if question.readings and not choices else ""
        return Unclear(question.problem + why, choices)

    try:
        read = _read(frame, beside, **options)
    except Unclear as question:
        raise tried(question) from None
    return replace(read, doubts=tuple(map(tried, read.doubts)), by=options.get("by"))


def _workable(
    frame: pd.DataFrame,
    beside: Sequence[str],
    options: Options,
    readings: list[Reading],
    errors: list[InputError],
    depth: int = 2,
) -> Iterator[Reading]:
    """The ``readings`` that give replications. One that raises a further question is completed."""
    for supposed, more in readings:
        if "where" in more:
            more = {**more, "where": {**options.get("where", {}), **more["where"]}}
        merged = {**options, **more}
        try:
            if merged != options and np.median(_read(frame, beside, **merged).moments.n) > 1:
                yield supposed, more
        except Unclear as question:
            further = [r for r in question.readings if depth and not set(r[1]) & set(more)]
            further = [r for r in further if None not in r[1].values()]  # nothing is taken back
            found = _workable(frame, beside, merged, further, errors, depth - 1)
            for also, rest in itertools.islice(found, 2):
                yield f"{supposed}, and {also}", {**more, **rest}
        except InputError as error:
            errors.append(error)


def _read(frame: pd.DataFrame, beside: Sequence[str], where: Any = None, **options: Any) -> Outputs:
    account, objective = ReadingLog(), options.get("objective")
    audited = frame.attrs.get("doubts", {})  # of rs.outputs
    account.doubts += [Unclear(note) for name, note in audited.items() if name in ("", objective)]
    account.doubts += [Unclear(frame.attrs["conditions"])] if "conditions" in frame.attrs else []
    frame = _noted(frame, account)
    forms.refuse_attributes(frame)
    account.doubts += [Unclear(forms.FOLDS)] * forms.is_validation(frame)
    if (turned := forms.summary_on_its_side(frame)) is not None:
        frame, options = turned, options | {"layout": "summary"}
    whole = frame = frame if where is None else rows_where(frame, where, account)
    if (stack := holding(frame, objective)) is not None:
        frame = rows_where(frame, {stack: objective}, account).drop(columns=stack)
        options["objective"] = next(iter(named(frame.columns, ("value",))), None)
    given = _given(frame, beside, **options)
    chosen = [name for name in same_names(where or (), frame).values() if name not in given.columns]
    survey = _of_replications(frame.drop(columns=chosen), given, account)
    layout = layout_of(survey)
    account.shape = account.shape or LAYOUTS[layout]
    if layout == "summary":
        return _outputs(*read_summary(survey, account), None, account, objective)
    samples = READERS[layout](survey, account)
    if not survey.is_stored:
        samples = without_derived(samples, survey, account)
    check_numbering(samples, survey, account)
    if stack is not None and samples.others is not None:
        samples = with_other_responses(samples, whole, stack, objective)
    called = objective or samples.name
    return _outputs(samples.alternatives, samples.moments(), samples, account, called)


def _given(frame: pd.DataFrame, beside: Sequence[str], **options: Any) -> Given:
    """The options, with each column by the table's own name for it."""
    known = [*frame, *["fold"] * forms.is_search(frame)]
    by = _columns(frame, "by", options.get("by"))
    replication = _columns(known, "replication", options.get("replication"))
    objective = options.get("objective")
    if objective is not None and not (summarised(objective, frame) or forms.is_search(frame)):
        objective = column_for(frame, "objective", objective)
    both = [name for name in [*replication, objective] if name in by]
    if both or objective in replication:
        name = (both or [objective])[0]
        raise InputError(f"{name!r} cannot play both parts: check by, replication and objective.")
    beside = [same_names([name], frame).get(name, name) for name in beside]
    given = Given(**options, beside=beside)
    return replace(given, by=by, objective=objective, replication=replication)


def _of_replications(frame: pd.DataFrame, given: Given, account: ReadingLog) -> Survey:
    """The table less all rows that are no replications, and with one row for each run."""
    if forms.is_search(frame) and given.layout != "wide" and not forms.is_search(given.replication):
        frame, given = forms.folds_of_search(frame, given, account)
    frame, given = forms.complete_trials(frame, given, account)
    survey = Survey(without_statistics(frame, given, account), given)
    if given.layout != "summary" and (long := forms.unpacked(survey, account)):
        return long
    check_statuses(survey, account)
    if given.layout == "summary" or (given.layout is None and is_summary(survey)):
        return survey
    if given.objective is not None:
        column_for(survey.frame, "objective", given.objective)
    rows = len(survey.frame)
    if given.layout != "rows" and not survey.series:
        survey = one_row_per_run(survey, account)
    if given.step and len(survey.frame) == rows:
        account.cautions.append("step (--step) had no effect: no run was found with several rows.")
    if (padded := forms.without_padding(survey.frame)) is not survey.frame:
        with contextlib.suppress(InputError):
            if layout_of(Survey(padded, given)) != "long":
                account.skipped.append("NA after an alternative's last output")
                return Survey(padded, given)
    return survey


def _outputs(
    alternatives: pd.DataFrame,
    moments: Moments,
    samples: Samples | None,
    account: ReadingLog,
    name: str | None = None,
) -> Outputs:
    if not np.isfinite(moments.m2).all():
        raise InputError("The outputs are too large to square. Give them in larger units.")
    alternatives = alternatives.reset_index(drop=True)
    alternatives.attrs = {}
    reading, cautions = account.text(moments.n), tuple(account.cautions)
    doubts = {doubt.problem: doubt for doubt in account.doubts}.values()
    return Outputs(alternatives, moments, samples, reading, cautions, tuple(doubts), name)


def _noted(frame: pd.DataFrame, account: ReadingLog) -> pd.DataFrame:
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
    columns = named(data, ("alternative", "scenario", "replication"))
    labels = [pd.Series(data[name]) for name in named(data, words.ALTERNATIVE)]
    columns += [cells for cells in labels if Profile(cells).planned]
    return not (summary or columns or forms.is_search(data) or forms.is_validation(data))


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
        names = [" ".join(str(name[j]) for j in varied).strip() for name in frame.columns]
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


def _columns(columns: Any, setting: str, names: Any) -> list[Any]:
    """The columns for a name, a list of names, or names parted by commas."""
    parts: list[Any] = []
    for name in names if isinstance(names, list | tuple) else [names] * (names is not None):
        listed = isinstance(name, str) and not same_names([name], columns)
        parts += name.split(",") if listed else [name]
    return list(dict.fromkeys(column_for(columns, setting, part) for part in parts))
