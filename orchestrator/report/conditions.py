"""Plot the leading alternatives across the conditions, and the best in each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from orchestrator import by_condition, folding
from orchestrator.findings import Findings
from orchestrator.report import wording
from orchestrator.report.canvas import (
    ACCENT,
    FAINT,
    GOAL,
    INK,
    Plain,
    Plot,
    folded,
    name_rows,
    room,
    styled,
    text_style,
)
from orchestrator.report.listing import Line, Listing
from orchestrator.report.names import Names
from stopping.answer import Column
from stopping.arrays import Bools, Floats, Ints

_SHOWN = 15  # conditions
_MOST_ESTIMATED = 20_000  # pairs for which a statistic of pooled outputs is worked out
_STYLES = (
    *((ACCENT, "o"), (GOAL, "s"), ("#6b4fa0", "^")),
    *(("#566672", "D"), ("#3f8f4f", "v"), ("#b0447a", "P")),
)


@dataclass(frozen=True, eq=False)
class Changes:
    """``pairs`` has an alternative and a condition for each entry of the ``values``."""

    pairs: pd.DataFrame
    values: dict[str, Floats]  # by measure
    best: Ints  # by condition, a row of ``pairs``; -1 for none
    other: Ints  # likewise: the chosen alternative's row; under "each", the runner-up's
    loss: Floats  # of the other against the best; infinite if it breaks a limit
    shown: Ints  # the conditions that there is room for


def of(findings: Findings) -> Changes | None:
    """None if there are no conditions, or no estimates for them."""
    if findings.alternatives.conditions is None or not findings.answer.replications:
        return None
    if findings.by_pair is None and findings.observed is None:
        return None
    found, question = by_condition.of(findings), findings.answer.question
    count, each = question.across.count, findings.selections is not None
    values = {name: _values(findings, found, name) for name in question.measures}
    meets = (found.answer.counts > 0) & ~findings.answer.excluded[found.alternative]
    meets &= (known := meets & np.isfinite(merit := findings.sign * values[question.objective]))
    for limit in question.limits:
        # A selection is promised only against those that have the tolerance to spare.
        meets &= limit.side * (values[limit.name] - limit.bound) >= each * limit.tolerance
    pairs = pd.DataFrame({"alternative": found.alternative, "condition": found.condition})
    leader = found.alternative == findings.answer.order(1)[0]
    chosen = np.isin(np.arange(len(meets)), found.answer.selected) if each else leader & known

    def first(among: Bools) -> Ints:
        rows, at = np.flatnonzero(among), np.full(count, -1)
        rows = rows[np.lexsort((chosen[rows], merit[rows]))]  # the best is written last
        at[found.condition[rows]] = rows
        return at

    best, other = (first(chosen), first(meets & ~chosen)) if each else (first(meets), first(chosen))
    loss = np.where(meets[other], merit[best] - merit[other], np.inf)
    loss[(other < 0) | (each & (best < 0))] = np.nan
    shown = np.arange(count) if each else np.flatnonzero(other >= 0)
    if len(shown) > _SHOWN and not each:
        shown = shown[np.argsort(-loss[shown], kind="stable")[: (loss > 0).sum() or _SHOWN]]
    changes = Changes(pairs, values, best, other, loss, shown[:_SHOWN])
    return changes if len(shown) and known.any() else None


def _values(findings: Findings, found: by_condition.PairEstimates, name: str) -> Floats:
    answer, observed, question = found.answer, found.observed, findings.answer.question
    if name == question.objective and Column.MEAN in answer.columns:
        return folding.estimates(answer)
    if name in answer.outputs:
        return answer.outputs[name].mean
    values, statistic = np.full(len(found.alternative), np.nan), question.statistics.get(name)
    if statistic is None and (column := findings.alternatives.column(name)) is not None:
        values[:] = column if observed is None else column.iloc[found.alternative]
    if statistic and observed and observed.values.keys() >= set(statistic.outputs):
        run = np.flatnonzero(answer.counts)
        for at in run[np.argsort(found.condition[run], kind="stable")[:_MOST_ESTIMATED]].tolist():
            own = (observed.values[output][observed.rows(at)] for output in statistic.outputs)
            values[at] = statistic.of(*own).estimate
    return values


def summary(findings: Findings, changes: Changes) -> str:
    """The answer to the section's question, in a few sentences."""
    table, conditions = findings.alternatives, findings.alternatives.conditions
    assert conditions is not None
    winners = changes.pairs["alternative"].to_numpy()[changes.best[changes.best >= 0]]
    if findings.selections is not None:
        said = f"The {table.across.words} have {wording.counted(len(set(winners)), 'selection')}."
        more = f" The first {_SHOWN} are shown." * (len(conditions) > _SHOWN)
        spare = ", among those with the tolerance to spare" * bool(findings.answer.question.limits)
        return f"{said}{more} The next best is by the estimates alone{spare}."
    names, objective = Names(findings), findings.answer.question.objective
    loss, leader = changes.loss, names.alternative(int(findings.answer.order(1)[0]))
    met, broken = int(np.count_nonzero(changes.other >= 0)), int(np.isinf(loss).sum())
    where = table.across.words if met == len(conditions) else f"{met:,} that it met"
    said = f"By the estimates, {leader} is the best, or ties for it, in {(loss <= 0).sum():,} of "
    said += f"the {where}" + f", and breaks a limit in {broken:,}" * bool(broken) + "."
    if (finite := np.where(np.isfinite(loss), loss, 0.0)).max() > 0:
        at = int(finite.argmax())
        rival = names.alternative(int(changes.pairs["alternative"].iat[changes.best[at]]))
        said += f" Its largest loss is {names.amount(objective, wording.amount(finite[at]))}, "
        said += f"against {rival}, "
        said += f"in the {'case' if table.across.finite else 'condition'} {names.condition(at)}."
    said += " Only those in which it loses most are shown." * (met > _SHOWN)
    return f"{said} Nothing is promised of these estimates, some of which rest on few outputs."


