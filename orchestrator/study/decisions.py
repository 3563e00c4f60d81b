"""The decision loop for a fixed set of alternatives: take in a round, then stop or plan more."""

import copy
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.allocation.shares import apportion
from orchestrator.study import interval
from orchestrator.study.assembly import assemble
from orchestrator.study.conclusion import certain, completed, why_no_promise, why_unmet
from orchestrator.study.first_stage import FirstStage
from orchestrator.study.round import Replications, Round
from orchestrator.study.settings import Settings, check_round
from stopping.aim import Tally
from stopping.answer import Answer
from stopping.arrays import Ints, read_only
from stopping.estimates import Estimates
from stopping.goals.base import Situation
from stopping.numerics.executor import Executor
from stopping.rules.allowance import Allowance
from stopping.rules.base import Verdict
from stopping.rules.precision import HALF_WIDTH
from stopping.safeguard import pairing
from stopping.sample import Sample
from stopping.validation import InputError

_DECIDE, _CONCLUDE, _ALLOCATE = range(3)  # keys of the random streams of one round


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    """One round's decision, and the rounds planned on it as (position, count)."""

    replications: int
    leader: int
    value: float
    tally: Tally
    advice: str = ""
    held: bool = False  # the rule asked for replications of its own choosing; this is not stored
    stage: str = ""
    plans: tuple[tuple[Ints, Ints], ...] = ()


