"""What the plots and the page show of a result. Its size does not grow with the alternatives."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import stdtrit

from orchestrator.findings import Findings
from orchestrator.report.names import Names
from stopping.answer import Column, Summary
from stopping.arrays import Bools, Floats, Ints
from stopping.question import Limit

_POINTS = 400  # of the trace; more would not show
_ONE_BY_ONE = 12  # up to this many alternatives, each has a bar of its own


@dataclass(frozen=True)
class Shown:
    """The selected alternatives and their nearest rivals, with intervals for their means."""

    positions: list[int]
    selected: Bools
    mean: Floats
    low: Floats
    high: Floats

    @property
    def half_width(self) -> Floats:
        return (self.high - self.low) / 2


@dataclass(frozen=True)
class RankGroup:
    """Alternatives that are neighbours in the order of merit."""

    name: str
    alternatives: int
    replications: int
    selected: bool


def estimates(findings: Findings, name: str) -> Summary:
    """Every alternative's value of one measure. A column's has no error."""
    answer, column = findings.answer, findings.alternatives.frame.get(name)
    if name == answer.question.objective:
        return Summary(answer.columns[Column.MEAN], answer.columns[Column.STDERR])
    if name in answer.outputs:
        return answer.outputs[name]
    values = np.full(len(answer.counts), np.nan) if column is None else np.asarray(column, float)
    return Summary(values, np.zeros(len(values)))


def drawn(findings: Findings) -> str:
    """The measure that plots show: the objective, unless only another needed simulating.

    If nothing meets the limits, they are what there is to see.
    """
    question, names = findings.answer.question, Names(findings)
    first = [limit.name for limit in question.limits if not findings.selected]
    found = {
        n: estimates(findings, n) for n in (*first, *question.measures) if not names.is_column(n)
    }
    random = [name for name, (mean, stderr) in found.items() if (stderr > 1e-13 * abs(mean)).any()]
    differing = [name for name, (mean, _) in found.items() if (mean > np.fmin.reduce(mean)).any()]
    return [*random, *differing, question.objective][0]


def limits(findings: Findings, name: str) -> list[Limit]:
    return [limit for limit in findings.answer.question.limits if limit.name == name]


def contenders(findings: Findings, ranked: Ints, count: int, name: str | None = None) -> Shown:
    """The first of ``ranked``, in the objective or the measure ``name``.

    Up to two more are let in if that shows them all.
    """
    name = name or findings.answer.question.objective
    count = max(count, min(int(np.isin(ranked, findings.selected).sum()) + 3, 2 * count))
    top = ranked if len(ranked) <= count + 2 else ranked[:count]
    low, high = intervals(findings, top, name)
    return Shown(
        positions=top.tolist(),
        selected=np.isin(top, findings.selected),
        mean=estimates(findings, name).mean[top],
        low=low,
        high=high,
    )


def intervals(findings: Findings, at: Ints, name: str) -> tuple[Floats, Floats]:
    """The result's own for the first selection's objective, and otherwise 95% ones, each alone."""
    answer, columns = findings.answer, findings.answer.of_measure(name)
    (mean, stderr), is_objective = estimates(findings, name), name == answer.question.objective
    if Column.LOW in columns and Column.DIFFERENCE not in columns:  # the promise is about these
        return columns[Column.LOW][at], columns[Column.HIGH][at]
    counts = answer.counts
    if findings.by_pair is not None:  # an estimate rests on one of an alternative's samples
        counts = findings.by_pair.counts.reshape(len(counts), -1).max(axis=1)
    df = counts[at] - 1.0 if answer.df is None or not is_objective else answer.df[at]
    quantile = stdtrit(np.where(df > 0, np.minimum(df, 1e9), np.nan), 0.975)
    low, high = mean[at] + np.outer([-1, 1], quantile * stderr[at])
    if answer.selected and is_objective:
        first = at == answer.selected[0]
        low[first], high[first] = answer.interval or (np.nan, np.nan)
    return low, high


def precision(findings: Findings, half_width: float) -> float:
    """The least difference in means that is worth showing."""
    return float(np.fmin(half_width, max(findings.answer.delta or np.inf, half_width / 10)))


def bands(findings: Findings, ranked: Ints, room: int) -> tuple[list[RankGroup], str]:
    """Where the replications went, and a key to the names."""
    k, chosen = len(ranked), len(findings.selected)
    counts = findings.answer.counts[ranked]
    if k <= _ONE_BY_ONE:
        names, key = Names(findings).short(ranked.tolist(), room)
        return [RankGroup(name, 1, int(counts[j]), j < chosen) for j, name in enumerate(names)], key
    edges = sorted({0, chosen, k} | {e for e in (2, 3, *10 ** np.arange(1, 9)) if chosen < e < k})
    found = []
    for low, high in pairwise(edges):
        name = f"Rank {high:,}" if high == low + 1 else f"Ranks {low + 1:,}\u2013{high:,}"
        if high <= chosen:
            name = "Selected" if findings.answer.reason == "rule" else "Leading"
        found.append(RankGroup(name, int(high - low), int(counts[low:high].sum()), high <= chosen))
    return found, ""


def trace(findings: Findings) -> tuple[Floats, Floats]:
    """Replications and the rule's quantity at each decision, ending at the result's value."""
    points = np.array(findings.answer.trace, dtype=np.float64).reshape(-1, 2)
    points = np.vstack((points, [findings.answer.replications, findings.answer.value]))
    points = points[np.isfinite(points[:, 1])]
    points = points[np.diff(points[:, 0], append=np.inf) > 0]
    if len(points) > _POINTS:
        points = points[np.linspace(0, len(points) - 1, _POINTS).round().astype(int)]
    return points[:, 0], points[:, 1]


def is_timed(findings: Findings) -> bool:
    """Whether the result comes from a run, and not from outputs made elsewhere."""
    return findings.answer.effort.seconds > 0 and findings.analyzed is None
