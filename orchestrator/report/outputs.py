"""Plot single replications of the leading alternatives, and their other outputs."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import stdtrit

from orchestrator.differences import summary
from orchestrator.findings import Findings
from orchestrator.report import facts, wording
from orchestrator.report.canvas import (
    ACCENT,
    FAINT,
    GOAL,
    INK,
    MUTED,
    RIVAL,
    Plot,
    blank,
    folded,
    name_rows,
    room,
    styled,
    text_style,
)
from orchestrator.report.listing import Line, Listing
from orchestrator.report.names import Names
from stopping.answer import Column
from stopping.arrays import Floats, Ints
from stopping.measures import Measure
from stopping.observed import Observed
from stopping.statistics import Sd, Statistic

_LEADERS = 6
_PANELS = 12
_LISTED = 60  # outputs in the table
_DOTS = 60  # of one alternative; beyond that, only as many from its two ends
_WHISKERS = (0.05, 0.25, 0.5, 0.75, 0.95)


def leaders(ranked: Ints) -> list[int]:
    return list(map(int, ranked[:_LEADERS]))


def judged(findings: Findings) -> Measure:
    """The measure to draw the outputs of: the first statistic, or else the one that is drawn."""
    question = findings.answer.question
    return next(iter(question.statistics.values()), question.measures[facts.drawn(findings)])


def _single(findings: Findings, observed: Observed) -> Floats | None:
    """What each replication gave. For a ratio, that is its own ratio."""
    top, *rest = (observed.values.get(name) for name in judged(findings).outputs)
    if not rest or top is None:
        return top
    with np.errstate(all="ignore"):
        return None if rest[0] is None else top / rest[0]


def of_leaders(findings: Findings, ranked: Ints) -> dict[int, Floats]:
    """The outputs that ``judged`` reads, for those leaders that have any."""
    if (observed := findings.observed) is None:
        return {}
    values = _single(findings, observed)
    found = {} if values is None else {i: values[observed.rows(i)] for i in leaders(ranked)}
    return {i: np.sort(own[np.isfinite(own)]) for i, own in found.items() if np.isfinite(own).any()}


def other_names(findings: Findings) -> list[str]:
    if (observed := findings.observed) is None or not len(observed.alternative):
        return []
    shown = findings.answer.question.objective, facts.drawn(findings)
    others = (name for name, values in observed.values.items() if name not in shown and len(values))
    return findings.in_order(others)


def spread(findings: Findings, ranked: Ints, width: float) -> Figure:
    outputs, measure = of_leaders(findings, ranked), judged(findings)
    names, key = Names(findings).short(list(outputs), room(width))
    plot, axes = blank(width, 0.9 + 0.42 * len(names) + 0.2 * bool(key))
    for row, (i, values) in enumerate(outputs.items()):
        colour = ACCENT if i in findings.selected else RIVAL
        low, first, median, third, high = np.quantile(values, _WHISKERS)
        axes.hlines(row, low, high, color=colour, linewidth=1.5)
        axes.barh(row, third - first, 0.56, first, color=colour, alpha=0.35)
        axes.vlines(median, row - 0.28, row + 0.28, color=INK, linewidth=1.5)
        if isinstance(measure, Statistic):
            size = findings.answer.of_measure(measure.name)[Column.MEAN][i]
            marks = values.mean() + np.array([-size, size]) if isinstance(measure, Sd) else [size]
            axes.plot(marks, [row] * len(marks), "D", color=GOAL, mec="white", ms=8, zorder=4)
        if len(values) > _DOTS:
            values = values[(values < low) | (values > high)]
            values = values[
                np.unique(np.linspace(0, len(values) - 1, _DOTS).astype(int))[: len(values)]
            ]
        jitter = np.random.default_rng(0).uniform(-0.18, 0.18, len(values))
        axes.plot(values, row + jitter, "o", color=MUTED, alpha=0.5, markersize=3, mew=0)
    axes.use_sticky_edges = False
    name_rows(axes, names, [i in findings.selected for i in outputs], key, width)
    axes.grid(True, axis="x", color=FAINT)
    what = " / ".join(map(Names(findings).heading, measure.outputs))
    if isinstance(measure, Statistic):
        name = wording.shorten(Names(findings).measure(measure.name), 2 * room(width) - 10)
        name = f"Mean ± {name}" if isinstance(measure, Sd) else name
        axes.set_title(f"\u25c6 {name}", **text_style(color=GOAL, loc="right"))
    axes.set_xlabel(folded(f"{what}, single replications", 0.6 * width), **text_style())
    return plot


def _means(findings: Findings, name: str, at: list[int]) -> tuple[Floats, Floats]:
    """With the half-widths of their 95% intervals."""
    assert findings.observed is not None
    mean, scale, df = summary(findings.observed.only(at).moments(name))
    return mean[at], stdtrit(df[at], 0.975) * scale[at]


def others(findings: Findings, ranked: Ints, width: float) -> Figure:
    at, outputs = leaders(ranked), other_names(findings)[:_PANELS]
    names, key = Names(findings).short(at, room(width) - 8 * (width > 5))
    across = min(3 if width > 5 else 1, len(outputs))
    down, chosen = -(-len(outputs) // across), [i in findings.selected for i in at]
    size = width, down * (0.7 + 0.2 * len(at)) + 0.2 * bool(key)
    plot = Plot(figsize=size, layout="constrained", facecolor="white")
    for j, output in enumerate(outputs):
        axes = styled(plot.add_subplot(down, across, j + 1), width)
        mean, half = _means(findings, output, at)
        rows, colours = np.arange(len(at)), [ACCENT if one else RIVAL for one in chosen]
        axes.hlines(rows, mean - half, mean + half, colors=colours, linewidth=2)
        axes.scatter(mean, rows, 22, [ACCENT if one else MUTED for one in chosen], zorder=3)
        name_rows(axes, names, chosen, key, width)
        axes.tick_params(labelleft=j % across == 0, labelsize=9)
        axes.xaxis.set_major_locator(
            MaxNLocator(6 if across == 1 and width > 5 else 3, steps=[1, 2, 5, 10])
        )
        axes.grid(True, axis="x", color=FAINT)
        title = wording.shorten(Names(findings).heading(output), 26)
        axes.set_title(title, **text_style(color=INK, loc="left", fontsize=9.5))
    return plot


def table(findings: Findings, ranked: Ints) -> Listing:
    """A row for each other output, and a column for each of the first leaders."""
    at, rows = leaders(ranked)[:4], []
    names, key = Names(findings).short(at, 18)
    for output in other_names(findings)[:_LISTED]:
        mean, half = _means(findings, output, at)
        digits = float(np.fmax(np.fmin.reduce(half), np.fmax.reduce(half) / 10))
        cells = [wording.amount(m, digits) for m in mean]
        rows.append(Line(Names(findings).heading(output), cells))
    return Listing("Mean of", names, rows, [("Columns", key)] if key else [])
