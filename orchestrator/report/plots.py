"""The plots of a result."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from orchestrator.findings import Findings
from orchestrator.report import (
    conditions,
    curves,
    factors,
    facts,
    outputs,
    question,
    search,
    wording,
)
from orchestrator.report.canvas import (
    ACCENT,
    FAINT,
    GOAL,
    INK,
    MUTED,
    RIVAL,
    Plain,
    blank,
    folded,
    mark_limits,
    name_rows,
    room,
    text_style,
)
from orchestrator.report.names import Names
from stopping.arrays import Ints
from stopping.validation import InputError

CONTENDERS = 10
WIDE, NARROW = 8.0, 3.7  # inches, for a desk and for a phone


def figure(findings: Findings, kind: str) -> Figure:
    """One plot of the report, by its kind."""
    return draw(findings, kind, findings.answer.order(), WIDE)


def draw(findings: Findings, kind: str, ranked: Ints, width: float) -> Figure:
    """A plot ``width`` inches wide, given the alternatives in order of merit."""
    if kind == "conditions":
        if changes := conditions.of(findings):
            return conditions.draw(findings, changes, width)
        return _nothing(width, "There are no estimates by condition.")
    if kind == "search":
        if findings.answer.search and findings.answer.search.trace:
            return search.draw_course(findings, width)
        return _nothing(width, "No search has found anything yet.")
    if kind == "factors" and findings.answer.search:
        if cuts := search.slices(findings):
            return search.draw_slices(findings, cuts, width)
        return _nothing(width, "No neighbour of the answer has raced.")
    if findings.by_pair is not None and kind in ("spread", "outputs", "curves", "question"):
        ranked, findings = findings.by_pair.order(), findings.samples
    elif findings.selections is not None and kind in ("contenders", "factors"):
        return _nothing(width, "Each condition has its own answer: draw 'conditions'.")
    if kind == "contenders":
        return _contenders(findings, ranked, width)
    if kind == "question":
        return question.draw(findings, width)
    if kind == "factors":
        if found := factors.of(findings):
            return factors.draw(findings, found, width)
        return _nothing(width, "The alternatives have no factors.")
    if kind == "spread":
        if outputs.of_leaders(findings, ranked):
            return outputs.spread(findings, ranked, width)
        return _nothing(width, "There are no outputs of single replications.")
    if kind == "outputs":
        if outputs.other_names(findings):
            return outputs.others(findings, ranked, width)
        return _nothing(width, "There are no other outputs.")
    if kind == "curves":
        if curves.names(findings):
            return curves.draw(findings, ranked, width)
        return _nothing(width, "No output is a curve.")
    if kind == "progress":
        return _progress(findings, width)
    if kind == "allocation":
        return _allocation(findings, ranked, width)
    if kind == "time":
        return _time(findings, width)
    raise InputError(
        "kind must be 'contenders', 'factors', 'spread', 'outputs', 'curves', 'question', "
        f"'conditions', 'search', 'progress', 'allocation' or 'time', not {kind!r}."
    )


def _nothing(width: float, why: str) -> Figure:
    plot, axes = blank(width, 1.0)
    axes.set_axis_off()
    axes.text(0.5, 0.5, why, **text_style(ha="center", va="center"))
    return plot


def _contenders(findings: Findings, ranked: Ints, width: float) -> Figure:
    name = facts.drawn(findings)
    top = facts.contenders(findings, ranked, CONTENDERS, name)
    if not np.isfinite(top.mean).any():
        return _nothing(width, "No replication has finished.")
    names, key = Names(findings).short(top.positions, room(width))
    plot, axes = blank(width, 0.9 + 0.29 * len(names) + 0.2 * bool(key))
    for row, (mean, low, high) in enumerate(zip(top.mean, top.low, top.high, strict=True)):
        colour = ACCENT if top.selected[row] else RIVAL
        axes.plot([low, high], [row, row], color=colour, linewidth=2.5)
        axes.plot([mean], [row], "o", color=ACCENT if top.selected[row] else MUTED, markersize=6)
    delta = findings.answer.delta
    if (
        delta
        and len(findings.selected) == 1
        and len(names) > 1
        and findings.answer.question.is_simple
    ):
        best = findings.sign * np.nanmax(findings.sign * top.mean)
        axes.axvspan(best - findings.sign * delta, best, color=ACCENT, alpha=0.1, linewidth=0)
    mark_limits(axes, facts.limits(findings, name))
    name_rows(axes, names, top.selected.tolist(), key, width)
    axes.grid(True, axis="x", color=FAINT)
    if max(len(Plain()(tick)) for tick in axes.get_xticks()) > 6:
        axes.xaxis.set_major_locator(MaxNLocator(4 if width == WIDE else 1, min_n_ticks=1))
    axes.set_xlabel(folded(Names(findings).axis(name), 0.6 * width), **text_style())
    return plot


def _progress(findings: Findings, width: float) -> Figure:
    name, threshold = findings.answer.quantity, findings.answer.threshold
    x, y = facts.trace(findings)
    if not len(x):
        return _nothing(width, "The rule has not been checked yet.")
    plot, axes = blank(width, 2.8 if len(x) > 1 else 2.0)
    axes.plot(x, y, color=ACCENT, linewidth=2, marker="o" if len(x) < 30 else "", markersize=3.5)
    axes.plot(x[-1:], y[-1:], "o", color=ACCENT, markersize=7, clip_on=False, zorder=4)
    levels = y if threshold is None else np.append(y, threshold)
    if wording.quantity(name).is_probability:
        axes.set_ylim(0, 1.09)
        axes.set_yticks(np.linspace(0, 1, 5))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0%}"))
    else:
        if levels.min() > 0 and levels.max() > 20 * levels.min():
            axes.set_yscale("log")
            axes.yaxis.set_minor_locator(NullLocator())
            if levels.max() < 300 * levels.min():
                axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        elif levels.min() >= 0 and levels.max() > 0:
            axes.set_ylim(-0.03 * levels.max(), 1.15 * levels.max())
        axes.yaxis.set_major_formatter(Plain())
    if threshold is not None:
        axes.axhline(threshold, color=GOAL, linestyle=(0, (4, 3)), linewidth=1.2)
        axes.annotate(
            f"Target: {wording.quantity(name).goal(threshold)}",
            (0.01, threshold),
            (0, 5),
            xycoords=axes.get_yaxis_transform(),
            textcoords="offset points",
            **text_style(color=GOAL, bbox={"facecolor": "white", "linewidth": 0, "pad": 1}),
        )
    axes.grid(True, axis="y", color=FAINT)
    ticks = 6 if width == WIDE else 3 if x[-1] < 1e6 else 2
    axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
    if len(x) == 1:
        axes.set_xlim(0, 1.1 * max(x[0], 1))
    axes.set_xlabel("Replications", **text_style())
    axes.set_ylabel(wording.quantity(name).title or wording.capital(name), **text_style())
    return plot


def _allocation(findings: Findings, ranked: Ints, width: float) -> Figure:
    bands, key = facts.bands(findings, ranked, room(width))
    total = sum(band.replications for band in bands)
    if not total:
        return _nothing(width, "No replication has finished.")
    each = [band.replications / band.alternatives for band in bands]
    plot, axes = blank(width, 0.55 + 0.3 * len(bands) + 0.2 * bool(key))
    colours = [ACCENT if band.selected else RIVAL for band in bands]
    bars = axes.barh(range(len(bands)), each, height=0.62, color=colours)
    notes = []
    for band, count in zip(bands, each, strict=True):
        share = band.replications / total
        part = "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"
        more = " each" * (band.alternatives > 1)
        whole = f"{wording.amount(count)}{more}  ({part} of all)"
        notes.append(whole if width == WIDE else f"{wording.amount(count)} ({part})")
    axes.bar_label(bars, notes, padding=5, **text_style(fontsize=9.5))
    names = [
        band.name.removeprefix("" if width == WIDE or len(ranked) < 1e4 else "Ranks ")
        for band in bands
    ]
    name_rows(axes, names, [band.selected for band in bands], key, width)
    axes.set_xlim(0, max(each) * (1.4 if width == WIDE else 2.0))
    axes.set_xticks([])
    axes.spines["bottom"].set_visible(False)
    axes.set_xlabel("Replications per alternative", **text_style(loc="left"))
    return plot


def _time(findings: Findings, width: float) -> Figure:
    if not facts.is_timed(findings):
        return _nothing(width, "Nothing was simulated or timed here.")
    whole, tally = findings.answer.effort.seconds, findings.answer.tally
    rows = [
        (
            f"{name}: {wording.duration(seconds)} of {wording.duration(whole)}",
            seconds / whole,
        )
        for name, seconds in (
            (
                wording.counted(tally.exact_checks, "exact check"),
                tally.exact_seconds,
            ),
            (
                wording.counted(tally.prechecks, "quick precheck"),
                tally.precheck_seconds,
            ),
        )
        if seconds
    ]
    colours = [RIVAL] * len(rows)
    if math.isfinite(findings.utilization):
        rows = [("Workers busy simulating", findings.utilization), *rows]
        colours = [ACCENT, *colours]
    if not rows:
        return _nothing(width, f"The run took {wording.duration(whole)}.")
    plot, axes = blank(width, 0.1 + 0.55 * len(rows))
    axes.barh(range(len(rows)), 1, height=0.3, color=FAINT)
    axes.barh(range(len(rows)), [min(share, 1) for _, share in rows], height=0.3, color=colours)
    for row, (name, share) in enumerate(rows):
        axes.text(0, row - 0.27, name, **text_style(color=INK))
        axes.text(1, row - 0.27, wording.percent(share), **text_style(color=INK, ha="right"))
    axes.set(xlim=(0, 1), ylim=(len(rows) - 0.75, -0.62))
    axes.set_axis_off()
    return plot
