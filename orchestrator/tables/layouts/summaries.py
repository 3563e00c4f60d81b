"""Read summary tables, which give each alternative's count, mean and spread."""

from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables.layouts import vocabulary as words
from orchestrator.tables.layouts.account import ReadingLog, listing
from orchestrator.tables.layouts.asking import Unclear, objectives
from orchestrator.tables.layouts.detection import readings
from orchestrator.tables.layouts.extraction import one_each, refuse_unused
from orchestrator.tables.layouts.survey import Survey
from orchestrator.tables.layouts.vocabulary import named
from stopping.arrays import Floats
from stopping.numerics.moments import Moments

# Columns of a result's table, which an export has after those of the alternatives.
_EXPORTED = ["replications", "mean", "stderr", "low", "high", "difference", "p_feasible"]
_EXPORTED += ["observed_mean", "predicted_mean", "failures", "excluded"]


def read_summary(survey: Survey, account: ReadingLog) -> tuple[pd.DataFrame, Moments]:
    refuse_unused(survey, "summary", "replication")
    by, objective = list(survey.given.by), survey.given.objective
    columns = [name for name in survey.frame.columns if name not in by]
    size, centre, spread, kind = _summary_columns(columns, objective)
    n = survey.finite(size)
    uncountable = (n < 0) | (n % 1 != 0) | (n > 2**53)
    survey.refuse(size, uncountable, "where a whole number of replications is needed")
    mean = np.where(n > 0, survey.finite(centre, n > 0), 0)
    value = np.where(n > 1, survey.finite(spread, n > 1), 0)
    survey.refuse(spread, value < 0, "where a number of at least 0 is needed")
    with np.errstate(over="ignore"):
        variance = value if kind in words.VARIANCE else value * value
        m2 = variance * (n if kind in words.ERROR else 1) * np.maximum(n - 1, 0)
    keys = by or _keys(columns, [size, centre, spread])
    _check_count(survey, columns, keys, size, account)
    _check_spread(columns, centre, spread, account)
    account.alternatives = listing(keys) or "their rows, from 0"
    account.output = f"the mean {centre!r}, with the spread {spread!r} and the count {size!r}"
    unused = [name for name in columns if name not in (*keys, size, centre, spread)]
    account.skip_columns(unused, "one value for each alternative")
    k = len(n) - _ends_in_total(survey, keys, n, mean, account)
    alternatives = one_each(Survey(survey.frame[:k], survey.given), keys)
    return alternatives, Moments(n[:k].astype(np.int64), mean[:k], m2[:k], np.zeros(k))


def _check_count(
    survey: Survey, columns: list[Any], keys: list[Any], size: Any, account: ReadingLog
) -> None:
    """Raise a doubt if "n" or "count" may be a parameter, as another column could be the count."""
    frame = survey.frame
    others = [name for name in named(columns, words.COUNT) if name in survey.numbers]
    others = [name for name in others if (frame[name] != frame[size]).any()]
    if others and named([size], ("n", "count")):
        problem = (
            f"Column {size!r} was read as the number of replications, but {others[0]!r} may be."
        )
        by = [*(key for key in keys if key != others[0]), size]
        reading = (f"{others[0]!r} counts the replications", {"by": by})
        account.doubts.append(Unclear(problem, [reading]))


def _check_spread(columns: list[Any], centre: Any, spread: Any, account: ReadingLog) -> None:
    """Raise a doubt if a spread that names no output, such as "sd", may belong to another mean."""
    spreads = {name: about for name, _, about in words.statistics(columns, words.SPREAD)}
    means = {name: about for name, _, about in words.statistics(columns, words.MEAN)}
    if means.pop(centre, "") == spreads[spread]:
        return
    if others := [
        name for name, about in means.items() if not about or about not in spreads.values()
    ]:
        account.doubts.append(
            Unclear(
                f"Column {spread!r} was read as the spread of {centre!r}, but may be that of "
                f"{others[0]!r}. Name each spread after its output, as in 'cost_sd'."
            )
        )


def _keys(columns: list[Any], read: list[Any]) -> list[Any]:
    """The columns that are no statistics. A min and a max ahead of those are parameters."""
    subjects = {""} | {about for _, _, about in words.statistics(columns, words.SPREAD)}
    leading = columns[: min(map(columns.index, read))]
    used = [
        name
        for name, word, about in words.statistics(columns, words.STATISTIC)
        if about in subjects
        and word not in words.COUNT
        and (about or name not in leading or word in words.SPREAD)
    ]
    if read == _EXPORTED[:3]:
        used += [name for name in columns[len(leading) :] if name in _EXPORTED]
    return [name for name in columns if name not in read + used]


def _ends_in_total(
    survey: Survey, keys: list[Any], n: Floats, mean: Floats, account: ReadingLog
) -> bool:
    """Whether the last row pools all the others, and has a label that says so, or none."""
    if len(n) < 3 or n[-1] != n[:-1].sum() or not np.isclose(n @ mean, 2 * n[-1] * mean[-1], 0.005):
        return False
    label = survey.frame[keys[0]].iloc[-1] if keys else len(n) - 1
    if words.is_statistic(label) or pd.isna(label):
        account.skip_rows(survey.frame, np.array([len(n) - 1]), "all the other rows together")
        return True
    account.cautions.append(
        f"The row of {label!r} has the count and mean of all the others together. It was compared "
        "like them: only one with a name such as 'Total' is skipped."
    )
    return False


def _summary_columns(columns: list[Any], objective: Any) -> tuple[Any, Any, Any, str]:
    """The columns of the count, the mean and the spread, and which kind of spread it is."""
    sizes = named(columns, words.COUNT)
    spreads = words.statistics(columns, words.SPREAD)
    means = words.statistics(columns, words.MEAN)
    if objective is not None:
        means = [m for m in means if objective == m[0] or words.plain(objective) == m[2]]
        means = means or [(objective, "", "")]
    elif len(whole := [m for m in means if m[2] in [s[2] for s in spreads]]) > 1 and whole[0][2]:
        names = [name for name, _, _ in whole]
        raise Unclear(f"The summary has several means: {listing(names)}.", objectives(names))
    else:
        means = whole or means
    spreads = [s for about in ([m[2] for m in means[:1]] + [""]) for s in spreads if s[2] == about]
    for what, found in (
        ("the number of replications (n)", sizes),
        ("the mean", means),
        ("the standard deviation (sd), variance or standard error (stderr)", spreads),
    ):
        if not found:
            raise Unclear(
                f"A summary needs a column for {what}, and the columns are {listing(columns)}.",
                readings("long", "wide"),
            )
    return sizes[0], means[0][0], spreads[0][0], spreads[0][1]
