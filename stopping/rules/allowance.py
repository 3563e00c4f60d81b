"""Track what is left of a budget, and cut a round of replications to fit it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stopping.arrays import Floats, Ints

_TRIES = 8  # at finding the size of round that costs what is left


@dataclass(frozen=True)
class Allowance:
    """An amount in replications, or in the units of ``costs``."""

    amount: float
    costs: Floats | None = None

    @property
    def spent(self) -> bool:
        """Whether it pays for no further replication."""
        return self.amount < (1 if self.costs is None else self.costs.min())

    def less(self, counts: Ints) -> "Allowance":
        return Allowance(self.amount - self._price(counts), self.costs)

    def fit(self, allocate: Callable[[int], Ints], size: int, score: Floats) -> Ints:
        """A round from ``allocate`` of at most ``size``, cut to what can be paid for.

        If the allocation wants only what is too dear, the best ``score`` that is not gets the rest.
        """
        if self.costs is None:
            room = int(self.amount)
            counts = allocate(min(size, room))
            if counts.sum() > room:
                counts = np.diff(np.cumsum(counts) * room // counts.sum(), prepend=0)
            return counts
        size = int(min(size, self.amount // self.costs.min()))
        for _ in range(_TRIES):
            counts = allocate(size)
            share = self.amount / max(self._price(counts), self.amount)
            if share == 1:
                return counts
            size = max(int(size * share), 1)
        whole = (counts * share).astype(np.int64)
        room_left = self.less(whole).amount
        rounded = np.flatnonzero((counts > whole) & (self.costs <= room_left))
        whole[rounded[np.cumsum(self.costs[rounded]) <= room_left]] += 1
        if not whole.any():
            best = np.where(self.costs <= self.amount, score, -np.inf).argmax()
            whole[best] = self.amount // self.costs[best]
        return whole

    def _price(self, counts: Ints) -> float:
        return float(counts.sum() if self.costs is None else self.costs @ counts)
