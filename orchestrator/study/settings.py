"""Hold and validate the settings that, with the alternatives and model, decide a run's result."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from orchestrator.study.choices import Choices
from stopping.across import Across
from stopping.arrays import Floats, Ints
from stopping.beliefs.learning.predictors import Predictors
from stopping.beliefs.priors import NormalGamma
from stopping.numerics.moments import Moments
from stopping.question import Question, constraints_of
from stopping.rules.precision import Precision, measures_of
from stopping.setup import Racing
from stopping.validation import InputError, flag, whole

DEFAULT_BATCH_SIZE = 8
_LARGEST_ROUND = 500_000_000  # replications; a round is held in memory
_MOST_CALLS = 10_000_000  # in the mean of one replication


@dataclass(frozen=True, eq=False)
class Existing:
    """Outputs that the user had before the study, as each one's moments by name."""

    moments: dict[str, Moments]
    in_doubt: bool = False  # whether their table may have been misread
    reading: str | None = None  # how it was read

    def check(self, needed: Iterable[str]) -> None:
        """Raises ``InputError`` if one of these outputs is not among them."""
        if lacking := set(needed) - self.moments.keys():
            raise InputError(
                f"The run started from existing data of {', '.join(map(repr, self.moments))} "
                f"alone, so it cannot answer a question about {min(lacking)!r}. Use a new folder."
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings(Choices):
    """Checked on construction, but for what the rule, allocation and prior check themselves."""

    k: int  # samples: the alternatives, times the conditions if those are kept apart
    direction: Any  # "minimize", "maximize", or one of them for each objective by name; or None
    stop: Any
    objective: str | None = None
    constraints: Any = ()
    named: tuple[str, ...] = ()  # outputs or columns in the question that look like statistics
    data: Existing | None = None
    columns: dict[str, Floats] = field(default_factory=dict)  # those that the question names
    predictors: Predictors | None = None  # for a learned prior; they follow from the alternatives
    across: Across = field(default_factory=Across)
    on_error: str = "stop"
    batch_means: int = 1
    carried: Ints | None = None  # replications that the run had before its alternatives changed
    excluded: tuple[int, ...] = ()  # samples that failed before the run started over
    seed_pool: int = 1  # the size of the ``SeedPool``
    streams: Ints | None = None  # each one's number, if the alternatives have changed
    race: Racing | None = None  # if the alternatives come from a search

    def __post_init__(self) -> None:
        object.__setattr__(self, "constraints", constraints_of(self.constraints))
        object.__setattr__(self, "batch_means", calls_in_a_mean(self.batch_means))
        _ = self.question
        if isinstance(self.crn, bool | np.bool_):
            object.__setattr__(self, "crn", bool(self.crn))
        elif not isinstance(self.crn, str) or self.crn not in ("plug-in", "marginal"):
            raise InputError(
                f"crn must be False, True, 'plug-in' or 'marginal', not {self.crn!r}. "
                "True is the calibrated choice."
            )
        if not isinstance(self.on_error, str) or self.on_error not in ("stop", "exclude", "skip"):
            raise InputError(
                f"on_error must be 'stop', 'exclude' or 'skip', not {self.on_error!r}."
            )
        object.__setattr__(self, "assume_normal", flag("assume_normal", self.assume_normal))
        why = "With fewer, the posterior's mean does not exist."
        for name, least, hint in (("n0", 3, why), ("seed", 0, ""), ("batch_size", 1, "")):
            object.__setattr__(self, name, whole(name, getattr(self, name), least, hint))
        if self.costs is not None:
            object.__setattr__(self, "costs", self._per_alternative("costs"))
            if not (self.costs > 0).all():
                raise InputError(f"costs must be above 0; position {self.costs.argmin()} is not.")
        if self.variances is not None:
            object.__setattr__(self, "variances", self._per_alternative("variances"))
            own = self.variances if self.variances.ndim == 1 else np.diag(self.variances)
            if (own < 0).any():
                raise InputError(f"variances cannot be negative; position {own.argmin()} is.")

    @cached_property
    def question(self) -> Question:
        return question_of(vars(self))

    @property
    def paired(self) -> bool | str:
        """``crn``; and true without it too, if equal replications meet the same condition."""
        return self.crn or self.across.pooled

    @property
    def aligned(self) -> bool:
        """Whether the replications of one number are paired."""
        return bool(self.paired) and self.seed_pool == 1

    @property
    def required(self) -> tuple[str, ...]:
        """The outputs that every replication must have. A column stands in for any other."""
        return tuple(name for name in self.question.outputs if name not in self.columns)

    @property
    def existing(self) -> int:
        """The replications in the existing data."""
        return max(int(each.n.sum()) for each in self.data.moments.values()) if self.data else 0

    @property
    def reading(self) -> str | None:
        """How the existing data was read."""
        return self.data.reading if self.data else None

    def among(self, at: Ints, carried: Ints) -> "Settings":
        """The settings for the alternatives at these positions alone."""
        changes: dict[str, Any] = {"k": len(at), "carried": carried, "excluded": ()}
        changes["columns"] = {name: values[at] for name, values in self.columns.items()}
        changes["streams"] = at if self.streams is None else self.streams[at]
        if self.race is not None:
            changes["race"] = replace(self.race, surrounded=self.race.surrounded[at])
        if self.costs is not None:
            changes["costs"] = self.costs[at]
        if (variances := self.variances) is not None:
            changes["variances"] = (
                variances[at] if variances.ndim == 1 else variances[np.ix_(at, at)]
            )
        if (predictors := self.predictors) is not None:
            changes["predictors"] = replace(predictors, values=predictors.values[at])
        if (data := self.data) is not None:
            changes["data"] = replace(
                data, moments={n: m.take(at) for n, m in data.moments.items()}
            )
        if isinstance(prior := self.prior, NormalGamma):
            each = {
                name: np.array(value)[at] for name, value in vars(prior).items() if np.ndim(value)
            }
            changes["prior"] = replace(prior, **each)
        if isinstance(stop := self.stop, Precision) and stop.baseline is not None:
            if stop.baseline not in at or len(at) == 1:
                raise InputError("Precision needs its baseline, and another to compare with it.")
            changes["stop"] = replace(stop, baseline=int(at.searchsorted(stop.baseline)))
        return replace(self, **changes)

    def _per_alternative(self, name: str) -> Floats:
        try:
            values = np.array(getattr(self, name), dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be numbers: {error}.") from None
        if values.ndim == 0:
            values = np.full(self.k, values)
        if values.shape != (self.k,) and (name, values.shape) != ("variances", (self.k, self.k)):
            raise InputError(
                f"{name} has shape {values.shape}, but there are {self.k:,} alternatives. "
                "Give one number for each, or one for all."
            )
        if not np.isfinite(values).all():
            position = np.argwhere(~np.isfinite(values))[0, 0]
            raise InputError(f"{name} must be finite; position {position} is not.")
        return values


def question_of(given: Mapping[str, Any]) -> Question:
    """From the settings by name, as far as they are given."""
    stop = given["stop"]
    return Question.of(
        *(given.get(name) for name in ("direction", "objective", "constraints", "target")),
        estimated=measures_of(stop) if isinstance(stop, Precision) else None,
        named=given.get("named", ()),
        across=given.get("across"),
    )


def calls_in_a_mean(batch_means: object) -> int:
    """``batch_means``, checked."""
    if (calls := whole("batch_means", batch_means, 1)) > _MOST_CALLS:
        raise InputError(f"batch_means is {calls:,}, and the limit is {_MOST_CALLS:,}.")
    return calls


def check_round(size: float, remedy: str = "Lower n0 or batch_size") -> None:
    """Raises ``InputError`` if so many replications cannot be planned together."""
    if size > _LARGEST_ROUND:
        raise InputError(
            f"A round would have {size:,.0f} replications, and the limit is {_LARGEST_ROUND:,}. "
            f"{remedy}."
        )


def round_that_fills(workers: int) -> int:
    """The smallest round that keeps ``workers`` busy if nothing is run ahead.

    The slowest replication of a round must end before the next round does, and the slowest of
    many grows with their number, hence the logarithm.
    """
    return max(DEFAULT_BATCH_SIZE, math.ceil(3 * workers * math.log2(max(workers, 1))))
