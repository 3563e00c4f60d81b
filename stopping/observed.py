"""Hold a result's outputs replication by replication, for comparisons and plots."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.numerics.linearised import Linearised
from stopping.numerics.moments import Moments
from stopping.statistics import Statistic

_NOTHING = Linearised(0.0, np.zeros(1))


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

    def renumbered(self, place: Ints) -> "Observed":
        """With alternative i at ``place[i]``; or left out, where that is -1."""
        at, was = place[self.alternative], np.argsort(place)[np.count_nonzero(place < 0) :]
        rows = np.flatnonzero(at >= 0)
        rows = rows[np.argsort(at[rows], kind="stable")]
        return replace(
            self,
            k=len(was),
            alternative=at[rows],
            replication=self.replication[rows],
            values={name: cells[rows] for name, cells in self.values.items()},
            earlier={name: moments.take(was) for name, moments in self.earlier.items()},
        )

    def pseudo_outputs(
        self, statistic: Statistic, baseline: int | None = None
    ) -> tuple[Floats, Floats]:
        """One for each row, NaN if it cannot be estimated; and each alternative's ``unshared``.

        With a ``baseline`` they are of the differences from it, in the replications that both have.
        """
        values, unshared = np.full(len(self.alternative), np.nan), np.zeros(self.k)
        edges = self.alternative.searchsorted(np.arange(self.k + 1))
        counts = np.diff(edges).clip(0, None if baseline is None else np.diff(edges)[baseline])

        def of(i: int, n: int) -> Linearised:
            return statistic.of(*(self.values[name][edges[i] :][:n] for name in statistic.outputs))

        partner = cache(lambda n: _NOTHING if baseline is None else of(baseline, n))
        for i in np.flatnonzero(counts >= statistic.fewest).tolist():
            own, other = of(i, counts[i]), partner(counts[i])
            if own.settled and other.settled:
                deviations = own.deviations - other.deviations
                values[edges[i] :][: counts[i]] = own.estimate - other.estimate + deviations
                unshared[i] = np.hypot(own.unshared, other.unshared)
        return values, unshared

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
