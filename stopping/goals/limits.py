"""Compute each alternative's slack in the constraints, and its probability of meeting them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stopping.arrays import Bools, Floats, Ints, best_first
from stopping.beliefs.base import SHOWN
from stopping.estimates import Contenders, Estimate
from stopping.goals.base import EARLY_SHARE
from stopping.numerics import front, student
from stopping.numerics.comparison import standardised
from stopping.numerics.moments import Moments
from stopping.question import Question
from stopping.safeguard import unseen
from stopping.sample import Series

ROOMS = (0.5, 0.25)  # a member's slack in tolerances: the second serves if none has the first
SURE = 0.02  # a chance of breaking a limit that is small enough, whatever the slack
HEAD_START = 0.5  # in deltas or tolerances, of those that are surrounded in a race
_MANY = 20_000  # replications of one alternative, after which its mean looks to be at a limit
_AT_A_LIMIT = (
    "A value may lie at a limit, and then the run never ends. Give that constraint a tolerance."
)


@dataclass(frozen=True, eq=False)
class Margins:
    """A row for each limit, and a column for each alternative."""

    names: list[str]
    slack: Floats  # by how much the estimated mean is inside the limit
    tolerance: Floats  # one column
    scale: Floats  # of the slack, for judging whether it is below 0
    spare_scale: Floats  # the same, for whether it is above the tolerance
    df: Floats

    @classmethod
    def of(cls, question: Question, limited: dict[str, Estimate], k: int) -> "Margins":
        rows = np.empty((4, len(question.limits), k))
        tolerances, signs = np.zeros((len(question.limits), 1)), question.signs
        for row, limit in enumerate(question.limits):
            name, side, bound, tolerance = limit
            estimate, sign = limited[name], signs[name]
            tolerances[row] = tolerance = 0.0 if estimate.exact else tolerance
            rows[:, row] = (
                question.slack(limit, estimate.posterior.mean),
                _scale_at(estimate, sign * bound),
                _scale_at(estimate, sign * (bound + side * tolerance)),
                estimate.posterior.df,
            )
        return cls([limit.name for limit in question.limits], rows[0], tolerances, *rows[1:])

    @cached_property
    def breaks(self) -> Floats:
        """The probability that the mean is beyond the limit."""
        return np.exp(student.log_cdf(-standardised(self.slack, self.scale), self.df))

    @cached_property
    def spares(self) -> Floats:
        """The probability that the mean is inside the limit with the tolerance to spare."""
        z = standardised(self.slack - self.tolerance, self.spare_scale)
        return np.exp(student.log_cdf(z, self.df))

    @cached_property
    def infeasible(self) -> Floats:
        """At least the probability that an alternative breaks any limit."""
        chance: Floats = self.breaks.sum(axis=0)
        return chance

    @cached_property
    def clear(self) -> Floats:
        """At least the probability that an alternative has the tolerance to spare at all limits."""
        chance: Floats = self.spares.min(axis=0, initial=1.0)
        return chance

    @property
    def room(self) -> Floats:
        """Each alternative's least slack, in tolerances."""
        room: Floats = standardised(self.slack, self.tolerance).min(axis=0, initial=np.inf)
        return room

    @property
    def nearness(self) -> Floats:
        """Like ``room``, but where a limit has no tolerance, in the spread of the means."""
        unit = np.where(self.tolerance > 0, self.tolerance, self.slack.std(axis=1, keepdims=True))
        near: Floats = standardised(self.slack, unit).min(axis=0, initial=np.inf)
        return near

    @property
    def feasible(self) -> Floats:
        """The probability of meeting every limit, were different outputs uncorrelated."""
        chance, names = np.ones(self.slack.shape[1]), np.array(self.names)
        for name in dict.fromkeys(self.names):
            chance *= np.maximum(1 - self.breaks[names == name].sum(axis=0), 0.0)
        return chance

    def too_soon(self, members: Ints, limit: float) -> Ints:
        """The members whose chance of breaking a limit takes more than its share of the risk.

        Alternatives near a limit are tried in turn, and each is one more chance of luck. So all
        that are still in doubt share the risk, by Bonferroni's inequality.
        """
        in_doubt = int(np.sum((self.infeasible > SURE) & (self.infeasible < 1 - SURE)))
        share = min(EARLY_SHARE, 1 / max(in_doubt, 1))
        early: Ints = members[self.infeasible[members] > share * limit]
        return early

    def advice(self, n: Ints) -> str:
        """A sentence for the user, if the largest of these samples seems to lie at a limit."""
        if n[most := int(n.argmax())] < _MANY:
            return ""
        close = np.abs(self.slack[:, most]) < 2 * self.scale[:, most]
        return _AT_A_LIMIT if (close & (self.tolerance[:, 0] == 0)).any() else ""


