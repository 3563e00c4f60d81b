"""Define and validate what a study asks: its objectives, constraints and target."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stopping.across import Across
from stopping.arrays import Floats, Ints
from stopping.measures import UNNAMED, Measure
from stopping.numerics import front
from stopping.sample import Sample, Series
from stopping.statistics import Statistic, parse
from stopping.targets import Target
from stopping.text import printable
from stopping.validation import InputError, number

SIGNS = {"maximize": 1.0, "minimize": -1.0}
_MOST_OBJECTIVES = 3


@dataclass(frozen=True)
class Constraint:
    """A limit on the mean of an output, on a measure such as "quantile(wait, 0.9)", or on a column.

    A 0/1 output makes it a limit on a chance. The selection meets the limit. An alternative that
    meets it with less than ``tolerance`` to spare may be passed over, as no sample can tell on
    which side of a limit a mean at it lies.
    """

    name: str
    _: KW_ONLY
    at_most: float | None = None
    at_least: float | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        name = self.name
        if not isinstance(name, str) or not name:
            raise InputError(f"A constraint needs the name of an output or column, not {name!r}.")
        if self.at_most is None and self.at_least is None:
            raise InputError(f"The constraint on {name!r} needs at_most or at_least.")
        for part in ("at_most", "at_least", "tolerance"):
            if (given := getattr(self, part)) is not None:
                value = number(f"{part} of {name!r}", given)
                if not math.isfinite(value):
                    raise InputError(f"{part} of {name!r} must be finite, not {given!r}.")
                object.__setattr__(self, part, value)
        if self.tolerance is None:
            raise InputError(
                f"The constraint on {name!r} needs a tolerance (--tolerance {name}=T), in the "
                "units of the limit. The selection will meet the limit itself, but an alternative "
                "that meets it with less than the tolerance to spare may be passed over. Without "
                "that margin, a mean that lies at the limit would be simulated for ever. Halving "
                "it takes about four times the replications. For a column or an output that is "
                "not random, give 0."
            )
        if self.tolerance < 0:
            raise InputError(f"The tolerance of {name!r} cannot be negative: {self.tolerance:g}.")
        _refuse_contradiction(_limits(self))


class Limit(NamedTuple):
    """``side * (mean - bound)`` must be at least 0, in the user's sign."""

    name: str
    side: float
    bound: float
    tolerance: float

    @property
    def words(self) -> str:
        return f"at {'least' if self.side > 0 else 'most'} {self.bound:,.12g}"

    def __str__(self) -> str:
        return f"{printable(self.name)} {self.words}"


