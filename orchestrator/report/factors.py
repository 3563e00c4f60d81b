"""A measure over the factors: a line for one, a heat map for two, the best of the rest for more."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from orchestrator.findings import Findings
from orchestrator.inputs.rounding import rounded, telling_digits
from orchestrator.report import facts, wording
from orchestrator.report.canvas import (
    ACCENT,
    FAINT,
    GOAL,
    INK,
    MUTED,
    RIVAL,
    Plain,
    Plot,
    folded,
    mark_limits,
    styled,
    text_style,
)
from orchestrator.report.names import Names
from stopping.answer import Column
from stopping.arrays import Bools, Floats, Ints
from stopping.question import Limit
from stopping.text import printable

_LEVELS = 40  # along an axis; more are put in bins
_FACTORS = 6
_MARKED = 30  # selected alternatives
_FAR = 3.0  # interquartile ranges beyond the worse quartile, from which a mean is off the scale
_MARK = "#f08c1e"
_SHADES = LinearSegmentedColormap.from_list("merit", ["#e3edf1", "#b5d5df", "#3d94ad", "#07404f"])


@dataclass(frozen=True)
class Factor:
    name: str
    codes: Ints  # each alternative's level, or bin of levels
    ticks: list[str]
    places: Floats | None  # of the levels on an axis, if they are numbers


def of(findings: Findings) -> list[Factor]:
    """The columns that span the alternatives, without names, row numbers and derived columns."""
    frame, found = findings.alternatives.frame, []
    k = len(frame)
    if findings.alternatives.names is not None or k < 3:
        return []
    columns = [cells for _, cells in frame.items() if _is_usable(cells)]
    levels = {cells.name: pd.factorize(cells, sort=_is_number(cells)) for cells in columns}
    repeating = [cells for cells in columns if len(levels[cells.name][1]) < k]
    free = [cells for cells in columns if len(levels[cells.name][1]) == k and _is_number(cells)]
    if len(repeating) + len(free) > 1:
        settings = [cells for cells in free if not (np.diff(cells.to_numpy(float)) == 1).all()]
        free = settings if settings or repeating else free
    group, count = np.zeros(k, dtype=np.int64), 1
    for cells in [*repeating, *free]:
        codes, values = levels[cells.name]
        finer, seen = pd.factorize(group * len(values) + codes)
        scattered = not repeating and _is_unrelated(cells, columns[0])
        if (len(seen) > count or scattered) and (_is_number(cells) or len(values) <= _LEVELS):
            found.append(_factor(Names(findings).heading(cells.name), cells, codes, values))
            group, count = finer, len(seen)
    return found[:_FACTORS]


def _is_number(cells: pd.Series) -> bool:
    return pd.api.types.infer_dtype(cells) in ("integer", "floating", "mixed-integer-float")


def _is_usable(cells: pd.Series) -> bool:
    if cells.isna().any():
        return False
    if _is_number(cells):
        return bool(np.isfinite(cells.to_numpy(float)).all())
    return pd.api.types.infer_dtype(cells) in ("string", "boolean", "categorical", "mixed-integer")


def _is_unrelated(cells: pd.Series, first: pd.Series) -> bool:
    """Whether two columns without repeats scatter, as in a random design."""
    return _is_number(first) and bool(abs(cells.rank().corr(first.rank())) < 0.95)


def _factor(name: str, cells: pd.Series, codes: Ints, values: pd.Index) -> Factor:
    name = wording.shorten(name, 40)
    if not _is_number(cells):
        return Factor(name, codes, [wording.shorten(printable(str(v)), 14) for v in values], None)
    places = values.to_numpy(float)
    if len(places) > _LEVELS:
        count = int(np.clip(np.sqrt(len(codes) / 5), 8, _LEVELS))
        bins = np.arange(len(places)) * count // len(places)
        codes, places = bins[codes], np.bincount(bins, places) / np.bincount(bins)
        return Factor(
            name, codes, [wording.amount(v, 10 * np.diff(places).min()) for v in places], places
        )
    digits = telling_digits(places)
    return Factor(name, codes, [Plain()(rounded(v, digits)) for v in places.tolist()], places)


def caption(findings: Findings, factors: list[Factor]) -> str:
    cells = pd.MultiIndex.from_arrays([factor.codes for factor in factors[:2]])
    what = "point" if len(factors) == 1 else "cell" if len(factors) == 2 else "cell and point"
    question, name = findings.answer.question, facts.drawn(findings)
    noun, best = Names(findings).measure(name), _extreme(findings, name)
    if len(factors) <= 2 and cells.is_unique:
        text = f"Each {what} is one alternative's estimated {noun}."
    else:
        text = (
            f"Each {what} is the {best} estimated {noun} of the alternatives that fall in "
            f"it. The {best} of many estimates is partly luck."
        )
    text += f" Darker is {best.replace('est', 'er')}." * (len(factors) > 1)
    if facts.limits(findings, name) and name != question.objective:
        text += " Unshaded cells break the limit." * (len(factors) > 1)
        text += " The dashed line is the limit." * (len(factors) != 2)
    elif question.limits:
        text += " Those that probably break a limit are left out."
    return text + " The selection is marked in orange." * bool(_marked(findings))


def _marked(findings: Findings) -> list[int]:
    """None, if all are selected, as in a ranking."""
    return findings.selected[:_MARKED] * (len(findings.selected) < len(findings.alternatives))


def _extreme(findings: Findings, name: str) -> str:
    return "highest" if findings.answer.question.signs[name] > 0 else "lowest"


def draw(findings: Findings, factors: list[Factor], width: float) -> Figure:
    question, columns, name = (
        findings.answer.question,
        findings.answer.columns,
        facts.drawn(findings),
    )
    sign, mean, limits = question.signs[name], facts.estimates(findings, name).mean, []
    if name == question.objective:
        mean = columns.get(Column.ADJUSTED, mean)
    else:
        limits = facts.limits(findings, name)
    merit, marked = sign * mean, np.array(_marked(findings), dtype=np.int64)
    if question.limits and not limits:
        merit = np.where(columns.get(Column.FEASIBLE, 1.0) >= np.float64(0.5), merit, np.nan)
    lines = [] if len(factors) == 2 else factors
    across = 1 if len(lines) <= 1 else 2 if width < 5 or len(lines) == 4 else 3
    heights = [
        (3.0 if len(lines) == 1 else 1.9)
        + 0.8 * any(_is_crowded(factor, width / across) for factor in lines[j : j + across])
        for j in range(0, len(lines), across)
    ]
    if len(factors) > 1:
        spans = [
            np.ptp(np.nan_to_num(_robust(_best(merit, f.codes, len(f.ticks))))) for f in factors
        ]
        two = [factors[j] for j in sorted(np.argsort(spans, kind="stable")[-2:])]
        x, y = sorted(two, key=lambda f: len(f.ticks), reverse=width > 5)
        heights.insert(0, float(np.clip(1.3 + 0.33 * len(y.ticks), 2.4, 4.6)))
    plot = Plot(figsize=(width, sum(heights)), layout="constrained", facecolor="white")
    rows = plot.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0].tolist()
    if len(factors) > 1:
        axes = styled(rows.pop(0).add_subplot(), width)
        _heat_map(axes, x, y, merit, sign, marked, limits, width)
    for j, factor in enumerate(lines):
        axes = styled(rows[j // across].add_subplot(1, across, j % across + 1), width / across)
        _line(axes, factor, merit, sign, marked, width / across)
        mark_limits(axes, limits, upright=False)
        if len(factors) == 1 and len(factor.ticks) == len(merit):
            _intervals(axes, findings, factor, name, np.isfinite(merit))
        if j % across == 0:
            text = Names(findings).heading(name, mean=True)
            axes.set_ylabel(folded(text, 2.4 if len(factors) == 1 else 1.5), **text_style())
    return plot


def _best(merit: Floats, codes: Ints, count: int) -> Floats:
    best = np.full(count, np.nan)
    np.fmax.at(best, codes, merit)
    return best


def _robust(merit: Floats) -> Floats:
    """With penalties and gaps raised to the edge of the scale, which they would otherwise fill."""
    known = merit[np.isfinite(merit)]
    if not len(known):
        return merit
    low, high = np.quantile(known, (0.25, 0.75), method="nearest")
    edge = low - _FAR * (high - low) if high > low else known.min()
    raised: Floats = np.fmax(merit, known[known >= edge].min())
    return raised


def _line(
    axes: Axes, factor: Factor, merit: Floats, sign: float, marked: Ints, width: float
) -> None:
    best = sign * _best(merit, factor.codes, len(factor.ticks))
    x = np.arange(len(best), dtype=np.float64) if factor.places is None else factor.places
    axes.plot(x, best, "o" if factor.places is None else "o-", color=ACCENT, markersize=4)
    axes.plot(
        x[factor.codes[marked]],
        sign * merit[marked],
        "o",
        color=_MARK,
        mfc="none",
        ms=11,
        mew=2,
        clip_on=False,
    )
    if factor.places is None or len(x) <= 2 * width:
        _ticks(axes, factor, x, width)
    axes.margins(0.08 if factor.places is not None else 0.4 / max(len(x) - 1, 1), 0.12)
    axes.grid(True, axis="y", color=FAINT)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(Plain())
    axes.set_xlabel(wording.shorten(factor.name, int(10 * width)), **text_style(color=INK))


def _intervals(axes: Axes, findings: Findings, factor: Factor, name: str, shown: Bools) -> None:
    assert factor.places is not None
    low, high = facts.intervals(findings, np.flatnonzero(shown), name)
    axes.vlines(factor.places[factor.codes[shown]], low, high, color=RIVAL, zorder=1)


def _room(factor: Factor, width: float) -> int:
    """How many levels' names fit side by side."""
    return max(int(10 * width / (np.mean([*map(wording.width, factor.ticks)]) + 2)), 1)


