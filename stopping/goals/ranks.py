"""Select a subset or ranking, and bound its risk by summing over pairwise comparisons."""

import math
from dataclasses import replace

import numpy as np

from stopping.aim import Accuracy, Aim
from stopping.answer import Answer, Column, Columns
from stopping.arrays import Bools, Floats, best_first
from stopping.estimates import Beliefs
from stopping.evidence import Evidence
from stopping.goals import cuts, wording
from stopping.goals.base import Goal, Risk
from stopping.goals.best import chances
from stopping.goals.pairs import Pairs
from stopping.numerics import monte_carlo
from stopping.numerics.comparison import log_risk
from stopping.targets import Target
from stopping.validation import InputError

MOST_PAIRS = 2_000_000  # in a sum over every pair; the single best is allowed at any k
MOST_CUT_TERMS = 1_000_000  # further cuts times k; the best m are allowed at any k
TIE_AFTER = 1000  # replications without a difference, after which PCS gives up on telling two apart
_PROMISING = 3.0  # the cuts are integrated once the sum over pairs is within this factor
_MOST_DRAWN = 400  # pairs in a Monte Carlo check
_NOT_DRAWN = 0.02  # the share of the limit that the other pairs may add up to
_TIED = (
    f"Some alternatives gave the same output in each of {TIE_AFTER:,} replications or more, and "
    "were taken to be tied. For a guarantee, remove duplicates or use PGS with a small delta."
)
_IF_TIED = ", but for a tie with another that gave the same outputs"