@dataclass(frozen=True)
class Question:
    """What is asked. Objectives and limits name measures; the usual question has just one."""

    objectives: dict[str, float]  # each one's sign
    limits: tuple[Limit, ...]
    target: Any  # as ``Target.of`` takes it
    measures: dict[str, Measure]  # all of them by name, the objectives first
    estimates_only: bool = False  # whether it asks what the objectives are, and not which is best
    directed: bool = True  # if not, the signs are 1 and mean nothing
    across: Across = field(default_factory=Across, compare=False)

    @classmethod
    def of(
        cls,
        direction: Any,
        objective: str | None,
        constraints: Any = (),
        target: Any = None,
        *,
        estimated: Sequence[str] | None = None,
        named: Collection[str] | None = (),
        across: Across | None = None,
    ) -> "Question":
        """From the user's arguments. Raises ``InputError`` if they make no question.

        Args:
            estimated: The measures that a rule for estimates names; None under any other rule.
            named: Outputs or columns whose names look like statistics; None if any name may be.
        """
        if objective is not None and not isinstance(objective, str):
            several = " To estimate several, name them in the rule: Precision({'a': 0.5, 'b': 2})."
            raise InputError(
                f"objective must be the name of an output, not {objective!r}."
                + several * (estimated is not None)
            )
        limits = tuple(limit for one in constraints_of(constraints) for limit in _limits(one))
        _refuse_contradiction(limits)
        objective = objective if isinstance(direction, Mapping) else _first(objective, estimated)
        if isinstance(direction, Mapping):
            objectives = _objectives(direction, objective, weighed=estimated is None)
        elif direction is None and estimated is not None:
            if target is not None:
                raise InputError("A target needs a direction: 'minimize' or 'maximize'.")
            objectives = {UNNAMED if objective is None else objective: 1.0}
        elif direction is None:
            raise InputError(
                "Say which is better: direction='minimize' or 'maximize'. Only Precision needs "
                "no direction."
            )
        elif not isinstance(direction, str) or direction not in SIGNS:
            raise InputError(f"direction must be 'minimize' or 'maximize', not {direction!r}.")
        elif limits and objective is None:
            raise InputError(
                f"With constraints, say which output or column to {direction}: objective= "
                "(--objective)."
            )
        else:
            objectives = {UNNAMED if objective is None else objective: SIGNS[direction]}
        if estimated and (odd := [name for name in objectives if name not in estimated]):
            raise InputError(f"Precision has no half-width for the objective {odd[0]!r}.")
        objectives |= {name: 1.0 for name in estimated or () if name not in objectives}
        measures = {
            name: Measure(name) if named is None or name in named else parse(name)
            for name in (*objectives, *(limit.name for limit in limits))
        }
        only, directed = estimated is not None, direction is not None
        return cls(objectives, limits, target, measures, only, directed, across or Across())

    @property
    def objective(self) -> str:
        """The name of the first."""
        return next(iter(self.objectives))

    @property
    def sign(self) -> float:
        """That of the first objective."""
        return self.objectives[self.objective]

    @property
    def is_simple(self) -> bool:
        """Whether it has one objective and no limit."""
        return len(self.objectives) == 1 and not self.limits

    @property
    def weighs(self) -> bool:
        """Whether it chooses under limits, or between objectives."""
        return bool(self.limits) or not (self.is_simple or self.estimates_only)

    @property
    def noun(self) -> str:
        """What a sentence calls the first objective: "mean", or a statistic's own name."""
        return printable(self.objective) if self.objective in self.statistics else "mean"

    @property
    def signs(self) -> dict[str, float]:
        """Every measure by name, with the sign that makes larger better."""
        signs = dict(self.objectives)
        for limit in self.limits:
            signs.setdefault(limit.name, limit.side)
        return signs

    @property
    def outputs(self) -> list[str]:
        """The outputs or columns that its measures read."""
        return list(dict.fromkeys(name for each in self.measures.values() for name in each.outputs))

    @property
    def may_be_columns(self) -> list[str]:
        """Those that a column may stand in for. One by itself would need no simulation."""
        if self.weighs:
            return self.outputs
        several = (each.outputs for each in self.statistics.values() if len(each.outputs) > 1)
        return list(dict.fromkeys(name for outputs in several for name in outputs))

    @cached_property
    def statistics(self) -> dict[str, Statistic]:
        """The measures other than means, by name."""
        return {name: each for name, each in self.measures.items() if isinstance(each, Statistic)}

    @property
    def read_singly(self) -> set[str]:
        """The outputs whose moments are not enough."""
        return {name for each in self.statistics.values() for name in each.outputs}

    def least(self, sample: Sample, otherwise: Ints | int) -> Ints | int:
        """Each alternative's replications before every measure can be estimated."""
        for each in self.statistics.values():
            otherwise = np.maximum(otherwise, each.least(sample))
        return otherwise

    def series(self, sample: Sample) -> dict[str, Series]:
        """Each measure's, by name."""
        return {name: measure.series(sample) for name, measure in self.measures.items()}

    def slack(self, limit: Limit, mean: Floats) -> Floats:
        """By how much these values of the limit's series are inside it.

        The mean of all cases, such as 15 of 300, can lie exactly at a limit but for rounding.
        """
        slack = limit.side * (self.signs[limit.name] * mean - limit.bound)
        return slack * (np.abs(slack) > 1e-12 * abs(limit.bound)) if self.across.finite else slack

    def by_means(self, sample: Sample, target: Target) -> tuple[int, ...]:
        """The answer by the sample means alone, among those that have outputs."""
        means = {name: series.moments.mean for name, series in self.series(sample).items()}
        meets = (sample.n > 0) & ~np.isnan(sum(means.values()))
        for limit in self.limits:
            meets &= self.slack(limit, means[limit.name]) >= 0
        if self.across.apart:
            groups = self.across.groups(len(meets))
            value = np.where(meets, means[self.objective], -np.inf)[groups]
            best = np.arange(len(groups)), value.min(axis=2).argmax(axis=1)
            worst = groups[*best, value[best].argmin(axis=1)]
            return tuple(worst[meets[worst]].tolist())
        if target.single_best:
            weighed = self.objectives if self.weighs else [self.objective]
            points = np.stack([means[name] for name in weighed])
            return tuple(front.of(points, np.flatnonzero(meets)).tolist())
        at = np.flatnonzero(meets)
        among = self.ranks_among(target, len(at))
        return tuple(at[list(among.select(means[self.objective][at]))].tolist())

    def ranks_among(self, target: Target, count: int) -> Target:
        """The target, where only ``count`` alternatives are known to meet the limits."""
        return (
            Target.of("median", count) if count and self.target == "median" else target.among(count)
        )

    def deltas(self, delta: float, by_name: Mapping[str, float] | None) -> list[float]:
        """The difference that does not matter in each objective."""
        names = list(self.objectives)
        if by_name is None and (len(names) == 1 or delta == 0):
            return [delta] * len(names)
        if self.is_simple:
            raise InputError(
                "A delta for each of several objectives needs a direction for each, as in "
                "direction={'cost': 'minimize', 'served': 'maximize'} (--trade-off)."
            )
        if by_name is None or set(by_name) != set(names):
            wanted = ", ".join(f"{name!r}: ..." for name in names)
            raise InputError(
                f"Each objective needs a delta in its own units: PGS({{{wanted}}}), or --delta "
                f"{','.join(f'{name}=D' for name in names)}. You gave {by_name or delta}."
            )
        return [by_name[name] for name in names]


