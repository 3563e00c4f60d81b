"""Bound the risk of a selection under constraints or several objectives, by a sum over rivals.

An answer is a set of members. It is bad if a member breaks a limit, or if a rival that has the
tolerance to spare is either matched by no member, or beats a member in every objective. So each
rival adds at most the smaller of two probabilities: that it has the tolerance to spare, and the
sum of a few differences' tails. That holds however the outputs are correlated.

Under a target, the members are all that rank as high as the last one selected. Each must also hold
against those in later tiers. If they are too few to fill the target, no rival may meet the limits.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stopping.aim import Aim
from stopping.arrays import Bools, Floats, Ints
from stopping.estimates import Beliefs, Estimate
from stopping.evidence import Evidence
from stopping.goals.base import Goal, Risk
from stopping.goals.limits import Margins
from stopping.goals.pairs import Projection, RiskTerms, ahead
from stopping.numerics.comparison import Comparison, log_risk

_PROMISING = 2.0  # the bound is computed once the estimate is within this factor of the limit


class SummedThreats(Goal, RiskTerms):
    """A goal whose risk is such a sum. Its terms are what an allocation sees."""

    allocation = "pairs"
    gaps_include_delta = True

    def __init__(self, beliefs: Beliefs, aim: Aim) -> None:
        if aim.delta is None:  # no threshold: such a choice has no opportunity cost
            aim = replace(aim, delta=0.0, quantity=aim.quantity.replace("pEOC", "pPCS"))
        super().__init__(beliefs, aim)

    @property
    def pairs(self) -> RiskTerms:
        return self

    def precheck(self, evidence: Evidence, check: str) -> Risk | None:
        rough = self.estimate(evidence, "bonferroni")
        hopeless = rough.value > _PROMISING * (self.aim.limit or 0.0)
        return replace(rough, error=math.inf) if hopeless else None


@dataclass(frozen=True, eq=False)
class Matchups:
    """Every rival against every member. Arrays are by objective, rival and member."""

    rivals: Ints
    members: Ints
    margin: Floats  # the member's estimated lead, plus delta
    scale: Floats
    df: Floats
    lost: Floats  # the probability that the rival leads by more than delta
    comparisons: list[Comparison]
    tiers: Ints | None = None  # of the members, if a target asks for more than the best
    has_room: bool = False  # whether any further one that meets the limits would change the answer

    @classmethod
    def of(
        cls,
        objectives: list[Estimate],
        deltas: Floats,
        rivals: Ints,
        members: Ints,
    ) -> "Matchups":
        apart = rivals[:, None] != members
        row, column = np.nonzero(apart)
        pair = members[column], rivals[row]
        margin, scale = np.zeros((2, len(objectives), *apart.shape))
        df = np.full(margin.shape, 2.0)
        comparisons = [compare(objective, *pair) for objective in objectives]
        for at, (found, delta) in enumerate(zip(comparisons, deltas, strict=True)):
            # A difference of exactly delta is good, whatever rounding does to it.
            margin[at, apart] = found.gap + delta * (1 + 1e-9 * objectives[at].exact)
            scale[at, apart], df[at, apart] = found.scale, found.df
        lost = np.exp(log_risk(margin, scale, df, 0.0))
        return cls(rivals, members, margin, scale, df, lost, comparisons)

    def against(self, members: Ints, tiers: Ints | None = None, *, has_room: bool) -> "Matchups":
        """Those against some of the members. Both sets of members are in ascending order."""
        at = self.members.searchsorted(members)
        margin, scale, df, lost = (
            a[..., at] for a in (self.margin, self.scale, self.df, self.lost)
        )
        return Matchups(
            self.rivals, members, margin, scale, df, lost, self.comparisons, tiers, has_room
        )

    @cached_property
    def counted(self) -> Bools:
        """The matchups that bound a rival's threat.

        The member likeliest to match it must hold in every objective, and each other one in one.
        Under a target, every member must hold against all that are in later tiers or left out.
        """
        objective, _, member = np.indices(self.lost.shape, sparse=True)
        if not len(self.members):
            return np.zeros(self.lost.shape, dtype=np.bool_)
        if self.tiers is not None:
            tier = np.full(len(self.rivals), len(self.members))
            tier[self.members] = self.tiers  # every alternative is a rival then
            later: Bools = tier[None, :, None] > self.tiers
            return later
        matcher = self.lost.sum(axis=0).argmin(axis=1)[:, None]
        counted: Bools = (member == matcher) | (objective == self.lost.argmin(axis=0))
        counted &= self.rivals[:, None] != self.members
        return counted

    @cached_property
    def threat(self) -> Floats:
        """Each rival's sum, were it certain to have the tolerance to spare."""
        sums = (self.lost * self.counted).sum(axis=(0, 2))
        return np.where(self._is_open, 1.0, sums)

    def caps(self, margins: Margins) -> Floats:
        """The most that each rival can add: the chance that it must be counted at all."""
        return np.where(self._is_ranked, 1.0, margins.clear[self.rivals])

    def by_matchup(self, margins: Margins) -> Bools:
        """Whether each rival's matchups are nearer to being settled than its limits are."""
        threat = self.threat
        if self.tiers is not None:  # the sum over many members may be large while each is settled
            threat = np.where(self._is_open, 1.0, (self.lost * self.counted).max((0, 2), initial=0))
        return (threat < self.caps(margins)) | self._is_ranked

    @cached_property
    def _is_ranked(self) -> Bools:
        """Which rivals are members whose place is claimed."""
        return np.isin(self.rivals, () if self.tiers is None else self.members)

    @property
    def _is_open(self) -> Bools:
        """Which rivals spoil the answer just by having the tolerance to spare."""
        return ~self._is_ranked & self.has_room

    def risk(self, margins: Margins) -> float:
        """The sum over members and these rivals."""
        rivals = np.minimum(self.threat, self.caps(margins)).sum()
        return float(margins.infeasible[self.members].sum() + rivals)

    def terms(self, margins: Margins, had: Floats, n: Floats) -> Projection:
        """The terms of ``risk``, once ``had`` replications have grown to ``n``.

        A rival adds the term that is nearer to being settled: its limits, or its matchups.
        """
        by_matchup = self.by_matchup(margins) | (not margins.names)
        parts = []
        for at, whole in enumerate(self.comparisons):
            rival, member = where = np.nonzero(self.counted[at] & by_matchup[:, None])
            counted = replace(
                whole,
                better=self.members[member],
                worse=self.rivals[rival],
                gap=self.margin[at][where],
                scale=self.scale[at][where],
                df=self.df[at][where],
            )
            parts.append(ahead(counted, had, n))
        return with_limits(parts, margins, self.rivals[~by_matchup], self.members, had, n)


