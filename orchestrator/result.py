"""The result of a run, as users see it."""

import os
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from orchestrator.findings import Findings
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.saving import saving
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.observed import StoredOutputs
from stopping.answer import Answer, Column
from stopping.validation import InputError, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from orchestrator.tables.outputs import Outputs


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What was chosen, what is promised, and the evidence, in the user's sign and units."""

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

    def shortlist(self, probability: float = 0.95) -> pd.DataFrame:
        """The fewest rows of ``table`` that hold the best with this posterior probability."""
        from stopping import Posterior, shortlist

        df = self._findings.answer.df
        if len(self.table) == 1 and self.selected:
            return self.table
        if df is None:
            raise InputError(
                "A short list needs a finished first stage of independent outputs that vary, "
                "without common random numbers, constraints or a trade-off."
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
        by default that of ``Precision``.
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

    def plot(self, kind: str = "contenders") -> "Figure":
        """A plot of the report, such as "contenders", "factors", "spread" or "curves"."""
        from orchestrator.report.plots import figure

        return figure(self._findings, kind)

    def report(self, path: str | os.PathLike[str], *, baseline: Any = None) -> Path:
        """Write the report as one self-contained HTML file, with differences from ``baseline``."""
        from orchestrator.report.html import render

        try:
            with saving(Path(path)) as file:
                file.write(render(self._findings, baseline).encode())
        except OSError as error:
            raise InputError(f"The report cannot be written to {path}: {error.strerror}.") from None
        return Path(path)

    def export(self, path: str | os.PathLike[str]) -> Path:
        """Write ``table`` as .csv, .xlsx or .parquet. Text stays text in a spreadsheet."""
        from orchestrator.tables.files.writing import write_table

        write_table(self.table, path)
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
) -> Result:
    """An answer by position, joined to the alternatives. ``manifest`` is that of a stored run."""
    shown, columns = alternatives.shown, {}
    for name, entry in answer.table().items():
        while name in shown.columns or name in columns:
            name = f"rs_{name}"  # a user's column is never overwritten
        columns[name] = entry.values
    table = pd.concat([shown, pd.DataFrame(columns)], axis=1)
    table.attrs = {}
    findings = Findings(
        answer=answer,
        alternatives=alternatives,
        seed=seed,
        run_dir=manifest.folder.location if manifest else None,
        reading=reading,
        analyzed=analyzed,
        stored=StoredOutputs.of(manifest) if manifest and answer.observed is None else None,
    )
    return Result(**findings.fields(), table=table, _findings=findings)