class Decisions:
    """The sample, and the stack that judges it. Rounds go by id, and all else by position.

    Two rounds are planned at a time, so that one runs while the other is judged. A batch size of 1
    means fully sequential instead, as in the papers. ``settings`` are for the ``ids`` alone.
    """

    def __init__(
        self,
        settings: Settings,
        ids: Ints,
        executor: Executor,
        known: Round | None,
        *,
        sampling: bool,
    ) -> None:
        self.settings, self._executor, question = settings, executor, settings.question
        self._across = settings.across
        self.beliefs, self.goal, self.rule, self._allocate = assemble(
            settings, has_data=known is not None, sampling=sampling
        )
        self.rounds: deque[Round] = deque()
        self.reason: str | None = None
        self.last: Step | None = None
        self.leaders = ids[:0]  # at the last decision, by id
        self.allowance: Allowance | None = None  # what the rule leaves beyond the planned rounds
        self._verdict: Verdict | None = None
        self._steps, self._tally = 0, Tally()
        self._estimates: Estimates | None = None
        self._begun = False  # whether the beliefs have seen the first stage
        self._costs = read_only(np.ones(settings.k) if settings.costs is None else settings.costs)
        kept = {*question.read_singly, *(question.measures if self.rule.needs_outputs else ())}
        kept |= {*(question.objectives if self.beliefs.first.needs_outputs else ())}
        self.sample = Sample(ids, question.signs, kept, settings.columns)
        self._first_stage = FirstStage(self.beliefs, self.rule, self.sample)
        if settings.data is not None:
            self.sample.start_from(settings.data.moments)
        self.replications = int(self.sample.n.sum())
        if known is not None:
            self.take(known)
        self.planned, self._planned_total = self.sample.n.copy(), self.replications
        for each in question.statistics.values() if known and not self._has_all_cases else ():
            each.refuse_hopeless(self.sample, more=sampling)
        # A procedure's proof rests on its own sampling, so it takes only what it asks for.
        # Envelope, the only one that races, holds under any.
        own_sampling = self.rule.remembers and settings.race is None
        self.carried = 0 if settings.carried is None or own_sampling else settings.carried
        if settings.k == self._across.width and self.rule.needs_rivals and not question.limits:
            self.reason = "single"
        else:
            least = np.zeros_like(self.planned) + np.maximum(self._first_stage.counts, self.carried)
            data = settings.data
            if sampling and data and (settings.named or settings.columns.keys() - data.moments):
                # Only a replication shows whether the model has an output of such a name.
                least[0] = max(least[0], self.planned[0] + 1)
            self._plan_up_to(least)

    def take(self, round_: Round) -> None:
        """Take in a complete round, or a part of one."""
        if round_.size:
            self.sample.add(round_.alternative, round_.count, round_.outputs.values)
            self.replications += round_.size
            self._estimates = None

    def take_oldest(self) -> None:
        self.take(self.rounds.popleft())
        self._show_beliefs()

    def decide(self) -> Step:
        """Stop, or plan on."""
        self._first_stage.refuse_undefined()
        if self._first_stage.unfinished:
            return self._extend_first_stage()
        if self._has_all_cases:
            value, self.reason = self.goal.aim.value(0.0), "rule"
            verdict = Verdict(stop=True, selected=self._by_means(), value=value, guaranteed=True)
            self._verdict = verdict
        elif self._never_varies():
            wanted = self._in_search_of_an_event()
            self.reason = "deterministic" if wanted is None else None
            verdict = Verdict(
                stop=wanted is None, selected=self._by_means(), value=np.nan, wanted=wanted
            )
        else:
            verdict = self.rule.decide(self._situation(_DECIDE))
            if verdict.stop:
                self.reason, self._verdict = "rule", verdict
        return self._step(verdict, () if verdict.stop else self._plan_on(verdict))

    def replay(self, step: Step) -> Step:
        """Like ``decide``, with the decision and the plans taken from a stored step."""
        for at, count in step.plans:
            self._plan(at, count)
        self.last, self._steps, self._tally = step, self._steps + 1, replace(step.tally)
        return step

    def answer(self, reason: str) -> Answer:
        """By position. ``reason`` is why it ends, unless it has ended by itself."""
        reason, setup, aim = self.reason or reason, self.beliefs.setup, self.goal.aim
        if not self._begun and self.reason is None and not self._first_stage.unfinished:
            self._show_beliefs()
        situation, question = None, self.settings.question
        if reason == "single":
            promise, sure = "it is the only alternative", float(aim.delta is not None)
            only = tuple(self._across.groups(setup.k)[:, 0, 0].tolist())
            said = Answer(question=question, selected=only, value=sure, promise=promise)
        elif self._has_all_cases and reason == "rule":
            said = certain(question, self.sample, self.goal)
        elif 0 < self.sample.n.min() < self._across.to_meet_all:
            said = Answer(question=question, selected=self._by_means(), promise=why_unmet(question))
        elif reason == "deterministic" or self._first_stage.unfinished or self._never_varies():
            why = why_no_promise(
                reason, setup, question, in_first_stage=self._first_stage.unfinished
            )
            said = Answer(question=question, selected=self._by_means(), promise=why)
        else:
            situation = self._situation(_CONCLUDE)
            said = self.rule.conclude(situation, self._verdict)
        verdict = self._verdict
        said = replace(
            said,
            reason=reason,
            guaranteed=bool(verdict.guaranteed) if verdict else reason == "single",
            approximate=bool(verdict and verdict.approximate),
            tally=replace(self._tally),
        )
        answer = completed(
            said,
            aim,
            self.sample,
            situation,
            setup,
            by_posterior=self.rule.by_posterior,
        )
        series = (
            situation.objective.series
            if situation
            else question.series(self.sample)[question.objective]
        )
        if self.settings.crn and situation:
            answer = answer.noting(*pairing.notes(series, setup))
        found = interval.of_outputs(answer, series, self.beliefs.safeguard)
        return replace(answer, interval=found, guarded=not setup.assume_normal)

    @property
    def situation(self) -> Situation | None:
        """What the last decision or answer rested on, if that was a posterior and still holds."""
        return None if self._estimates is None else self._situation(_CONCLUDE)

    def copy(self) -> "Decisions":
        """An independent copy, for speculative planning with ``suppose`` and ``would_plan``."""
        twin = copy.copy(self)
        parts = (self.beliefs, self.goal, self.rule, self._allocate, self.sample)
        twin.beliefs, twin.goal, twin.rule, twin._allocate, twin.sample = copy.deepcopy(parts)
        twin._first_stage = FirstStage(twin.beliefs, twin.rule, twin.sample)
        twin._tally, twin._estimates, twin.rounds = Tally(), None, deque()
        return twin

    def suppose(self, outputs: Replications) -> None:
        """On a copy: take in outputs that need not have been planned."""
        self.take(Round.of(outputs.alternative, outputs.outputs))
        if not self._begun:
            self._show_beliefs()

    def would_plan(self, pending: Ints, size: int, *, ask_rule: bool = False) -> Ints:
        """On a copy: the round that would follow ``pending``; none if the rule is asked and met."""
        self.planned = self.sample.n + pending
        if self.settings.predictors is not None and self._first_stage.unfinished:
            return np.zeros_like(pending)
        if self._has_all_cases:
            return np.zeros_like(pending)
        if self._lacks_estimates:
            lacking: Ints = np.maximum(self._first_stage.counts - self.planned, 0)
            return lacking
        situation, allowance = self._situation(_ALLOCATE), self.allowance
        stop, wanted = self._never_varies(), None
        if ask_rule and not stop:
            verdict = self.rule.decide(situation)
            stop, allowance, wanted = verdict.stop, verdict.allowance, verdict.wanted
        if stop or (allowance and allowance.spent):
            return np.zeros_like(pending)
        return self._next_round(situation, size, allowance, wanted)

    @property
    def _has_all_cases(self) -> bool:
        return self._across.finite and bool((self.sample.n == self._across.count).all())

    @property
    def _lacks_estimates(self) -> bool:
        return bool(self.settings.question.statistics) and self._first_stage.unfinished

    def _show_beliefs(self) -> None:
        if not (self._lacks_estimates or self._has_all_cases):
            self.beliefs.took_round(self.sample, self.goal.contenders, first=not self._begun)
            self._begun = True

    def _never_varies(self) -> bool:
        return self.rule.needs_variation and self.beliefs.never_vary(self.sample)

    def _by_means(self) -> tuple[int, ...]:
        return self.settings.question.by_means(self.sample, self.goal.target)

    def _in_search_of_an_event(self) -> Ints | None:
        """If all outputs are equal, a rule with a promise looks for another."""
        aim, question = self.goal.aim, self.settings.question
        patient = (self.rule.by_posterior and aim.limit is not None) or aim.quantity == HALF_WIDTH
        series = question.series(self.sample)[question.objective]
        if patient and self._across.finite:  # running them all settles it
            return self.sample.n
        return self.beliefs.safeguard.in_search(series) if patient else None

    def _extend_first_stage(self) -> Step:
        counts = self._first_stage.extended(self.planned)
        verdict = Verdict(stop=False, selected=self._by_means(), value=np.nan)
        waits = self.rounds and (counts == self.planned).all()
        return self._step(verdict, () if waits else (self._plan_up_to(counts),))

    def _step(self, verdict: Verdict, plans: tuple[tuple[Ints, Ints], ...]) -> Step:
        self._steps, self.leaders = self._steps + 1, self.sample.ids[list(verdict.selected)]
        self.last = Step(
            replications=self.replications,
            leader=int(self.sample.ids[next(iter(verdict.selected), 0)]),
            value=float(verdict.value),
            advice=verdict.advice,
            tally=replace(self._tally),
            held=verdict.wanted is not None,
            stage=verdict.stage,
            plans=plans,
        )
        return self.last

    def _plan_on(self, verdict: Verdict) -> tuple[tuple[Ints, Ints], ...]:
        plans: list[tuple[Ints, Ints]] = []
        allowance = verdict.allowance
        sequential = self.settings.batch_size == 1
        while len(self.rounds) < (1 if sequential else 2) and not (allowance and allowance.spent):
            size = 1 if sequential else max(self.settings.batch_size, _grown(self._planned_total))
            situation = self._situation(_ALLOCATE + len(plans))
            counts = self._next_round(situation, size, allowance, verdict.wanted)
            allowance = allowance and allowance.less(counts)
            if not len(at := np.flatnonzero(counts)):
                break
            plans.append(self._plan(at, counts[at]))
        if not self.rounds:
            raise InputError(
                "The allocation gave no alternative a replication, though the rule is not met."
            )
        self.allowance = allowance
        return tuple(plans)

    def _next_round(
        self, situation: Situation, size: int, allowance: Allowance | None, wanted: Ints | None
    ) -> Ints:
        planned = situation.replications + situation.pending

        def possible(counts: Ints, size: int) -> Ints:
            """If all that is wanted has no case left, the others go on."""
            counts = self.beliefs.first.with_partners(counts, planned)
            counts = self._across.possible(counts, planned)
            if not self._across.finite or counts.any() or situation.pending.any():
                return counts
            return self._across.possible(apportion(self._across.open_share(planned), size), planned)

        def allocate(size: int) -> Ints:
            return possible(self._allocate(situation, size), size)

        if wanted is not None:
            return possible(np.maximum(wanted - situation.pending, 0), size)
        if allowance is not None:
            return allowance.fit(allocate, size, situation.posterior.mean)
        return allocate(size)

    def _plan_up_to(self, counts: Ints | int) -> tuple[Ints, Ints]:
        missing = np.maximum(counts - self.planned, 0)
        return self._plan(np.flatnonzero(missing), missing[missing > 0])

    def _plan(self, at: Ints, count: Ints) -> tuple[Ints, Ints]:
        check_round(count.sum(dtype=float))
        self.rounds.append(Round(self.sample.ids[at], self.planned[at], count, self._planned_total))
        self.planned[at] += count
        self._planned_total += self.rounds[-1].size
        return at, count

    def _situation(self, purpose: int) -> Situation:
        if self._estimates is None:
            self._estimates = self.beliefs.estimates(
                self.sample, self.goal.contenders, self._executor
            )
        key = np.random.SeedSequence(self.settings.seed, spawn_key=(self._steps, purpose))
        return Situation(
            posterior=self._estimates.objectives[0].posterior,
            replications=read_only(self.sample.n),
            pending=self.planned - self.sample.n,
            costs=self._costs,
            rng=np.random.default_rng(key),
            question=self.settings.question,
            setup=self.beliefs.setup,
            sample=self.sample,
            estimates=self._estimates,
            goal=self.goal,
            executor=self._executor,
            tally=self._tally,
            stage=self.last.stage if self.last else "",
        )


def _grown(total: int) -> int:
    """A round grows with the total before it: 2% of it up to a round of 256, and then 1%.

    Small rounds waste fewer replications, and large ones less time on deciding.
    """
    return max(total // 100, min(total // 50, 256))
