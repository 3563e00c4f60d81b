"""The best that meets the limits, or the set that spans a trade-off."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stopping.arrays import Floats, Ints
from stopping.beliefs.several import Quantity, Several
from stopping.evidence import Evidence
from stopping.goals import threat_bounds
from stopping.goals import wording
from stopping.goals.aim import Accuracy, Aim
from stopping.goals.base import Account, Goal, Risk
from stopping.goals.information import Standings
from stopping.goals.limits import Margins
from stopping.goals.pairs import Projection, RiskTerms
from stopping.goals.threats import Matchups
from stopping.numerics import front
from stopping.sample import Sample

_ROOMS = (0.5, 0.25)  # a member's slack in tolerances: the second serves if none has the first
_SURE = 0.02  # a chance of breaking a limit that is small enough, whatever the slack
_OWN_SHARE = 0.1  # of the allowed risk, which one member's chance of breaking a limit may take
_MOST_MEMBERS = 100  # a larger front is thinned to what is half a delta apart
_MOST_MATCHUPS = 200_000  # at a time
_PROMISING = 2.0  # the bound is computed once the estimate is within this factor of the limit
_MANY = 20_000  # replications of one alternative, after which its mean looks to be at a limit
_AT_A_LIMIT = (
    "A mean may lie at a limit, and then the run never ends. Give that constraint a tolerance."
)


@dataclass(frozen=True, eq=False)
class _Answer:
    """One round's answer. Without members, it is that nothing is feasible."""

    objectives: list[Quantity]
    scores: Floats
    margins: Margins
    matchups: Matchups  # with every alternative, or with the most threatening if those are too many

    @property
    def leaders(self) -> tuple[int, ...]:
        """The members, best first in the first objective; without any, the nearest."""
        members = self.matchups.members
        if not len(members):
            return (int(self.margins.nearness.argmax()),)
        return tuple(members[np.argsort(-self.scores[0, members], kind="stable")].tolist())


