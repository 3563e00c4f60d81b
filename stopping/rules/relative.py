"""``PGS(relative=True)``: delta as a share of the best mean."""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from stopping.evidence import Evidence
from stopping.goals import wording
from stopping.goals.aim import Accuracy, Aim
from stopping.rules import intervals
from stopping.rules.base import Conclusion, Rule, Verdict
from stopping.rules.threshold import Threshold

_FOR_SIZE = 0.02  # the part of alpha that is spent on the size of the best mean
_UNCLEAR = (
    "The best mean may still be zero, and then a share of it means nothing. The leader gets more "
    "replications to settle that."
)


@dataclass(frozen=True)
class Relative(Rule):
    """Asks ``rule`` about an absolute delta that is at most ``share`` of the best mean's size.

    But for a small risk, the selected mean is at least L from zero. If it is positive (larger
    being better), so is the best, and delta = share L will do. If it is negative, the best may be
    delta nearer to zero, so delta = share L / (1 + share). L depends on the outputs alone, so the
    two posterior risks add up to a true bound.
    """

    rule: Threshold
    share: float
    alpha: float

    @property
    def aim(self) -> Aim:
        return self.rule.aim

    def view(self, evidence: Evidence) -> Evidence:
        """The same evidence, with a goal that has this round's absolute delta."""
        leader = evidence.goal.select(evidence)[0]
        # While the sign is open nothing is claimed, and any delta will do for the allocation.
        delta = max(self._delta(evidence, leader), 0.0) or evidence.posterior.scale[leader]
        goal = copy.copy(evidence.goal)
        goal.aim = replace(self.aim, delta=float(delta), limit=self.alpha - self._spent)
        return replace(evidence, goal=goal)

    def decide(self, evidence: Evidence) -> Verdict:
        selected = evidence.goal.select(evidence)
        leader, n = selected[0], evidence.replications
        if (delta := self._delta(evidence, leader)) <= 0:
            sampling = evidence.goal.belief.setup.sampling
            if intervals.stays_near_zero(evidence)[leader] or not sampling:
                raise intervals.may_be_zero(evidence, leader, "The best mean", "delta")
            wanted = np.zeros_like(n)
            left = intervals.SIGN_AFTER - n[leader]
            wanted[leader] = min(max(n[leader] // 2, 1), left if left > 0 else n[leader])
            return Verdict(
                stop=False, selected=selected, value=math.nan, wanted=wanted, advice=_UNCLEAR
            )
        verdict = self.rule.decide(self.view(evidence))
        value = max(verdict.value - self._spent, 0.0)
        negative = evidence.posterior.mean[leader] < 0
        if verdict.stop and negative and self._delta(evidence, verdict.selected[0]) < delta:
            return Verdict(stop=False, selected=selected, value=math.nan)  # L is not its bound
        return replace(verdict, value=value)

    def conclude(self, evidence: Evidence, verdict: Verdict | None) -> Conclusion:
        view = self.view(evidence)
        absolute = verdict and replace(verdict, value=verdict.value + self._spent)
        found = replace(self.rule.conclude(view, absolute), delta=view.goal.aim.delta)
        if self._delta(evidence, evidence.goal.select(evidence)[0]) <= 0:
            promise = "the best mean may be zero, so no share of it can be promised"
            return replace(found, value=math.nan, promise=promise)
        if math.isnan(found.value):
            return found
        value = max(found.value - self._spent, 0.0)
        sure = evidence.goal.belief.independent or evidence.goal.belief.exact
        accuracy = (
            Accuracy.BOUND if sure and not (verdict and verdict.approximate) else Accuracy.ESTIMATE
        )
        claim = f"its mean is within {100 * self.share:.10g}% of the best"
        promise = wording.with_chance(claim, self.aim, value, accuracy)
        return replace(found, value=value, promise=promise)

    @property
    def _spent(self) -> float:
        return _FOR_SIZE * self.alpha

    def _delta(self, evidence: Evidence, i: int) -> float:
        size = intervals.least_size(evidence, i, self._spent)
        return self.share * size / (1 + self.share * bool(evidence.posterior.mean[i] < 0))
