"""Select the best alternative that meets the constraints, or the Pareto set of a trade-off."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from stopping.aim import Accuracy, Aim
from stopping.answer import Answer, Column, Columns
from stopping.arrays import Floats, Ints, best_first
from stopping.estimates import Beliefs, Contenders, Estimate
from stopping.evidence import Evidence
from stopping.goals import limits, threat_bounds, wording
from stopping.goals.base import Risk
from stopping.goals.limits import Margins
from stopping.goals.pairs import Projection, ahead
from stopping.goals.ranks import limit_pairs
from stopping.goals.threats import Matchups, SummedThreats
from stopping.numerics import front
from stopping.numerics.posterior import Posterior
from stopping.sample import Series
from stopping.targets import Target

_MOST_MEMBERS = 100  # a larger front is thinned to what is half a delta apart
_MOST_MATCHUPS = 200_000  # at a time


@dataclass(frozen=True, eq=False)
class _Choice:
    """One round's choice. Without members, it is that nothing is feasible."""

    scores: Floats
    margins: Margins
    matchups: Matchups  # with every alternative, or with the most threatening if those are too many
    ranked: Ints  # the members, best first in the first objective
    among: Target | None  # the ranks to select from them, if not all
    head_start: Floats | float

    @property
    def selected(self) -> tuple[int, ...]:
        return tuple(
            (self.ranked if self.among is None else self.ranked[self.among.places]).tolist()
        )

    @property
    def leaders(self) -> tuple[int, ...]:
        """The selected; without any, the one that is nearest to being so."""
        return (
            self.selected
            or tuple(self.ranked[-1:].tolist())
            or (int((self.margins.nearness + self.head_start).argmax()),)
        )