def table(findings: Findings, changes: Changes) -> Listing:
    """A row for each condition that is shown."""
    question, conditions = findings.answer.question, findings.alternatives.conditions
    assert conditions is not None
    who, each = changes.pairs["alternative"].to_numpy(), findings.selections is not None
    best, other = changes.best[changes.shown], changes.other[changes.shown]
    losses = changes.loss[changes.shown]
    digits = (
        np.median(sizes) if len(sizes := losses[np.isfinite(losses) & (losses > 0)]) else np.nan
    )

    def names(rows: Ints) -> list[str]:
        label = Names(findings).alternative
        return [wording.shorten(label(who[row]), 40) if row >= 0 else "none" for row in rows]

    def amounts(name: str, rows: Ints) -> list[str]:
        values = np.where(rows >= 0, changes.values[name][rows], np.nan)
        whole = name != question.objective or not np.nansum(values % 1)
        return [wording.amount(value, np.nan if whole else digits) for value in values]

    measures = {
        n: wording.shorten(Names(findings).heading(n, mean=True), 36)
        for n in list(question.measures)[:3]
    }
    cells = {"Selected" if each else "Best here": names(best)}
    if each:
        cells |= {words: amounts(name, best) for name, words in measures.items()}
        cells["Next best"] = names(other)
    else:
        cells[f"Best: {measures[question.objective]}"] = amounts(question.objective, best)
        cells |= {f"Chosen: {words}": amounts(name, other) for name, words in measures.items()}
    cells["Behind by" if each else "Chosen loses"] = [
        "breaks a limit" if np.isinf(x) else wording.amount(x, digits if x % 1 else np.nan)
        for x in losses
    ]
    rows = [
        Line(Names(findings).condition(condition), [column[j] for column in cells.values()])
        for j, condition in enumerate(changes.shown.tolist())
    ]
    return Listing("Case" if question.across.finite else "Condition", list(cells), rows, [])


def draw(findings: Findings, changes: Changes, width: float) -> Figure:
    """A panel for the objective and one for the first limit, if they vary with the condition."""
    question, conditions, pairs = (
        findings.answer.question,
        findings.alternatives.conditions,
        changes.pairs,
    )
    assert conditions is not None
    best = changes.best[changes.shown]
    winners = pairs["alternative"].to_numpy()[best[best >= 0]].tolist()
    ranked = findings.answer.order(len(_STYLES)).tolist()
    leaders = list(dict.fromkeys([*ranked[:1], *winners, *ranked[:3]]))[: len(_STYLES)]
    part = pairs[pairs["alternative"].isin(leaders) & pairs["condition"].isin(changes.shown)]
    grids = {
        name: part.assign(value=values[part.index])
        .pivot(index="condition", columns="alternative", values="value")
        .reindex(index=changes.shown, columns=leaders)
        for name, values in changes.values.items()
    }
    varied = [name for name, grid in grids.items() if grid.nunique().max() > 1]
    panels = varied[: 2 if width > 5 else 1] or [question.objective]
    each = findings.selections is not None  # then no alternative is the answer in all conditions
    rows, (labels, key) = len(changes.shown), Names(findings).short(leaders, 30)
    plot = Plot(figsize=(width, 1.7 + 0.32 * rows), layout="constrained", facecolor="white")
    for place, name in enumerate(panels):
        axes, lines = styled(plot.add_subplot(1, len(panels), place + 1), width / len(panels)), []
        for j, (i, (colour, marker)) in enumerate(zip(leaders, _STYLES, strict=False)):
            look: dict[str, Any] = {"color": colour, "marker": marker, "zorder": 9 - j}
            joined = 0.0 if len(conditions) > _SHOWN else 1.0 + (j == 0 and not each)
            y = np.arange(rows) + (not joined) * 0.1 * (j - len(leaders) / 2)
            lines += axes.plot(grids[name][i], y, linewidth=joined, markersize=5, **look)
        for limit in (limit for limit in question.limits if limit.name == name):
            axes.axvline(limit.bound, color=INK, linestyle=(0, (4, 3)), linewidth=1)
        names = [wording.shorten(Names(findings).condition(c), room(width)) for c in changes.shown]
        name_rows(axes, [""] * rows if place else names, [False] * rows, "", width)
        axes.grid(True, color=FAINT)
        axes.xaxis.set_major_formatter(Plain())
        axis = Names(findings).axis(name, worst=False)
        axes.set_xlabel(folded(axis, 0.7 * width / len(panels)), **text_style())
    columns, title = 3 if width > 5 else 1, wording.shorten(key, 40) or None
    legend = plot.legend(
        lines, labels, loc="outside upper center", ncols=columns, frameon=False, title=title
    )
    for text in (*legend.get_texts(), legend.get_title()):
        text.set(**text_style(color=INK))
    return plot
