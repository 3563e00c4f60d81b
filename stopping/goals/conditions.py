"""Select the best alternative in each condition, or the one whose worst condition is best.

Both are choices within groups of samples: a group for each condition, or one for them all. An
alternative is worth its worst sample in the group, and must meet the limits in every one. The risks
of the groups add up, and within one the sum is that of ``threats``.

A rival is no better than any one of its samples. So a single *witness* dismisses it, and only the
member needs all its conditions:

    P(the rival is better) <= sum over conditions c of P(witness > member's sample in c + delta)
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from stopping.aim import Accuracy, Aim
from stopping.answer import Answer, Column, Columns
from stopping.arrays import Bools, Floats, Ints
from stopping.estimates import Beliefs, Contenders, Estimate
from stopping.evidence import Evidence
from stopping.goals import limits, threat_bounds, wording
from stopping.goals.base import Risk
from stopping.goals.limits import Margins
from stopping.goals.pairs import Projection, ahead
from stopping.goals.threats import SummedThreats, compare, with_limits
from stopping.numerics.comparison import Comparison, log_risk, standardised
from stopping.numerics.posterior import Posterior
from stopping.sample import Series


@dataclass(frozen=True, eq=False)
class _Members:
    """Arrays are by choice, then by rival, then by the member's conditions in its group."""

    exists: Bools  # if not, the choice is that no alternative meets the limits
    own: Ints  # the member's samples
    is_rival: Bools
    witness: Ints
    nearest: Ints  # the rival's sample that is least likely to have the tolerance to spare,
    clear: Floats  # and how likely that is
    margin: Floats  # the member's estimated lead over the witness, plus delta
    scale: Floats
    df: Floats
    lost: Floats  # the probability that the witness leads by more than delta

    def take(self, at: Ints) -> "_Members":
        return _Members(*(array[at] for array in vars(self).values()))

    @property
    def inside(self) -> Ints:
        """All the members' samples."""
        return self.own[self.exists].ravel()

    @property
    def threat(self) -> Floats:
        return np.where(self.exists[:, None], self.lost.sum(axis=2), 1.0)

    def risks(self, margins: Margins) -> Floats:
        broken = self.exists * margins.infeasible[self.own].sum(axis=1)
        risks: Floats = broken + (np.minimum(self.threat, self.clear) * self.is_rival).sum(axis=1)
        return risks


@dataclass(frozen=True, eq=False)
class _Picks:
    """One round's member of each group."""

    posterior: Posterior  # that they were picked by
    scores: Floats
    margins: Margins
    members: _Members
    comparison: Comparison

    @property
    def selected(self) -> tuple[int, ...]:
        """Each member's worst sample."""
        own = self.members.own[self.members.exists]
        return tuple(own[np.arange(len(own)), self.scores[own].argmin(axis=1)].tolist())


