"""The envelope procedure: bands that hold at all times, and replications where they matter."""

from dataclasses import dataclass

import numpy as np

from orchestrator.procedures import promises
from orchestrator.procedures.bands import one_best
from orchestrator.procedures.base import LARGEST_ROUND, Frequentist, Procedure
from orchestrator.procedures.intervals import safest, versus_best
from stopping.answer import Answer
from stopping.arrays import Floats, Ints
from stopping.goals.base import Situation
from stopping.goals.limits import HEAD_START
from stopping.rules.base import Verdict
from stopping.setup import Setup

_LEVELS = np.linspace(0, 1, 18)[1:-1]  # where the bar is tried, between its two extremes
_STEP = 0.25  # what a round adds to an alternative, as a share of what it has
_CHUNK = 1 << 12  # rivals costed at a time


@dataclass(frozen=True)
class Envelope(Frequentist):
    """After Ma and Henderson (2017), with bands that need no known variances and no horizon.

    It promises a good selection for normal outputs, and is the procedure for many alternatives.
    It stops when one lower limit is at least every other upper limit less delta. A bad selection
    then needs the best alternative's upper band to fail, or the lower band of one of the k - 1
    others. So upper bands share nothing: each gets most of alpha, and they dismiss poor
    alternatives as fast at any k. The lower bands split the rest, and only the leader pays for
    their width. Each band concerns one alternative at all its sample sizes, so the promise holds
    for any allocation, and under common random numbers (from which it gains nothing).
    """

    def start(self, setup: Setup) -> Procedure:
        return _Envelope(self, setup)


class _Envelope(Procedure):
    quantity = "possible shortfall"

    def __init__(self, rule: Envelope, setup: Setup) -> None:
        self.delta = self.threshold = rule.delta
        self.first_stage, self._rule, self._setup = setup.n0, rule, setup
        known = setup.variances is not None
        alpha, k, self._head_start = rule.alpha, setup.k, np.zeros(setup.k)
        if (race := setup.race) is not None:
            # The best may be in any cohort, and any alternative may be a rival of a later one.
            alpha, k = alpha / (race.cohort * (race.cohort + 1)), k + 1
            self._head_start[race.surrounded] = HEAD_START * rule.delta
        self._below, self._above = one_best(alpha, k, setup.n0, known=known)
        self._premise = promises.normal(known)

    def decide(self, situation: Situation) -> Verdict:
        choice, shortfall = safest(*self._limits(situation), self._head_start)
        stop = shortfall < self._rule.delta
        return Verdict(stop=stop, selected=(choice,), value=shortfall, guaranteed=stop)

    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        limits = self._limits(situation)
        choice, shortfall = safest(*limits, self._head_start)
        rule, premise = self._rule, self._premise
        promise = promises.good_selection(rule) if verdict else promises.so_far(rule, shortfall)
        return situation.answer(
            selected=(choice,),
            value=shortfall,
            promise=premise.qualify(promise),
            assumptions=f"{promises.WORST_CASE} {premise.sentence} {promises.INTERVALS}",
            columns=versus_best(*limits, self._setup.sign),
            notes=premise.notes(situation.moments, (choice,)),
        )

    def allocate(self, situation: Situation, size: int) -> Ints:
        """A step toward the cheapest way to finish if the means stayed as they are.

        That is a bar: the rivals' upper limits come down to it, and the leader's lower limit rises
        to delta below it. The highest upper limits go first and the leader's long run last, when
        it is clearest who leads.
        """
        n = situation.replications + situation.pending
        mean, sd = situation.moments.mean, self._sd(situation)
        width = sd * self._above.width(n)
        # Not a newcomer on the strength of a lucky start:
        leader = int((mean - width + self._head_start).argmax())
        gap = mean[leader] - mean
        reach = width - gap  # of the upper limits, from the leader's mean
        bar = self._cheapest_bar(leader, gap, sd, reach, n, situation.costs)

        order = np.flatnonzero(reach > bar)
        order = order[np.argsort(-reach[order], kind="stable")]
        wanted = np.maximum(self._above.size(bar + gap[order], sd[order]) - n[order], 1)
        own = max(float(self._below.size(self._rule.delta - bar, sd[leader]) - n[leader]), 0)
        wanted[order == leader] = np.minimum(wanted[order == leader], own)
        order, wanted = np.append(order, leader), np.append(wanted, own)
        if not wanted.any() and not situation.pending.any():
            wanted[-1] = 1  # the plan is only approximate, and fell just short
        return _fill(order, wanted, n, min(size, LARGEST_ROUND))

    def _cheapest_bar(
        self, leader: int, gap: Floats, sd: Floats, reach: Floats, n: Ints, costs: Floats
    ) -> float:
        """The bar, measured from the leader's mean, that leaves the least cost to come."""
        delta = self._rule.delta
        floor = min(-float(np.delete(gap, leader).min()), 0.9 * delta)
        bars = floor + (delta - floor) * _LEVELS
        own = self._below.size(delta - bars, sd[leader]) - n[leader]
        cost = costs[leader] * np.maximum(own, 0)
        rivals = np.flatnonzero(reach > bars[0])
        rivals = rivals[rivals != leader]
        for low in range(0, len(rivals), _CHUNK):
            some = rivals[low : low + _CHUNK]
            need = self._above.size(bars[:, None] + gap[some], sd[some]) - n[some]
            cost += (np.maximum(need, 0) * costs[some]).sum(axis=1)
        return float(bars[cost.argmin()])

    def _sd(self, situation: Situation) -> Floats:
        return np.sqrt(self._setup.variances_in(situation.moments))

    def _limits(self, situation: Situation) -> tuple[Floats, Floats]:
        n, mean, sd = situation.replications, situation.moments.mean, self._sd(situation)
        return mean - sd * self._below.width(n), mean + sd * self._above.width(n)


def _fill(order: Ints, wanted: Floats, n: Ints, size: int) -> Ints:
    """Serve ``order`` in turn with small steps toward ``wanted``, all larger if there is room."""
    steps = np.minimum(wanted, _STEP * n[order])
    if steps.any():
        steps *= max(size / steps.sum(), 1)
    served = np.minimum(np.cumsum(np.ceil(steps)), size)
    return np.bincount(order, np.diff(served, prepend=0), len(n)).astype(np.int64)