def _is_crowded(factor: Factor, width: float) -> bool:
    return factor.places is None and len(factor.ticks) > _room(factor, width)


def _ticks(axes: Axes, factor: Factor, x: Floats, width: float) -> None:
    """Every level's name, upright if they would touch; of numbers, as many as fit."""
    every = 1 if factor.places is None else -(-len(x) // _room(factor, width))
    turned = {"rotation": 90} if _is_crowded(factor, width) else {}
    axes.set_xticks(x[::every], factor.ticks[::every], **text_style(**turned))


def _heat_map(
    axes: Axes,
    x: Factor,
    y: Factor,
    merit: Floats,
    sign: float,
    marked: Ints,
    limits: list[Limit],
    width: float,
) -> None:
    shape = len(y.ticks), len(x.ticks)
    best = _best(merit, y.codes * shape[1] + x.codes, shape[0] * shape[1]).reshape(shape)
    meeting = best
    for limit in limits:
        meeting = np.where(limit.side * (sign * best - limit.bound) >= 0, meeting, np.nan)
    shade = np.where(np.isnan(meeting), np.nan, meeting if limits else _robust(meeting))
    shades = _SHADES if sign > 0 else _SHADES.reversed()
    image = axes.imshow(sign * shade, shades, origin="lower", aspect="auto", interpolation="none")
    known = shade[np.isfinite(shade)]
    digits = float(np.ptp(known)) / 5 if len(known) else np.nan
    digits = max([digits, *(limit.tolerance for limit in limits)])
    texts = {at: wording.amount(sign * best[at], digits) for at in np.ndindex(shape)}
    if shape[0] <= 12 and shape[1] * (max(map(len, texts.values())) + 1) <= 10 * width:
        for (row, column), text in texts.items():
            dark = len(known) and shade[row, column] > known.min() + 0.55 * np.ptp(known)
            colour = "white" if dark else GOAL if np.isnan(shade[row, column]) else INK
            style = text_style(ha="center", va="center", fontsize=9, color=colour)
            axes.text(column, row, text, **style)
    else:
        beyond = ("min" if sign > 0 else "max") if (best < shade).any() else "neither"
        bar = axes.figure.colorbar(image, ax=axes, format=Plain(), extend=beyond, pad=0.02)
        bar.outline.set_visible(False)
        bar.ax.tick_params(colors=MUTED, length=0)
    for i in marked:
        corner = x.codes[i] - 0.5, y.codes[i] - 0.5
        axes.add_patch(Rectangle(corner, 1, 1, fill=False, color=_MARK, lw=3, clip_on=False))
    _ticks(axes, x, np.arange(shape[1], dtype=np.float64), 0.8 * width)
    every = 1 if y.places is None else -(-shape[0] // 14)
    size = 10 if shape[0] // every <= 20 else 6
    axes.set_yticks(range(0, shape[0], every), y.ticks[::every], **text_style(fontsize=size))
    axes.spines["bottom"].set_visible(False)
    axes.set_xlabel(x.name, **text_style(color=INK))
    axes.set_ylabel(folded(y.name, 1.6), **text_style(color=INK))
