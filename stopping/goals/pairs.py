"""List the pairwise comparisons behind a selection, and predict how replications cut their risk."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stopping.arrays import Floats, Ints, best_first
from stopping.evidence import Evidence
from stopping.goals.information import Standings
from stopping.numerics.comparison import Comparison, log_risk, standardised
from stopping.targets import Target

_GUIDING = 50_000  # pairs that are enough for a precheck and an allocation
_LEAST_Z = 0.5  # a tie gains nothing from a smaller scale, yet needs replications most
_CONTENDERS = 2_000  # the fewest pairs kept, if there are so many
_LEAST_SHARE = 1e-6


class Projection(NamedTuple):
    """Differences, gap + scale T, as they will be. Arrays of two rows hold the two sides."""

    sides: Ints
    share: Floats  # how much of the variance that side's replications remove
    gap: Floats
    scale: Floats
    df: Floats


class RiskTerms(ABC):
    """Where a goal's risk lies, as differences that must not be negative. Allocations use it."""

    @abstractmethod
    def ahead(self, evidence: Evidence, n: Floats) -> Projection:
        """The differences once the alternatives' weights have grown to ``n``."""

    def riskiest(self, evidence: Evidence, delta: float | None, size: int) -> "RiskyPairs":
        """Those that matter to a round of ``size``, once the pending replications are in."""
        n = evidence.weight + evidence.pending
        sides, share, gap, scale, df = self.ahead(evidence, n)
        slack = delta or 0.0
        gap = np.maximum(np.abs(gap + slack), _LEAST_Z * scale) - slack
        distance, most = _distance(gap, scale, df, delta), max(_CONTENDERS, 4 * size)
        kept = np.sort(np.argpartition(distance, most)[:most]) if len(gap) > most else slice(None)
        return RiskyPairs(
            delta=delta,
            n=n,
            sides=sides[:, kept],
            share=share[:, kept],
            gap=gap[kept],
            scale=scale[kept],
            df=df[kept],
            log_risk=np.maximum(log_risk(gap[kept], scale[kept], df[kept], delta), -1e300),
        )

    def against_a_bar(self, evidence: Evidence, delta: float | None, *, pending: bool) -> Standings:
        """Each alternative as the rival of a known bar, at the distance of its riskiest pair.

        One more replication removes share / n of that pair's variance, as it would remove 1 / n
        of a rival's own. So the rival counts as having n / share replications, and formulas that
        were made for the single best weigh it rightly to first order.
        """
        n = evidence.weight + (evidence.pending if pending else 0)
        sides, share, gap, scale, df = self.ahead(evidence, n)
        gap = np.abs(gap)
        side, pair = np.nonzero((share > _LEAST_SHARE) & (scale > 0))
        distance, least = _distance(gap, scale, df, delta)[pair], np.full(len(n), np.inf)
        np.minimum.at(least, sides[side, pair], distance)
        riskiest = distance == least[sides[side, pair]]
        side, pair = side[riskiest], pair[riskiest]
        who = sides[side, pair]
        rivals = np.stack((gap[pair], scale[pair], n[who] / share[side, pair], df[pair]))
        return Standings.against_a_bar(who, rivals, evidence.costs)


class Pairs(RiskTerms):
    """A target's pairs: ``every`` one, or those nearest to each cut."""

    def __init__(self, target: Target, *, every: bool) -> None:
        most = target.pair_count if every else max(_GUIDING, 4 * target.k)
        self._earlier, self._later = target.pairs(most)
        self.complete = len(self._earlier) == target.pair_count
        self.tier = target.edges.searchsorted(self._earlier, "right") - 1  # of each pair's better
        self._last: tuple[object, Comparison] | None = None

    def compare(self, evidence: Evidence) -> Comparison:
        """The pairs as they stand; the rule and the allocation of one round share it."""
        if self._last is None or self._last[0] is not evidence.posterior:
            self._last = evidence.posterior, evidence.objective.differences(self._relate)
        return self._last[1]

    def ahead(self, evidence: Evidence, n: Floats) -> Projection:
        return ahead(self.compare(evidence), evidence.weight, n)

    def _relate(self, score: Floats) -> tuple[Ints, Ints]:
        order = best_first(score)
        return order[self._earlier], order[self._later]


@dataclass(frozen=True, kw_only=True, eq=False)
class RiskyPairs:
    """The riskiest pairs. Arrays of two rows hold the better side, then the worse one."""

    delta: float | None
    n: Floats  # per alternative, pending replications included
    sides: Ints  # two rows of positions
    share: Floats  # two rows: how much of the pair's variance that side's replications remove
    gap: Floats
    scale: Floats
    df: Floats
    log_risk: Floats

    @property
    def risk(self) -> Floats:
        """Each pair's risk, as a share of the largest."""
        risk: Floats = np.exp(self.log_risk - self.log_risk.max())
        return risk

    def drop(self, extra: Floats | float) -> Floats:
        """Two rows: the fall in log risk if that side alone had ``extra`` more replications.

        The variance shrinks as Gamma in Görder and Kolonko (2018), section 5, which simplifies to
        the factor below. Degrees of freedom grow in the same proportion.
        """
        shrink = 1 - self.share * (extra / (self.n + extra))[self.sides]
        after = log_risk(self.gap, self.scale * np.sqrt(shrink), self.df / shrink, self.delta)
        fall: Floats = np.maximum(self.log_risk - np.maximum(after, -1e300), 0.0)
        return fall

    def total(self, values: Floats) -> Floats:
        """Per alternative, the sum of two rows of ``values``."""
        sums = np.bincount(self.sides.ravel(), values.ravel(), len(self.n))
        return sums.astype(np.float64, copy=False)


def ahead(now: Comparison, had: Floats, n: Floats) -> Projection:
    """The pairs once ``had`` has grown to ``n``."""
    sides = np.stack((now.better, now.worse))
    if now.variance is None:  # only the side with fewer replications can add common ones
        common = n[sides].min(axis=0)
        share, shrink = 1.0 * (n[sides] == common), had[sides].min(axis=0) / common
        df = common - 1
    else:
        share = (now.variance * had / n)[sides]
        before = now.variance[sides].sum(axis=0)
        shrink = np.divide(share.sum(axis=0), before, out=np.ones(len(before)), where=before > 0)
        df = now.df / shrink
    total = share.sum(axis=0)
    share = np.divide(share, total, out=np.full(share.shape, 0.5), where=total > 0)
    return Projection(sides, share, now.gap, now.scale * np.sqrt(shrink), df)


def _distance(gap: Floats, scale: Floats, df: Floats, delta: float | None) -> Floats:
    """About minus the log of a pair's risk, from Wallace's (1959) normal deviate of a t."""
    finite = np.minimum(df, 1e9)
    distance: Floats = (
        finite * np.log1p(standardised(gap + (delta or 0.0), scale) ** 2 / finite) / 2
    )
    if delta is None:
        distance -= np.log(np.maximum(scale, 1e-300))
    return distance
