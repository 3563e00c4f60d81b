"""Extract each alternative's outputs from a table whose layout is known."""

import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables.layouts import vocabulary as words
from orchestrator.tables.layouts.account import ReadingLog, listing
from orchestrator.tables.layouts.asking import Unclear
from orchestrator.tables.layouts.detection import EXPORT_REPLICATIONS, LAYOUTS, readings
from orchestrator.tables.layouts.leftovers import (
    account_for,
    check_repeats,
    check_steps,
    readings_of,
)
from orchestrator.tables.layouts.profile import contrast, floats, repeated
from orchestrator.tables.layouts.roles import keys_of, objective_of
from orchestrator.tables.layouts.samples import Samples
from orchestrator.tables.layouts.stacked import check_stacked, which_response
from orchestrator.tables.layouts.survey import Survey
from orchestrator.tables.layouts.vocabulary import named
from stopping.arrays import Floats, Ints
from stopping.validation import InputError


def _labels(survey: Survey, keys: list[Any]) -> None:
    for name in keys:
        empty = survey.frame[name].isna().to_numpy()
        survey.refuse(name, empty, "which names the alternative. Fill it in on every row")


def read_mapping(data: Mapping[Any, Any]) -> Samples:
    if not data:
        raise InputError("data is empty. Give at least one alternative with its outputs.")
    outputs = []
    for name, given in data.items():
        if not pd.api.types.is_list_like(given) or getattr(given, "ndim", 1) != 1:
            raise InputError(f"data[{name!r}] must be a list of outputs, not {given!r:.60}.")
        cells = pd.Series(given if hasattr(given, "dtype") else list(given))
        outputs.append(floats(cells))
        if (bad := ~np.isfinite(outputs[-1])).any():
            at = int(bad.argmax())
            raise InputError(
                f"data[{name!r}][{at}] is {cells.tolist()[at]!r}, where a finite number is "
                "needed. Correct or remove it."
            )
    count = np.array([len(values) for values in outputs], dtype=np.int64)
    at = np.concatenate([np.arange(n) for n in count])
    return Samples(pd.DataFrame({"alternative": list(data)}), count, np.concatenate(outputs), at)


def read_long(survey: Survey, account: ReadingLog) -> Samples:
    frame, objective = survey.frame, objective_of(survey)
    keys = keys_of(survey, objective, account)
    _labels(survey, keys)
    apart = [n for n in survey.labels if n != objective and survey.count([*keys, n]) == len(frame)]
    if not survey.numbering and (cases := named(set(apart) - set(keys), words.CASE)[:1]):
        survey = Survey(frame, replace(survey.given, replication=cases), survey.outputs)
    check_stacked(survey, keys, objective, account)
    outputs, group = survey.finite(objective), survey.groups(keys)
    check_repeats(survey, keys, objective, account)
    check_steps(survey, keys, account)
    if keys == ["alternative"] and pd.api.types.is_integer_dtype(frame["alternative"]):
        group = pd.factorize(frame["alternative"], sort=True)[0]  # so that positions stay so
    order, count = np.argsort(group, kind="stable"), np.bincount(group).astype(np.int64)
    firsts = order[np.cumsum(count) - count]
    if len(keys) == 1 and keys[0] in survey.text and count.min() <= 2:
        _refuse_slips(survey, keys[0], firsts, count, account)
    if count.max() == 1 < len(count):
        account.cautions.append(
            f"Each alternative has one row, and so one replication. {EXPORT_REPLICATIONS}"
        )
    rest = [name for name in survey.rest if name not in (*keys, objective)]
    describing = rest if count.max() > 1 and not survey.is_stored else []
    steady = [
        n for n in describing if survey.profile[n].distinct > 1 and not survey.varies(n, group)
    ]
    alternatives = frame[[name for name in frame if name in keys + steady]].iloc[firsts]
    others = frame[[n for n in rest if n in survey.numbers and n not in steady]].iloc[order]
    numbers = frame[survey.numbering].iloc[order]
    samples = Samples(
        alternatives,
        count,
        outputs[order],
        order,
        numbers,
        others,
        name=str(objective),
        could_pair=apart,
    )
    account.alternatives, account.output = listing(keys), repr(objective)
    account_for(survey, samples, keys, [*keys, objective, *steady], account)
    return samples


def _refuse_slips(
    survey: Survey, name: Any, firsts: Ints, count: Ints, account: ReadingLog
) -> None:
    """A rare label that is a common one but for case or punctuation would split an alternative."""
    labels = survey.frame[name].iloc[firsts].tolist()
    folded = [unicodedata.normalize("NFKC", str(x)).casefold().strip(" .,;") for x in labels]
    common = {fold: label for fold, label, n in zip(folded, labels, count, strict=True) if n > 2}
    for j in np.flatnonzero(count <= 2)[:100]:
        within = [label for fold, label in common.items() if fold and fold in folded[j]]
        where = f"In the outputs, {survey.cell(name, int(firsts[j]))}, but other rows have"
        if folded[j] in common:
            raise InputError(f"{where} {common[folded[j]]!r}. If they are one, spell them alike.")
        if within:
            account.cautions.append(f"{where} {within[0]!r}. If they are one, spell them alike.")
            break