class Ranking(Goal):
    """BayesRS (Görder and Kolonko 2018, section 4): the risk is the sum of the pairs' risks.

    That sum is Bonferroni's bound (3.7) on the chance that any pair is wrong by more than delta.
    A sum of expected losses likewise bounds the expected largest one. Under independent marginals
    the sum serves as a precheck, and the sharper bound of ``cuts`` decides.
    """

    allocation = "pairs"

    def __init__(self, beliefs: Beliefs, aim: Aim) -> None:
        super().__init__(beliefs, aim)
        self._independent = independent = beliefs.first.independent
        every = not independent or aim.check != "exact"
        if every:
            limit_pairs(
                self.target.pair_count,
                self.target.k,
                f"check={aim.check!r}" if independent else "crn",
            )
        if independent:
            _limit_cuts(self.target)
        self._pairs = Pairs(self.target, every=every)

    @property
    def pairs(self) -> Pairs:
        return self._pairs

    def select(self, evidence: Evidence) -> tuple[int, ...]:
        return self.target.select(self.pairs.compare(evidence).score)

    def precheck(self, evidence: Evidence, check: str) -> Risk | None:
        """Each cut is at least as risky as its riskiest pair, and so is the whole."""
        if check == "exact" and not self._independent:
            return None  # the check is no dearer
        risks, tied = self._risks(evidence)
        summed, limit = self._summed(evidence, risks, tied), self._limit
        if check == "exact":
            worst = np.zeros(len(self.target.edges))
            np.maximum.at(worst, self.pairs.tier, risks)
            promising = worst.sum() <= limit and risks.sum() <= _PROMISING * limit
        else:
            promising = risks.max() <= limit
        return None if promising or summed.within(limit) else replace(summed, error=math.inf)

    def exact(self, evidence: Evidence, selected: tuple[int, ...] | None = None) -> Risk:
        summed = self.estimate(evidence, "bonferroni")
        enough = summed.accuracy is Accuracy.BOUND and summed.within(self._limit)
        if enough or summed.note or not self._independent:
            return summed
        sharp = Risk(summed.selected, self._integrate(evidence, self._limit), Accuracy.BOUND)
        return sharp if sharp.within(self._limit) else replace(summed, error=math.inf)

    def estimate(self, evidence: Evidence, check: str, confidence: float | None = None) -> Risk:
        risks, tied = self._risks(evidence)
        summed = self._summed(evidence, risks, tied)
        if check != "monte-carlo" or summed.within(self._limit):
            return summed
        return Risk(summed.selected, self._simulate(evidence, risks, confidence), Accuracy.ESTIMATE)

    def choice(self, evidence: Evidence) -> Answer:
        score = self.pairs.compare(evidence).score
        columns: Columns = {Column.RANK: np.argsort(best_first(score)) + 1}
        if not self._independent:
            columns[Column.ADJUSTED] = self.question.sign * score + 0.0
        return evidence.answer(selected=self.select(evidence), columns=columns)

    def conclude(self, evidence: Evidence, stopped_on: Risk | None) -> Answer:
        risk, answer = stopped_on, self.choice(evidence)
        if risk is None and self._independent:
            risk = Risk(answer.selected, self._integrate(evidence, np.inf), Accuracy.BOUND)
        elif risk is None:
            risks, tied = self._risks(evidence)
            risk = self._summed(evidence, risks, np.zeros_like(tied))
        if self._independent:  # the pPGS and pEOC columns are products over alternatives
            answer.columns.update(chances(evidence, self.aim.delta))
        claim = wording.of_target(self.question, self.target, self.aim)
        answer = self._stated(answer, claim, self.aim.value(risk.value), risk.accuracy)
        if risk.note:
            answer = replace(answer, promise=answer.promise + _IF_TIED, notes=(risk.note,))
        return answer.noting(*evidence.estimates.notes(answer.selected))

    def _risks(self, evidence: Evidence) -> tuple[Floats, Bools]:
        """Each pair's risk, and whether PCS takes the pair as tied."""
        pairs = self.pairs.compare(evidence)
        risks = np.exp(log_risk(pairs.gap, pairs.scale, pairs.df, self.aim.delta))
        long = evidence.replications >= TIE_AFTER
        tied = pairs.alike & long[pairs.better] & long[pairs.worse]
        return risks, tied & (self.aim.delta == 0)

    def _summed(self, evidence: Evidence, risks: Floats, tied: Bools) -> Risk:
        """The sum over pairs; without the tied ones, if only they keep the run from ending."""
        whole = Risk(
            self.select(evidence),
            float(risks.sum()),
            Accuracy.BOUND if evidence.objective.belief.exact else Accuracy.ESTIMATE,
            0.0 if self.pairs.complete else math.inf,
        )
        if tied.any() and not whole.within(self._limit) and risks[~tied].sum() <= self._limit:
            return Risk(whole.selected, float(risks[~tied].sum()), Accuracy.ESTIMATE, note=_TIED)
        return whole

    def _integrate(self, evidence: Evidence, give_up: float) -> float:
        with evidence.tally.exact_check():
            return cuts.bound(evidence.posterior, self.target, self.aim.delta, give_up)

    def _simulate(self, evidence: Evidence, risks: Floats, confidence: float | None) -> float:
        """Draws the riskiest pairs together, and adds the sum of the others' risks."""
        order, delta = best_first(risks), self.aim.delta
        rest = np.append(np.cumsum(risks[order][::-1])[::-1], 0.0)
        drawn = min(max(int((rest > _NOT_DRAWN * self._limit).sum()), 1), _MOST_DRAWN)
        pairs, count = self.pairs.compare(evidence), monte_carlo.DRAWS
        blocks = 1 if delta is None else math.ceil(monte_carlo.draws_for(self._limit) / count)
        objective = evidence.objective
        draw = objective.belief.draws(objective.series, objective.posterior, pairs, order[:drawn])
        worst = -np.concatenate([draw(evidence.rng, count).min(axis=0) for _ in range(blocks)])
        if delta is None:
            return float(rest[drawn]) + monte_carlo.average(np.maximum(worst, 0), confidence)
        good = monte_carlo.share(np.array((worst <= delta).sum()), len(worst), confidence)
        return float(rest[drawn] + 1 - good)


def limit_pairs(count: int, k: int, option: str) -> None:
    """Raises ``InputError`` if ``option`` makes a target compare too many pairs."""
    if count > max(MOST_PAIRS, k):
        raise InputError(
            f"With {option}, this target compares {count:,} pairs of alternatives, and "
            f"the limit is {MOST_PAIRS:,}. Ask for fewer ranks, or leave out {option}."
        )


def _limit_cuts(target: Target) -> None:
    count = len(target.edges) - 2
    if (count - 2) * target.k > MOST_CUT_TERMS:
        raise InputError(
            f"This target cuts {target.k:,} alternatives into {count + 1:,} tiers, and the limit "
            f"for so many is {MOST_CUT_TERMS // target.k + 3:,} tiers. Order fewer ranks, or ask "
            "for the best m in any order."
        )
