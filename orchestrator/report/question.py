"""Plot the objective against each limit, or against the other objectives."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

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
    room = 60 if len(marked) == 1 and width > 5 else 30
    called, key = (
        Names(findings).short(marked.tolist(), room) if 0 < len(marked) <= _NAMED else ([], "")
    )
    plot, axes = blank(width, _height(width) * len(names))
    grid = plot.add_gridspec(len(names), 1)
    axes.remove()
    for row, name in enumerate(names):
        axes = styled(plot.add_subplot(grid[row]), width)
        _panel(axes, means[name], means[first], meets, marked, facts.limits(findings, name))
        if called and not key:
            _name(axes, means[name], means[first], marked, called, width)
        axes.set_xlabel(folded(Names(findings).axis(name), 0.8 * width), **text_style())
        axes.set_ylabel(folded(Names(findings).axis(first), 3.0), **text_style())
    _legend(plot, "Selected" if findings.selected else "Nearest", width)
    return plot


def _legend(plot: Figure, marked: str, width: float) -> None:
    """An entry for each kind of mark that was drawn, as a saved figure has no caption."""
    drawn = {
        line.get_label(): line
        for axes in plot.axes
        for line in axes.lines
        if np.size(line.get_xdata())
    }
    meanings = {
        "marked": marked,
        "others": "Not selected",
        "breaking": "Seems to break a limit",
        "limit": "Limit and tolerance",
    }
    if kinds := [kind for kind in meanings if kind in drawn]:
        legend = plot.legend(
            [drawn[kind] for kind in kinds],
            [meanings[kind] for kind in kinds],
            loc="outside upper center",
            ncols=4 if width > 5 else 2,
            frameon=False,
            columnspacing=1.2,
            handletextpad=0.4,
        )
        for text in legend.get_texts():
            text.set(**text_style(fontsize=9))


def _panel(
    axes: Axes,
    x: Floats,
    y: Floats,
    meets: Bools,
    marked: Ints,
    limits: list[Limit],
) -> None:
    shown = _nearest(x, y, marked)
    rest = np.setdiff1d(shown, marked)
    for kind, at, face in (
        ("breaking", rest[~meets[rest]], "white"),
        ("others", rest[meets[rest]], RIVAL),
    ):
        axes.plot(x[at], y[at], "o", color=RIVAL, mfc=face, markersize=4.5, label=kind)
    axes.plot(x[marked], y[marked], "o", color=ACCENT, markersize=8.5, mec="white", label="marked")
    mark_limits(axes, limits)
    edges = [limit.bound + limit.side * step for limit in limits for step in (0, limit.tolerance)]
    axes.set_xlim(_span(x[shown], np.append(x[marked], edges)))
    axes.set_ylim(_span(y[shown], y[marked]))
    axes.grid(True, color=FAINT)
    whole = not (y[shown] % 1).any()
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))
    axes.yaxis.set_major_formatter(Plain())


def _name(axes: Axes, x: Floats, y: Floats, marked: Ints, names: list[str], width: float) -> None:
    """Each name at that corner of its dot where it fits, and covers the fewest dots and names."""
    # In points. The layout comes later, so the sizes of the panel and the letters are estimates.
    panel = Bbox.from_bounds(0, 0, 72 * (width - 0.8), 72 * (_height(width) - 0.9))
    dots = (np.column_stack([x, y]) - axes.viewLim.min) / axes.viewLim.size * panel.size
    taken: list[Bbox] = []
    for name, i in zip(names, marked.tolist(), strict=True):
        roomier = 1 if dots[i, 0] < panel.width / 2 else -1
        reach = np.array([(7, 3), (7 + 5.2 * len(name), 13)])
        boxes = {
            (side, up): Bbox(np.sort(dots[i] + reach * (side, up), axis=0))
            for side in (roomier, -roomier)
            for up in (1, -1)
        }
        faults = {
            corner: (
                not (panel.containsx(box.x0) and panel.containsx(box.x1)),
                box.count_overlaps(taken) + box.padded(3, 1).count_contains(dots),
            )
            for corner, box in boxes.items()
        }
        side, up = min(faults, key=faults.__getitem__)
        taken.append(boxes[side, up])
        align = {"ha": "left" if side > 0 else "right", "va": "bottom" if up > 0 else "top"}
        style = text_style(color=ACCENT, fontsize=9, **align)
        text = axes.annotate(
            name, (x[i], y[i]), (7 * side, 3 * up), textcoords="offset points", **style
        )
        text.set_in_layout(False)


def _height(width: float) -> float:
    """Of a panel, in inches."""
    return 3.6 if width > 5 else 3.0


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