def constraints_of(given: Any) -> tuple[Constraint, ...]:
    """What ``constraints=`` means."""
    listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    constraints = () if given is None else tuple(given) if listed else (given,)
    for one in constraints:
        if not isinstance(one, Constraint):
            raise InputError(
                "constraints must be a list such as [Constraint('wait', at_most=5, "
                f"tolerance=0.2)], but it has {one!r:.80}."
            )
    return constraints


def _limits(constraint: Constraint) -> list[Limit]:
    sides = ((-1.0, constraint.at_most), (1.0, constraint.at_least))
    tolerance = constraint.tolerance or 0.0
    return [Limit(constraint.name, side, at, tolerance) for side, at in sides if at is not None]


def _first(objective: str | None, estimated: Sequence[str] | None) -> str | None:
    return estimated[0] if objective is None and estimated else objective


def _objectives(
    direction: Mapping[Any, Any], objective: str | None, *, weighed: bool
) -> dict[str, float]:
    if not direction or (weighed and not 2 <= len(direction) <= _MOST_OBJECTIVES):
        raise InputError(
            f"A trade-off has two or three objectives, not {len(direction)}. For one, give "
            "objective= and direction='minimize' or 'maximize'; make any further ones constraints."
        )
    if objective is not None:
        raise InputError(f"direction names the objectives, so leave out objective={objective!r}.")
    for name, way in direction.items():
        if not isinstance(name, str) or not isinstance(way, str) or way not in SIGNS:
            raise InputError(
                "direction must give 'minimize' or 'maximize' for the name of each objective, not "
                f"{way!r} for {name!r}."
            )
    return {name: SIGNS[way] for name, way in direction.items()}


def _refuse_contradiction(limits: Iterable[Limit]) -> None:
    for low in (limit for limit in limits if limit.side > 0):
        for high in (limit for limit in limits if limit.side < 0 and limit.name == low.name):
            if low.bound > high.bound:
                raise InputError(f"The limits contradict each other: {low}, and {high}.")
            if low.bound + low.tolerance > high.bound - high.tolerance + 1e-12 * abs(high.bound):
                raise InputError(
                    f"The limits {low} and {high} are too close for any mean to meet both with "
                    "the tolerance to spare. Move them apart, or lower the tolerance."
                )
