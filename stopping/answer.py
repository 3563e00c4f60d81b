"""Hold a study's answer: the selection, the order, the promise and the result table's columns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopping.aim import Accuracy, Tally
from stopping.arrays import Bools, Floats, Ints
from stopping.numerics.moments import Moments
from stopping.observed import Observed
from stopping.question import Question


class Column(StrEnum):
    """What an answer may say of each alternative. The value is its name in the table."""

    REPLICATIONS = "replications"
    MEAN = "mean"
    STDERR = "stderr"
    WORST_CONDITION = "worst_condition"
    SELECTED_IN = "selected_in"
    RANK = "rank"
    PGS = "pgs"
    EOC = "eoc"
    FEASIBLE = "p_feasible"
    ADJUSTED = "adjusted_mean"
    OBSERVED = "observed_mean"
    PREDICTED = "predicted_mean"
    DIFFERENCE = "difference"
    LOW = "low"
    HIGH = "high"
    VS_BEST_LOW = "vs_best_low"
    VS_BEST_HIGH = "vs_best_high"
    FAILURES = "failures"
    EXCLUDED = "excluded"
    NEXT = "next"

    @property
    def is_level(self) -> bool:
        """Whether it is a mean or a difference of means, which needs more digits than a spread."""
        return self.endswith(("mean", "difference", "low", "high"))


Columns = dict[Column, NDArray[Any]]
_LAST = (Column.FAILURES, Column.EXCLUDED, Column.NEXT)  # in the table, after the outputs


class Summary(NamedTuple):
    """Each alternative's estimate of one output's mean or of a statistic; NaN for too few."""

    mean: Floats
    stderr: Floats

    @classmethod
    def of(cls, moments: Moments, sign: float = 1.0) -> "Summary":
        n, mean = moments.n, sign * moments.mean + 0.0  # adding zero clears negative zeros
        stderr = np.sqrt(moments.m2 / np.maximum(n * (n - 1), 1))
        return cls(np.where(n > 0, mean, np.nan), np.where(n > 1, stderr, np.nan))


class MeanCurves(NamedTuple):
    """Of one curve: a row for each alternative in ``at``, and a column for each point."""

    at: Ints
    n: Floats
    mean: Floats
    stderr: Floats
    labels: tuple[Any, ...] | None  # of the points, if they are not just numbered
    dates: bool  # whether the labels are dates
    fault: str  # finishes "the model ...", if its curves could not be averaged


class Entry(NamedTuple):
    """A column of the table. ``output`` names the output or statistic that it is of, if any."""

    kind: Column
    values: NDArray[Any]
    output: str | None = None


@dataclass(frozen=True, kw_only=True)
class Effort:
    """What a run took, over all the calls that made it."""

    discarded: int = 0
    seconds: float = 0.0
    busy_seconds: float = 0.0  # workers' time in the model
    worker_seconds: float = 0.0  # workers' time from when each was ready


@dataclass(frozen=True, kw_only=True)
class Search:
    """How an answer's alternatives were found, if a space was searched for them."""

    designs: tuple[tuple[float, ...], ...] = ()  # those alternatives, in the space's codes
    replications: int = 0  # that steered it; the answer's own are apart from these
    tried: int = 0  # designs
    starts: int = 0
    failed: int = 0  # designs that were passed over for failing
    trace: tuple[tuple[int, int, float], ...] = ()  # (replications, start, its leader's objective)
    raced: bool = False  # if not, the answer has the search's own outputs, and promises nothing