def with_limits(
    parts: list[Projection], margins: Margins, outside: Ints, inside: Ints, had: Floats, n: Floats
) -> Projection:
    """These terms, and those that show who is ``inside`` the limits and who lacks the tolerance."""
    if margins.names:
        at_limit = margins.spares[:, outside].argmin(axis=0), outside
        gap, scale = (margins.tolerance - margins.slack)[at_limit], margins.spare_scale
        parts = [*parts, _alone(outside, gap, scale[at_limit], margins.df[at_limit], had / n)]
        for rows in zip(margins.slack, margins.scale, margins.df, strict=True):
            slack, scale, df = (row[inside] for row in rows)
            parts.append(_alone(inside, slack, scale, df, had / n))
    joined = Projection(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
    # In standard deviations of one output, so that allocations can weigh one against another.
    unit = np.where(joined.scale > 0, joined.scale * np.sqrt(n[joined.sides[1]]), 1.0)
    return joined._replace(gap=joined.gap / unit, scale=joined.scale / unit)


def compare(objective: Estimate, better: Ints, worse: Ints) -> Comparison:
    """The posteriors of these differences, also where the objective is not random."""
    if len(better) and not objective.exact:
        return objective.differences(lambda _: (better, worse))
    mean = objective.posterior.mean
    gap = mean[better] - mean[worse]
    return Comparison(
        score=mean,
        variance=np.zeros(len(mean)),
        better=better,
        worse=worse,
        gap=gap,
        scale=np.zeros(len(gap)),
        df=np.full(len(gap), 2.0),
        alike=gap == 0,
    )


def _alone(who: Ints, gap: Floats, scale: Floats, df: Floats, shrink: Floats) -> Projection:
    """Terms about single means, as pairs whose second side has no share."""
    share = np.stack((np.ones(len(who)), np.zeros(len(who))))
    return Projection(
        np.stack((who, who)), share, gap, scale * np.sqrt(shrink[who]), df / shrink[who]
    )
