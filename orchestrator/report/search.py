"""The plots of a search: how its best value improved, and slices through its answer."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from orchestrator.describe import label
from orchestrator.findings import Findings
from orchestrator.folding import estimates
from orchestrator.inputs.axes import Parts
from orchestrator.report import facts, wording
from orchestrator.report.canvas import (
    ACCENT,
    FAINT,
    GOAL,
    INK,
    RIVAL,
    Plain,
    Plot,
    blank,
    folded,
    styled,
    text_style,
)
from orchestrator.report.names import Names
from stopping.answer import Column
from stopping.arrays import Bools, Floats, Ints
from stopping.text import printable

_POINTS = 600  # of the course; more would not show
_NAMED = 6  # levels of an unordered factor that are named beside the answer's


@dataclass(frozen=True)
class Slice:
    """The alternatives that raced and differ from the answer in one factor, in its order."""

    name: str
    x: Floats
    y: Floats
    feasible: Bools
    own: int  # the answer's place among them
    ticks: list[str] | None  # if the levels are no numbers
    log: bool


def slices(findings: Findings) -> list[Slice]:
    """Through the first selection, in its condition under "each". None if it has no neighbours."""
    space, designs = findings.alternatives.space, findings.alternatives.designs
    each = findings.selections is not None
    answer = findings.samples.answer if each else findings.answer
    leader, raced = (
        next(iter(answer.selected), answer.nearest),
        answer.search and answer.search.raced,
    )
    if space is None or designs is None or leader is None or not raced:
        return []
    width = findings.alternatives.across.width if each else 1
    rows, own = slice(leader % width, None, width), leader // width
    source = findings.samples if each else findings
    merit, drawn, found = findings.sign * estimates(answer)[rows], facts.drawn(findings.samples), []
    is_objective = drawn == answer.question.objective
    y = findings.sign * merit if is_objective else facts.estimates(source, drawn).mean[rows]
    feasible = answer.columns.get(Column.FEASIBLE, np.ones(len(answer.counts)))[rows] >= 0.5
    differs = designs != designs[own]
    for name, axis in space.axes.items():
        places = range(space.size)[space.places[name]]
        for part, place in enumerate(places):
            free = places if isinstance(axis, Parts) else [place]  # a part cannot move alone
            alike = ~np.delete(differs, free, axis=1).any(axis=1) & np.isfinite(y)
            at = _best_of_each(designs[:, place], alike & differs[:, place], merit)
            if not len(at):
                continue
            at = np.insert(
                at, own_place := designs[at, place].searchsorted(designs[own, place]), own
            )
            values = space.values(name, designs[at])
            is_tuple = not axis.is_listed and isinstance(values[0], tuple)
            values = [value[part] for value in values] if is_tuple else values
            found.append(
                Slice(
                    name=wording.shorten(Names(findings).heading(name), 24)
                    + f"[{part}]" * is_tuple,
                    x=np.array(values if axis.ordered else range(len(at)), float),
                    y=y[at],
                    feasible=feasible[at],
                    own=int(own_place),
                    ticks=None if axis.ordered else [printable(label(value)) for value in values],
                    log=getattr(axis, "log", False),
                )
            )
    return found


def _best_of_each(codes: Floats, among: Bools, merit: Floats) -> Ints:
    at = np.flatnonzero(among)
    at = at[np.lexsort((-merit[at], codes[at]))]
    first: Ints = at[np.unique(codes[at], return_index=True)[1]]
    return first


def draw_slices(findings: Findings, found: list[Slice], width: float) -> Figure:
    columns = min(len(found), 2 if width < 5 or len(found) == 4 else 3 if len(found) < 10 else 4)
    rows = math.ceil(len(found) / columns)
    height = max(1.75 * rows, 2.5)
    plot = Plot(figsize=(width, 0.3 + height), layout="constrained", facecolor="white")
    for number, each in enumerate(found, 1):
        axes = styled(plot.add_subplot(rows, columns, number), width / columns)
        if each.ticks is None:
            axes.plot(each.x, each.y, color=FAINT, linewidth=1.5)
        fill = np.where(each.feasible, RIVAL, "white")
        axes.scatter(each.x, each.y, 14, c=fill, edgecolors=RIVAL, zorder=3)
        axes.scatter(each.x[each.own], each.y[each.own], 55, color=ACCENT, zorder=4)
        if each.ticks is not None:
            named = range(len(each.x)) if len(each.x) <= _NAMED else [each.own]
            names = [wording.shorten(each.ticks[at], 10) for at in named]
            axes.set_xticks(
                named, names, **text_style(fontsize=8.5, rotation=30 * (len(names) > 3))
            )
            axes.set_xlim(-0.5, len(each.x) - 0.5)
        elif each.log:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(Plain())
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            ticks, whole = 5 if width / columns > 3 else 3, not (each.x % 1).any()
            axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=whole))
        axes.yaxis.set_major_locator(MaxNLocator(3))
        axes.yaxis.set_major_formatter(Plain())
        axes.tick_params(labelsize=8.5, pad=3)
        axes.grid(True, axis="y", color=FAINT)
        axes.set_xlabel(each.name, **text_style(color=INK))
    name = Names(findings).axis(facts.drawn(findings.samples))
    plot.supylabel(folded(name, height), **text_style())
    return plot


def draw_course(findings: Findings, width: float) -> Figure:
    """There must be a ``trace``."""
    answer, search = findings.answer, findings.answer.search
    assert search is not None
    spent, start, value = np.array(search.trace)[:: -(-len(search.trace) // _POINTS)].T
    plot, axes = blank(width, 3.0)
    for each in np.unique(start):
        own = start == each
        axes.plot(spent[own], value[own], color=RIVAL, linewidth=1, marker="o", markersize=2.5)
    chosen = findings.samples.answer if findings.selections is not None else answer
    if search.raced and np.isfinite(last := estimates(chosen)[list(chosen.selected)]).any():
        axes.axvline(search.replications, color=GOAL, linestyle=(0, (4, 3)), linewidth=1.2)
        axes.hlines(last, search.replications, answer.spent, color=ACCENT, linewidth=2.5)
        axes.annotate(
            "Race",
            (search.replications, 1),
            (5, -12),
            xycoords=axes.get_xaxis_transform(),
            textcoords="offset points",
            **text_style(color=GOAL),
        )
    axes.set_xlim(0, 1.02 * answer.spent)
    axes.yaxis.set_major_formatter(Plain())
    axes.grid(True, axis="y", color=FAINT)
    axes.set_xlabel("Replications", **text_style())
    axes.set_ylabel(folded(Names(findings).axis(answer.question.objective), 2.4), **text_style())
    return plot
