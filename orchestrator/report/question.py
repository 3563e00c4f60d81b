"""The objective against each limit, or against the other objectives."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orchestrator.findings import Findings
from orchestrator.report import wording
from orchestrator.report.canvas import ACCENT, FAINT, GOAL, RIVAL, Plain, blank, styled, text_style
from stopping.answer import Column
from stopping.arrays import Bools, Floats, Ints
from stopping.text import printable
from stopping.validation import InputError

_PANELS = 4
_DOTS = 600  # the nearest to the answer; more would hide it, and swell the page
_FAR = 3.5  # interquartile ranges from the middle, beyond which a dot does not stretch an axis


def draw(findings: Findings, width: float) -> Figure:
    """A panel for each further quantity, with the first objective upward."""
    question = findings.answer.question
    if not question.weighs:
        raise InputError("The plot 'question' needs constraints or a trade-off.")
    first, signs = question.objective, question.objectives
    names = [*list(signs)[1:], *(limit.name for limit in question.limits)]
    means = {name: _means(findings, name) for name in (first, *names)}
    names = list(dict.fromkeys(names))[:_PANELS]
    meets = np.ones(len(findings.alternatives), dtype=np.bool_)
    for name, side, bound, _ in question.limits:
        meets &= side * (means[name] - bound) >= 0
    marked = findings.answer.order(max(len(findings.selected), 1))
    plot, axes = blank(width, (3.6 if width > 5 else 3.0) * len(names))
    grid = plot.add_gridspec(len(names), 1)
    axes.remove()
    for row, name in enumerate(names):
        axes = styled(plot.add_subplot(grid[row]), width)
        bounds = [limit[1:] for limit in question.limits if limit[0] == name]
        _panel(axes, means[name], means[first], meets, marked, bounds)
        axes.set_xlabel(_label(name, signs), **text_style())
        axes.set_ylabel(_label(first, signs), **text_style())
    return plot


def _means(findings: Findings, name: str) -> Floats:
    answer = findings.answer
    if name == answer.question.objective:
        return answer.columns[Column.MEAN]
    if name in answer.outputs:
        return answer.outputs[name].mean
    return np.asarray(
        findings.alternatives.frame.get(name, np.full(len(answer.counts), np.nan)), float
    )


def _label(name: str, signs: dict[str, float]) -> str:
    way = f" ({'higher' if signs[name] > 0 else 'lower'} is better)" if name in signs else ""
    return wording.shorten(printable(name), 24) + way


def _panel(
    axes: Axes,
    x: Floats,
    y: Floats,
    meets: Bools,
    marked: Ints,
    bounds: list[tuple[float, float, float]],
) -> None:
    shown = _nearest(x, y, marked)
    for at, face in ((shown[~meets[shown]], "white"), (shown[meets[shown]], RIVAL)):
        axes.plot(x[at], y[at], "o", color=RIVAL, markerfacecolor=face, markersize=4.5)
    axes.plot(x[marked], y[marked], "o", color=ACCENT, markersize=8.5, markeredgecolor="white")
    for side, bound, tolerance in bounds:
        axes.axvline(bound, color=GOAL, linestyle="--", linewidth=1.2)
        axes.axvspan(bound, bound + side * tolerance, color=GOAL, alpha=0.1, linewidth=0)
    edges = [bound + side * step for side, bound, tolerance in bounds for step in (0, tolerance)]
    axes.set_xlim(_span(x[shown], np.append(x[marked], edges)))
    axes.set_ylim(_span(y[shown], y[marked]))
    axes.grid(True, color=FAINT)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(Plain())


def _nearest(x: Floats, y: Floats, marked: Ints) -> Ints:
    """By rank in both quantities, so that units and outliers do not matter."""
    known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if len(known) <= _DOTS:
        return known
    ranks = np.stack([np.sort(v[known]).searchsorted(v) for v in (x, y)])
    distance = np.full(len(known), np.inf)
    for one in marked[:: max(len(marked) // 20, 1)]:
        distance = np.minimum(distance, np.hypot(*(ranks[:, known] - ranks[:, [one]])))
    return known[np.argpartition(distance, _DOTS)[:_DOTS]]


def _span(values: Floats, needed: Floats) -> tuple[float, float]:
    if len(values):
        low, high = np.quantile(values, (0.25, 0.75))
        values = values[np.abs(values - (low + high) / 2) <= _FAR * (high - low)]
    both = np.append(values, needed[np.isfinite(needed)])
    low, high = (both.min(), both.max()) if len(both) else (0.0, 0.0)
    margin = 0.05 * ((high - low) or abs(high) or 1.0)
    return float(low - margin), float(high + margin)
