"""The outputs behind a result, replication by replication, for comparisons and plots."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.numerics.moments import Moments


@dataclass(frozen=True, kw_only=True, eq=False)
class Observed:
    """Rows in order of alternative and replication, in the user's sign. NaN is no output.

    If ``paired``, rows with the same replication shared their random numbers.
    """

    k: int
    alternative: Ints
    replication: Ints
    values: dict[str, Floats]  # by the output's name, the objective first
    paired: bool
    earlier: Mapping[str, Moments] = field(default_factory=dict)  # of outputs that have no rows

    def rows(self, i: int) -> slice:
        return slice(*self.alternative.searchsorted([i, i + 1]).tolist())

    def only(self, positions: list[int]) -> "Observed":
        """With the rows of just these alternatives."""
        spans = [self.rows(i) for i in sorted(positions)]
        rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        values = {name: cells[rows] for name, cells in self.values.items()}
        at, replication = self.alternative[rows], self.replication[rows]
        return replace(self, alternative=at, replication=replication, values=values)

    def moments(self, name: str) -> Moments:
        return self.moments_of(self.values[name], self.earlier.get(name))

    def differences(self, name: str, baseline: int) -> Floats:
        """Each output less the baseline's in that replication; NaN if either has none."""
        values, own = self.values[name], self.rows(baseline)
        partner = np.full(int(self.replication.max(initial=0)) + 1, np.nan)
        partner[self.replication[own]] = values[own]
        with np.errstate(invalid="ignore"):
            differences: Floats = values - partner[self.replication]
        return differences

    def moments_of(self, values: Floats, start: Moments | None = None) -> Moments:
        """Each alternative's, of a value for every row."""
        known = np.isfinite(values)
        count = np.bincount(self.alternative[known], minlength=self.k).astype(np.int64)
        moments = Moments.empty(self.k) if start is None else start.turned(1)
        at = np.flatnonzero(count)
        moments.add(at, count[at], values[known])
        return moments
