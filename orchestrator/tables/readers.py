"""Each alternative's outputs, from a table whose layout is known."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables import vocabulary as words
from orchestrator.tables.account import Account, listing
from orchestrator.tables.layouts import EXPORT_REPLICATIONS, LAYOUTS, Survey
from orchestrator.tables.profile import floats
from orchestrator.tables.reading import row_number
from orchestrator.tables.samples import Samples
from orchestrator.tables.stacked import may_be_stacked, refuse_stacked
from orchestrator.tables.text_table import option
from orchestrator.tables.vocabulary import named
from stopping.arrays import Floats, Ints
from stopping.validation import InputError

STORED = ["alternative", "replication", "output"]  # how a run's own outputs begin


def finite(survey: Survey, name: Any, needed: Any = True) -> Floats:
    values = floats(survey.frame[name])
    bad = ~np.isfinite(values) & needed
    if bad.any():
        survey.refuse_times([name])
        raise InputError(
            f"In the outputs, {survey.cell(name, int(bad.argmax()))}, where a finite number is "
            "needed. Correct it, or remove that replication and close the gap."
        )
    return values


def _labels(survey: Survey, keys: list[Any]) -> None:
    for name in keys:
        empty = survey.frame[name].isna().to_numpy()
        if empty.any():
            raise InputError(
                f"In the outputs, {survey.cell(name, int(empty.argmax()))}, which names the "
                "alternative. Fill it in on every row."
            )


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


def read_long(survey: Survey, by: list[Any] | None, objective: Any, account: Account) -> Samples:
    frame = survey.frame
    objective = survey.objective(by) if objective is None else objective
    refuse_stacked(survey, by, objective)
    keys = by or survey.by(objective)
    if by is None and (caution := may_be_stacked(survey, keys, objective)):
        account.cautions.append(caution)
    _labels(survey, keys)
    outputs = finite(survey, objective)
    group = survey.groups(keys)
    k = int(group.max()) + 1
    _refuse_repeats(survey, keys, objective, by is not None, account)
    if keys == ["alternative"] and pd.api.types.is_integer_dtype(frame["alternative"]):
        group = pd.factorize(frame["alternative"], sort=True)[0]  # so that positions stay so
    order = np.argsort(group, kind="stable")
    count = np.bincount(group).astype(np.int64)
    firsts = order[np.cumsum(count) - count]
    if len(keys) == 1 and keys[0] in survey.text:
        _refuse_slips(survey, keys[0], firsts, count, account)
    described = [
        name
        for name in frame.columns
        if name in keys
        or (
            name in survey.rest
            and name != objective
            and list(frame.columns[:3]) != STORED
            and 1 < survey.profile[name].distinct <= k == survey.count([*keys, name]) < len(frame)
        )
    ]
    unused = [name for name in survey.rest if name not in (*described, objective)]
    account.alternatives, account.output = listing(keys), repr(objective)
    account.skip_columns([name for name in survey.counters if name not in described], "numbering")
    account.skip_columns(unused, "not used")
    if count.max() == 1 < k and not survey.counters:
        account.cautions.append(
            f"Each alternative has one row, which was read as one replication. If it is a mean: "
            f"{EXPORT_REPLICATIONS}"
        )
    others = frame[[name for name in unused if name in survey.numbers]].iloc[order]
    numbering = _numbering(survey, keys, order)
    alternatives = frame[described].iloc[firsts]
    return Samples(
        alternatives, count, outputs[order], order, numbering, others, name=str(objective)
    )


def _refuse_slips(survey: Survey, name: Any, firsts: Ints, count: Ints, account: Account) -> None:
    """A rare label that is a common one but for case or punctuation would split an alternative."""
    if count.min() > 2:
        return
    labels = survey.frame[name].iloc[firsts].tolist()
    folded = [unicodedata.normalize("NFKC", str(x)).casefold().strip(" .,;") for x in labels]
    common = {fold: label for fold, label, n in zip(folded, labels, count, strict=True) if n > 2}
    for j in np.flatnonzero(count <= 2):
        if folded[j] in common:
            raise InputError(
                f"In the outputs, {survey.cell(name, int(firsts[j]))}, but other rows have "
                f"{common[folded[j]]!r}. Spell them alike, or name them further apart."
            )
    for j in np.flatnonzero(count <= 2)[:100]:
        if within := [label for fold, label in common.items() if fold and fold in folded[j]]:
            account.cautions.append(
                f"In the outputs, {survey.cell(name, int(firsts[j]))}, which was read as an "
                f"alternative of its own. If it is {within[0]!r}, spell them alike."
            )
            break


def _refuse_repeats(
    survey: Survey, keys: list[Any], objective: Any, chosen: bool, account: Account
) -> None:
    """A replication that is counted twice would overstate what is known.

    Where the user has ``chosen`` the keys, a number may come again in a later batch of outputs.
    """
    counters = [name for name in survey.counters if name not in keys]
    # A row's own number, or the name of its run, would make any repeat look new.
    serial = set(counters) - {*named(counters, ("seed", *words.RUN[1:]))}
    proper = [
        c for c in counters if not (c in survey.indexes or (c in serial and survey.is_unique(c)))
    ]
    numbered = named(proper, words.NUMBERING) or set(counters) - set(proper) <= set(survey.indexes)
    if numbered and survey.count(keys + proper) > survey.count(keys):
        counters = proper
    elif set(counters) <= set(survey.indexes):
        return
    group = survey.groups(keys + counters)
    again = pd.Series(group).duplicated().to_numpy()
    together = (np.diff(group) == 0).sum() == again.sum() and group.max() >= survey.count(keys)
    if chosen and again.any() and not together:
        account.cautions.append(
            f"Some values of {counters[0]!r} come more than once for the same {listing(keys)}. "
            "Each row was counted as a replication, which is right only if its random numbers "
            "were its own and its settings the same."
        )
        group = survey.groups([*keys, *counters, objective])
        again = pd.Series(group).duplicated().to_numpy()
    if again.any():
        second = int(again.argmax())
        first = row_number(survey.frame, int((group == group[second]).argmax()))
        raise InputError(
            f"In the outputs, a replication is listed twice: {survey.cell(counters[0], second)}, "
            f"as row {first} does for the same {listing(keys)}. Remove or renumber the repeat. "
            "If they differ in a setting, give all the columns that name the alternative, as in "
            f"{option('by', ','.join([*map(str, keys), 'SETTING']))}."
        )


def _numbering(survey: Survey, keys: list[Any], rows: Ints) -> pd.DataFrame:
    """The replication's number and seed in each of ``rows``, where the table has them."""
    names = [name for name in survey.counters if name not in (*keys, *survey.indexes)]
    return survey.frame[names].iloc[rows]


