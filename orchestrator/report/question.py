"""Plot the objective against each limit, or against the other objectives."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orchestrator.findings import Findings
from orchestrator.report import alike, facts
from orchestrator.report.canvas import (
    ACCENT,
    FAINT,
    RIVAL,
    Plain,
    blank,
    folded,
    mark_limits,
    styled,
    text_style,
)
from orchestrator.report.names import Names
from stopping.arrays import Bools, Floats, Ints
from stopping.question import Limit
from stopping.validation import InputError

_PANELS = 4
_NAMED = 8  # selected alternatives; the names of more would overlap
_DOTS = 600  # the nearest to the answer; more would hide it, and swell the page
_FAR = 3.5  # interquartile ranges from the middle, beyond which a dot does not stretch an axis


def draw(findings: Findings, width: float) -> Figure:
    """A panel for each further quantity, with the first objective upward."""
    question = findings.answer.question
    if not question.weighs:
        raise InputError("The plot 'question' needs constraints or a trade-off.")
    first, signs = question.objective, question.objectives
    names = [*list(signs)[1:], *(limit.name for limit in question.limits)]
    means = {name: facts.estimates(findings, name).mean for name in (first, *names)}
    names = [name for name in dict.fromkeys(names) if name != first][:_PANELS] or [first]
    meets = np.ones(len(findings.alternatives), dtype=np.bool_)
    for name, side, bound, _ in question.limits:
        meets &= side * (means[name] - bound) >= 0
    nearest = [] if findings.answer.nearest is None else [findings.answer.nearest]
    marked = np.array(list(alike.groups(findings)) or nearest, np.int64)
    called, key = (
        Names(findings).short(marked.tolist(), 30) if 0 < len(marked) <= _NAMED else ([], "")
    )
    plot, axes = blank(width, (3.6 if width > 5 else 3.0) * len(names))
    grid = plot.add_gridspec(len(names), 1)
    axes.remove()
    for row, name in enumerate(names):
        axes = styled(plot.add_subplot(grid[row]), width)
        _panel(axes, means[name], means[first], meets, marked, facts.limits(findings, name))
        if called and not key:
            _name(axes, means[name][marked], means[first][marked], called)
        axes.set_xlabel(folded(Names(findings).axis(name), 0.8 * width), **text_style())
        axes.set_ylabel(folded(Names(findings).axis(first), 3.0), **text_style())
    return plot


def _panel(
    axes: Axes,
    x: Floats,
    y: Floats,
    meets: Bools,
    marked: Ints,
    limits: list[Limit],
) -> None:
    shown = _nearest(x, y, marked)
    for at, face in ((shown[~meets[shown]], "white"), (shown[meets[shown]], RIVAL)):
        axes.plot(x[at], y[at], "o", color=RIVAL, markerfacecolor=face, markersize=4.5)
    axes.plot(x[marked], y[marked], "o", color=ACCENT, markersize=8.5, markeredgecolor="white")
    mark_limits(axes, limits)
    edges = [limit.bound + limit.side * step for limit in limits for step in (0, limit.tolerance)]
    axes.set_xlim(_span(x[shown], np.append(x[marked], edges)))
    axes.set_ylim(_span(y[shown], y[marked]))
    axes.grid(True, color=FAINT)
    whole = not (y[shown] % 1).any()
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))
    axes.yaxis.set_major_formatter(Plain())


def _name(axes: Axes, x: Floats, y: Floats, names: list[str]) -> None:
    """Each name beside its dot, on the side that has more room."""
    middle = np.mean(axes.get_xlim())
    for name, *at in zip(names, x.tolist(), y.tolist(), strict=True):
        side = 1 if at[0] < middle else -1
        style = text_style(color=ACCENT, fontsize=9, ha="left" if side > 0 else "right")
        text = axes.annotate(
            name, (at[0], at[1]), (7 * side, 4), textcoords="offset points", **style
        )
        text.set_in_layout(False)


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
    margin = 0.07 * ((high - low) or abs(high) or 1.0)
    return float(low - margin), float(high + margin)