@dataclass(frozen=True, kw_only=True, eq=False)
class Answer:
    """By position, in the user's sign. It knows nothing of what the alternatives are.

    Where conditions are kept apart, a position is a pair's. ``selected`` then has the pair that
    was chosen in each condition, or the chosen alternative's worst.

    The goal begins it, the rule says what is promised, and the study adds the rest. Every display
    reads this alone.
    """

    question: Question
    selected: tuple[int, ...]
    nearest: int | None = None  # to meeting the limits, if none is selected
    baseline: int | None = None  # that the rule compared the others with

    claim: str = ""  # what is true of the selection if the promise holds
    promise: str = ""  # finishes "Selected X: ..." and has no full stop
    assumptions: str = ""  # whole sentences: which kind of promise it is and what it rests on
    notes: tuple[str, ...] = ()
    quantity: str = ""  # what the rule watches,
    value: float = math.nan  # its final value,
    threshold: float | None = None  # and what that had to reach
    accuracy: Accuracy = Accuracy.ESTIMATE  # of the value, as the goal worked it out
    delta: float | None = None  # in the objective's units
    deltas: Mapping[str, float] | None = None  # the same for each objective of a trade-off
    guaranteed: bool = False
    approximate: bool = False
    guarded: bool = True  # whether outputs are not just taken as normal
    interval: tuple[float, float] | None = None  # for the objective of the first that is selected
    worst_case: float | None = None  # the shortfall that holds whatever the true means are,
    worst_case_risk: float = 0.05  # but for this risk

    columns: Columns = field(default_factory=dict)  # the mean is that of the first objective
    # In the model's order, and without a lone objective.
    outputs: dict[str, Summary] = field(default_factory=dict)
    intervals: dict[str, Columns] = field(default_factory=dict)  # by measure, if several have them
    df: Floats | None = None  # with the mean and its standard error, the posterior, if independent
    observed: Observed | None = None  # the outputs, unless they are too many or stored
    curves: dict[str, MeanCurves] | None = None  # by name; None if they are stored

    reason: str = "unfinished"
    gave_up: bool = False  # for too many failures, which ``promise`` then counts
    place: int = 0  # where it ended in the planned order, which counts failed replications too
    tally: Tally = field(default_factory=Tally)
    trace: tuple[tuple[int, float], ...] = ()  # (replications, value) at each decision
    effort: Effort = Effort()
    search: Search | None = None
    pilot: Any = None  # what a forecast starts from; it is not stored

    @property
    def counts(self) -> Ints:
        """Each alternative's replications."""
        return self.columns[Column.REPLICATIONS]

    @property
    def replications(self) -> int:
        return int(self.counts.sum())

    @property
    def spent(self) -> int:
        """``replications``, and those of any search before them."""
        if self.search is None:
            return self.replications
        return self.search.replications + self.replications * self.search.raced

    @property
    def excluded(self) -> Bools:
        """Which alternatives were retired for failing."""
        return self.columns.get(Column.EXCLUDED, np.zeros(len(self.counts), np.bool_))

    @property
    def failures(self) -> Ints:
        """Each alternative's failed attempts."""
        return self.columns.get(Column.FAILURES, np.zeros_like(self.counts))

    @property
    def interval_risk(self) -> float:
        """The chance that ``interval`` misses: 5%, or the rule's alpha if that is less."""
        return min(self.worst_case_risk, 0.05)

    @property
    def is_ranked(self) -> bool:
        """Whether the order is the goal's own, and not just that of the means."""
        return Column.RANK in self.columns

    @property
    def is_final(self) -> bool:
        """Whether the same call again would have nothing to add."""
        if self.reason == "single":  # an earlier release said so of a round that was cut short
            return not self.excluded.any()
        return self.reason in ("rule", "deterministic", "withdrawn")

    def order(self, count: int | None = None) -> Ints:
        """The selected positions, and then the others from best to worst; ``count`` in all."""
        columns = self.columns
        worse = (
            columns[Column.RANK] if self.is_ranked else -self.question.sign * columns[Column.MEAN]
        )
        worse = worse if self.question.directed else np.arange(len(worse))
        worse, near = np.nan_to_num(worse.astype(float), nan=np.inf), np.arange(len(worse))
        if count is not None and count < len(worse):
            near = np.sort(np.argpartition(worse, count - 1)[:count])
        ranked = near[np.argsort(worse[near], kind="stable")]
        selected = np.array(self.selected, int)
        order: Ints = np.concatenate((selected, ranked[~np.isin(ranked, selected)]))
        return order[:count]

    def table(self, *, model_order: bool = False) -> dict[str, Entry]:
        """The columns by name, in order. An output keeps a name that one of ours has too.

        A statistic's estimates go by its own name, and never by "mean". Outputs are sorted by name,
        as in ``Result.table``, unless the ``model_order`` is asked for.
        """
        of_outputs, question = {}, self.question
        for name in self.outputs if model_order else sorted(self.outputs):
            mean, stderr = self.outputs[name]
            kinds = {Column.MEAN: mean, Column.STDERR: stderr} | self.intervals.get(name, {})
            for kind, values in kinds.items():
                plain = kind is Column.MEAN and name in question.statistics
                of_outputs[name if plain else f"{name}_{kind}"] = Entry(kind, values, name)
        first, last = dict[str, Entry](), dict[str, Entry]()
        for kind, values in self.columns.items():
            name = str(kind)
            if question.objective in question.statistics:
                lone = kind is Column.MEAN and question.objective not in self.outputs
                name = question.objective if lone else name.replace("mean", "estimate")
            while name in of_outputs:
                name = f"rs_{name}"
            (last if kind in _LAST else first)[name] = Entry(kind, values)
        return first | of_outputs | last

    def of_measure(self, name: str) -> Columns:
        """The columns of one measure."""
        if name == self.question.objective:
            return self.columns
        mean = self.outputs[name].mean if name in self.outputs else self.counts * np.nan
        return {Column.MEAN: mean} | self.intervals.get(name, {})

    def noting(self, *notes: str) -> "Answer":
        return replace(self, notes=(*self.notes, *notes))

    def withdrawn(self, promise: str) -> "Answer":
        """With ``promise`` in place of a guarantee, as the outputs may not be what it assumes."""
        reason = "withdrawn" if self.reason in ("rule", "single") else self.reason
        return replace(
            self,
            reason=reason,
            promise=promise,
            guaranteed=False,
            approximate=False,
            worst_case=None,
            interval=None,
        )

    def among(self, ids: Ints, k: int) -> "Answer":
        """The same for k alternatives, of which these are the ``ids``. The others get blanks."""

        def spread(values: NDArray[Any]) -> NDArray[Any]:
            whole = np.full(k, np.nan)
            whole[ids] = values
            return whole

        if len(ids) == k:
            return self
        return replace(
            self,
            selected=tuple(int(ids[i]) for i in self.selected),
            nearest=None if self.nearest is None else int(ids[self.nearest]),
            baseline=None if self.baseline is None else int(ids[self.baseline]),
            columns={kind: spread(values) for kind, values in self.columns.items()},
            outputs={name: Summary(*map(spread, both)) for name, both in self.outputs.items()},
            intervals={
                name: {kind: spread(values) for kind, values in each.items()}
                for name, each in self.intervals.items()
            },
            df=None if self.df is None else spread(self.df),
        )