class ByCondition(SummedThreats):
    """Members are sought as in ``Feasible``, in all groups at once."""

    def __init__(self, beliefs: Beliefs, aim: Aim) -> None:
        super().__init__(beliefs, aim)
        self._belief, self._across = beliefs.first, beliefs.setup.across
        self._groups = self._across.groups(self.target.k)
        self._last: _Picks | None = None
        self._race = beliefs.setup.race

    def contenders(self, series: Mapping[str, Series]) -> Contenders:
        groups, moments = self._groups, series[self.question.objective].moments
        meets, may_meet, at_limit = limits.against_limits(self.question, series, moments.n > 0)
        bar = np.where(meets, moments.mean, -np.inf)[groups].min(axis=2).max(axis=1, keepdims=True)
        hoped = (moments.mean + 2 * limits.reach_of(moments))[groups].min(axis=2)
        near = np.empty_like(meets)
        near[groups] = (may_meet[groups].all(axis=2) & (hoped >= bar))[:, :, None]
        return Contenders(near, meets, at_limit)

    def select(self, evidence: Evidence) -> tuple[int, ...]:
        picks = self._picks(evidence)
        return picks.selected or (self._nearest(picks.margins),)

    def estimate(self, evidence: Evidence, check: str, confidence: float | None = None) -> Risk:
        picks = self._picks(evidence)
        risk = min(float(picks.members.risks(picks.margins).sum()), 1.0)
        accuracy = Accuracy.BOUND if self._belief.exact else Accuracy.ESTIMATE
        return Risk(self.select(evidence), risk, accuracy)

    def exact(self, evidence: Evidence, selected: tuple[int, ...] | None = None) -> Risk:
        summed = replace(self.estimate(evidence, "bonferroni"), accuracy=Accuracy.BOUND)
        if not self._belief.independent or evidence.objective.exact:
            return summed
        picks, delta = self._picks(evidence), self.aim.delta or 0.0
        members = picks.members
        by_matchup = members.is_rival & (members.threat < members.clear)
        by_matchup |= members.is_rival & (not picks.margins.names)
        with evidence.tally.exact_check():
            risk = picks.margins.infeasible[members.inside].sum()
            risk += members.clear[members.is_rival & ~by_matchup].sum()
            for group in np.flatnonzero(by_matchup.any(axis=1)):
                at = group, by_matchup[group]
                rivals, caps = members.witness[at], members.clear[at]
                for own, rough in zip(members.own[group], members.lost[at].T, strict=True):
                    risk += threat_bounds.any_beats(
                        picks.posterior, own, rivals, delta, rough, caps
                    )
        return replace(summed, value=min(float(risk), 1.0))

    def choice(self, evidence: Evidence) -> Answer:
        picks, columns = self._picks(evidence), Columns()
        if picks.margins.names:
            columns[Column.FEASIBLE] = picks.margins.feasible
        if not (self._belief.independent or evidence.objective.exact):
            columns[Column.ADJUSTED] = self.question.sign * picks.scores + 0.0
        lone = not picks.selected and self._across.meaning == "worst"
        nearest = self._nearest(picks.margins) if lone else None
        return evidence.answer(selected=picks.selected, nearest=nearest, columns=columns)

    def conclude(self, evidence: Evidence, stopped_on: Risk | None) -> Answer:
        risk, picks = stopped_on or self.exact(evidence), self._picks(evidence)
        exact, chosen = evidence.estimates.exact_names, len(picks.selected)
        claim = wording.of_conditions(self.question, self.aim, exact, chosen)
        value = self.aim.value(risk.value)
        answer = self._stated(self.choice(evidence), claim, value, risk.accuracy)
        inside = tuple(picks.members.inside.tolist())
        return answer.noting(*evidence.estimates.notes(inside or risk.selected))

    def ahead(self, evidence: Evidence, n: Floats) -> Projection:
        picks, had = self._picks(evidence), evidence.weight
        matchups, outside = self._terms(picks)
        parts = [ahead(matchups, had, n)]
        return with_limits(parts, picks.margins, outside, picks.members.inside, had, n)

    def advice(self, evidence: Evidence) -> str:
        return self._picks(evidence).margins.advice(evidence.replications)

    def _fewest(self, evidence: Evidence, selected: tuple[int, ...]) -> Ints | None:
        """A tail may show in one condition alone, so each needs what a study of its own would."""
        width, needed = self._across.count, np.zeros_like(evidence.replications)
        member = {at % width: at // width for at in self._picks(evidence).members.inside.tolist()}
        for condition in range(width):
            part = evidence.estimates.among(at := np.arange(condition, len(needed), width))
            more = part.needed((member[condition],)) if condition in member else part.in_search()
            needed[at] = 0 if more is None else more
        return needed

    def _premature(self, evidence: Evidence, limit: float) -> Ints:
        picks, had = self._picks(evidence), evidence.weight
        inside, matchups = picks.members.inside, ahead(self._terms(picks)[0], had, had)
        matchups = matchups._replace(gap=matchups.gap - (self.aim.delta or 0.0))
        at_a_limit = picks.margins.too_soon(inside, limit)
        return np.append(at_a_limit, self._unearned(evidence, matchups, limit))

    def _terms(self, picks: _Picks) -> tuple[Comparison, Ints]:
        """A rival adds the term that is nearer to being settled: its matchups, or a limit."""
        members = picks.members
        by_matchup = (members.lost.max(axis=2) < members.clear) | (not picks.margins.names)
        by_matchup &= members.is_rival & members.exists[:, None]
        matchups = replace(
            picks.comparison,
            better=members.own[by_matchup.nonzero()[0]].ravel(),
            worse=members.witness[by_matchup].repeat(members.own.shape[1]),
            gap=members.margin[by_matchup].ravel(),
            scale=members.scale[by_matchup].ravel(),
            df=members.df[by_matchup].ravel(),
        )
        return matchups, members.nearest[members.is_rival & ~by_matchup]

    def _nearest(self, margins: Margins) -> int:
        """A sample of the alternative that is nearest to meeting the limits in the first group."""
        near = margins.nearness + (limits.HEAD_START * self._race.surrounded if self._race else 0)
        return int(self._groups[0, near[self._groups[0]].min(axis=1).argmax(), 0])

    def _picks(self, evidence: Evidence) -> _Picks:
        """In each group, the least risky of a few sensible choices."""
        if self._last is None or self._last.posterior is not evidence.posterior:
            margins = Margins.of(self.question, evidence.estimates.limited, self.target.k)
            scores = evidence.objective.scores()
            group, member = self._options(scores, margins)
            every, comparison = self._against(evidence.objective, scores, margins, group, member)
            order = np.lexsort((every.risks(margins), group))
            chosen = every.take(order[np.diff(group[order], prepend=-1) > 0])
            self._last = _Picks(evidence.posterior, scores, margins, chosen, comparison)
        return self._last

    def _options(self, scores: Floats, margins: Margins) -> tuple[Ints, Ints]:
        """Groups, and an alternative for each; -1 where none seems to meet the limits."""
        groups, delta = self._groups, self.aim.delta or 0.0
        value, room = scores[groups].min(axis=2), margins.room[groups].min(axis=2)
        infeasible = margins.infeasible[groups].sum(axis=2)
        pool = sure = infeasible <= limits.SURE
        for least in reversed(limits.ROOMS):
            pool = np.where((room >= least).any(axis=1, keepdims=True), room >= least, pool)
        tried = [(pool, value), (sure, value)]
        if margins.names:
            behind = np.where(pool, value, -np.inf).max(axis=1, keepdims=True) - value
            tried += [(pool & (behind <= share * delta), -infeasible) for share in (0.5, 1.0)]
        if self._race is not None:
            may, start = limits.in_a_race(self._race.surrounded[groups[..., 0]], room, infeasible)
            tried = [(may, value + start * delta)]
        options = np.full((len(groups), groups.shape[1] + 1), False)
        for among, merit in tried:
            found = np.flatnonzero(among.any(axis=1))
            options[found, np.where(among, merit, -np.inf).argmax(axis=1)[found] + 1] = True
        options[:, 0] = ~options.any(axis=1)
        group, member = options.nonzero()
        return group, member - 1

    def _against(
        self, objective: Estimate, scores: Floats, margins: Margins, group: Ints, member: Ints
    ) -> tuple[_Members, Comparison]:
        """A rival's witness is the sample that is most surely no better than the member's worst."""
        samples, own, spread = self._groups[group], self._groups[group, member], objective.posterior
        # A difference of exactly delta is good, whatever rounding does to it.
        delta = (self.aim.delta or 0.0) * (1 + 1e-9 * objective.exact)
        worst = own[np.arange(len(own)), scores[own].argmin(axis=1), None, None]
        lead = scores[worst] + delta - scores[samples]
        sure = standardised(lead, np.hypot(spread.scale[worst], spread.scale[samples]))
        witness, nearest = (
            np.take_along_axis(samples, at[:, :, None], axis=2)[:, :, 0]
            for at in (sure.argmax(axis=2), margins.clear[samples].argmin(axis=2))
        )
        is_rival = np.arange(samples.shape[1]) != member[:, None]
        matched, width = is_rival & (member >= 0)[:, None], own.shape[1]
        found = compare(
            objective, own[matched.nonzero()[0]].ravel(), witness[matched].repeat(width)
        )
        margin, scale, df = np.zeros((3, *samples.shape)) + np.reshape([0, 0, 2], (3, 1, 1, 1))
        for whole, part in ((margin, found.gap + delta), (scale, found.scale), (df, found.df)):
            whole[matched] = part.reshape(-1, width)
        lost, clear = np.exp(log_risk(margin, scale, df, 0.0)), margins.clear[nearest]
        parts = is_rival, witness, nearest, clear, margin, scale, df, lost
        return _Members(member >= 0, own, *parts), found
