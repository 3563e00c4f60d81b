"""The differences from a baseline as text, for the page and the terminal."""

from dataclasses import dataclass

from orchestrator.differences import Differences
from orchestrator.findings import Findings
from orchestrator.report import wording
from orchestrator.report.names import Names
from stopping.text import printable

_ALTERNATIVES = 10
_OUTPUTS = 30


@dataclass(frozen=True)
class Row:
    output: str
    of_baseline: str
    difference: str
    low: str
    high: str
    clear: bool  # whether the interval leaves out zero


@dataclass(frozen=True)
class Table:
    baseline: str
    groups: list[tuple[str, list[Row]]]  # by alternative, the leading one first
    left_out: str  # a sentence, if not everything is shown


def of(findings: Findings, found: Differences) -> Table:
    label, k = Names(findings).alternative, len(findings.alternatives)
    at = [i for i in findings.answer.order(_ALTERNATIVES + 1).tolist() if i != found.baseline][
        :_ALTERNATIVES
    ]
    places = {name: j for j, name in enumerate(findings.in_order(set(found.outputs)))}
    outputs = sorted(  # within each condition, if they are kept apart
        range(len(found.outputs)), key=lambda j: (j // len(places), places[found.outputs[j]])
    )[:_OUTPUTS]
    parts = [f"the leading {len(at)} of {k - 1:,} alternatives"] * (len(at) < k - 1)
    parts += [f"{len(outputs)} of {len(found.outputs):,} outputs"] * (len(found.outputs) > _OUTPUTS)
    return Table(
        baseline=label(found.baseline),
        groups=[(label(i), [_row(findings, found, i, j) for j in outputs]) for i in at],
        left_out=f"Shown are {' and '.join(parts)}." if parts else "",
    )


def _row(findings: Findings, found: Differences, i: int, j: int) -> Row:
    gap, half = float(found.difference[i, j]), float(found.half_width[i, j])

    def signed(value: float) -> str:
        text = wording.amount(value, half)
        return f"+{text}" if value > 0 and text.strip("0.") else text

    names, name = Names(findings), found.outputs[j]
    output = names.heading(name) if findings.labels else printable(name)
    if found.conditions is not None:
        output += f", under {names.condition(found.conditions[j])}"
    return Row(
        output=output,
        of_baseline=wording.amount(found.of_baseline[j], abs(found.of_baseline[j]) / 100),
        difference=signed(gap),
        low=signed(gap - half),
        high=signed(gap + half),
        clear=abs(gap) > half,
    )
