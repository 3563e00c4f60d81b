"""The result of a run, as users see it."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from orchestrator.findings import Findings
from orchestrator.folding import folded
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.saving import saving
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.observed import StoredOutputs
from stopping.across import Order
from stopping.answer import Answer, Column
from stopping.validation import InputError, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from orchestrator.tables.outputs import Outputs

_RACE_ONLY = "This is for the race as it stands. The neighbours of a new leader will add to it."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What was chosen, what is promised, and the evidence, in the user's sign and units.

    Under ``across="each"``, ``best`` and ``selected`` are lists with an entry for each condition,
    which is None where no alternative meets the limits; and ``best_index`` is None.
    """

    best: Any
    best_index: int | None
    selected: list[int]
    guaranteed: bool
    approximate: bool
    reason: str
    value: float
    worst_case: float | None
    interval: tuple[float, float] | None = None
    replications: int
    discarded: int
    seconds: float
    utilization: float
    seed: int
    prechecks: int
    precheck_seconds: float
    exact_checks: int
    exact_seconds: float
    notes: tuple[str, ...]
    reading: str | None = None
    run_dir: Path | str | None
    table: pd.DataFrame
    _findings: Findings = field(repr=False)

    def __str__(self) -> str:
        """One sentence: what was chosen and what is promised."""
        return str(self._findings)

    def __repr__(self) -> str:
        return f"<Result: {self}>"

    @cached_property
    def by_condition(self) -> pd.DataFrame | None:
        """A row for each pair of an alternative and a condition; None if there are no conditions.

        Of more than two million pairs, it has only those that were run.
        """
        from orchestrator.by_condition import frame

        return None if self._findings.alternatives.conditions is None else frame(self._findings)

    def shortlist(self, probability: float = 0.95) -> pd.DataFrame:
        """The fewest rows of ``table`` that hold the best with this posterior probability."""
        from stopping import Posterior, shortlist

        df = self._findings.answer.df
        if len(self.table) == 1 and self.selected:
            return self.table
        if df is None:
            raise InputError(
                "A short list needs a finished first stage of independent outputs that vary, "
                "without common random numbers, constraints, conditions or a trade-off."
            )
        columns = self._findings.answer.columns
        at = np.flatnonzero(~np.isnan(df))  # not those that were excluded
        posterior = Posterior(
            self._findings.sign * columns[Column.MEAN][at], columns[Column.STDERR][at], df[at]
        )
        return self.table.iloc[at[list(shortlist(posterior, number("probability", probability)))]]

    def compare(self, baseline: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Every other alternative's mean less the baseline's, in every output and measure.

        The intervals from ``low`` to ``high`` all hold together with confidence ``1 - alpha``.
        Under ``crn`` they are paired. ``baseline`` is a name, a position, or a dict of values;
        by default that of ``Precision``. Under "each" and "worst" they are within each condition.
        """
        from orchestrator.differences import differences

        found = differences(self._findings, baseline, alpha)
        for note in found.notes:
            warnings.warn(note, stacklevel=2)
        return found.frame(self._findings)

    def curve(self, name: str) -> pd.DataFrame:
        """The mean of an output that is an array or a Series, point by point.

        The columns are ``alternative``, ``index``, ``mean``, and ``low`` and ``high``: a 95%
        interval for that one mean. ``plot("curves")`` draws them.
        """
        from orchestrator.curves import frame

        return frame(self._findings, name)

    def forecast(self, deltas: Any = None) -> pd.DataFrame:
        """What is still to run until the rule is met, for each of ``deltas``.

        The columns are ``delta``, ``replications``, ``low`` and ``high`` (an 80% range), and
        ``cpu_seconds``. By default the run's own delta comes first. The figures come from playing
        the procedure forward on draws from the posterior; the model is not called.
        """
        from orchestrator.forecast.table import forecast

        answer = self._findings.by_pair or self._findings.answer
        table = forecast(answer, deltas, self.seed)
        if answer.search is not None:
            warnings.warn(_RACE_ONLY, stacklevel=2)
        return table

    def plot(self, kind: str = "contenders") -> "Figure":
        """A plot of the report, such as "contenders", "factors", "conditions" or "search"."""
        from orchestrator.report.plots import figure

        return figure(self._findings, kind)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        baseline: Any = None,
        title: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> Path:
        """Write the report as one self-contained HTML file.

        Args:
            baseline: An alternative to show the others' differences from, as in ``compare``.
            title: Heads the page, above the decision.
            labels: Display names of columns and outputs, each with any unit in brackets at its
                end, as in ``{"wait": "wait (minutes)"}``. A model's only output is "output".
        """
        from orchestrator.report.html import render

        try:
            with saving(Path(path)) as file:
                file.write(render(self._findings, baseline, title=title, labels=labels).encode())
        except OSError as error:
            raise InputError(f"The report cannot be written to {path}: {error.strerror}.") from None
        return Path(path)

    def export(self, path: str | os.PathLike[str]) -> Path:
        """Write ``table`` as .csv, .xlsx or .parquet. Text stays text in a spreadsheet.

        Under ``across="each"`` it writes ``by_condition``, as that has the answer.
        """
        from orchestrator.tables.files.writing import write_table

        each = self.by_condition if self._findings.alternatives.across.meaning == "each" else None
        write_table(self.table if each is None else each, path)
        return Path(path)

    def _repr_html_(self) -> str:
        from orchestrator.report.html import fragment

        return fragment(self._findings)


def findings_of(result: Result) -> Findings:
    """What lies behind a result, for the product's own displays."""
    return result._findings


def make_result(
    answer: Answer,
    alternatives: Alternatives,
    seed: int,
    reading: str | None = None,
    manifest: Manifest | None = None,
    analyzed: "Outputs | None" = None,
    order: Order | None = None,
) -> Result:
    """An answer by position, joined to the alternatives. ``manifest`` is that of a stored run.

    ``order`` is the one in which pooled conditions were met, if it was not the seed's.
    """
    alternatives, raced = alternatives.behind(answer), not answer.search or answer.search.raced
    by_pair, conditions = answer if alternatives.across.apart else None, alternatives.conditions
    shown = answer if by_pair is None or conditions is None else folded(by_pair, conditions)
    lacking = (Column.MEAN, Column.STDERR) if alternatives.across.meaning == "each" else ()
    table = alternatives.joined(
        {name: entry.values for name, entry in shown.table().items() if entry.kind not in lacking}
    )
    findings = Findings(
        answer=shown,
        by_pair=by_pair,
        order=order or Order(alternatives.across, seed),
        alternatives=alternatives,
        seed=seed,
        run_dir=manifest.folder.location if manifest else None,
        reading=reading,
        analyzed=analyzed,
        stored=StoredOutputs.of(manifest) if manifest and raced and not answer.observed else None,
    )
    return Result(**findings.fields(), table=table, _findings=findings)