def read_wide(survey: Survey, by: list[Any] | None, objective: Any, account: Account) -> Samples:
    _refuse_unused("wide", by=by, objective=objective)
    frame = survey.frame
    # Text with no digit in it is a remark. Any other, such as "12 min", may be a spoilt output.
    beside = [name for name in survey.text if _is_remark(frame[name], name == frame.columns[0])]
    counting = [name for name in survey.numbers if survey.only_counts(name, survey.numbers)]
    names = [name for name in survey.rest if name not in beside + counting]
    if not names:
        survey.refuse_times(survey.text)
        raise InputError(f"None of the columns {listing(frame.columns)} holds outputs.")
    count = np.array([_extent(frame[name].notna().to_numpy()) for name in names], dtype=np.int64)
    rows = np.arange(len(frame))
    outputs = [finite(survey, name, rows < n)[:n] for name, n in zip(names, count, strict=True)]
    if len(names) > 2 and _is_like_seeds(survey, names[0], outputs):
        account.cautions.append(
            f"Column {names[0]!r} was read as an alternative, but its whole numbers are unlike the "
            "other outputs. If they are seeds or numbers of runs, name the column 'seed'."
        )
    account.alternatives, account.output = "the header", "each cell"
    account.skip_columns(survey.counters + counting, "numbering")
    used = {*names, *survey.counters, *counting}
    account.skip_columns([name for name in frame.columns if name not in used], "not used")
    at = np.concatenate([rows[:n] for n in count])
    alternatives = pd.DataFrame({"alternative": names})
    return Samples(alternatives, count, np.concatenate(outputs), at, _numbering(survey, [], at))


