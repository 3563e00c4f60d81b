"""The leading alternatives' mean curves, with their bands."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orchestrator.curves import half_width, index
from orchestrator.findings import Findings
from orchestrator.report import wording
from orchestrator.report.canvas import ACCENT, FAINT, GOAL, INK, Plain, Plot, styled, text_style
from orchestrator.report.names import Names
from stopping.answer import MeanCurves
from stopping.arrays import Floats, Ints
from stopping.text import printable

PANELS = 6
_LINES = ((ACCENT, "-"), (GOAL, "--"), ("#6b4fa0", "-."), ("#566672", ":"))
_POINTS = 500  # of a line; more would not show


def names(findings: Findings) -> list[str]:
    """Those that have something to draw."""
    return [name for name, each in findings.curves.items() if np.isfinite(each.mean).any()]


def draw(findings: Findings, ranked: Ints, width: float) -> Figure:
    shown, leaders = names(findings)[:PANELS], ranked[: len(_LINES)].tolist()
    labels, key = Names(findings).short(leaders, 36)
    plot = Plot(figsize=(width, 0.7 + 2.5 * len(shown)), layout="constrained", facecolor="white")
    lines = {}
    for place, name in enumerate(shown):
        axes, curves = (
            styled(plot.add_subplot(len(shown), 1, place + 1), width),
            findings.curves[name],
        )
        x = _axis(axes, curves, width)
        for i, label, (colour, dashes) in zip(leaders, labels, _LINES, strict=False):
            for row in np.flatnonzero(curves.at == i):
                at, mean, low, high = _thinned(x, curves, row)
                axes.fill_between(at, low, high, color=colour, alpha=0.16, linewidth=0)
                lines[label] = axes.plot(at, mean, dashes, color=colour, linewidth=1.6)[0]
        axes.grid(True, axis="y", color=FAINT)
        axes.yaxis.set_major_formatter(Plain())
        title = wording.shorten(Names(findings).heading(name), 40)
        axes.set_title(title, **text_style(color=INK, loc="left"))
    columns, heading = 2 if width > 5 else 1, wording.shorten(key, 40) or None
    legend = plot.legend(
        lines.values(), ["x"] * len(lines), loc="outside lower left", ncols=columns, title=heading
    )
    legend.set_frame_on(False)
    legend.get_title().set(**text_style())
    for text, label in zip(legend.get_texts(), lines, strict=True):
        text.set(text=label, **text_style(color=INK))  # a legend would drop "_name"
    return plot


def _axis(axes: Axes, curves: MeanCurves, width: float) -> Floats:
    """Where the points go. Labels that are no rising numbers are spaced evenly."""
    points, ticks = index(curves), 6 if width > 5 else 2
    if points.dtype.kind in "iuf" and points.is_monotonic_increasing:
        whole = points.dtype.kind != "f"
        axes.xaxis.set_major_locator(MaxNLocator(ticks + 1, integer=whole, steps=[1, 2, 5, 10]))
        return np.asarray(points, np.float64)
    at = np.arange(0, len(points), -(-len(points) // (ticks + 1)))
    texts = [wording.shorten(printable(str((curves.labels or points)[j])), 12) for j in at]
    axes.set_xticks(at, texts, **text_style())
    return np.arange(len(points), dtype=np.float64)


def _thinned(x: Floats, curves: MeanCurves, row: int) -> tuple[Floats, ...]:
    """Neighbouring points of a long curve are averaged, within a band that holds all of theirs."""
    mean, half = curves.mean[row], half_width(curves.n[row], curves.stderr[row])
    starts, known = np.arange(0, len(x), -(-len(x) // _POINTS)), np.isfinite(mean)
    with np.errstate(invalid="ignore"):
        line = np.add.reduceat(np.where(known, mean, 0), starts) / np.add.reduceat(
            1.0 * known, starts
        )
    return (
        x[starts],
        line,
        np.fmin.reduceat(mean - half, starts),
        np.fmax.reduceat(mean + half, starts),
    )
