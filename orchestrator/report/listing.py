"""The report's tables, as text."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.findings import Findings
from orchestrator.report import facts, wording
from stopping.answer import Column
from stopping.goals.wording import around
from stopping.text import printable

_EXTRA_COLUMNS = 6
_NEXT_ROWS = 10
_ROOM = 36  # letters of a name; a longer one lists its values under their columns' names
_COLUMNS = {  # a heading, and what it means
    Column.PGS: ("pPGS", "the probability that it is within {delta:g} of the best"),
    Column.EOC: ("pEOC", "how far it is expected to fall short of the best"),
    Column.FEASIBLE: ("Feasible", "the probability that it meets every limit"),
    Column.ADJUSTED: (
        "Adjusted",
        "the {noun}, corrected for the luck of the replications that it ran",
    ),
    Column.OBSERVED: ("Observed", "the mean of its own outputs; empty if it was never simulated"),
    Column.PREDICTED: ("Predicted", "what the other alternatives' outputs say of its mean"),
    Column.DIFFERENCE: ("Difference", "its {noun} less the baseline's"),
    Column.LOW: ("Low", "with the next column, the intervals that hold together"),
    Column.HIGH: ("High", ""),
    Column.VS_BEST_LOW: (
        "Vs. best, low",
        "with the next column, an interval for its mean less the best of the others",
    ),
    Column.VS_BEST_HIGH: ("Vs. best, high", ""),
}
_PCS = "pPCS", "the probability that it is the best"


@dataclass(frozen=True)
class Listing:
    """Rows of (name, details, whether selected, cells) under ``headings``, and what those mean."""

    key: str  # the columns whose values the names list, if they do
    headings: list[str]
    rows: list[tuple[str, str, bool, list[str]]]
    glossary: list[tuple[str, str]]


def contenders(findings: Findings, top: facts.Shown) -> Listing:
    answer, at, glossary = findings.answer, top.positions, []
    precision = facts.precision(findings, _precision(top.half_width))
    apart, question = set(findings.outputs_apart), answer.question
    apart |= {*question.objectives} if question.estimates_only else set()
    apart |= {question.objective} & question.statistics.keys()  # it has the first column
    first = question.measures[question.objective].words()
    several = question.estimates_only and not question.is_simple
    cells = {
        wording.shorten(first, 30) if several else wording.title(question.noun): [
            wording.amount(mean, precision) for mean in top.mean
        ],
        "Interval": [
            wording.span(*ends, precision) for ends in zip(top.low, top.high, strict=True)
        ],
        "Replications": [f"{count:,}" for count in answer.counts[at]],
    }
    if answer.failures.any():
        failures = zip(answer.failures[at], answer.excluded[at], strict=True)
        cells["Failures"] = [f"{count:,}" + " (excluded)" * bool(lost) for count, lost in failures]
    extra = [
        (kind, np.asarray(values[at], dtype=np.float64), output)
        for kind, values, output in answer.table().values()
        if (kind in _COLUMNS if output is None else kind is Column.MEAN and output not in apart)
        and not (kind in (Column.LOW, Column.HIGH) and answer.baseline is None)
    ]
    for name in list(question.objectives)[1:] if question.estimates_only else ():
        cells[wording.shorten(question.measures[name].words(), 30)] = _estimates(findings, name, at)
    for kind, values, output in extra[:_EXTRA_COLUMNS]:
        if np.isnan(values).all():
            continue
        if output is not None:
            heading = "Mean " * (output not in question.statistics)
            heading += wording.shorten(printable(output), 30)
            digits = _precision(2 * answer.outputs[output].stderr[at])
        else:
            (heading, sense) = _PCS if kind is Column.PGS and not answer.delta else _COLUMNS[kind]
            digits = precision
            glossary += (
                [(heading, sense.format(delta=answer.delta, noun=question.noun))] if sense else []
            )
        if kind is Column.EOC:  # the leader's is far the smallest, and matters most
            digits = float(np.fmin(digits, np.fmax(np.nanmin(values), digits / 100)))
        chance = kind in (Column.PGS, Column.FEASIBLE)
        cells[heading] = [
            wording.percent(v) if chance else wording.amount(v, digits) for v in values
        ]
    return _listing(findings, at, cells, glossary)


def _estimates(findings: Findings, name: str, at: list[int]) -> list[str]:
    columns = findings.answer.of_measure(name)
    mean = columns[Column.MEAN][at]
    own = Column.HIGH in columns and Column.DIFFERENCE not in columns
    half = columns[Column.HIGH][at] - mean if own else 0 * mean
    return [wording.BLANK if np.isnan(m) else around(m, h) for m, h in zip(mean, half, strict=True)]


def next_steps(findings: Findings) -> Listing | None:
    """The alternatives that most need more replications, if the result names any."""
    columns = findings.answer.columns
    if findings.analyzed is None or not columns[Column.NEXT].any():
        return None
    wanted = np.flatnonzero(columns[Column.NEXT])
    at = wanted[np.argsort(-columns[Column.NEXT][wanted], kind="stable")[:_NEXT_ROWS]].tolist()
    cells = {
        heading: [f"{int(count):,}" for count in columns[name][at]]
        for heading, name in (("So far", Column.REPLICATIONS), ("Run next", Column.NEXT))
    }
    return _listing(findings, at, cells, [])


def _precision(values: Any) -> float:
    """The typical size of ``values``, which sets the digits of a whole column."""
    usable = values[np.isfinite(values) & (values > 0)]
    return float(np.median(usable)) if len(usable) else np.nan


def _listing(
    findings: Findings, at: list[int], cells: dict[str, list[str]], glossary: list[tuple[str, str]]
) -> Listing:
    titles = facts.titles(findings, at)
    values, key = facts.short_names(findings, at, _ROOM)
    if key == ", ".join(findings.alternatives.frame.columns) and "…" not in "".join(values):
        titles = [(name, "") for name in values]
    else:
        key = ""
    rows = [
        (name, details, at[j] in findings.selected, [column[j] for column in cells.values()])
        for j, (name, details) in enumerate(titles)
    ]
    return Listing(key, list(cells), rows, glossary)