class Feasible(SummedThreats):
    """With one objective, the best that meet the limits. With more, their estimated front.

    Members are sought among those whose estimates have half the tolerance to spare. Then each
    alternative is at least half a tolerance from what must be shown of it, so the run ends.
    """

    def __init__(self, beliefs: Beliefs, aim: Aim) -> None:
        super().__init__(beliefs, aim)
        self._belief, self._race, k = beliefs.first, beliefs.setup.race, self.target.k
        # Where the median lies depends on how many meet the limits, so all of them are members.
        self._depth = k if self.question.target == "median" else self.target.depth + 1
        limit_pairs(self._depth * (k - 1), k, "constraints")
        self._choices: dict[tuple[Posterior, float | None], _Choice] = {}  # copies share it

    def contenders(self, series: Mapping[str, Series]) -> Contenders:
        sparse = self._belief.first_counts is not None
        return limits.contenders(self.question, series, self._depth, sparse=sparse)

    def select(self, evidence: Evidence) -> tuple[int, ...]:
        return self._choice(evidence).leaders

    def estimate(self, evidence: Evidence, check: str, confidence: float | None = None) -> Risk:
        choice = self._choice(evidence)
        true = self._belief.exact and len(choice.matchups.rivals) == self.target.k
        risk = min(choice.matchups.risk(choice.margins), 1.0)
        return Risk(choice.leaders, risk, Accuracy.BOUND if true else Accuracy.ESTIMATE)

    def exact(self, evidence: Evidence, selected: tuple[int, ...] | None = None) -> Risk:
        choice, objectives = self._choice(evidence), evidence.estimates.objectives
        with evidence.tally.exact_check():
            risk = float(choice.margins.infeasible[choice.matchups.members].sum())
            for matchups in self._all_matchups(objectives, choice.matchups):
                risk += self._threats(objectives, choice.margins, matchups) if risk < 1 else 0.0
        true = self._belief.independent or self._belief.exact
        return Risk(choice.leaders, min(risk, 1.0), Accuracy.BOUND if true else Accuracy.ESTIMATE)

    def needed(self, evidence: Evidence, selected: tuple[int, ...]) -> Ints | None:
        members = tuple(self._choice(evidence).ranked.tolist())
        needed = super().needed(evidence, members or selected)
        if members or needed is not None:
            return needed
        return evidence.possible(evidence.estimates.in_search())

    def _premature(self, evidence: Evidence, limit: float) -> Ints:
        choice = self._choice(evidence)
        if not self.question.weighs:  # the plain question, which is asked here in a race
            pairs = ahead(choice.matchups.comparisons[0], evidence.weight, evidence.weight)
            return self._unearned(evidence, pairs, limit)
        return choice.margins.too_soon(choice.ranked, limit)

    def choice(self, evidence: Evidence) -> Answer:
        """In order: the members, the others that seem feasible by objective, and the nearest."""
        choice = self._choice(evidence)
        margins, outsider = choice.margins, ~np.isin(np.arange(self.target.k), choice.ranked)
        apart = np.minimum(margins.nearness, 0.0)
        order = np.lexsort((-choice.scores[0], -apart, outsider))
        columns: Columns = {Column.RANK: np.argsort(order) + 1}
        if margins.names:
            columns[Column.FEASIBLE] = margins.feasible
        if not (self.question.weighs or self._belief.independent):
            columns[Column.ADJUSTED] = self.question.sign * choice.scores[0] + 0.0
        nearest = None if choice.selected else choice.leaders[0]
        return evidence.answer(selected=choice.selected, nearest=nearest, columns=columns)

    def conclude(self, evidence: Evidence, stopped_on: Risk | None) -> Answer:
        risk, choice = stopped_on or self.exact(evidence), self._choice(evidence)
        exact, members = evidence.estimates.exact_names, len(choice.ranked)
        claim = (
            wording.of_limits(
                self.question, self.aim, list(self._deltas), exact, members, choice.among
            )
            if self.question.weighs
            else wording.of_target(self.question, self.target, self.aim)
        )
        answer = self._stated(
            self.choice(evidence), claim, self.aim.value(risk.value), risk.accuracy
        )
        return answer.noting(*evidence.estimates.notes(risk.selected))

    def ahead(self, evidence: Evidence, n: Floats) -> Projection:
        choice = self._choice(evidence)
        return choice.matchups.terms(choice.margins, evidence.weight, n)

    def advice(self, evidence: Evidence) -> str:
        return self._choice(evidence).margins.advice(evidence.replications)

    @property
    def _deltas(self) -> Floats:
        return np.array(self.question.deltas(self.aim.delta or 0.0, self.aim.deltas))

    def _choice(self, evidence: Evidence) -> _Choice:
        """Of a few sensible choices, the least risky. The rule and the allocation share it."""
        if (key := (evidence.posterior, self.aim.delta)) not in self._choices:
            if all(posterior is not evidence.posterior for posterior, _ in self._choices):
                self._choices.clear()
            objectives = evidence.estimates.objectives
            margins = Margins.of(self.question, evidence.estimates.limited, self.target.k)
            scores = np.stack([objective.scores() for objective in objectives])
            options = self._options(scores, margins)
            if len(objectives) > 1 and self._belief.setup.crn:
                options = [_without_twins(one, objectives) for one in options]
            members = np.unique(np.concatenate(options))
            rivals = self._rivals(objectives, scores, margins, members)
            every = Matchups.of(objectives, self._deltas, rivals, members)
            choices = (self._with(one, scores, margins, every) for one in options)
            self._choices[key] = min(choices, key=lambda choice: choice.matchups.risk(margins))
        return self._choices[key]

    def _with(self, members: Ints, scores: Floats, margins: Margins, every: Matchups) -> _Choice:
        order, count = best_first(scores[0, members]), len(members)
        has_room, among, tiers = count < self._depth, None, None
        if count and self._depth > 1:
            whole = not has_room and self.question.target != "median"
            among = self.target if whole else self.question.ranks_among(self.target, count)
            tiers = among.tiers()[np.argsort(order)]
        matchups = every.against(members, tiers, has_room=has_room)
        head_start = np.where(self._race.surrounded, limits.HEAD_START, 0.0) if self._race else 0.0
        return _Choice(scores, margins, matchups, members[order], among, head_start)

    def _options(self, scores: Floats, margins: Margins) -> list[Ints]:
        if self._race is not None:
            may, start = limits.in_a_race(self._race.surrounded, margins.room, margins.infeasible)
            members = front.of(scores + np.outer(self._deltas, start), np.flatnonzero(may))
            # Each newcomer to a front brings its neighbours, so those that are alike must wait.
            new = front.of(scores, members[start[members] == 0], limits.HEAD_START * self._deltas)
            return [np.union1d(members[start[members] > 0], new)]
        room, sure = margins.room, np.flatnonzero(margins.infeasible <= limits.SURE)
        pools = (np.flatnonzero(room >= least) for least in limits.ROOMS)
        pool = next((pool for pool in pools if len(pool)), sure)
        options = [self._best(scores, among) for among in (pool, sure) if len(among)]
        if len(pool) and len(scores) == self._depth == 1:
            behind = scores[0, options[0]] - scores[0, pool]
            for close in (pool[behind <= share * self._deltas[0]] for share in (0.5, 1.0)):
                options.append(close[[margins.infeasible[close].argmin()]])
        return list({tuple(one): one for one in options}.values()) or [pool]

    def _best(self, scores: Floats, among: Ints) -> Ints:
        if self._depth > 1:
            return np.sort(among[best_first(scores[0, among])[: self._depth]])
        members = front.of(scores, among)
        if len(members) > _MOST_MEMBERS:
            members = front.of(scores, members, self._deltas / 2)
        return np.sort(members)

    def _rivals(
        self, objectives: list[Estimate], scores: Floats, margins: Margins, members: Ints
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

    def _all_matchups(self, objectives: list[Estimate], known: Matchups) -> Iterator[Matchups]:
        yield known
        rest = np.setdiff1d(np.arange(self.target.k), known.rivals, assume_unique=True)
        for low in range(0, len(rest), len(known.rivals)):
            rivals = rest[low : low + len(known.rivals)]
            more = Matchups.of(objectives, self._deltas, rivals, known.members)
            yield replace(more, has_room=known.has_room)

    def _threats(self, objectives: list[Estimate], margins: Margins, matchups: Matchups) -> float:
        """A true bound on the chance that any of these rivals spoils the answer."""
        caps, threat, deltas = matchups.caps(margins), matchups.threat, self._deltas
        if not self._belief.independent:
            return float(np.minimum(caps, threat).sum())
        first, members = objectives[0], matchups.members
        if len(deltas) == self._depth == len(members) == 1 and not first.exact:
            live = (matchups.rivals != members[0]) & (caps > 0)
            rivals, caps, rough = matchups.rivals[live], caps[live], np.minimum(caps, threat)[live]
            return threat_bounds.any_beats(
                first.posterior, members[0], rivals, deltas[0], rough, caps
            )
        if len(members):
            by_matchup = threat < caps
            threat = np.where(by_matchup, 0.0, 1.0)
            for at, objective in enumerate(objectives):
                rival, member = where = np.nonzero(matchups.counted[at] & by_matchup[:, None])
                lost = matchups.lost[at][where]
                if not objective.exact:
                    pair = members[member], matchups.rivals[rival]
                    lost = threat_bounds.beaten(objective.posterior, *pair, deltas[at], lost)
                threat += np.bincount(rival, lost, len(threat))
        each = np.minimum(caps, threat)
        # Rivals are independent once nothing about the members is in doubt.
        apart = not len(members) or all(objective.exact for objective in objectives)
        return float(1 - np.prod(1 - each) if apart else each.sum())


def _without_twins(members: Ints, objectives: list[Estimate]) -> Ints:
    """Of those whose paired outputs have all been equal, only the most sampled stays a member.

    The others become rivals, so the risk still covers them.
    """
    if any(each.series.outputs is None and not each.exact for each in objectives):
        return members

    def outputs(each: Estimate, i: int) -> Floats:
        return each.posterior.mean[[i]] if each.exact else each.series.history.row(i)

    kept: dict[tuple[float, ...], list[int]] = {}  # by their first outputs
    for i in members[np.argsort(-objectives[0].series.moments.n[members], kind="stable")].tolist():
        own = [(each, outputs(each, i)) for each in objectives]
        alike = kept.setdefault(tuple(row[0] for _, row in own), [])
        if not any(all((outputs(e, j)[: len(row)] == row).all() for e, row in own) for j in alike):
            alike.append(i)
    return members[np.isin(members, [i for alike in kept.values() for i in alike])]
