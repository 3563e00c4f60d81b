"""``Space``, ``Real`` and ``Split``: define a set of alternatives by its factors' ranges."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.axes import Axis, Levels, Parts, Reals, are_numbers
from orchestrator.inputs.factors import (
    factorial,
    levels_of,
    merged,
    refuse_repeats,
    taken_by,
    verdicts,
)
from orchestrator.inputs.geometry import Geometry
from stopping.validation import InputError, flag, number, whole

MOST_DIMENSIONS = 50
MOST_LISTED = 2_000  # alternatives; a first stage for more would cost as much as a search
_LARGEST = 2**53  # up to which a float holds every whole number
_COUNTED = 200_000  # combinations of the filter's factors, up to which all are judged


@dataclass(frozen=True)
class Real:
    """A factor of a ``Space`` that takes any value from ``low`` to ``high``.

    Args:
        log: Search by ratios, as suits a range over several powers of ten.
        size: Make it a tuple of so many such values.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    size: int | None = None

    def __post_init__(self) -> None:
        low, high = number("Real's low", self.low), number("Real's high", self.high)
        if not math.isfinite(high - low):
            raise InputError(f"Real needs finite bounds, not {low:g} and {high:g}.")
        if low >= high:
            remedy = "Swap them" if low > high else "To hold a factor fixed, give just its value"
            raise InputError(f"Real's low, {low:g}, must be below its high, {high:g}. {remedy}.")
        if flag("log", self.log) and low <= 0:
            raise InputError(f"With log=True, Real's low must be above 0, not {low:g}.")
        size = None if self.size is None else whole("Real's size", self.size, 1)
        vars(self).update(low=low, high=high, log=bool(self.log), size=size)


@dataclass(frozen=True)
class Split:
    """A factor of a ``Space`` that is a tuple of ``parts`` whole numbers with the sum ``total``."""

    total: int
    parts: int
    _: KW_ONLY
    at_least: int = 0

    def __post_init__(self) -> None:
        for name, least in (("total", 0), ("parts", 1), ("at_least", 0)):
            vars(self)[name] = whole(f"Split's {name}", getattr(self, name), least)
        if (least := self.parts * self.at_least) > self.total:
            raise InputError(
                f"{self.parts:,} parts of at least {self.at_least:,} add up to {least:,} or more, "
                f"so Split cannot make a total of {self.total:,}. Raise it, or lower at_least."
            )
        if self.total > 10**12:
            raise InputError(f"Split's total is {self.total:,}, and the limit is {10**12:,}.")


class Space:
    """Every combination of some factors, to give to ``select`` in place of a list.

    A small space is listed. A large one is searched, and the promise then covers only the
    alternatives that raced at the end.

    Args:
        factors: Each as a range, a list of levels, a ``Real`` or a ``Split``; a single value is
            held fixed. Give them as keywords, or in a dict.
        where: Keeps the combinations for which it is true. It takes any of the factors by name.
    """

    def __init__(
        self,
        factors: Mapping[str, Any] | None = None,
        /,
        *,
        where: Callable[..., Any] | None = None,
        **more: Any,
    ) -> None:
        if factors is not None and not isinstance(factors, Mapping):
            raise InputError("Space takes factors by name, as in Space(a=range(3), b=Real(0, 1)).")
        self._factors = {name: _checked(name, each) for name, each in merged(factors, more).items()}
        if not self._factors:
            raise InputError("Space needs a factor, as in Space(a=range(3), b=Real(0, 1)).")
        sizes = [_dimensions(factor) for factor in self._factors.values()]
        if sum(sizes) > MOST_DIMENSIONS:
            raise InputError(
                f"The space has {sum(sizes):,} dimensions, and the limit is {MOST_DIMENSIONS}. "
                "Hold some factors fixed, or let one stand for several."
            )
        axes = {name: _axis(factor) for name, factor in self._factors.items()}
        judged = () if where is None else tuple(taken_by(where, list(axes)))
        self._geometry = Geometry(axes, where, judged)
        self._count = _count(self)
        if self._count > MOST_LISTED:
            self._geometry.allowed_points(np.random.default_rng(0))

    def __repr__(self) -> str:
        factors = ", ".join(f"{name}={factor!r:.80}" for name, factor in self._factors.items())
        return f"Space({factors}{', where=...' * (self._geometry.where is not None)})"

    @property
    def _alternatives(self) -> Alternatives:
        if self._count > MOST_LISTED:
            return Alternatives.to_search(self._geometry)
        levels = {name: _every(factor) for name, factor in self._factors.items()}
        table = Alternatives.of(factorial(levels, where=self._geometry.where))
        return replace(table, space=self._geometry)


def _checked(name: str, given: Any) -> Any:
    if isinstance(given, Real | Split):
        return given
    if isinstance(given, range):
        if not given:
            raise InputError(f"The factor {name!r} is {given!r}, which is empty. Check its ends.")
        if max(abs(given[0]), abs(given[-1])) > _LARGEST // 2:
            raise InputError(f"The factor {name!r} goes beyond {_LARGEST // 2:,}. Use a Real.")
        return given
    levels = levels_of(name, given)
    if isinstance(given, tuple) and len(levels) == 2 and are_numbers(levels):
        raise InputError(
            f"The factor {name!r} is {given!r}, which may be a range or two levels. For a range, "
            f"give Real{given!r} or range(...); for the two levels, a list."
        )
    refuse_repeats(name, levels)
    return levels


def _dimensions(factor: Any) -> int:
    if isinstance(factor, Real):
        return factor.size or 1
    return factor.parts if isinstance(factor, Split) else len(factor) > 1


def _axis(factor: Any) -> Axis:
    if isinstance(factor, Real):
        return Reals(factor.low, factor.high, factor.log, factor.size)
    if isinstance(factor, Split):
        return Parts(factor.total, factor.parts, factor.at_least)
    if isinstance(factor, range):
        return Levels(factor if factor.step > 0 else factor[::-1])
    return Levels(sorted(factor) if are_numbers(factor) else factor)


def _every(factor: Any) -> Any:
    if not isinstance(factor, Split):
        return factor
    free, parts = factor.total - factor.parts * factor.at_least, factor.parts
    cuts = itertools.combinations_with_replacement(range(free + 1 if parts > 1 else 0), parts - 1)
    return [
        tuple(b - a + factor.at_least for a, b in itertools.pairwise((0, *cut, free)))
        for cut in cuts
    ]


def _count(space: Space) -> float:
    """The filter is asked about every combination only if the space might then be listed."""
    geometry, where = space._geometry, space._geometry.where
    counts = {name: float(min(axis.count, 1e18)) for name, axis in geometry.axes.items()}
    judged = math.prod(counts[name] for name in geometry.judged)
    free = math.prod(count for name, count in counts.items() if name not in geometry.judged)
    if where is None or judged > _COUNTED or free > MOST_LISTED:
        return judged * free
    levels = {name: _every(space._factors[name]) for name in geometry.judged}
    if not (kept := sum(verdicts(where, levels))):
        raise InputError("where is false for every combination, so there are no alternatives.")
    return float(kept * free)