def read_wide(survey: Survey, account: ReadingLog) -> Samples:
    refuse_unused(survey, "wide", "by", "objective")
    frame = survey.frame
    # Text with no digit in it is a remark. Any other, such as "12 min", may be a spoilt output.
    beside = [name for name in survey.text if _is_remark(frame[name], name == frame.columns[0])]
    names = [name for name in survey.rest if name not in (*beside, *survey.statuses)]
    if not names:
        survey.refuse_times(survey.text)
        raise InputError(f"None of the columns {listing(frame.columns)} holds outputs.")
    check_repeats(survey, [], None, account)
    count = np.array([_extent(frame[name].notna().to_numpy()) for name in names], dtype=np.int64)
    rows = np.arange(len(frame))
    outputs = [survey.finite(name, rows < n)[:n] for name, n in zip(names, count, strict=True)]
    if survey.given.layout is None:
        _check_scales(survey, names, outputs, account)
    at = np.concatenate([rows[:n] for n in count])
    labels = frame[survey.numbering or beside[: frame.columns[0] in beside]].iloc[at]
    alternatives = pd.DataFrame({"alternative": names})
    samples = Samples(alternatives, count, np.concatenate(outputs), at, labels)
    account.alternatives, account.output = "the header", "each cell"
    account_for(survey, samples, [], names, account)
    return samples


def _check_scales(
    survey: Survey, names: list[Any], outputs: list[Floats], account: ReadingLog
) -> None:
    """The columns of a wide table hold one quantity. Those of a tuner's log do not."""
    own = {n: y for n, y in zip(names, outputs, strict=True) if not words.is_statistic(n)}
    unlike = 0 if words.name_alternatives(own) else contrast(list(own.values()))
    counts = [name for name in names if len(own.get(name, ())) > 3 and survey.profile[name].rising]
    counts = [name for name in counts if survey.profile[name].counting]
    first = (counts or names)[0]
    question = Unclear(
        f"The columns {listing(names)} are of different kinds or scales, so they may be settings "
        "and responses, and not the same output of different alternatives.",
        [
            *readings("wide", "long"),
            (f"{first!r} names the replication", {"layout": "wide", "replication": [first]}),
        ],
    )
    if unlike > 2:
        raise question
    account.doubts += [question] * (unlike > 1 or len(counts) == 1)


def _is_remark(cells: pd.Series, first: bool) -> bool:
    if cells.dtype.kind == "M" or first:
        return bool(cells.dtype.kind == "M" or np.isnan(floats(cells)).all())
    return not cells.dropna().astype(str).str.contains(r"\d|^#|(?i:^n/?an?$)").any()


def _extent(present: Any) -> Any:
    """How far the filled cells reach along the last axis."""
    return (present * np.arange(1, present.shape[-1] + 1)).max(axis=-1)


def read_rows(survey: Survey, account: ReadingLog) -> Samples:
    refuse_unused(survey, "rows", "objective")
    frame, given = survey.frame, survey.given
    columns = [name for name in survey.free if not words.is_statistic(name)]
    columns = [name for name in columns if not named([name], words.STATISTIC)]
    if names := list(given.replication or survey.series):
        keys = [*frame.columns[: list(frame.columns).index(names[0])], *survey.text]
    else:
        keys = named(columns, words.ALTERNATIVE) + survey.text + survey.counters
    keys = list(given.by or dict.fromkeys(keys))
    names = names or [name for name in columns if name not in keys + survey.text + survey.indexes]
    if not names:
        raise InputError(f"None of the columns {listing(frame.columns)} holds outputs.")
    count = _extent(frame[names].notna().to_numpy()).astype(np.int64)
    outputs = np.column_stack([survey.finite(name, j < count) for j, name in enumerate(names)])
    if not (given.replication or survey.series):
        _refuse_settings(names, outputs)
    account.alternatives = listing(keys) or "their rows, from 0"
    account.output = f"each cell of the columns {listing(names)}"
    account.skip_columns([c for c in frame.columns if c not in (*keys, *names)], "no replications")
    rows, places = np.nonzero(np.arange(len(names)) < count[:, None])
    numbering = pd.DataFrame({"column": pd.Categorical.from_codes(places, pd.Index(names))})
    return Samples(
        one_each(survey, keys), count, outputs[rows, places], rows, numbering, across=True
    )


def _refuse_settings(names: list[Any], outputs: Floats) -> None:
    """Columns with names of their own that are unlike each other are no replications."""
    fractions = [n for n, cells in zip(names, outputs.T, strict=True) if np.nansum(cells % 1)]
    mixed = 0 < len(fractions) < len(names) and len(outputs) > 2
    if mixed or contrast(list(outputs.T)) > 1:
        raise Unclear(
            f"The columns {listing(names)} are of different kinds or scales, so they look like "
            f"settings and responses. {EXPORT_REPLICATIONS}",
            [
                (f"the replications are {listing(some)}", {"layout": "rows", "replication": some})
                for some in [fractions] * mixed + [names]
            ],
        )


def one_each(survey: Survey, keys: list[Any]) -> pd.DataFrame:
    """The alternatives of a table that has a row for each."""
    if not keys:
        return pd.DataFrame({"alternative": np.arange(len(survey.frame))})
    _labels(survey, keys[:1])
    group = survey.groups(keys)
    if (again := repeated(group)).any():
        apart = [name for name in survey.text if survey.varies(name, group)]
        raise Unclear(
            f"In the outputs, {survey.cell(keys[0], int(again.argmax()))}, as an earlier row "
            "does, but each alternative needs one row.",
            readings_of(survey, keys, apart),
        )
    for name in (name for name in survey.responses if name in keys):
        others = [key for key in keys if key != name]
        if others and survey.count(others) < len(group):
            raise which_response(survey, name, others)
    return survey.frame[keys]


def refuse_unused(survey: Survey, layout: str, *options: str) -> None:
    if names := [name for name in options if getattr(survey.given, name) not in (None, [], ())]:
        raise Unclear(
            f"{names[0]} (--{names[0]}) has no meaning with {LAYOUTS[layout]}.",
            [(f"it has {LAYOUTS[layout]}", dict.fromkeys(names)), *readings("long")],
        )


READERS = {"long": read_long, "wide": read_wide, "rows": read_rows}
