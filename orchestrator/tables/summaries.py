"""Tables that give each alternative's count, mean and spread."""

from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables import vocabulary as words
from orchestrator.tables.account import Account, listing
from orchestrator.tables.coincidence import agrees, resolution
from orchestrator.tables.layouts import Survey
from orchestrator.tables.readers import finite, one_each
from orchestrator.tables.text_table import option
from orchestrator.tables.vocabulary import named
from stopping.arrays import Floats
from stopping.moments import Moments
from stopping.validation import InputError

# Columns of a result's table, which an export has after those of the alternatives.
_EXPORTED = ["replications", "mean", "stderr", "low", "high", "difference", "p_feasible"]
_EXPORTED += ["observed_mean", "predicted_mean", "failures", "excluded"]


def read_summary(
    survey: Survey, by: list[Any] | None, objective: Any, account: Account
) -> tuple[pd.DataFrame, Moments]:
    columns = [name for name in survey.frame.columns if name not in (by or ())]
    size, centre, spread, kind = _summary_columns(columns, objective)
    n = finite(survey, size)
    _refuse(survey, size, (n < 0) | (n % 1 != 0) | (n > 2**53), "a whole number of replications")
    mean = np.where(n > 0, finite(survey, centre, n > 0), 0)
    value = np.where(n > 1, finite(survey, spread, n > 1), 0)
    _refuse(survey, spread, value < 0, "a number of at least 0")
    with np.errstate(over="ignore"):
        variance = value if kind in words.VARIANCE else value * value
        m2 = variance * (n if kind in words.ERROR else 1) * np.maximum(n - 1, 0)
    subjects = {""} | {about for _, _, about in words.statistics(columns, words.SPREAD)}
    # A min and a max ahead of the statistics are parameters, as of an inventory policy.
    leading = columns[: min(map(columns.index, (size, centre, spread)))]
    used = [
        name
        for name, word, about in words.statistics(columns, words.STATISTIC)
        if about in subjects
        and word not in words.COUNT
        and (about or name not in leading or word in words.SPREAD)
    ]
    if [size, centre, spread] == _EXPORTED[:3]:
        used += [name for name in columns[len(leading) :] if name in _EXPORTED]
    keys = by or [name for name in columns if name not in (size, centre, spread, *used)]
    account.alternatives = listing(keys) or "their rows, from 0"
    account.output = f"the mean {centre!r}, with the spread {spread!r} and the count {size!r}"
    account.skip_columns([c for c in columns if c not in (*keys, size, centre, spread)], "not used")
    k = len(n) - _ends_in_total(n, mean, m2)
    if k < len(n):
        account.skip_rows(survey.frame, np.array([k]), "all the other rows together")
        survey = Survey(survey.frame[:k])
    return one_each(survey, keys), Moments(n[:k].astype(np.int64), mean[:k], m2[:k], np.zeros(k))


def _ends_in_total(n: Floats, mean: Floats, m2: Floats) -> bool:
    """Whether the last row has the count, mean and spread of all the others' outputs pooled."""
    if len(n) < 3 or not n[-1] or n[-1] != n[:-1].sum():
        return False
    pooled = n[:-1] @ mean[:-1] / n[-1]
    squares = m2[:-1].sum() + n[:-1] @ (mean[:-1] - pooled) ** 2
    centred = agrees(mean[-1], pooled, 2 * resolution(mean))
    return bool(centred and abs(m2[-1] - squares) < 0.05 * squares)


def _summary_columns(columns: list[Any], objective: Any) -> tuple[Any, Any, Any, str]:
    """The columns of the count, the mean and the spread, and which kind of spread it is."""
    sizes = named(columns, words.COUNT)
    spreads = words.statistics(columns, words.SPREAD)
    means = words.statistics(columns, words.MEAN)
    if objective is not None:
        means = [m for m in means if objective == m[0] or words.plain(objective) == m[2]]
        means = means or [(objective, "", "")]
    elif len(whole := [m for m in means if m[2] in [s[2] for s in spreads]]) > 1 and whole[0][2]:
        raise InputError(
            f"The summary has several means: {listing(m[0] for m in whole)}. "
            f"Name the one to select on, such as {option('objective', whole[0][0])}."
        )
    else:
        means = whole or means
    spreads = [s for about in ([m[2] for m in means[:1]] + [""]) for s in spreads if s[2] == about]
    for what, found in (
        ("the number of replications (n)", sizes),
        ("the mean", means),
        ("the standard deviation (sd), variance or standard error (stderr)", spreads),
    ):
        if not found:
            raise InputError(
                f"A summary needs a column for {what}, and the columns are {listing(columns)}. "
                f"Add or rename it; or, for a row per replication, give {option('layout', 'long')}."
            )
    return sizes[0], means[0][0], spreads[0][0], spreads[0][1]


def _refuse(survey: Survey, name: Any, bad: Any, needed: str) -> None:
    if bad.any():
        where = survey.cell(name, int(bad.argmax()))
        raise InputError(f"In the outputs, {where}, where {needed} is needed.")