class Feasible(Goal, RiskTerms):
    """With one objective, the answer is one alternative. With more, it is their estimated front.

    Members are sought among those whose estimates have half the tolerance to spare. Then each
    alternative is at least half a tolerance from what must be shown of it, so the run ends.
    """

    allocation = "pairs"
    belief: Several

    def __init__(self, belief: Several, aim: Aim) -> None:
        if aim.delta is None:  # a budget: an infeasible choice has no opportunity cost
            aim = replace(aim, delta=0.0, quantity="pPCS")
        super().__init__(belief, aim)
        self.target, self.pairs, self._question = belief.setup.target, self, belief.question
        self._deltas = np.array(self._question.deltas(aim.delta or 0.0, aim.deltas))
        self._last: tuple[object, _Answer] | None = None

    @property
    def slack(self) -> float:
        return 0.0  # the doubts' gaps include delta and the tolerances

    @property
    def obvious(self) -> bool:
        return super().obvious and not self._question.limits

    def select(self, evidence: Evidence) -> tuple[int, ...]:
        return self._answer(evidence).leaders

    def by_means(self, sample: Sample) -> tuple[int, ...]:
        signs, meets = self._question.signs, sample.moments.n > 0
        means = {name: self.belief.part(sample, name).moments.mean for name in signs}
        for name, side, bound, _ in self._question.limits:
            meets &= side * (signs[name] * means[name] - bound) >= 0
        points = np.stack([means[name] for name in self._question.objectives])
        return tuple(front.of(points, np.flatnonzero(meets)).tolist())

    def precheck(self, evidence: Evidence, check: str) -> Risk | None:
        rough = self.estimate(evidence, "bonferroni")
        hopeless = rough.value > _PROMISING * (self.aim.limit or 0.0)
        return replace(rough, error=math.inf) if hopeless else None

    def estimate(self, evidence: Evidence, check: str, confidence: float | None = None) -> Risk:
        answer = self._answer(evidence)
        true = self.belief.exact and len(answer.matchups.rivals) == self.target.k
        risk = min(answer.matchups.risk(answer.margins), 1.0)
        return Risk(answer.leaders, risk, Accuracy.BOUND if true else Accuracy.ESTIMATE)

    def exact(self, evidence: Evidence, selected: tuple[int, ...] | None = None) -> Risk:
        answer = self._answer(evidence)
        with evidence.tally.exact_check():
            risk = float(answer.margins.infeasible[answer.matchups.members].sum())
            for matchups in self._all_matchups(evidence, answer):
                risk += self._threats(answer, matchups) if risk < 1 else 0.0
        true = self.belief.independent or self.belief.exact
        return Risk(answer.leaders, min(risk, 1.0), Accuracy.BOUND if true else Accuracy.ESTIMATE)

    def lacking(self, evidence: Evidence, selected: tuple[int, ...]) -> Ints | None:
        """A run also goes on while a member's own feasibility takes much of the risk.

        Alternatives near a limit are tried in turn, and each is one more chance of a lucky streak.
        """
        lacking = super().lacking(evidence, selected)
        if lacking is not None or not (self.belief.guarded and self.belief.setup.sampling):
            return lacking
        answer, more = self._answer(evidence), np.zeros_like(evidence.moments.n)
        members = answer.matchups.members
        at = members[answer.margins.infeasible[members] > _OWN_SHARE * (self.aim.limit or 1.0)]
        more[at] = evidence.moments.n[at] // 8 + 1
        return more if more.any() else None

    def account(self, evidence: Evidence, stopped_on: Risk | None) -> Account:
        risk, answer = stopped_on or self.exact(evidence), self._answer(evidence)
        found = len(answer.matchups.members) > 0
        return Account(
            selected=risk.selected if found else (),
            nearest=None if found else risk.selected[0],
            value=self.aim.value(risk.value),
            accuracy=risk.accuracy,
            columns=self.order(evidence),
            notes=self.belief.notes(evidence.sample, risk.selected),
        )

    def promise(self, evidence: Evidence, account: Account) -> str:
        objectives, limited = self.belief.quantities(evidence)
        named = [*zip(self._question.objectives, objectives, strict=True), *limited.items()]
        exact = {name for name, quantity in named if quantity.exact}
        claim = wording.of_question(self._question, list(self._deltas), account.selected, exact)
        return wording.with_chance(claim, self.aim, account.value, account.accuracy)

    def standings(self, evidence: Evidence, *, pending: bool = True) -> Standings:
        return self.against_a_bar(evidence, 0.0, pending=pending)

    def ahead(self, evidence: Evidence, n: Floats) -> Projection:
        answer = self._answer(evidence)
        return answer.matchups.doubts(answer.margins, evidence.weight, n)

    def advice(self, evidence: Evidence) -> str:
        most = int(evidence.replications.argmax())
        if evidence.replications[most] < _MANY:
            return ""
        margins = self._answer(evidence).margins
        close = np.abs(margins.slack[:, most]) < 2 * margins.scale[:, most]
        return _AT_A_LIMIT if (close & (margins.tolerance[:, 0] == 0)).any() else ""

    def order(self, evidence: Evidence) -> dict[str, NDArray[Any]]:
        """The members, then the others that seem feasible by objective, then the nearest."""
        answer = self._answer(evidence)
        margins, nearness = answer.margins, answer.margins.nearness
        outsider = ~np.isin(np.arange(self.target.k), answer.matchups.members)
        order = np.lexsort((-answer.scores[0], -np.minimum(nearness, 0.0), outsider))
        columns: dict[str, NDArray[Any]] = {"rank": np.argsort(order) + 1}
        if margins.names:
            columns["p_feasible"] = margins.feasible
        return columns

    def _answer(self, evidence: Evidence) -> _Answer:
        """Of a few sensible answers, the least risky. The rule and the allocation share it."""
        if self._last is None or self._last[0] is not evidence.posterior:
            objectives, limited = self.belief.quantities(evidence)
            margins = Margins.of(self._question, limited, self.target.k)
            scores = np.stack(
                [
                    q.posterior.mean if q.exact else q.belief.scores(q.within(evidence))
                    for q in objectives
                ]
            )
            options = self._options(scores, margins)
            members = np.unique(np.concatenate(options))
            rivals = self._rivals(objectives, scores, margins, members)
            every = Matchups.of(evidence, objectives, self._deltas, rivals, members)
            matchups = min((every.against(one) for one in options), key=lambda d: d.risk(margins))
            self._last = evidence.posterior, _Answer(objectives, scores, margins, matchups)
        return self._last[1]

    def _options(self, scores: Floats, margins: Margins) -> list[Ints]:
        room, sure = margins.room, np.flatnonzero(margins.infeasible <= _SURE)
        pools = (np.flatnonzero(room >= least) for least in _ROOMS)
        pool = next((pool for pool in pools if len(pool)), sure)
        options = [self._front(scores, among) for among in (pool, sure) if len(among)]
        if len(pool) and len(scores) == 1:
            behind = scores[0, options[0]] - scores[0, pool]
            for close in (pool[behind <= share * self._deltas[0]] for share in (0.5, 1.0)):
                options.append(close[[margins.infeasible[close].argmin()]])
        return list({tuple(one): one for one in options}.values()) or [pool]

    def _front(self, scores: Floats, among: Ints) -> Ints:
        members = front.of(scores, among)
        if len(members) > _MOST_MEMBERS:
            members = front.of(scores, members, self._deltas / 2)
        return np.sort(members)

    def _rivals(
        self, objectives: list[Quantity], scores: Floats, margins: Margins, members: Ints
    ) -> Ints:
        """Every alternative; against a large front, those that are least surely matched."""
        k, most = self.target.k, max(_MOST_MATCHUPS // max(len(members), 1), 100)
        if len(scores) == 1 or k <= most:
            return np.arange(k)
        scale = np.maximum(np.stack([q.posterior.scale for q in objectives]), 1e-150)
        matched, lead = np.full(k, -np.inf), self._deltas[:, None] - scores
        for m in members:
            z = (lead + scores[:, m, None]) / np.hypot(scale, scale[:, m, None])
            np.maximum(matched, z.min(axis=0), out=matched)
        df = np.minimum(objectives[0].posterior.df, 1e9)
        distance = df * np.log1p(np.square(np.clip(matched, 0, 1e100)) / df) / 2
        distance = np.maximum(distance, -np.log(np.maximum(margins.clear, 1e-300)))
        return np.sort(np.argpartition(distance, most)[:most])

    def _all_matchups(self, evidence: Evidence, answer: _Answer) -> Iterator[Matchups]:
        known, k = answer.matchups, self.target.k
        yield known
        rest = np.setdiff1d(np.arange(k), known.rivals, assume_unique=True)
        for low in range(0, len(rest), len(known.rivals)):
            rivals = rest[low : low + len(known.rivals)]
            yield Matchups.of(evidence, answer.objectives, self._deltas, rivals, known.members)

    def _threats(self, answer: _Answer, matchups: Matchups) -> float:
        """A true bound on the chance that any of these rivals spoils the answer."""
        caps, threat = answer.margins.clear[matchups.rivals], matchups.threat
        if not self.belief.independent:
            return float(np.minimum(caps, threat).sum())
        first, members = answer.objectives[0], matchups.members
        if len(self._deltas) == 1 and len(members) and not first.exact:
            live = (matchups.rivals != members[0]) & (caps > 0)
            rivals, caps, rough = matchups.rivals[live], caps[live], np.minimum(caps, threat)[live]
            return threat_bounds.any_beats(
                first.posterior, members[0], rivals, self._deltas[0], rough, caps
            )
        if len(members):
            by_matchup = threat < caps
            threat = np.where(by_matchup, 0.0, 1.0)
            for at, objective in enumerate(answer.objectives):
                rival, member = where = np.nonzero(matchups.counted[at] & by_matchup[:, None])
                lost = matchups.lost[at][where]
                if not objective.exact:
                    pair = members[member], matchups.rivals[rival]
                    lost = threat_bounds.beaten(objective.posterior, *pair, self._deltas[at], lost)
                threat += np.bincount(rival, lost, len(threat))
        each = np.minimum(caps, threat)
        # Rivals are independent once nothing about the members is in doubt.
        apart = not len(members) or all(objective.exact for objective in answer.objectives)
        return float(1 - np.prod(1 - each) if apart else each.sum())
