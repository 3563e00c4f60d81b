"""The one loop of every procedure: take in a round, decide, plan on."""

import copy
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from orchestrator.study.assembly import assemble
from orchestrator.study.conclusion import EndedStudy
from orchestrator.study.intake import Intake
from orchestrator.study.observed import OutputLog
from orchestrator.study.outcome import Outcome, Step
from orchestrator.study.round import Round
from orchestrator.study.settings import Settings
from stopping.arrays import Floats, Ints, read_only
from stopping.evidence import Evidence, Tally
from stopping.numerics.executor import Executor, InProcess
from stopping.numerics.moments import Moments
from stopping.numerics.posterior import Posterior
from stopping.rules.allowance import Allowance
from stopping.rules.base import Stop, Verdict
from stopping.rules.precision import HALF_WIDTH
from stopping.validation import InputError

_DECIDE, _CONCLUDE, _ALLOCATE = range(3)  # keys of the random streams of one round


class StudyCore:
    """Holds the posterior and makes every decision. It knows no Ray, files or clock.

    A caller fills the outputs of ``rounds[0]``, calls ``advance``, and repeats until ``done``.
    Two rounds are under way at a time, so that one runs while the other is judged; a batch size
    of 1 means fully sequential instead, as in the papers.
    """

    _keeper: OutputLog | None = None  # for a study that was pickled without one

    def __init__(
        self,
        settings: Settings,
        data: Moments | None = None,
        executor: Executor | None = None,
        *,
        sampling: bool = True,
        others: Mapping[str, Moments] | None = None,
        paired: Round | None = None,
    ) -> None:
        """``data`` summarises outputs that the user already has, and ``others`` further ones.

        ``paired`` stands in for both where the outputs shared their random numbers. Without
        ``sampling`` they are all there will be, and the plans are only advice.
        """
        self.settings = settings
        self.goal, self.rule, self._allocate = assemble(
            settings, has_data=data is not None or paired is not None, sampling=sampling
        )
        self.rounds: deque[Round] = deque()
        self.reason: str | None = None
        self.last: Step | None = None
        self._executor = executor or InProcess()
        self._verdict: Verdict | None = None
        self._undecided = False  # a round is in, but its decision raised; ``advance`` tries again
        self._tally = Tally()
        self.trace: list[tuple[int, float]] = []  # (replications, value) at each decision
        self.allowance: Allowance | None = None  # what the rule leaves beyond the planned rounds
        self._marginals: tuple[Posterior, Floats] | None = None
        self._costs = read_only(np.ones(settings.k) if settings.costs is None else settings.costs)
        self._intake = Intake(settings)
        keep = self.rule.needs_outputs or self.goal.belief.needs_outputs
        self._sample = self._intake.empty(in_order=keep)
        if data is not None:
            self._intake.start_from(self._sample, data, others or {})
        self._moments = self._sample.moments
        self.replications, self._keeper = 0, OutputLog(data) if sampling else None
        if paired is not None:
            self._absorb(paired, paired.size)
        self._planned = self._moments.n.copy()
        self.replications = self._planned_total = int(self._planned.sum())
        if self.goal.obvious and self.rule.needs_rivals:
            self.reason = "single"
        else:
            # A procedure's proof rests on its own sampling, so it takes only what it asks for.
            carried = 0 if settings.carried is None or self.rule.remembers else settings.carried
            missing = np.maximum(np.maximum(self._first_stage, carried) - self._planned, 0)
            self._plan(np.flatnonzero(missing), missing[missing > 0])

    @property
    def done(self) -> bool:
        return self.reason is not None

    @property
    def can_advance(self) -> bool:
        return not self.done and (self._undecided or not self.rounds[0].missing)

    @property
    def _first_stage(self) -> Ints | int:
        """A belief that finds its own first stage too short goes back to the usual one."""
        belief = self.goal.belief
        own = belief.first_counts
        return self.rule.replications_first(belief.first_stage) if own is None else own

    @property
    def _in_first_stage(self) -> bool:
        return bool((self._moments.n < self._first_stage).any())

    @property
    def counts(self) -> Ints:
        """Each alternative's replications in the posterior."""
        return read_only(self._moments.n)

    @property
    def planned(self) -> Ints:
        """Each alternative's replications in the posterior or in a round."""
        return read_only(self._planned)

    @property
    def keeps_order(self) -> bool:
        """Whether it matters which replication an output came from."""
        return self._sample.outputs is not None

    @property
    def has_own_allocation(self) -> bool:
        return not isinstance(self.settings.allocation, str)

    @property
    def can_suppose(self) -> bool:
        """Whether a copy can judge outputs that were never planned, without a user's code."""
        built_in = isinstance(self.settings.stop, Stop) and not self.has_own_allocation
        unfitted = self.goal.belief.first_counts is not None and self.last is None
        return built_in and not self.rule.remembers and not unfitted

    def copy(self) -> "StudyCore":
        """A study to ``suppose`` and ``would_plan`` with. Nothing done to it shows in this one."""
        twin = copy.copy(self)
        parts = self.goal, self.rule, self._allocate, self._sample, self._moments
        twin.goal, twin.rule, twin._allocate, twin._sample, twin._moments = copy.deepcopy(parts)
        twin._tally, twin.rounds, twin._keeper = Tally(), deque(), None
        return twin

    def suppose(self, round_: Round) -> None:
        """On a copy: take in outputs that need not have been planned."""
        self._absorb(round_, round_.size)
        if self.last is None:
            self.goal.belief.learn(self._sample)

    def would_plan(self, pending: Ints, size: int, *, ask_rule: bool = False) -> Ints:
        """On a copy: the round that would follow ``pending``; none if the rule is asked and met."""
        self._planned = self._moments.n + pending
        if self.settings.predictors is not None and self._in_first_stage:
            return np.zeros_like(pending)
        evidence, allowance = self._evidence(_ALLOCATE), self.allowance
        stop, wanted = self._never_varies(), None
        if ask_rule and not stop:
            verdict = self.rule.decide(evidence)
            stop, allowance, wanted = verdict.stop, verdict.allowance, verdict.wanted
        if stop or (allowance and allowance.spent):
            return np.zeros_like(pending)
        return self._next_round(evidence, size, allowance, wanted)

    @property
    def replayable(self) -> bool:
        """Whether ``replay`` may stand in for ``advance``."""
        return not self.rule.remembers

    def advance(self) -> Step:
        """Take in the oldest round, which must be complete; then stop, or plan on."""
        if not self._undecided:
            self._absorb_round()
        self._undecided = True
        if self._in_first_stage:
            return self._extend_first_stage()
        if self._never_varies():
            aim = self.goal.aim
            patient = (
                self.rule.by_posterior and aim.limit is not None
            ) or aim.quantity == HALF_WIDTH
            wanted = self.goal.belief.until_it_varies(self._sample) if patient else None
            self.reason = "deterministic" if wanted is None else None
            selected = self.goal.by_means(self._sample)
            verdict = Verdict(stop=self.done, selected=selected, value=np.nan, wanted=wanted)
        else:
            verdict = self.rule.decide(self._evidence(_DECIDE))
            if verdict.stop:
                self.reason, self._verdict = "rule", verdict
        step = Step(
            replications=self.replications,
            leader=next(iter(verdict.selected), 0),
            value=float(verdict.value),
            advice=verdict.advice,
            tally=replace(self._tally),
            stage=verdict.stage,
            plans=() if self.done else self._plan_on(verdict),
        )
        self._note(step)
        return step

    def replay(self, step: Step) -> None:
        """Like ``advance``, with the decision and the plans taken from a stored step."""
        self._absorb_round()
        for alternative, count in step.plans:
            self._plan(alternative, count)
        self._tally = replace(step.tally)
        self._note(step)

    def finish(self, reason: str | None = None, limit: int | None = None) -> Outcome:
        """The outcome. A study that is not done ends here for ``reason``.

        It then takes in the outputs that are finished in planned order, up to ``limit`` in all.
        """
        if not self.done:
            self.reason = reason
            for round_ in self.rounds:
                rows = round_.finished_rows()
                rows = rows if limit is None else min(rows, limit - round_.before)
                self._absorb(round_, rows)
                if rows < round_.size:
                    break
        assert self.reason is not None
        undecidable = (
            self.reason in ("single", "deterministic")
            or self._in_first_stage
            or self._never_varies()
        )
        evidence = None if undecidable else self._evidence(_CONCLUDE)
        ended = EndedStudy(
            settings=self.settings,
            goal=self.goal,
            rule=self.rule,
            sample=self._sample,
            reason=self.reason,
            verdict=self._verdict,
            in_first_stage=self._in_first_stage,
            evidence=evidence,
            posterior=None if self._marginals is None else self._marginals[0],
        )
        observed = None if self._keeper is None else self._keeper.observed(self.settings)
        return ended.outcome(self.replications, self._tally, tuple(self.trace), observed)

    def _extend_first_stage(self) -> Step:
        try:  # a rule checks at its start that it can afford the first stage
            self.rule.start(replace(self.goal.belief.setup, first_counts=None))
        except InputError as error:
            raise InputError(f"Too few outputs varied to learn a prior from. {error}") from None
        missing = np.maximum(self._first_stage - self._planned, 0)
        plan = np.flatnonzero(missing), missing[missing > 0]
        self._plan(*plan)
        step = Step(
            replications=self.replications,
            leader=next(iter(self.goal.by_means(self._sample)), 0),
            value=np.nan,
            tally=replace(self._tally),
            plans=(plan,),
        )
        self._note(step)
        return step

    def _plan_on(self, verdict: Verdict) -> tuple[tuple[Ints, Ints], ...]:
        plans: list[tuple[Ints, Ints]] = []
        allowance = verdict.allowance
        sequential = self.settings.batch_size == 1
        while len(self.rounds) < (1 if sequential else 2) and not (allowance and allowance.spent):
            size = 1 if sequential else max(self.settings.batch_size, _grown(self._planned_total))
            evidence = self._evidence(_ALLOCATE + len(plans))
            counts = self._next_round(evidence, size, allowance, verdict.wanted)
            allowance = allowance and allowance.less(counts)
            alternative = np.flatnonzero(counts)
            if not len(alternative):
                break
            plans.append((alternative, counts[alternative]))
            self._plan(*plans[-1])
        if not self.rounds:
            raise InputError(
                "The allocation gave no alternative a replication, though the rule is not met."
            )
        self.allowance = allowance
        return tuple(plans)

    def _next_round(
        self, evidence: Evidence, size: int, allowance: Allowance | None, wanted: Ints | None
    ) -> Ints:
        if wanted is not None:
            lacking: Ints = np.maximum(wanted - evidence.pending, 0)
            return lacking
        if allowance is None:
            return self._allocate(evidence, size)
        return allowance.fit(partial(self._allocate, evidence), size, evidence.posterior.mean)

    def _plan(self, alternative: Ints, count: Ints) -> None:
        round_ = Round(alternative, self._planned[alternative], count, self._planned_total)
        self._planned[alternative] += count
        self._planned_total += round_.size
        self.rounds.append(round_)

    def _absorb_round(self) -> None:
        assert not self.rounds[0].missing
        self._absorb(self.rounds[0], self.rounds[0].size)
        self.rounds.popleft()
        if self.last is None:
            self.goal.belief.learn(self._sample)
        self.goal.belief.took_round(self._sample)

    def _absorb(self, round_: Round, rows: int) -> None:
        if rows <= 0:
            return
        alternative, first, count = round_.segments(0, rows)
        others = {name: values[:rows] for name, values in round_.others.items()}
        self._intake.add(self._sample, alternative, count, round_.outputs[:rows], others)
        if self._keeper is not None:
            self._keeper.add((alternative, first, count), round_.outputs[:rows], others)
        self.replications += rows
        self._marginals = None

    def _note(self, step: Step) -> None:
        self.last, self._undecided = step, False
        self.trace.append((step.replications, step.value))

    def _evidence(self, purpose: int) -> Evidence:
        if self._marginals is None:
            self.goal.belief.prepare(self._executor)
            self._marginals = self.goal.belief.marginals(self._sample)
        key = np.random.SeedSequence(self.settings.seed, spawn_key=(len(self.trace), purpose))
        return Evidence(
            posterior=self._marginals[0],
            weight=self._marginals[1],
            replications=self.counts,
            pending=self._planned - self._moments.n,
            costs=self._costs,
            rng=np.random.default_rng(key),
            sample=self._sample,
            goal=self.goal,
            executor=self._executor,
            tally=self._tally,
            stage=self.last.stage if self.last else "",
        )

    def _never_varies(self) -> bool:
        return self.rule.needs_variation and self.goal.belief.never_varies(self._sample)


def _grown(total: int) -> int:
    """A round grows with the total before it: 2% of it up to a round of 256, and then 1%.

    Small rounds waste fewer replications, and large ones less time on deciding.
    """
    return max(total // 100, min(total // 50, 256))
