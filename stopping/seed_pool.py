"""Assign common random number seeds to replications under a learned prior."""

from dataclasses import dataclass

import numpy as np

from stopping.arrays import Floats, Ints, mix
from stopping.numerics.history import History


@dataclass(frozen=True, eq=False)
class SeedPool:
    """Each alternative starts at a seed of its own among the first ``size``, and goes round them.

    Were every first replication on one seed, a pattern would be learned from one sample path.
    Alternatives with n >= ``size`` replications have met the same n seeds, as under plain common
    random numbers, which are a pool of one. Stored runs rely on this order, so it never changes.
    """

    size: int = 1
    streams: Ints | None = None  # each alternative's number, if that is not its position

    def __bool__(self) -> bool:
        return self.size > 1

    def seed_of(self, at: Ints, call: Ints, batch_means: int = 1) -> Ints:
        """The number of the common seed that these alternatives' calls meet."""
        if not self:
            return call
        stream = at if self.streams is None else self.streams[at]
        replication, turn = np.divmod(call, batch_means)
        start = (mix(stream.astype(np.uint64)) % np.uint64(self.size)).astype(np.int64)
        met = np.where(replication < self.size, (start + replication) % self.size, replication)
        number: Ints = met * batch_means + turn
        return number

    def by_seed(self, outputs: History, at: Ints) -> Floats:
        """A column for each of these, which have gone round the pool, and a row a common seed."""
        replication = np.arange(outputs.n[at].min())[:, None]
        found = np.empty((len(replication), len(at)))
        np.put_along_axis(found, self.seed_of(at, replication), outputs.take(at, replication), 0)
        return found