def _is_like_seeds(survey: Survey, name: Any, outputs: list[Floats]) -> bool:
    largest = max(np.abs(values).max(initial=0) for values in outputs[1:])
    distinct = survey.profile[name].whole and survey.is_unique(name)
    return distinct and bool(np.median(outputs[0]) > 20 * largest)


def _is_remark(cells: pd.Series, first: bool) -> bool:
    if cells.dtype.kind == "M" or first:
        return bool(cells.dtype.kind == "M" or np.isnan(floats(cells)).all())
    return not cells.dropna().astype(str).str.contains(r"\d|^#|(?i:^n/?an?$)").any()


def _extent(present: Any) -> Any:
    """How far the filled cells reach along the last axis."""
    return (present * np.arange(1, present.shape[-1] + 1)).max(axis=-1)


def read_rows(survey: Survey, by: list[Any] | None, objective: Any, account: Account) -> Samples:
    _refuse_unused("rows", objective=objective)
    frame = survey.frame
    columns = [name for name in frame.columns if not named([name], words.STATISTIC)]
    if survey.numbered:
        first = list(frame.columns).index(survey.numbered[0])
        keys = by or [*frame.columns[:first], *survey.text]
    else:
        keys = by or named(columns, words.ALTERNATIVE) + survey.text + survey.counters
    keys = list(dict.fromkeys(keys))
    names = survey.numbered or [name for name in columns if name not in keys + survey.text]
    if not names:
        raise InputError(f"None of the columns {listing(frame.columns)} holds outputs.")
    count = _extent(frame[names].notna().to_numpy()).astype(np.int64)
    outputs = np.column_stack([finite(survey, name, j < count) for j, name in enumerate(names)])
    _refuse_responses(names, outputs)
    account.alternatives = listing(keys) or "their rows, from 0"
    account.output = f"each cell of the columns {listing(names)}"
    account.skip_columns([c for c in frame.columns if c not in (*keys, *names)], "not used")
    rows, places = np.nonzero(np.arange(len(names)) < count[:, None])
    numbering = pd.DataFrame({"column": pd.Categorical.from_codes(places, pd.Index(names))})
    return Samples(
        one_each(survey, keys), count, outputs[rows, places], rows, numbering, across=True
    )


def _refuse_responses(names: list[Any], outputs: Floats) -> None:
    """Columns with names of their own, on scales far apart, are not replications of one output."""
    own = [j for j, name in enumerate(names) if not any(map(str.isdigit, str(name)))]
    if len(own) < max(2, len(names) - 1) or len(outputs) < 2:
        return
    sizes = np.abs(outputs[:, np.isfinite(outputs).all(axis=0)])
    varied = sizes[:, sizes.min(axis=0) > 0]
    if varied.shape[1] > 1 and varied.min(axis=0).max() > 3 * varied.max(axis=0).min():
        raise InputError(
            f"The columns {listing(names)} are on different scales, so they look like settings "
            "and responses, with one row for each alternative and no spread. "
            f"{EXPORT_REPLICATIONS} If they are replications, name them rep1, rep2 and so on."
        )


def one_each(survey: Survey, keys: list[Any]) -> pd.DataFrame:
    """The alternatives of a table that has a row for each."""
    if not keys:
        return pd.DataFrame({"alternative": np.arange(len(survey.frame))})
    _labels(survey, keys[:1])
    again = pd.Series(survey.groups(keys)).duplicated().to_numpy()
    if again.any():
        raise InputError(
            f"In the outputs, {survey.cell(keys[0], int(again.argmax()))}, as an earlier row "
            "does. Give each alternative one row."
        )
    return survey.frame[keys]


def _refuse_unused(layout: str, **settings: Any) -> None:
    for name, value in settings.items():
        if value is not None:
            raise InputError(
                f"{name} (--{name}) has no meaning with {LAYOUTS[layout]}. Leave it out, or give "
                f"{option('layout', 'long')}."
            )


READERS = {"long": read_long, "wide": read_wide, "rows": read_rows}
