"""Define what a study asks across conditions, and which condition each replication runs under."""

import math
from dataclasses import dataclass

import numpy as np

from stopping.arrays import Bools, Floats, Ints, ranges

MEANINGS = ("each", "worst", "average", "cases")
_LISTED = 100  # conditions; so few are each there on purpose, where more are a sample
_ORDER = 0x6F72646572  # keeps these random numbers apart from the model's and the study's


@dataclass(frozen=True, eq=False)
class Across:
    """One of the ``MEANINGS``, for ``count`` conditions. The default is a study without any.

    Under "each" and "worst" the conditions are kept ``apart``: every pair of an alternative and a
    condition has a sample of its own, at position alternative * count + condition. Under the others
    they are ``pooled``: an alternative has one sample, which meets them in an ``Order``.
    """

    meaning: str | None = None
    count: int = 1
    weights: Floats | None = None  # under "average"; they sum to 1

    def __bool__(self) -> bool:
        return self.meaning is not None

    @property
    def apart(self) -> bool:
        return self.meaning in ("each", "worst")

    @property
    def pooled(self) -> bool:
        return self.meaning in ("average", "cases")

    @property
    def finite(self) -> bool:
        """Whether an alternative can have no more than ``count`` replications."""
        return self.meaning == "cases"

    @property
    def width(self) -> int:
        """The samples of one alternative."""
        return self.count if self.apart else 1

    @property
    def words(self) -> str:
        """Such as "5 conditions"."""
        return f"{self.count:,} {'case' if self.finite else 'condition'}{'s' * (self.count != 1)}"

    def groups(self, size: int) -> Ints:
        """The positions of ``size`` samples: by choice to be made, alternative, and condition."""
        at = np.arange(size).reshape(-1, self.width)
        return at.T[:, :, None] if self.meaning == "each" else at[None]

    def possible(self, more: Ints, n: Ints) -> Ints:
        """As many of ``more`` replications as samples of n have room for."""
        return np.minimum(more, np.maximum(self.count - n, 0)) if self.finite else more

    def open_share(self, n: Ints | Floats, *, jumps: Bools | bool = False) -> Floats:
        """What is left of the variance of a mean of n: the correction for a finite population.

        An estimate that ``jumps``, as a quantile does, may still go all the way on the last case.
        """
        share = np.maximum(1 - n / self.count, 0.0) if self.finite else np.ones(np.shape(n))
        return np.where(jumps, np.ceil(share), share)

    @property
    def to_meet_all(self) -> float:
        """The replications by which an average over a few conditions has met every one."""
        if self.meaning != "average" or self.count > _LISTED:
            return 0
        if self.weights is None:
            return self.count
        used = self.weights[self.weights > 0]
        return float(np.ceil(np.round(used / used.min(), 9)).sum())


class Order:
    """Which condition each replication meets: the same for every alternative.

    Visit r to condition c falls at the time (r + u_c) / w_c, for its weight w_c and a seeded
    uniform u_c. So any first n replications are a systematic sample by the weights. With equal
    weights the first pass is a random permutation, and the others repeat it. A visit keeps its
    random numbers when further conditions are added, so its output can be used again.

    Args:
        first: With equal weights, a permutation in place of the seeded one.
    """

    def __init__(self, across: Across, seed: int, first: Ints | None = None) -> None:
        key = np.random.SeedSequence(seed, spawn_key=(_ORDER,))
        words, self._weights = np.random.PCG64(key).random_raw(across.count), across.weights
        self._start = (words >> np.uint64(32)) / 2**32
        self._stream = (words % np.uint64(2**31)).astype(np.int64)
        self._pass = np.argsort(self._start, kind="stable") if first is None else first
        self._condition = self._visit = np.empty(0, np.int64)
        self._inverse: dict[int, tuple[Ints, Ints]] = {}

    def __len__(self) -> int:
        return len(self._pass)

    def of(self, replication: Ints) -> tuple[Ints, Ints]:
        """Each replication's condition, and how many earlier ones have met that."""
        if self._weights is None:
            visit, at = np.divmod(replication, len(self))
            return self._pass[at], visit
        self._extend(int(replication.max(initial=0)) + 1)
        return self._condition[replication], self._visit[replication]

    def streams(self, call: Ints, batch_means: int = 1) -> tuple[Ints, Ints]:
        """Each call's condition, and the number of its random stream."""
        replication, turn = np.divmod(call, batch_means)
        condition, visit = self.of(replication)
        return condition, (self._stream[condition] + visit * batch_means + turn) % 2**31

    def replication(self, condition: Ints, visit: Ints, most: int) -> Ints:
        """The inverse of ``of``; -1 for a visit that is not among the first ``most``."""
        if most not in self._inverse:
            met = self.of(np.arange(most))[0]
            edges = np.append(0, np.cumsum(np.bincount(met, minlength=len(self))))
            self._inverse[most] = edges, np.append(np.argsort(met, kind="stable"), -1)
        edges, by_condition = self._inverse[most]
        at = edges[condition] + visit
        found: Ints = by_condition[np.where(at < edges[condition + 1], at, -1)]
        return found

    def _extend(self, size: int) -> None:
        weights = self._weights
        assert weights is not None
        until = 2.0 ** math.ceil(math.log2(size))
        while len(self._condition) < size:
            count, until = np.ceil(until * weights - self._start).astype(np.int64), 2 * until
            condition, visit = np.repeat(np.arange(len(count)), count), ranges(0 * count, count)
            at = np.argsort((visit + self._start[condition]) / weights[condition], kind="stable")
            self._condition, self._visit = condition[at], visit[at]
