"""The settings that, with the alternatives and the model, decide a run's result."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from orchestrator.study.choices import Choices
from stopping.arrays import Floats, Ints
from stopping.beliefs.learning.predictors import Predictors
from stopping.question import SIGNS, Question, constraints_of
from stopping.validation import InputError, flag, whole

DEFAULT_BATCH_SIZE = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings(Choices):
    """Checked on construction, but for what the rule, allocation and prior check themselves."""

    k: int
    direction: Any  # "minimize", "maximize", or one of them for each objective by name
    stop: Any
    objective: str | None = None
    constraints: Any = ()
    output: str | None = None  # the output that a run stores first; by default the objective
    columns: dict[str, Floats] = field(default_factory=dict)  # those that the question names
    predictors: Predictors | None = None  # for a learned prior; they follow from the alternatives
    on_error: str = "stop"
    carried: Ints | None = None  # replications that the run had before its alternatives changed

    def __post_init__(self) -> None:
        if self.objective is not None and not isinstance(self.objective, str):
            raise InputError(f"objective must be the name of an output, not {self.objective!r}.")
        object.__setattr__(self, "constraints", constraints_of(self.constraints))
        if self.question is None and self.output is None:
            object.__setattr__(self, "output", self.objective)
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
    def question(self) -> Question | None:
        """What is asked, if it is more than the best mean of one output."""
        return Question.of(self.direction, self.objective, self.constraints)

    @property
    def signs(self) -> dict[Any, float]:
        """By name, what makes larger better in each quantity that is asked about."""
        return self.question.signs if self.question else {self.objective: SIGNS[self.direction]}

    @property
    def sign(self) -> float:
        """That of the first objective."""
        return next(iter(self.signs.values()))

    @property
    def required(self) -> tuple[str, ...]:
        """The outputs that every replication must have, if there is more to it than ``output``."""
        named = tuple(name for name in self.signs if name not in self.columns)
        return named if self.question or self.objective != self.output else ()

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


def round_that_fills(workers: int) -> int:
    """The smallest round that keeps ``workers`` busy if nothing is run ahead.

    The slowest replication of a round must end before the next round does, and the slowest of
    many grows with their number, hence the logarithm.
    """
    return max(DEFAULT_BATCH_SIZE, math.ceil(3 * workers * math.log2(max(workers, 1))))
