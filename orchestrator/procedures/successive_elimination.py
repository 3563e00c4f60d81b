"""Successive elimination, for bounded outputs: drop alternatives by Hoeffding confidence bands."""

from dataclasses import dataclass

import numpy as np

from orchestrator.procedures import promises
from orchestrator.procedures.base import Procedure
from orchestrator.procedures.bounded import Bounded, Range
from orchestrator.procedures.intervals import versus_best
from orchestrator.procedures.race import Race
from stopping.answer import Answer
from stopping.arrays import Floats, Ints
from stopping.goals.base import Situation
from stopping.numerics.history import History
from stopping.rules.base import Verdict
from stopping.setup import Setup

_WINDOW = 1 << 14  # outputs searched at a time for the next elimination


@dataclass(frozen=True)
class SuccessiveElimination(Bounded):
    """Even-Dar, Mannor and Mansour (2006), for outputs within ``bounds``.

    It promises a good selection for any distribution. After n outputs a band reaches
    r = (high - low) sqrt(log(k n (n + 1) / alpha) / (2 n)) from the mean. An alternative leaves
    when it is 2 r behind the leader, and the race ends when all are 2 r - delta behind. The bands
    are narrower than the paper's because only one side of each has to hold.
    """

    def start(self, setup: Setup) -> Procedure:
        return _Bands(self, setup)


class _Bands(Race):
    first_stage = 3
    needs_variation = False

    def __init__(self, rule: Bounded, setup: Setup) -> None:
        super().__init__(setup.k)
        self.delta, self._rule, self._setup = rule.delta, rule, setup
        self._range = Range(rule.bounds, setup)
        self._behind = np.zeros(setup.k)  # each survivor's sum of outputs, less the leader's

    def objection(self, name: str, output: float) -> str:
        return self._range.objection(name, output)

    def decide(self, situation: Situation) -> Verdict:
        self._range.check(situation)
        return super().decide(situation)

    def advance(self, outputs: History, stop: int) -> None:
        stop = min(stop, self.step + max(_WINDOW // len(self.survivors), 1))
        n = np.arange(self.step + 1, stop + 1)
        block = outputs.block(self.survivors, self.step, stop)
        sums = self._behind[:, None] + np.cumsum(block - block[0], axis=1)
        sums -= sums.max(axis=0)
        reach = 2 * n * self._radius(n)
        out = sums <= -reach
        over = (sums > n * self._rule.delta - reach).sum(axis=0) <= 1
        events = np.flatnonzero(out.any(axis=0) | over)
        at = events[0] if len(events) else -1
        keep = [sums[:, at].argmax()] if over[at] else ~out[:, at]
        self.survivors, self._behind, self.step = self.survivors[keep], sums[keep, at], int(n[at])

    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        self._range.check(situation)
        mean, radius = situation.moments.mean, self._radius(situation.replications)
        premise = self._range.premise
        promise = premise.qualify(promises.good_selection(self._rule))
        return situation.answer(
            selected=self.leader(situation),
            value=len(self.survivors),
            promise=promise if verdict else promises.UNFINISHED,
            assumptions=f"{promises.WORST_CASE} {premise.sentence} {promises.INTERVALS}",
            columns=versus_best(mean - radius, mean + radius, self._setup.sign),
        )

    def _radius(self, n: Ints) -> Floats:
        low, high = self._rule.bounds
        level = np.log(self._setup.k / self._rule.alpha * n * (n + 1.0))
        radius: Floats = (high - low) * np.sqrt(level / (2 * n))
        return radius
