"""The Envelope procedure: stop when confidence bands, valid at all times, show a good selection."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from orchestrator.procedures import promises
from orchestrator.procedures.base import LARGEST_ROUND, Frequentist, Procedure
from orchestrator.procedures.bounded import Bounds, Range, checked
from orchestrator.procedures.envelope_plan import plan
from orchestrator.procedures.envelopes import Envelopes
from orchestrator.procedures.intervals import safest, versus_best
from orchestrator.procedures.standing import Contest, Standing
from stopping.answer import Answer, Column, Columns
from stopping.arrays import Bools, Floats, Ints, best_first, largest, positive_first
from stopping.features import Feature
from stopping.goals import wording
from stopping.goals.base import Situation
from stopping.goals.limits import in_a_race
from stopping.rules.base import Verdict
from stopping.safeguard.unseen import FEWEST_EQUAL
from stopping.safeguard.wrapper import most_of
from stopping.setup import Setup


@dataclass(frozen=True)
class Envelope(Frequentist):
    """A good selection on every problem, after Ma and Henderson (2017).

    Each mean has bands that hold at all its sample sizes at once, so any allocation will do. Under
    common random numbers so has each difference. The run stops when the bands show that no rival
    beats the selection by delta. It takes limits and the best m.

    Attributes:
        bounds: ``(low, high)``, between which every output lies; or a dict of those by the output's
            name. With them nothing else is assumed of the outputs. Without, the proof is for normal
            ones, and the safeguard widens the bands where they are not.
    """

    bounds: Bounds | Mapping[str, Bounds] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(given := self.bounds, Mapping):
            object.__setattr__(self, "bounds", {name: checked(two) for name, two in given.items()})
        elif given is not None:
            object.__setattr__(self, "bounds", checked(given))

    @property
    def features(self) -> set[Feature]:
        kind = Feature.NORMAL_BANDS if self.bounds is None else Feature.BOUNDED_BANDS
        return {Feature.PROCEDURE, Feature.ENVELOPE, kind}

    def start(self, setup: Setup) -> Procedure:
        return _Envelope(self, setup, plain=False)


@dataclass(frozen=True)
class PlainEnvelope(Envelope):
    """What runs of formats 1 and 2 were begun with: no bands on differences, and no safeguard."""

    def start(self, setup: Setup) -> Procedure:
        return _Envelope(self, setup, plain=self.bounds is None)


class _Envelope(Procedure):
    quantity = "possible shortfall"

    def __init__(self, rule: Envelope, setup: Setup, *, plain: bool) -> None:
        self.delta = self.threshold = rule.delta
        self.first_stage, self._rule, self._setup = setup.n0, rule, setup
        self._range = None if rule.bounds is None else Range(rule.bounds, setup)
        paired = bool(setup.crn) and not plain
        self.needs_outputs = paired or self._range is not None
        self.needs_variation = self._range is None
        self._guarded = self._range is None and not plain
        self._envelopes = Envelopes(
            setup, rule.alpha, paired=paired, within=self._range, plain=plain
        )
        self._surrounded = setup.race.surrounded if setup.race else np.zeros(setup.k, np.bool_)
        self._last: tuple[object, Standing] | None = None

    def objection(self, name: str, output: float) -> str:
        return self._range.objection(name, output) if self._range else ""

    def decide(self, situation: Situation) -> Verdict:
        contest, n = self._safest(situation, self.delta), situation.replications
        shortfall, leaders = contest.shortfall(n), self._leaders(contest)
        met, wanted = shortfall < self.delta, None
        if met and self._guarded:
            wanted = self._needed(situation, contest)
        return Verdict(
            stop=(stop := met and wanted is None),
            selected=leaders,
            value=shortfall if math.isfinite(shortfall) else math.nan,
            guaranteed=stop,
            wanted=wanted,
            advice=situation.goal.advice(situation) if situation.question.limits else "",
        )

    def allocate(self, situation: Situation, size: int) -> Ints:
        n, standing = situation.replications + situation.pending, self._standing(situation)
        members = self._members(situation, n)
        contest = Contest.of(self._envelopes, situation, standing, members, self.delta)
        size = min(size, LARGEST_ROUND)
        # Differences are settled by so few replications that a round of the usual size overshoots.
        least = min(self._setup.batch_size, size) if self._envelopes.paired else size
        counts = plan(contest, self.delta, n, situation.costs, least, size)
        if not (counts.any() or situation.pending.any()):  # the plan is only approximate
            counts[self._leaders(contest)[-1]] = least
        return counts

    def undecided(self, situation: Situation) -> Ints:
        contest = self._safest(situation, self.delta)
        rivals = positive_first(contest.leads(situation.replications) - self.delta)
        return np.append(contest.members, rivals)

    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        # More differences are more witnesses for the safeguard, so they need not show less.
        n, both = situation.replications, (self._safest(situation, x) for x in (0.0, self.delta))
        contest = min(both, key=lambda each: each.shortfall(n))
        question, setup, members = situation.question, self._setup, contest.members
        shortfall, leaders = contest.shortfall(n), self._leaders(contest)
        guarded = self._guarded and situation.objective.safeguard.active
        normal = promises.normal(setup.variances is not None, guarded=guarded)
        premise = self._range.premise if self._range else normal
        assumptions, columns = f"{promises.WORST_CASE} {premise.sentence}", Columns()
        if is_plain := question.is_simple and setup.target.single_best:
            columns = versus_best(*contest.standing.limits(n), setup.sign, contest.leads(n))
            assumptions += f" {promises.INTERVALS}"
        if self._envelopes.paired or not is_plain:
            columns = self._order(situation, contest) | columns
        amount = self.delta if verdict else shortfall
        if math.isinf(amount):
            promise = "the outputs so far are too few to show which alternatives meet the limits"
        elif amount < self.delta and self._guarded and self._needed(situation, contest) is not None:
            promise = promises.TOO_FEW
        else:
            claim = self._claim(situation, contest, amount if verdict else wording.ceiling(amount))
            promise = premise.qualify(promises.of_bands(self._rule, claim, met=bool(verdict)))
        return situation.answer(
            selected=tuple(members.tolist()),
            nearest=None if len(members) else leaders[0],
            value=shortfall if math.isfinite(shortfall) else math.nan,
            promise=promise,
            assumptions=assumptions,
            columns=columns,
            notes=self._notes(situation, premise, leaders),
        )

    def _standing(self, situation: Situation) -> Standing:
        """The rule and the allocation of one round share it."""
        if self._last is None or self._last[0] is not situation.posterior:
            if self._range is not None:
                self._range.check(situation)
            self._last = situation.posterior, Standing.of(self._envelopes, situation)
        return self._last[1]

    def _members(self, situation: Situation, n: Ints) -> Ints:
        """The best that seem to meet the limits, but no newcomer for a lucky start."""
        standing = self._standing(situation)
        may, head_start = self._eligible(standing, situation.replications)
        # Paired scores are off by the same luck, whatever each alternative's own spread.
        whose = int(n.argmax()) if self._envelopes.has_pairs(situation) else slice(None)
        merit = standing.score - standing.above.width(n, whose) + head_start * self.delta
        members = np.flatnonzero(may)[largest(merit[may], len(self._setup.target.places))]
        return members[best_first(standing.score[members])]

    def _eligible(self, standing: Standing, n: Ints) -> tuple[Bools, Floats]:
        return in_a_race(self._surrounded, standing.room, np.where(standing.feasible(n), 0.0, 1.0))

    def _safest(self, situation: Situation, beyond: float) -> Contest:
        standing, n = self._standing(situation), situation.replications
        members = self._members(situation, n)
        if len(members) == 1 and not (standing.slacks or self._envelopes.paired):
            head_start = self._eligible(standing, n)[1] * self.delta
            members[0] = safest(*standing.limits(n), head_start)[0]
        return Contest.of(self._envelopes, situation, standing, members, beyond)

    def _leaders(self, contest: Contest) -> tuple[int, ...]:
        """The members; without any, the one that is nearest to being one."""
        return tuple(contest.members.tolist()) or (int(contest.standing.room.argmax()),)

    def _needed(self, situation: Situation, contest: Contest) -> Ints | None:
        estimates, members = situation.estimates, tuple(contest.members.tolist())
        if not members:
            return estimates.in_search()
        scenarios = np.zeros_like(situation.replications)
        if self._envelopes.paired and self._setup.sampling and situation.objective.safeguard.active:
            # All have met the same few scenarios, and a band on differences can close on those.
            scenarios[contest.members] = FEWEST_EQUAL
        return most_of([estimates.needed(members), (scenarios - situation.replications).clip(0)])

    def _claim(self, situation: Situation, contest: Contest, amount: float) -> str:
        question, target, count = situation.question, self._setup.target, len(contest.members)
        aim = replace(self.aim, delta=amount)
        if not question.limits:
            return wording.of_target(question, target, aim)
        measures = (situation.objective, *situation.estimates.limited.values())
        exact = {each.name for each in measures if self._envelopes.is_exact(each)}
        among = target.among(count) if contest.has_room else target
        return wording.of_limits(
            question, aim, [amount], exact, count, None if target.single_best else among
        )

    def _order(self, situation: Situation, contest: Contest) -> Columns:
        """The members, the others that seem to meet the limits by objective, and the nearest."""
        standing = contest.standing
        outsider = ~np.isin(np.arange(self._setup.k), contest.members)
        order = np.lexsort((-standing.score, -np.minimum(standing.room, 0.0), outsider))
        columns: Columns = {Column.RANK: np.argsort(order) + 1}
        if self._envelopes.has_pairs(situation):
            columns[Column.ADJUSTED] = self._setup.sign * standing.score + 0.0
        return columns

    def _notes(
        self, situation: Situation, premise: promises.Premise, leaders: tuple[int, ...]
    ) -> tuple[str, ...]:
        measures = {
            each.name: each for each in (situation.objective, *situation.estimates.limited.values())
        }
        return tuple(
            f"{name}: " * (len(measures) > 1) + note
            for name, each in measures.items()
            if not each.series.is_column
            for note in premise.notes(each.series.moments, leaders)
        )
