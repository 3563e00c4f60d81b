"""The outputs behind a result, replication by replication, for comparisons and plots."""

from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from orchestrator.study.round import Replications, Round
from orchestrator.study.settings import Settings
from stopping.arrays import Floats, Ints, ranges
from stopping.numerics.moments import Moments

UNNAMED = "output"  # what the one output of a model or a table is called
MOST_KEPT = 4_000_000  # numbers; a longer run has its outputs only in its folder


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
    earlier: Moments | None = None  # of the objective's outputs that have no rows

    @classmethod
    def summarised(cls, name: str | None, moments: Moments) -> "Observed":
        rows = np.empty(0, np.int64)
        values = {name or UNNAMED: np.empty(0)}
        k = len(moments.n)
        return cls(
            k=k, alternative=rows, replication=rows, values=values, paired=False, earlier=moments
        )

    def as_round(self) -> Round:
        """The rows as one complete round. Each alternative must have the first so many."""
        (_, outputs), *others = self.values.items()
        keys = Replications.keys_of(self.alternative, self.replication)
        return Round.of(Replications(keys, outputs, dict(others)))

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
        first = name == next(iter(self.values))
        return self._moments(self.values[name], self.earlier if first else None)

    def differences(self, name: str, baseline: int) -> Moments:
        """Of each alternative's outputs less the baseline's, in the replications that both have."""
        values, own = self.values[name], self.rows(baseline)
        partner = np.full(int(self.replication.max(initial=0)) + 1, np.nan)
        partner[self.replication[own]] = values[own]
        with np.errstate(invalid="ignore"):
            return self._moments(values - partner[self.replication], None)

    def _moments(self, values: Floats, start: Moments | None) -> Moments:
        known = np.isfinite(values)
        count = np.bincount(self.alternative[known], minlength=self.k).astype(np.int64)
        moments, at = (
            Moments.empty(self.k) if start is None else start.turned(1),
            count.nonzero()[0],
        )
        moments.add(at, count[at], values[known])
        return moments


def by_name(
    first: str | None, outputs: Floats, others: Mapping[str, Floats], objective: str | None = None
) -> dict[str, Floats]:
    """``first`` is the output that is stored first, and ``objective`` the one that is now asked."""
    name = first or UNNAMED
    while name in others:
        name += "_"
    values = {name: outputs, **dict(sorted(others.items()))}
    return {objective: values[objective]} | values if objective and objective in others else values


@dataclass(eq=False)
class OutputLog:
    """Collects a run's outputs as they enter the posterior, until there are too many."""

    earlier: Moments | None = None
    full: bool = False
    _segments: bytearray = field(default_factory=bytearray)
    _columns: dict[str | None, "array[float]"] = field(default_factory=lambda: {None: array("d")})

    def add(
        self, segments: tuple[Ints, Ints, Ints], outputs: Floats, others: Mapping[str, Floats]
    ) -> None:
        if self.full:
            return
        before, names = len(self._columns[None]), self._columns.keys() | others.keys()
        if (before + len(outputs)) * len(names) > MOST_KEPT:
            self.full, self._segments, self._columns = True, bytearray(), {}
            return
        self._segments += np.column_stack(segments).astype(np.int64).tobytes()
        for name in names:
            if name not in self._columns:
                self._columns[name] = array("d", [np.nan]) * before
            values = outputs if name is None else others.get(name, np.full(len(outputs), np.nan))
            self._columns[name].frombytes(values.tobytes())

    def observed(self, settings: Settings) -> Observed | None:
        if self.full:
            return None
        at, first, count = np.frombuffer(bytes(self._segments), np.int64).reshape(-1, 3).T
        alternative = np.repeat(at, count)
        order = np.argsort(alternative, kind="stable")
        others = {n: np.array(cells)[order] for n, cells in self._columns.items() if n is not None}
        return Observed(
            k=settings.k,
            alternative=alternative[order],
            replication=ranges(first, count)[order],
            values=by_name(
                settings.output, np.array(self._columns[None])[order], others, settings.objective
            ),
            paired=bool(settings.crn),
            earlier=self.earlier,
        )
