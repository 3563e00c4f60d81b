"""Plan Envelope's next round: a step toward the cheapest way to finish at the present means.

The plan sets a bar. The members' lower limits rise to delta below it. Each rival is dismissed by
whatever takes it least: its upper limit comes down to the bar, the band on its difference from the
members comes down to delta, or it is shown to miss a limit.
"""

import numpy as np

from orchestrator.procedures.betting import NEVER
from orchestrator.procedures.standing import Contest
from stopping.arrays import Bools, Floats, Ints, best_first

_LEVELS = np.linspace(0, 1, 18)[1:-1]  # where the bar is tried, between its two extremes
_STEP = 0.25  # what a round adds to an alternative, as a share of what it has
_CHUNK = 1 << 12  # rivals costed at a time


def plan(contest: Contest, delta: float, n: Ints, costs: Floats, least: int, size: int) -> Ints:
    """A round of ``least`` to ``size`` replications to follow ``n``; none if those should do.

    The members first show that they meet the limits. Then the highest upper limits are served, and
    the members' long run comes last, when it is clearest who leads.
    """
    standing, members = contest.standing, contest.members
    ways = _Ways(contest, delta, n)
    bar, most = ways.cheapest(costs)
    order = np.flatnonzero(ways.open & (ways.reach >= bar))
    order = order[best_first(ways.reach[order])]
    wanted, by_pair = ways.of_rivals(bar, most, order)
    wanted[by_pair] /= 2  # a difference often gets there sooner than its mean so far foretells
    own = np.zeros(len(n))
    own[members] = ways.of_members(bar, most)
    is_member = np.isin(order, members)
    wanted[is_member] = np.minimum(wanted[is_member], own[order[is_member]])
    to_meet = np.zeros(len(members))
    for slack in standing.slacks:
        more = np.maximum(slack.below.size(slack.mean[members], members) - n[members], 1)
        to_meet = np.maximum(to_meet, more * ~slack.met(n)[members])
    served = np.concatenate((members, order, members))
    counts = _fill(served, np.concatenate((to_meet, wanted, own[members])), n, least, size)
    if by_pair.any():  # a difference needs both sides
        partners = np.minimum((n + counts)[order[by_pair]].max(), np.ceil(ways.for_pairs))
        counts[members] = np.maximum(counts[members], partners - n[members])
    return counts


class _Ways:
    """The replications that it would take to end a contest. A bar is measured from the last member.

    With a bar goes the ``most`` that members would then have, which differences can count on.
    """

    def __init__(self, contest: Contest, delta: float, n: Ints) -> None:
        standing, members = contest.standing, contest.members
        self._contest, self._delta, self._n = contest, delta, n
        mean = standing.above.mean
        self._last = members[mean[members].argmin()] if len(members) else 0
        self._gap = mean[self._last] - mean
        self.reach = standing.above.width(n) - self._gap  # of the upper limits
        self.open = ~standing.ruled_out(n)
        self._by_limit, self._by_pair = np.full((2, len(n)), np.inf)
        for slack in standing.slacks:
            self._by_limit = np.minimum(
                self._by_limit, slack.above.size(slack.tolerance - slack.mean)
            )
        self.for_pairs = np.zeros(len(members))  # the most that any rival asks of each member
        if contest.pairs is not None:
            rivals, pairs = contest.rivals, contest.pairs
            lacking = contest.paired_leads(n) >= delta
            common = np.minimum(n[rivals, None], n[members])
            need = lacking * np.maximum(
                pairs.size(delta - pairs.mean).reshape(common.shape), common + 1
            )
            self.open[rivals] &= lacking.any(axis=1)
            self._by_pair[rivals], self.for_pairs = need.max(axis=1), need.max(axis=0)

    def cheapest(self, costs: Floats) -> tuple[float, float]:
        """The bar that leaves the least cost to come."""
        contest, delta, last = self._contest, self._delta, self._last
        if contest.has_room:  # so that only a limit dismisses
            return -np.inf, 0.0
        standing, below = contest.standing, contest.standing.below
        others = np.setdiff1d(np.flatnonzero(standing.room >= 0), contest.members, True)
        floor = min(-float(self._gap[others].min(initial=NEVER)), 0.9 * delta)
        bars = floor + (delta - floor) * _LEVELS
        most = np.maximum(below.size(delta - bars, last), self._n[last])
        if contest.pairs is not None or standing.slacks:  # these may do with a lower bar
            fewer = np.geomspace(self._n[last], most.max(), len(bars))
            bars, most = np.append(bars, delta - below.width(fewer, last)), np.append(most, fewer)
        cost = self.of_members(bars[:, None], most[:, None]) @ costs[contest.members]
        rivals = np.setdiff1d(
            np.flatnonzero(self.open & (self.reach >= bars.min())), contest.members, True
        )
        for some in np.split(rivals, range(_CHUNK, len(rivals), _CHUNK)):
            need = self._sizes(bars[:, None], most[:, None], some).min(axis=0) - self._n[some]
            cost += (np.maximum(need, 0) * costs[some]).sum(axis=1)
        return float(bars[cost.argmin()]), float(most[cost.argmin()])

    def of_members(self, bar: Floats | float, most: Floats | float) -> Floats:
        members, standing = self._contest.members, self._contest.standing
        if self._contest.has_room:
            return np.zeros(len(members))
        size = standing.below.size(self._delta - bar - self._gap[members], members)
        more: Floats = np.maximum(size, np.minimum(self.for_pairs, most)) - self._n[members]
        return np.maximum(more, 0)

    def of_rivals(self, bar: float, most: float, at: Ints) -> tuple[Floats, Bools]:
        """The replications that rule out each rival, and whether a band on a difference does it."""
        sizes = self._sizes(bar, most, at)
        by_pair = sizes.argmin(axis=0) == 2
        return np.maximum(sizes.min(axis=0) - self._n[at], ~by_pair), by_pair

    def _sizes(self, bar: Floats | float, most: Floats | float, at: Ints) -> Floats:
        alone = self._contest.standing.above.size(bar + self._gap[at], at)
        paired = np.where(self._by_pair[at] <= most, self._by_pair[at], np.inf)
        return np.stack(np.broadcast_arrays(alone, self._by_limit[at], paired))


def _fill(order: Ints, wanted: Floats, n: Ints, least: int, size: int) -> Ints:
    """Serve ``order`` in turn with small steps toward ``wanted``, all larger if there is room."""
    steps = np.minimum(wanted, _STEP * n[order])
    if steps.any():
        steps *= max(least / steps.sum(), 1)
    served = np.minimum(np.cumsum(np.ceil(steps)), size)
    return np.bincount(order, np.diff(served, prepend=0), len(n)).astype(np.int64)
