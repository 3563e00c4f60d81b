"""Validate and evaluate a user's cost function of the total number of replications."""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np

from stopping.setup import Setup
from stopping.validation import InputError

_DOUBLINGS = 24  # how far beyond the first stage the function is searched for a hard limit


class CostCurve:
    """Any convex, non-decreasing function, checked. Beyond ``limit`` it is infinite."""

    def __init__(self, function: Callable[[float], float], setup: Setup) -> None:
        self._function = function
        first = setup.first_cost(setup.costs)
        if self(first) == math.inf:
            raise InputError(
                f"The cost function is infinite at {first:,g}, the total of the first stage. "
                f"Allow a larger total{', or lower n0' if setup.sampling else ''}."
            )
        self.limit = self._last_finite(first, counted=setup.costs is None)

    def pays(self, log_gain: float, spent: float, more: float) -> bool:
        """Whether the gain is worth the cost of ``more`` after ``spent``."""
        before, after = self(spent), self(spent + more)
        if after < before:
            raise InputError(
                f"The cost function falls from {before:g} at {spent:,g} to {after:g} at "
                f"{spent + more:,g}. It must give the cost of all replications so far."
            )
        return after < math.inf and (after == before or log_gain > math.log(after - before))

    def __call__(self, spent: float) -> float:
        try:
            value: object = self._function(int(spent) if float(spent).is_integer() else spent)
        except OverflowError:
            return math.inf
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, Real) or value != value:
            raise InputError(
                f"The cost function must return a number, but for {spent:,g} it returned {value!r}."
            )
        try:
            return float(value)
        except OverflowError:  # an int beyond any float
            return math.inf

    def _last_finite(self, low: float, *, counted: bool) -> float:
        """The largest total with a finite cost, or infinity if none is in reach."""
        with np.errstate(over="ignore"):
            for _ in range(_DOUBLINGS):
                if self(2 * low) == math.inf:
                    break
                low *= 2
            else:
                return math.inf
            high = 2 * low
            while (middle := (low + high) // 2 if counted else (low + high) / 2) not in (low, high):
                low, high = (low, middle) if self(middle) == math.inf else (middle, high)
        return low
