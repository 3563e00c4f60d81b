"""The report's tables, as text."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.findings import Findings
from orchestrator.inputs.alternatives import printable
from orchestrator.report import facts, wording

_EXTRA_COLUMNS = 6
_NEXT_ROWS = 10
_ROOM = 36  # letters of a name; a longer one lists its values under their columns' names
_COLUMNS = {  # a heading, and what it means
    "pgs": ("pPGS", "the probability that it is within {delta:g} of the best"),
    "pcs": ("pPCS", "the probability that it is the best"),
    "eoc": ("pEOC", "how far it is expected to fall short of the best"),
    "p_feasible": ("Feasible", "the probability that it meets every limit"),
    "adjusted_mean": (
        "Adjusted mean",
        "the mean, corrected for the luck of the replications that it ran",
    ),
    "observed_mean": ("Observed", "the mean of its own outputs; empty if it was never simulated"),
    "predicted_mean": ("Predicted", "what the other alternatives' outputs say of its mean"),
    "difference": ("Difference", "its mean less the baseline's"),
    "low": ("Low", "with the next column, the intervals that hold together"),
    "high": ("High", ""),
    "vs_best_low": (
        "Vs. best, low",
        "with the next column, an interval for its mean less the best of the others",
    ),
    "vs_best_high": ("Vs. best, high", ""),
}
_SHOWN_APART = ("mean", "replications", "rank", "next", "failures", "excluded")
_PROBABILITIES = ("pgs", "p_feasible")


@dataclass(frozen=True)
class Listing:
    """Rows of (name, details, whether selected, cells) under ``headings``, and what those mean."""

    key: str  # the columns whose values the names list, if they do
    headings: list[str]
    rows: list[tuple[str, str, bool, list[str]]]
    glossary: list[tuple[str, str]]


def contenders(findings: Findings, top: facts.Contenders) -> Listing:
    columns, at, delta = findings.outcome.columns, top.positions, findings.outcome.delta
    precision = facts.precision(findings, _precision(top.half_width))
    cells = {
        "Mean": [wording.amount(mean, precision) for mean in top.mean],
        "± 95%": [wording.amount(half, precision) for half in top.half_width],
        "Replications": [f"{count:,}" for count in columns["replications"][at]],
    }
    if "failures" in columns and columns["failures"].any():
        cells["Failures"] = [
            f"{count:,}" + (" (excluded)" if lost else "")
            for count, lost in zip(columns["failures"][at], columns["excluded"][at], strict=True)
        ]
    extra = [name for name in columns if name not in _SHOWN_APART and not name.endswith("stderr")]
    apart = {f"{name}_mean" for name in findings.outputs_apart}  # they have their own section
    extra = [name for name in extra if name not in apart]
    glossary = []
    for name in extra[:_EXTRA_COLUMNS]:
        values = np.asarray(columns[name][at], dtype=np.float64)
        if np.isnan(values).all():
            continue
        subject = name.removesuffix("_mean")
        if f"{subject}_stderr" in columns:
            heading = f"Mean {wording.shorten(printable(subject), 30)}"
            digits = _precision(2 * columns[f"{subject}_stderr"][at])
        else:
            heading, sense = _COLUMNS.get(
                "pcs" if name == "pgs" and not delta else name, (name, "")
            )
            digits = precision
            glossary += [(heading, sense.format(delta=delta))] if sense else []
        if name in _PROBABILITIES:
            cells[heading] = [wording.percent(value) for value in values]
        else:
            if name == "eoc":  # the leader's is far the smallest, and matters most
                digits = float(np.fmin(digits, np.fmax(np.nanmin(values), digits / 100)))
            cells[heading] = [wording.amount(value, digits) for value in values]
    return _listing(findings, at, cells, glossary)


def next_steps(findings: Findings) -> Listing | None:
    """The alternatives that most need more replications, if the result names any."""
    columns = findings.outcome.columns
    if "next" not in columns or not columns["next"].any():
        return None
    wanted = np.flatnonzero(columns["next"])
    at = wanted[np.argsort(-columns["next"][wanted], kind="stable")[:_NEXT_ROWS]].tolist()
    cells = {
        heading: [f"{int(count):,}" for count in columns[name][at]]
        for heading, name in (("So far", "replications"), ("Run next", "next"))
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
