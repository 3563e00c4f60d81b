"""The base class of goals, which select an answer and compute the risk that it is wrong."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from stopping.aim import Accuracy, Aim
from stopping.answer import Answer
from stopping.arrays import Ints, distinct
from stopping.estimates import Beliefs, Contenders
from stopping.evidence import Evidence
from stopping.goals import wording
from stopping.goals.information import Standings
from stopping.goals.pairs import Projection, RiskTerms
from stopping.numerics.comparison import log_risk, standardised
from stopping.sample import Series

EARLY_SHARE = 0.1  # of the allowed risk, which any one claim may take at any time
_USUAL_RISK = 0.05  # by which alternatives count as decided, under a rule that has no limit


@dataclass(frozen=True)
class Risk:
    """The chance that ``selected`` is a bad answer, or its expected shortfall."""

    selected: tuple[int, ...]
    value: float
    accuracy: Accuracy
    error: float = 0.0  # the most that it may be too low; infinite if it is only for show
    note: str = ""  # for the result, if the run stops on it

    def within(self, limit: float | None) -> bool:
        return limit is not None and self.value + self.error <= limit


class Goal(ABC):
    """Answers a question. Rules ask it how large the risk is, and allocations where it lies."""

    allocation: str  # the key of the allocation that "auto" means
    gaps_include_delta = False  # so that allocations must not add it

    def __init__(self, beliefs: Beliefs, aim: Aim) -> None:
        self.question, self.target, self.aim = beliefs.question, beliefs.setup.target, aim

    @property
    @abstractmethod
    def pairs(self) -> RiskTerms:
        """The comparisons on which the answer rests."""

    @abstractmethod
    def select(self, evidence: Evidence) -> tuple[int, ...]:
        """The leaders by the present estimates."""

    @abstractmethod
    def precheck(self, evidence: Evidence, check: str) -> Risk | None:
        """A cheap estimate of the risk, if it shows that ``check`` cannot pass; else None."""

    @abstractmethod
    def exact(self, evidence: Evidence, selected: tuple[int, ...] | None = None) -> Risk:
        """The most accurate risk there is: of ``selected``, or of the answer that has least."""

    @abstractmethod
    def estimate(self, evidence: Evidence, check: str, confidence: float | None = None) -> Risk:
        """The risk by "bonferroni", "slepian" or "monte-carlo"; or "final", to end a trace with."""

    @abstractmethod
    def conclude(self, evidence: Evidence, stopped_on: Risk | None) -> Answer:
        """``choice`` with its risk, in words too. ``stopped_on`` met the limit, if any did."""

    def choice(self, evidence: Evidence) -> Answer:
        """The selection by the present estimates, and the order if it is not that of the means."""
        return evidence.answer(selected=self.select(evidence))

    def contenders(self, series: Mapping[str, Series]) -> Contenders:
        """Who contends, for the safeguard; by default it goes by the means and the target."""
        return Contenders()

    def standings(self, evidence: Evidence, *, pending: bool = True) -> Standings:
        """Where the risk lies, as a leader and its rivals."""
        delta = 0.0 if self.gaps_include_delta else self.aim.delta
        return self.pairs.against_a_bar(evidence, delta, pending=pending)

    def needed(self, evidence: Evidence, selected: tuple[int, ...]) -> Ints | None:
        """The replications to add before a risk of ``selected`` can be trusted; None if none.

        The risk is checked after every round, so one claim may pass on a lucky streak. A run goes
        on while any single claim takes more of the allowed risk than it has earned.
        """
        needed, limit = evidence.possible(self._fewest(evidence, selected)), self.aim.limit
        guarded = evidence.setup.sampling and not evidence.setup.assume_normal
        if needed is not None or not guarded or limit is None or self.aim.delta is None:
            return needed
        n, more = evidence.replications, np.zeros_like(evidence.replications)
        at = self._premature(evidence, limit)
        more[at] = n[at] // 8 + 1
        return evidence.possible(more)

    def _fewest(self, evidence: Evidence, selected: tuple[int, ...]) -> Ints | None:
        return evidence.estimates.needed(selected)

    def _premature(self, evidence: Evidence, limit: float) -> Ints:
        return self._unearned(evidence, self.pairs.ahead(evidence, evidence.weight), limit)

    def _unearned(self, evidence: Evidence, pairs: Projection, limit: float) -> Ints:
        """The less certain side of each pair that takes more of the risk than it has earned.

        A pair earns the risk in step with its outputs, and has all of it once they would settle a
        tie: the linear spending of Lan and DeMets (1983). Among few, it starts with an even share.
        """
        if not evidence.objective.safeguard.active:
            return np.empty(0, np.int64)
        sides, share, gap, scale, df = pairs
        delta = self.aim.delta or 0.0
        settled = np.minimum(standardised(np.full(len(gap), delta), -ndtri(limit) * scale), 1.0)
        earned = limit * np.maximum(np.square(settled), max(EARLY_SHARE, 1 / evidence.setup.k))
        at = np.flatnonzero(log_risk(gap, scale, df, delta) > np.log(earned))
        early: Ints = sides[:, at][share[:, at] >= 0.5]
        return early

    def undecided(self, evidence: Evidence, share: float = 1.0) -> Ints:
        """Those in the fewest terms without which the risk would be within its limit.

        The most doubtful come first. Only a ``share`` of the limit may be left to the others.
        """
        sides, _, gap, scale, df = self.pairs.ahead(evidence, evidence.weight)
        delta, limit = self.aim.delta, self.aim.limit
        if self.gaps_include_delta or (limit is None and delta is None):
            delta = 0.0
        risk = np.exp(log_risk(gap, scale, df, delta))
        order = np.argsort(risk, kind="stable")
        open_ = order[np.cumsum(risk[order]) > share * (limit or _USUAL_RISK)]
        return distinct(sides[:, open_[::-1]].T.ravel())

    def advice(self, evidence: Evidence) -> str:
        """A sentence for the user, if the run seems unable to end."""
        return ""

    @property
    def _limit(self) -> float:
        assert self.aim.limit is not None
        return self.aim.limit

    def _stated(self, answer: Answer, claim: str, value: float, accuracy: Accuracy) -> Answer:
        promise = wording.promise(self.question.noun, self.target, self.aim, claim, value, accuracy)
        return replace(answer, claim=claim, promise=promise, value=value, accuracy=accuracy)


@dataclass(frozen=True, kw_only=True, eq=False)
class Situation(Evidence):
    """What built-in rules and allocations are shown: the evidence, and the goal to judge it by."""

    goal: Goal


Allocate = Callable[[Situation, int], Ints]
"""Plans a round: how many more replications each alternative gets, about so many in all.

It must count ``situation.pending`` as good as done, and remember nothing between calls. All zeros
means "wait", and is allowed only while something is pending.
"""
