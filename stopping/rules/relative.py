"""Run ``PGS(relative=True)``, in which delta is a fraction of the best mean."""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from stopping.aim import Accuracy, Aim
from stopping.answer import Answer
from stopping.arrays import Ints
from stopping.goals import wording
from stopping.goals.base import Situation
from stopping.rules import intervals
from stopping.rules.base import Rule, Verdict
from stopping.rules.threshold import Threshold

_FOR_SIZE = 0.02  # the part of alpha that is spent on the size of the best mean
_UNCLEAR = (
    "The best {} may still be zero, and then a share of it means nothing. The leader gets more "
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

    def view(self, situation: Situation) -> Situation:
        """The same situation, with a goal that has this round's absolute delta."""
        delta, leader = self._delta(situation)
        # While the sign is open nothing is claimed, and any delta will do for the allocation.
        return self._with(situation, max(delta, 0.0) or situation.posterior.scale[leader])

    def decide(self, situation: Situation) -> Verdict:
        (delta, leader), n = self._delta(situation), situation.replications
        if self._may_be_zero(situation, delta):
            measure, noun = situation.objective, situation.question.noun
            if intervals.stays_near_zero(measure)[leader] or not situation.setup.sampling:
                raise intervals.may_be_zero(measure, leader, f"The best {noun}", "delta")
            wanted = np.zeros_like(n)
            left = intervals.SIGN_AFTER - n[leader]
            wanted[leader] = min(max(n[leader] // 2, 1), left if left > 0 else n[leader])
            return Verdict(
                stop=False,
                selected=(leader,),
                value=math.nan,
                wanted=wanted,
                advice=_UNCLEAR.format(noun),
            )
        verdict = self.rule.decide(self.view(situation))
        negative = situation.posterior.mean[leader] < 0
        if verdict.stop and negative and self._delta_for(situation, verdict.selected[0]) < delta:
            return Verdict(stop=False, selected=(leader,), value=math.nan)  # L is not its bound
        return replace(verdict, value=max(verdict.value - self._spent, 0.0))

    def undecided(self, situation: Situation) -> Ints:
        return self.rule.undecided(self.view(situation))

    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        view = self.view(situation)
        absolute = verdict and replace(verdict, value=verdict.value + self._spent)
        found = replace(self.rule.conclude(view, absolute), delta=view.goal.aim.delta)
        if self._may_be_zero(situation, self._delta(situation)[0]):
            noun = situation.question.noun
            promise = f"the best {noun} may be zero, so no share of it can be promised"
            return replace(found, value=math.nan, promise=promise)
        if math.isnan(found.value):
            return found
        value, belief = max(found.value - self._spent, 0.0), situation.objective.belief
        sure = (belief.independent or belief.exact) and not (verdict and verdict.approximate)
        accuracy = Accuracy.BOUND if sure else Accuracy.ESTIMATE
        return replace(
            found, value=value, promise=wording.with_chance(found.claim, self.aim, value, accuracy)
        )

    @property
    def _spent(self) -> float:
        return _FOR_SIZE * self.alpha

    def _with(self, situation: Situation, delta: float) -> Situation:
        goal, limit = copy.copy(situation.goal), self.alpha - self._spent
        goal.aim = replace(self.aim, delta=float(delta), share=self.share, limit=limit)
        return replace(situation, goal=goal)

    def _delta(self, situation: Situation) -> tuple[float, int]:
        """The delta and the leader that it holds for. Under limits, each decides the other."""
        delta, last = math.inf, None
        while delta > 0:
            view = self._with(situation, 0.0 if last is None else delta)
            leader = view.goal.select(view)[0]
            if leader == last or (own := self._delta_for(situation, leader)) >= delta:
                break
            delta, last = own, leader
        return delta, leader

    def _delta_for(self, situation: Situation, i: int) -> float:
        size = intervals.least_size(situation, i, self._spent)
        return self.share * size / (1 + self.share * bool(situation.posterior.mean[i] < 0))

    def _may_be_zero(self, situation: Situation, delta: float) -> bool:
        """That matters unless the objective is exact, or nothing meets the limits."""
        if delta > 0 or situation.objective.exact:
            return False
        return bool(situation.goal.choice(situation).selected)
