"""Encode each kind of factor in a search space as numbers, and define a step along it.

A *point* has coordinates from 0 to 1, for an optimiser. A *design* is a row of codes: a level's
position, a real value, or a part of a sum. Each kind of axis turns the one into the other.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stopping.arrays import Floats

STEPS = 128  # a real factor's range, in its smallest steps
_DIGITS = 5  # of a real value, so that people can read and retype it
_COMPETING = 10  # unordered levels that each get a coordinate; more share one


class Axis(ABC):
    """One factor."""

    size = 1  # its codes in a design
    ordered = True  # whether near codes mean near values
    is_listed = False  # whether its values are the user's own objects, known by their positions

    @property
    def coordinates(self) -> int:
        """How many of a point's it takes."""
        return self.size

    @property
    @abstractmethod
    def count(self) -> float:
        """How many values it has."""

    @property
    @abstractmethod
    def span(self) -> int:
        """The steps from one end to the other."""

    @abstractmethod
    def codes(self, points: Floats) -> Floats:
        """A row for each row of its own coordinates."""

    @abstractmethod
    def values(self, codes: Floats) -> list[Any]:
        """What the user knows each row of its own codes as."""

    @abstractmethod
    def examples(self) -> list[Any]:
        """Values that show its type: every level, if they are listed."""

    @abstractmethod
    def stepped(self, code: float, steps: Floats) -> Floats:
        """One code after each of these numbers of steps, up to an end."""

    def steps(self, moved: Floats) -> Floats:
        """For rows of differences in its codes: how many whole steps they are."""
        steps: Floats = np.abs(moved if self.ordered else np.sign(moved)).sum(axis=1)
        return steps

    def bounds(self) -> list[float] | None:
        """Its ends, and between them the values up to which one is near each; None for none."""
        return None


@dataclass(frozen=True, eq=False)
class Levels(Axis):
    """A range of whole numbers, or a list of anything. A list of numbers is in ascending order."""

    levels: Sequence[Any]

    @cached_property
    def ordered(self) -> bool:  # type: ignore[override]
        return isinstance(self.levels, range) or are_numbers(self.levels)

    @property
    def is_listed(self) -> bool:  # type: ignore[override]
        return not isinstance(self.levels, range)

    @property
    def coordinates(self) -> int:
        count = len(self.levels)
        return count if 2 < count <= _COMPETING and not self.ordered else min(count - 1, 1)

    @property
    def count(self) -> float:
        return len(self.levels)

    @property
    def span(self) -> int:
        return len(self.levels) - 1

    def codes(self, points: Floats) -> Floats:
        if points.shape[1] == 1:
            codes: Floats = np.minimum(np.floor(points * len(self.levels)), self.span)
            return codes
        return (
            1.0 * points.argmax(axis=1, keepdims=True) if self.span else np.zeros((len(points), 1))
        )

    def values(self, codes: Floats) -> list[Any]:
        return [self.levels[at] for at in codes[:, 0].astype(np.int64).tolist()]

    def examples(self) -> list[Any]:
        levels = self.levels
        return sorted({levels[0], levels[-1]}) if isinstance(levels, range) else list(levels)

    def stepped(self, code: float, steps: Floats) -> Floats:
        codes: Floats = np.clip(code + steps, 0, self.span)
        return codes

    def bounds(self) -> list[float] | None:
        low, high = self.levels[0], self.levels[-1]
        return [low, low, high, high] if self.span > 1 and self.ordered else None


@dataclass(frozen=True)
class Reals(Axis):
    """One real number, or a tuple of ``length`` of them."""

    low: float
    high: float
    log: bool
    length: int | None

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.length or 1

    @property
    def count(self) -> float:
        return math.inf

    @property
    def span(self) -> int:
        return STEPS

    def codes(self, points: Floats) -> Floats:
        """Rounded, but to no less than a ten-thousandth of the range."""
        low, high = self._turned(self.low), self._turned(self.high)
        exact = low + points * (high - low)
        exact = np.exp(exact) if self.log else exact
        scale = np.clip(np.abs(exact), 1e-300, self.high - self.low)
        digits = np.clip(_DIGITS - 1 - np.floor(np.log10(scale)), -300, 300).astype(int)
        rounded = list(map(round, exact.ravel().tolist(), digits.ravel().tolist()))
        codes = np.clip(np.reshape(rounded, exact.shape), self.low, self.high) + 0.0
        return np.where(points <= 0, self.low, np.where(points >= 1, self.high, codes))

    def values(self, codes: Floats) -> list[Any]:
        return codes[:, 0].tolist() if self.length is None else list(map(tuple, codes.tolist()))

    def examples(self) -> list[Any]:
        inner = self.low + (self.high - self.low) / math.pi  # no whole number
        return self.values(np.repeat([[self.low], [inner]], self.size, axis=1))

    def stepped(self, code: float, steps: Floats) -> Floats:
        low, high = self._turned(self.low), self._turned(self.high)
        return self.codes(np.clip((self._turned(code) - low) / (high - low) + steps / STEPS, 0, 1))

    def steps(self, moved: Floats) -> Floats:
        """No whole steps lead to just any real number."""
        return np.where(moved.any(axis=1), np.inf, 0.0)

    def bounds(self) -> list[float] | None:
        ends: list[float] = self.codes(np.array([0, 4 / STEPS, 1 - 4 / STEPS, 1])).tolist()
        return ends

    def _turned(self, value: float) -> float:
        return math.log(value) if self.log else value


@dataclass(frozen=True)
class Parts(Axis):
    """A tuple of whole numbers with a given sum. Only two parts together can take a step."""

    total: int
    parts: int
    at_least: int

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.parts

    @property
    def coordinates(self) -> int:
        return self.parts * (self.count > 1)

    @property
    def count(self) -> float:
        return math.comb(self.span + self.parts - 1, self.parts - 1)

    @property
    def span(self) -> int:
        return self.total - self.parts * self.at_least

    def codes(self, points: Floats) -> Floats:
        """In proportion to the coordinates; what is left over goes by the largest remainders."""
        weights = points + 1e-12 if points.shape[1] else np.ones((len(points), self.parts))
        exact = self.span * weights / weights.sum(axis=1, keepdims=True)
        whole = np.floor(exact)
        place = np.argsort(np.argsort(whole - exact, axis=1, kind="stable"), axis=1)
        codes: Floats = whole + (place < self.span - whole.sum(axis=1, keepdims=True))
        return codes + self.at_least

    def values(self, codes: Floats) -> list[Any]:
        return list(map(tuple, codes.astype(np.int64).tolist()))

    def examples(self) -> list[Any]:
        first = (self.at_least + self.span, *[self.at_least] * (self.parts - 1))
        return sorted({first, first[::-1]})

    def stepped(self, code: float, steps: Floats) -> Floats:
        codes: Floats = np.maximum(code + steps, self.at_least)
        return codes

    def steps(self, moved: Floats) -> Floats:
        return super().steps(moved) / 2

    def bounds(self) -> list[float] | None:
        """No part can be less than nothing, so 0 is no bound that the user chose."""
        least = self.at_least
        return [least, least, self.total, self.total] if least and self.count > 1 else None


def are_numbers(levels: Sequence[Any]) -> bool:
    return all(type(level) in (int, float) and math.isfinite(level) for level in levels)
