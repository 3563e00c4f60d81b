"""The settings of a study that a belief, a goal or a rule may depend on."""

from dataclasses import dataclass, field

import numpy as np

from stopping.across import Across
from stopping.arrays import Bools, Floats, Ints
from stopping.numerics import borrowing
from stopping.numerics.moments import Moments
from stopping.seed_pool import SeedPool
from stopping.targets import Target


@dataclass(frozen=True, kw_only=True, eq=False)
class Racing:
    """What a study must know if it ends a search, so that alternatives join it in cohorts.

    It can end only on an alternative whose neighbours have joined. Some neighbour is nearly always
    ahead by luck, so the ``surrounded`` keep the lead until they are half a delta behind.
    """

    surrounded: Bools  # by sample
    cohort: int = 1  # how many have joined
    spent: int = 0  # the replications of the search


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup:
    """The settings that a belief, a goal or a rule may depend on."""

    k: int
    n0: int
    sign: float  # outputs times this are better when larger
    crn: bool | str  # whether outputs are paired; or the name of another posterior for that
    variances: Floats | None  # known variances, shape (k,), or known covariance, shape (k, k)
    costs: Floats | None
    assume_normal: bool  # the papers' methods exactly, without the safeguard for other outputs
    target: Target
    sampling: bool  # whether more outputs can be had; false in an analysis of existing ones
    batch_size: int = 1  # the smallest round
    outputs: tuple[str, ...] = ()  # those that every replication must have
    first_counts: Ints | None = None  # each one's first stage, if it is not n0 for all
    seeds: SeedPool = field(default_factory=SeedPool)
    across: Across = field(default_factory=Across)
    race: Racing | None = None

    def first_cost(self, costs: Floats | None) -> float:
        """What the first stage costs; without ``costs``, its replications."""
        counts = np.full(self.k, self.n0) if self.first_counts is None else self.first_counts
        return float(counts.sum() if costs is None else (counts * costs).sum())

    @property
    def own_variances(self) -> Floats | None:
        """Each alternative's known variance, whichever way it was given."""
        known = self.variances
        return known if known is None or known.ndim == 1 else np.diag(known)

    def variances_in(self, moments: Moments) -> Floats:
        """The known variances, or else the samples' own, borrowed where one has not varied."""
        known = self.own_variances
        if known is not None:
            return known
        return borrowing.variances(moments, assume_normal=self.assume_normal)
