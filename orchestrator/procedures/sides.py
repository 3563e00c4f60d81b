"""One-sided confidence bands: the width at a sample size, and the sample size for a width."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.procedures.bands import Band
from orchestrator.procedures.betting import Betting
from stopping.arrays import Floats, Ints

EVERY = slice(None)


@dataclass(frozen=True, eq=False)
class Side(ABC):
    """The limits lie ``width`` to one side of ``mean``. ``at`` indexes the samples."""

    mean: Floats

    @abstractmethod
    def width(self, n: Floats | Ints, at: Any = EVERY) -> Floats:
        """After n outputs, if what the samples show stays as it is."""

    @abstractmethod
    def size(self, distance: Floats, at: Any = EVERY) -> Floats:
        """About the n at which the width is ``distance``; for planning only."""


@dataclass(frozen=True, eq=False)
class NormalSide(Side):
    band: Band
    sd: Floats

    def width(self, n: Floats | Ints, at: Any = EVERY) -> Floats:
        width: Floats = self.sd[at] * self.band.width(n)
        return width

    def size(self, distance: Floats, at: Any = EVERY) -> Floats:
        return self.band.size(distance, self.sd[at])


@dataclass(frozen=True, eq=False)
class Either(Side):
    """The lower of two upper bands: on all the outputs, and on those after the ``first`` few."""

    whole: NormalSide
    later: NormalSide
    first: int

    def width(self, n: Floats | Ints, at: Any = EVERY) -> Floats:
        count, start = n - self.first, self.later.band.start
        later = (self.later.mean - self.mean)[at] + self.later.width(np.maximum(count, start), at)
        width: Floats = np.minimum(self.whole.width(n, at), np.where(count < start, np.inf, later))
        return width

    def size(self, distance: Floats, at: Any = EVERY) -> Floats:
        later = self.later.size(distance - (self.later.mean - self.mean)[at], at)
        return np.minimum(self.whole.size(distance, at), self.first + later)


@dataclass(frozen=True, eq=False)
class BoundedSide(Side):
    bet: Betting
    room: Floats  # from the mean to the bound on this side
    variance: Floats

    def width(self, n: Floats | Ints, at: Any = EVERY) -> Floats:
        return self.bet.width(self.room[at], self.variance[at], n)

    def size(self, distance: Floats, at: Any = EVERY) -> Floats:
        return self.bet.size(distance, self.room[at], self.variance[at])


@dataclass(frozen=True, eq=False)
class CasesSide(Side):
    """Around the mean of the cases so far. The rest can at most all lie at the bound."""

    of_estimates: BoundedSide  # as in ``betting.of_cases``
    room: Floats
    cases: int

    def width(self, n: Floats | Ints, at: Any = EVERY) -> Floats:
        shift = (self.room - self.of_estimates.room)[at]
        width: Floats = np.minimum(
            shift + self.of_estimates.width(n, at), self.room[at] * (1 - n / self.cases)
        )
        return width

    def size(self, distance: Floats, at: Any = EVERY) -> Floats:
        shift = (self.room - self.of_estimates.room)[at]
        sure = self.cases * (1 - np.maximum(distance, 0) / np.maximum(self.room[at], 1e-150))
        size: Floats = np.minimum(self.of_estimates.size(distance - shift, at), sure)
        return size
