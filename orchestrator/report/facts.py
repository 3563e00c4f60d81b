"""What the plots and the page show of a result. Its size does not grow with the alternatives."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import stdtrit

from orchestrator.describe import label
from orchestrator.findings import Findings
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.report import wording
from stopping.answer import Column
from stopping.arrays import Bools, Floats, Ints
from stopping.text import printable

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


def contenders(findings: Findings, ranked: Ints, count: int) -> Shown:
    """The first of ``ranked``. Up to two more are let in if that shows them all."""
    count = max(count, min(len(findings.selected) + 3, 2 * count))
    top = ranked if len(ranked) <= count + 2 else ranked[:count]
    low, high = intervals(findings, top)
    return Shown(
        positions=top.tolist(),
        selected=np.isin(top, findings.selected),
        mean=findings.answer.columns[Column.MEAN][top],
        low=low,
        high=high,
    )


def intervals(findings: Findings, at: Ints) -> tuple[Floats, Floats]:
    """The result's own for the first that is selected, and 95% ones for each other mean alone."""
    answer, columns = findings.answer, findings.answer.columns
    if Column.LOW in columns and Column.DIFFERENCE not in columns:  # the promise is about these
        return columns[Column.LOW][at], columns[Column.HIGH][at]
    counts = answer.counts
    if findings.by_pair is not None:  # an estimate rests on one of an alternative's samples
        counts = findings.by_pair.counts.reshape(len(counts), -1).max(axis=1)
    df = counts[at] - 1.0 if answer.df is None else answer.df[at]
    quantile = stdtrit(np.where(df > 0, np.minimum(df, 1e9), np.nan), 0.975)
    low, high = columns[Column.MEAN][at] + np.outer([-1, 1], quantile * columns[Column.STDERR][at])
    if answer.selected:
        first = at == answer.selected[0]
        low[first], high[first] = answer.interval or (np.nan, np.nan)
    return low, high


def better(findings: Findings) -> str:
    """Which way is better; empty if the question does not say."""
    way = "higher" if findings.sign > 0 else "lower"
    return f"{way} is better" * findings.answer.question.directed


def precision(findings: Findings, half_width: float) -> float:
    """The least difference in means that is worth showing."""
    return float(np.fmin(half_width, max(findings.answer.delta or np.inf, half_width / 10)))


def titles(findings: Findings, positions: list[int]) -> list[tuple[str, str]]:
    """Each alternative's name; and, where a table's first column is one, its other columns."""
    alternatives = findings.alternatives
    if alternatives.names is not None:
        return [(alternatives.label(i), _settings(alternatives, i)) for i in positions]
    first = alternatives.frame.iloc[:, 0]
    names = first.iloc[positions].tolist()
    labels = [alternatives.label(i) for i in positions]
    if alternatives.frame.shape[1] > 1 and all(isinstance(name, str) and name for name in names):
        starts = [printable(f"{first.name}={name}, ") for name in names]
        if all(map(str.startswith, labels, starts)) and first.isin(names).sum() == len(names):
            rests = map(str.removeprefix, labels, starts)
            return list(zip(map(printable, names), rests, strict=True))
    return [(text, "") for text in labels]


def _settings(alternatives: Alternatives, i: int) -> str:
    """What a named row sets."""
    row = alternatives[i] if alternatives.is_table else {}
    text = ", ".join(f"{name}={label(value)}" for name, value in row.items())
    return wording.shorten(printable(text), 120)


def short_names(findings: Findings, positions: list[int], room: int) -> tuple[list[str], str]:
    """Distinct names that fit ``room``, and a key to them if they list only values."""
    names, details = zip(*titles(findings, positions), strict=True)
    key = ""
    rows = findings.alternatives.frame.iloc[positions]
    unnamed = findings.alternatives.names is None and not any(details)
    if rows.shape[1] > 1 and unnamed and max(map(wording.width, names)) > room:
        cells = {name: [printable(label(cell)) for cell in rows[name].tolist()] for name in rows}
        telling = list(cells)
        if sum(max(map(wording.width, column)) + 2 for column in cells.values()) - 2 > room:
            telling = [name for name in cells if len(set(cells[name])) > 1] or telling
        names = tuple(", ".join(cells[name][j] for name in telling) for j in range(len(rows)))
        key = printable(", ".join(telling))
    short = [wording.shorten(name, room) for name in names]
    return [
        name if short.count(name) == 1 else f"{wording.shorten(name, room - 6)} (#{i})"
        for name, i in zip(short, positions, strict=True)
    ], key


def bands(findings: Findings, ranked: Ints, room: int) -> tuple[list[RankGroup], str]:
    """Where the replications went, and a key to the names."""
    k, chosen = len(ranked), len(findings.selected)
    counts = findings.answer.counts[ranked]
    if k <= _ONE_BY_ONE:
        names, key = short_names(findings, ranked.tolist(), room)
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
