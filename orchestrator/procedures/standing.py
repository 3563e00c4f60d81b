"""Use Envelope's bands to test feasibility, and to bound how far any rival beats the selection."""

from dataclasses import dataclass
from functools import reduce
from operator import and_, or_
from typing import NamedTuple

import numpy as np

from orchestrator.procedures.envelopes import Envelopes
from orchestrator.procedures.sides import Side
from stopping.arrays import Bools, Floats, Ints
from stopping.evidence import Evidence
from stopping.numerics.comparison import standardised

_ROUNDING = 1e-9


class Slack(NamedTuple):
    """By how much each alternative's mean is inside one limit."""

    mean: Floats
    below: Side
    above: Side
    tolerance: float
    rounding: float  # a band on cases can end exactly at a mean, and so exactly at a limit

    def met(self, n: Ints) -> Bools:
        return self.mean - self.below.width(n) >= 0

    def missed(self, n: Ints) -> Bools:
        """Who is shown not to have the tolerance to spare."""
        return self.mean + self.above.width(n) < self.tolerance - self.rounding


@dataclass(frozen=True, eq=False)
class Standing:
    """The bands around every alternative's own means. Larger is better in the objective."""

    score: Floats  # the estimates that order the alternatives
    below: Side
    above: Side
    slacks: list[Slack]

    @classmethod
    def of(cls, envelopes: Envelopes, evidence: Evidence) -> "Standing":
        question, slacks = evidence.question, []
        for limit in question.limits:
            of = evidence.estimates.limited[limit.name]
            inward = limit.side == question.signs[limit.name]
            exact, size = (
                envelopes.is_exact(of),
                abs(limit.bound) + np.abs(of.series.moments.mean).max(),
            )
            slacks.append(
                Slack(
                    question.slack(limit, of.series.moments.mean),
                    envelopes.side(evidence, of, upward=not inward, hopeful=False),
                    envelopes.side(evidence, of, upward=inward, hopeful=True),
                    0.0 if exact else limit.tolerance,
                    _ROUNDING * size * (evidence.setup.across.finite and not exact),
                )
            )
        below, above = (
            envelopes.side(evidence, evidence.objective, upward=way, hopeful=way)
            for way in (False, True)
        )
        return cls(envelopes.scores(evidence), below, above, slacks)

    def limits(self, n: Ints) -> tuple[Floats, Floats]:
        """Of the objective: the lower and the upper."""
        return self.below.mean - self.below.width(n), self.above.mean + self.above.width(n)

    def feasible(self, n: Ints) -> Bools:
        """Who is shown to meet every limit."""
        return reduce(and_, (each.met(n) for each in self.slacks), np.ones(len(n), np.bool_))

    def ruled_out(self, n: Ints) -> Bools:
        """Who need not be compared, for some limit."""
        return reduce(or_, (each.missed(n) for each in self.slacks), np.zeros(len(n), np.bool_))

    @property
    def room(self) -> Floats:
        """Each alternative's least slack, in tolerances."""
        rooms = (standardised(each.mean, np.array(each.tolerance)) for each in self.slacks)
        room: Floats = np.min([np.full(len(self.score), np.inf), *rooms], axis=0)
        return room


@dataclass(frozen=True, eq=False)
class Contest:
    """Some ``members`` against the others. ``rivals`` are those that have bands on differences."""

    standing: Standing
    members: Ints
    has_room: bool  # whether the target has more places than there are members
    rivals: Ints
    pairs: Side | None  # above each rival's mean less each member's, flattened

    @classmethod
    def of(
        cls,
        envelopes: Envelopes,
        evidence: Evidence,
        standing: Standing,
        members: Ints,
        beyond: float,
    ) -> "Contest":
        """Differences are looked at where the alternatives' own bands reach ``beyond`` this."""
        has_room = len(members) < len(evidence.setup.target.places)
        alone = cls(standing, members, has_room, members[:0], None)
        if has_room or not envelopes.has_pairs(evidence):
            return alone
        rivals = np.flatnonzero(alone.leads(evidence.replications) >= beyond)
        if not len(rivals):
            return alone
        pairs = envelopes.pairs(
            evidence, rivals.repeat(len(members)), np.tile(members, len(rivals))
        )
        return cls(standing, members, has_room, rivals, pairs)

    def leads(self, n: Ints) -> Floats:
        """The most by which each alternative can beat a member; -inf if that does not matter."""
        lower, upper = self.standing.limits(n)
        leads = np.full(len(n), np.inf) if self.has_room else upper - lower[self.members].min()
        if self.pairs is not None:
            apart = upper[self.rivals, None] - lower[self.members]
            leads[self.rivals] = np.minimum(apart, self.paired_leads(n)).max(axis=1)
        leads[self.standing.ruled_out(n)] = leads[self.members] = -np.inf
        return leads

    def paired_leads(self, n: Ints) -> Floats:
        """The same by the bands on differences: a row for each rival, and a column a member."""
        assert self.pairs is not None
        common = np.minimum(n[self.rivals, None], n[self.members])
        return (self.pairs.mean + self.pairs.width(common.ravel())).reshape(common.shape)

    def shortfall(self, n: Ints) -> float:
        """The largest of the ``leads``; infinite until the members are shown to meet the limits."""
        shown = self.standing.feasible(n)[self.members].all()
        return max(float(self.leads(n).max()), 0.0) if shown else np.inf