def in_a_race(surrounded: Bools, room: Floats, infeasible: Floats) -> tuple[Bools, Floats]:
    """Who may be selected in a ``Racing``, and each one's head start in deltas."""
    clear = room >= ROOMS[0]
    kept = (room >= ROOMS[1]) & (surrounded | ~clear.any(axis=-1, keepdims=True))
    return clear | kept | (infeasible <= SURE), np.where(surrounded, HEAD_START, 0.0)


def _scale_at(estimate: Estimate, level: float) -> Floats:
    """The mean's scale, with the variance that outputs would have if their mean were ``level``.

    Unseen outputs of size J that moved the mean by d would add J d to the variance. In a difference
    that partly cancels, but not against a fixed limit. For 0/1 outputs it is about the score test.
    """
    series, scale = estimate.series, estimate.posterior.scale
    if estimate.exact or not estimate.safeguard.active:
        return scale
    way = level - estimate.posterior.mean
    added = estimate.safeguard.charges(series, way > 0) * np.abs(way)
    added *= estimate.safeguard.setup.across.open_share(series.moments.n, jumps=series.jumps)
    wider: Floats = np.sqrt(scale * scale + added)
    return wider


def contenders(
    question: Question, series: Mapping[str, Series], depth: int, *, sparse: bool
) -> Contenders:
    """Those that may be among the best ``depth`` that meet the limits, and those near each limit.

    If samples are ``sparse``, some have one or two outputs, which show no tail and meet by luck.
    """
    shown = series[question.objective].moments.n >= (SHOWN if sparse else 0)
    meets, may_meet, at_limit = against_limits(question, series, shown)
    parts = [series[name].moments for name in question.objectives]
    means, feasible = np.stack([moments.mean for moments in parts]), np.flatnonzero(meets)
    hoped = means + np.stack([2 * reach_of(moments) for moments in parts])
    if depth > 1:
        bar = feasible[best_first(means[0, feasible])[depth - 1 : depth]]
    else:
        bar = front.of(means, feasible)
    near = may_meet & ~front.beaten(hoped, means[:, bar])
    return Contenders(near, meets & shown if (meets & shown).any() else meets, at_limit)


def against_limits(
    question: Question, series: Mapping[str, Series], shown: Bools
) -> tuple[Bools, Bools, dict[str, Bools]]:
    """Whose means meet every limit, whose may, and which of the ``shown`` are near each limit."""
    meets, may_meet = np.ones((2, len(shown)), dtype=np.bool_)
    at_limit = {limit.name: np.zeros_like(meets) for limit in question.limits}
    for limit in question.limits:
        moments = series[limit.name].moments
        slack, reach = question.slack(limit, moments.mean), reach_of(moments)
        meets &= slack >= 0
        may_meet &= slack >= -reach
        at_limit[limit.name] |= shown & (np.abs(slack) <= reach + limit.tolerance)
    return meets, may_meet, at_limit


def reach_of(moments: Moments) -> Floats:
    """How far a true mean may well be from its sample's."""
    reach: Floats = unseen.REACH * np.sqrt(moments.variance() / np.maximum(moments.n, 1))
    return reach
