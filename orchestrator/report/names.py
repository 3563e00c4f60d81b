"""What the report calls columns, outputs, measures and alternatives, given the user's labels."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.describe import label
from orchestrator.findings import Findings
from orchestrator.inputs.alternatives import OBJECTS, Alternatives
from orchestrator.report import wording
from stopping.answer import Column
from stopping.statistics import Median, Quantile, Ratio, Sd, Statistic, TailMean
from stopping.text import printable
from stopping.validation import InputError

_UNIT = re.compile(r"(.*\S)\s+(?:\(([^()]+)\)|\[([^\[\]]+)\])")
_MEAN = re.compile(r"(mean|average)\b", re.IGNORECASE)
_PLURAL = re.compile(r"[A-Za-z]{2,}[b-hj-rtv-z]s")  # such as "nurses", and not "loss" or "bias"
_LONGEST = 120  # letters of an alternative's name


def labelled(findings: Findings, labels: Mapping[str, str] | None) -> Findings:
    """The findings with these labels. Raises ``InputError`` for one that cannot be used."""
    if labels is None:
        return findings
    if not isinstance(labels, Mapping):
        raise InputError(
            f"labels must be a dict such as {{'wait': 'wait (minutes)'}}, not {labels!r:.80}."
        )
    answer, table = findings.samples.answer, findings.alternatives
    known = [*answer.question.measures, *answer.question.outputs, *answer.outputs]
    known += [*table.shown, *(table.conditions.shown if table.conditions else ())]
    known += findings.samples.curves if labels.keys() - set(known) else ()
    for name, text in labels.items():
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            some = ", ".join(map(repr, list(dict.fromkeys(known))[:20]))
            raise InputError(
                f"There is a label for {name!r}, but the result has no such column or output."
                f"{f' Did you mean {close[0]!r}?' if close else ''} Its names include {some}."
            )
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"The label for {name!r} must be some text, not {text!r:.80}.")
    return replace(findings, labels=dict(labels)) if labels else findings


@dataclass(frozen=True)
class Names:
    """Every plot, table and sentence takes its names from here. They are plain, unescaped text."""

    findings: Findings

    def noun(self, name: str) -> str:
        """A column, output or statistic, without its unit."""
        return self._parts(name)[0]

    def amount(self, name: str, number: str) -> str:
        """A number, followed by the unit of ``name``."""
        unit = self._parts(name)[1]
        return f"{number}{' ' * (unit not in ('', '%'))}{unit}"

    def is_column(self, name: str) -> bool:
        """Whether a measure is read from a column, and so is not estimated."""
        answer, table = self.findings.samples.answer, self.findings.alternatives
        if name not in table.frame and not (table.conditions and name in table.conditions.frame):
            return False
        if not answer.question.weighs:
            return False
        own = answer.of_measure(name)[Column.MEAN]
        column, known = table.column(name), ~np.isnan(own)
        if column is None or column.dtype.kind not in "biuf":
            return False
        return bool(np.allclose(own[known], column.to_numpy(float)[known], rtol=1e-12, atol=0))

    def measure(self, name: str) -> str:
        """What is estimated of ``name``, as a sentence calls it: "mean wait", or "nurses"."""
        noun = self.noun(name)
        if name in self.findings.answer.question.statistics or self.is_column(name):
            return noun
        if (said := _MEAN.match(noun)) and name in (self.findings.labels or ()):
            return said[0].lower() + noun[said.end() :]
        return f"mean {noun}"

    def heading(self, name: str, *, mean: bool = False) -> str:
        """With its unit, for a table or an axis; if ``mean``, of what is estimated of it."""
        noun, unit = self._parts(name)
        if mean and not self.is_column(name):
            noun = wording.capital(self.measure(name))
        return noun + f" ({unit})" * bool(unit)

    def axis(self, name: str, *, worst: bool = True) -> str:
        """A measure's heading, with which way is better."""
        question, text = self.findings.answer.question, self.heading(name, mean=True)
        text += ", at its worst" * (worst and self.is_worst(name))
        if name in question.objectives and question.directed:
            text += f", {'higher' if question.objectives[name] > 0 else 'lower'} is better"
        return text

    def is_worst(self, name: str) -> bool:
        """Whether a measure's estimates are those of each alternative's worst condition."""
        return self.findings.alternatives.across.meaning == "worst" and not self.is_column(name)

    def counts(self, name: str) -> bool:
        """Whether a column counts things, so that "5 nurses" can be said."""
        (noun, unit), cells = self._parts(name), self.findings.alternatives.frame.get(name)
        whole = cells is not None and cells.dtype.kind in "iu"
        return whole and not unit and bool(_PLURAL.fullmatch(noun))

    def alternative(self, i: int) -> str:
        return self._row(self.findings.alternatives, i)

    def condition(self, c: int) -> str:
        assert self.findings.alternatives.conditions is not None
        return self._row(self.findings.alternatives.conditions, c)

    def spoken(self, i: int) -> str:
        """An alternative for a headline, such as "5 nurses, gap = 7 minutes"."""
        table, objective = self.findings.alternatives, self.findings.answer.question.objective
        is_number = table.names is None and isinstance(table[i], int | float)  # "7" says too little
        if not is_number and (own := _own_name(table, i, self.findings.labels)) is not None:
            return own
        cells = _cells(table, i)
        parts = [
            f"{cells[name]} {self.noun(name)}"
            if self.counts(name) and cells[name] != "1"
            else f"{self.noun(name)}\u00a0=\u00a0{self.amount(name, cells[name])}"
            for name in sorted(cells, key=lambda name: name != objective)
        ]
        return wording.shorten(", ".join(parts), _LONGEST)

    def factors(self, at: list[int], most: int) -> dict[str, list[str]]:
        """A column of text for each factor, by heading; none if they would be too many."""
        table = self.findings.alternatives
        if not table.is_table:
            return {}
        rows = [_cells(table, i) for i in at]
        columns = {name: [row.get(name, wording.BLANK) for row in rows] for name in table.frame}
        if len(columns) > most:
            columns = {name: cells for name, cells in columns.items() if len(set(cells)) > 1}
        found = {self.heading(n): [wording.shorten(c, 40) for c in v] for n, v in columns.items()}
        if not 0 < len(found) == len(columns) <= most:
            return {}
        named = {} if table.names is None else {"Alternative": [table.display(i) for i in at]}
        return found | named if "Alternative" in found else named | found

    def short(self, at: list[int], room: int) -> tuple[list[str], str]:
        """Distinct names that fit ``room``, and a key to them if they list only values."""
        table, key = self.findings.alternatives, ""
        names = [self.alternative(i) for i in at]
        if (
            _own_name(table, at[0], self.findings.labels) is None
            and max(map(wording.width, names)) > room
        ):
            rows = [_cells(table, i) for i in at]
            cells = {name: [row.get(name, wording.BLANK) for row in rows] for name in table.frame}
            telling = list(cells)
            if sum(max(map(wording.width, column)) + 2 for column in cells.values()) - 2 > room:
                telling = [name for name in cells if len(set(cells[name])) > 1] or telling
            names = [", ".join(cells[name][j] for name in telling) for j in range(len(at))]
            key = ", ".join(map(self.heading, telling))
        short = [wording.shorten(name, room) for name in names]
        return [
            name if short.count(name) == 1 else f"{wording.shorten(name, room - 6)} (#{i})"
            for name, i in zip(short, at, strict=True)
        ], key

    def settings(self, i: int) -> str:
        """The factors of an alternative that goes by a name; otherwise nothing."""
        table = self.findings.alternatives
        if not table.is_table or _own_name(table, i, self.findings.labels) is None:
            return ""
        return self._joined(dict(list(_cells(table, i).items())[table.names is None :]))

    def _row(self, table: Alternatives, i: int) -> str:
        own = _own_name(table, i, self.findings.labels)
        return self._joined(_cells(table, i)) if own is None else own

    def _joined(self, cells: dict[str, str]) -> str:
        parts = (f"{self.noun(name)}={self.amount(name, cell)}" for name, cell in cells.items())
        return wording.shorten(", ".join(parts), _LONGEST)

    def _parts(self, name: str) -> tuple[str, str]:
        """The noun, and the unit or nothing."""
        if (text := (self.findings.labels or {}).get(name)) is not None:
            found = _UNIT.fullmatch(text := printable(text.strip()))
            return (found[1], found[2] or found[3]) if found else (text, "")
        statistic = self.findings.answer.question.statistics.get(name)
        return (printable(name), "") if statistic is None else self._of_statistic(statistic)

    def _of_statistic(self, statistic: Statistic) -> tuple[str, str]:
        (noun, unit), *others = map(self._parts, statistic.outputs)
        if isinstance(statistic, Ratio):
            below, per = others[0]
            both = f"{unit} per {per}" if unit and per and unit != per else ""
            return f"ratio of {noun} to {below}", both
        if isinstance(statistic, Sd):
            return f"standard deviation of {noun}", unit
        if isinstance(statistic, Median):
            return f"median {noun}", unit
        if isinstance(statistic, Quantile):
            point = f"{_ordinal(100 * statistic.p)} percentile"
            tail = isinstance(statistic, TailMean)
            return f"mean {noun} beyond its {point}" if tail else f"{point} of {noun}", unit
        inside = [*map(self.noun, statistic.outputs), *statistic.arguments[1 + len(others) :]]
        return f"{statistic.form.partition('(')[0]}({', '.join(inside)})", ""


def _cells(table: Alternatives, i: int) -> dict[str, str]:
    return {name: printable(label(cell)) for name, cell in table.rounded(i).items()}


def _own_name(table: Alternatives, i: int, labels: Mapping[str, str] | None) -> str | None:
    """An alternative's name, if it is not known by its factors."""
    if table.names is not None or not (table.is_table or OBJECTS in (labels or ())):
        return table.display(i)
    name = None if table.own_names is None else table.own_names.iat[i]
    return wording.shorten(printable(name), _LONGEST) if isinstance(name, str) and name else None


def _ordinal(number: float) -> str:
    text = f"{number:.10g}"
    if "." in text or text in ("11", "12", "13"):
        return f"{text}th"
    return text + {"1": "st", "2": "nd", "3": "rd"}.get(text[-1], "th")
