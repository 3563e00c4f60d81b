"""The report's tables, as text."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from orchestrator.findings import Findings
from orchestrator.report import facts, wording
from orchestrator.report.names import Names
from stopping.answer import Column
from stopping.goals.wording import around

_EXTRA_COLUMNS = 6
_NEXT_ROWS = 10
_FACTORS = 6  # that get columns of their own
_COLUMNS = {  # a heading, and what it means
    Column.PGS: ("Near the best", "the probability that it is within {delta} of the best (pPGS)"),
    Column.EOC: ("Expected shortfall", "how far it is expected to fall short of the best (pEOC)"),
    Column.FEASIBLE: ("Meets the limits", "the probability that it does"),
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
_CHANCES = (Column.PGS, Column.EOC, Column.FEASIBLE)  # that rest on what a guarantee assumes
_PCS = "Is the best", "the probability that it is (pPCS)"


@dataclass(frozen=True)
class Line:
    name: str
    cells: list[str]
    factors: list[str] = field(default_factory=list)  # where there is room, in place of the name
    details: str = ""  # shown with the name
    remark: str = ""
    selected: bool = False


@dataclass(frozen=True)
class Listing:
    """Rows under ``headings``, and what those mean."""

    key: str  # heads the rows' names
    headings: list[str]
    rows: list[Line]
    glossary: list[tuple[str, str]]
    factors: list[str] = field(default_factory=list)  # the headings of the rows' factors


def contenders(findings: Findings, top: facts.Shown, alike: Mapping[int, list[int]]) -> Listing:
    """``alike`` has the selected alternatives that each listed one stands for."""
    answer, at, names, glossary = findings.answer, top.positions, Names(findings), []
    question, factors = answer.question, names.factors(at, _FACTORS)
    precision = facts.precision(findings, _precision(top.half_width))
    cells, drawn = dict[str, list[str]](), facts.drawn(findings)

    def unused(heading: str) -> str:
        """A label may repeat another heading. A browser does not show the added space."""
        return unused(f"{heading} ") if heading in (*cells, "Interval", "Replications") else heading

    for name in list(question.measures)[:_EXTRA_COLUMNS]:
        heading = unused(names.heading(name, mean=True))
        if names.is_column(name) and names.heading(name) in factors:
            continue
        if question.estimates_only and name != drawn:
            cells[heading] = _estimates(findings, name, at)
            continue
        low, high = facts.intervals(findings, np.array(at), name)
        digits = precision if name == question.objective else _precision((high - low) / 2)
        cells[heading] = [
            wording.amount(v, digits) for v in facts.estimates(findings, name).mean[at]
        ]
        if name == drawn and any(map(wording.wide, low, high)):
            cells["Interval"] = [
                wording.span(*ends, digits) for ends in zip(low, high, strict=True)
            ]
    cells["Replications"] = [f"{count:,}" for count in answer.counts[at]]
    if answer.failures.any():
        failures = zip(answer.failures[at], answer.excluded[at], strict=True)
        cells["Failures"] = [f"{count:,}" + " (excluded)" * bool(lost) for count, lost in failures]
    apart = {*findings.outputs_apart, *question.measures}
    extra = [
        (kind, np.asarray(values[at], dtype=np.float64), output)
        for kind, values, output in answer.table(model_order=True).values()
        if (kind in _COLUMNS if output is None else kind is Column.MEAN and output not in apart)
        and not (kind in (Column.LOW, Column.HIGH) and answer.baseline is None)
        and not (kind in _CHANCES and answer.reason == "withdrawn")
    ]
    delta = names.amount(question.objective, f"{answer.delta or 0:g}")
    for kind, values, output in extra[:_EXTRA_COLUMNS]:
        if np.isnan(values).all():
            continue
        if output is not None:
            heading = unused(names.heading(output, mean=True))
            digits = _precision(2 * answer.outputs[output].stderr[at])
        else:
            (heading, sense) = _PCS if kind is Column.PGS and not answer.delta else _COLUMNS[kind]
            digits, noun = precision, names.measure(question.objective)
            glossary += [(heading, sense.format(delta=delta, noun=noun))] if sense else []
        if kind is Column.EOC:  # the leader's is far the smallest, and matters most
            digits = float(np.fmin(digits, np.fmax(np.nanmin(values), digits / 100)))
        chance = kind in (Column.PGS, Column.FEASIBLE)
        show = wording.small if kind is Column.EOC else wording.amount
        cells[heading] = [wording.percent(v) if chance else show(v, digits) for v in values]
    found = _listing(findings, at, cells, glossary)
    remarks = [f"and {len(alike[i]):,} more alike" if alike.get(i) else "" for i in at]
    rows = [replace(row, remark=text) for row, text in zip(found.rows, remarks, strict=True)]
    return replace(found, rows=rows)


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
    names = Names(findings)
    factors = names.factors(at, _FACTORS)
    rows = [
        Line(
            name=names.alternative(i),
            details=names.settings(i),
            cells=[column[j] for column in cells.values()],
            factors=[column[j] for column in factors.values()],
            selected=i in findings.selected,
        )
        for j, i in enumerate(at)
    ]
    return Listing("Alternative", list(cells), rows, glossary, list(factors))
