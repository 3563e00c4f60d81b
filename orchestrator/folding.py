"""Reduce an answer for pairs of an alternative and a condition to one row for each alternative."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.inputs.alternatives import Alternatives, objects
from stopping.answer import Answer, Column, Columns, Summary
from stopping.arrays import Floats, Ints

_SUMMED = (Column.REPLICATIONS, Column.FAILURES, Column.NEXT)


def selections(pairs: Answer) -> list[int | None]:
    """Under "each": the alternative that is selected in each condition, if one is."""
    count = pairs.question.across.count
    chosen = {at % count: at // count for at in pairs.selected}
    return [chosen.get(condition) for condition in range(count)]


def estimates(pairs: Answer) -> Floats:
    """Those of the objective that put the pairs in order."""
    return pairs.columns.get(Column.ADJUSTED, pairs.columns[Column.MEAN])


def folded(pairs: Answer, conditions: Alternatives) -> Answer:
    """Under "worst", an alternative has the objective and each limit where that is at its worst.

    Under "each" it has no one value, so it has only the number of conditions that it wins.
    """
    question, count = pairs.question, len(conditions)

    def rows(values: NDArray[Any]) -> NDArray[Any]:
        return values.reshape(-1, count)

    def least(merit: Floats) -> Ints:
        at: Ints = rows(merit).argmin(axis=1) + np.arange(0, len(merit), count)
        return at

    selected = [at // count for at in pairs.selected]
    columns: Columns = {Column.REPLICATIONS: rows(pairs.counts).sum(axis=1)}
    k, outputs = len(columns[Column.REPLICATIONS]), {}
    if question.across.meaning == "each":
        columns[Column.SELECTED_IN] = np.bincount(selected, minlength=k)
        order = np.argsort(-columns[Column.SELECTED_IN], kind="stable")
        columns |= dict.fromkeys((Column.MEAN, Column.STDERR), np.full(k, np.nan))
    else:
        worst = least(merit := question.sign * estimates(pairs))
        shown = (Column.MEAN, Column.STDERR, Column.ADJUSTED)
        columns |= {kind: pairs.columns[kind][worst] for kind in shown if kind in pairs.columns}
        if (np.ptp(rows(merit), axis=1) > 0).any():
            columns[Column.WORST_CONDITION] = objects(conditions.labels(worst % count))
        feasible = rows(pairs.columns.get(Column.FEASIBLE, np.ones(k * count))).prod(axis=1)
        columns |= {Column.FEASIBLE: feasible} if Column.FEASIBLE in pairs.columns else {}
        order = np.lexsort((-merit[worst], ~(feasible >= 0.5), ~np.isin(range(k), selected)))
        for name in filter(question.measures.__contains__, pairs.outputs):
            mean, own = pairs.outputs[name].mean, [x for x in question.limits if x.name == name]
            slack = [limit.side * (mean - limit.bound) for limit in own]
            at = worst if name == question.objective else least(np.min(slack, axis=0))
            outputs[name] = Summary(*(values[at] for values in pairs.outputs[name]))
    columns[Column.RANK] = np.argsort(order) + 1
    columns |= {n: rows(pairs.columns[n]).sum(axis=1) for n in _SUMMED if n in pairs.columns}
    if Column.EXCLUDED in pairs.columns:
        columns[Column.EXCLUDED] = pairs.excluded[::count]
    return replace(
        pairs,
        selected=tuple(dict.fromkeys(selected)),
        nearest=None if pairs.nearest is None else pairs.nearest // count,
        columns=columns,
        outputs=outputs,
        observed=None,
        curves={},
    )
