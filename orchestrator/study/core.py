"""Drive a study round by round, and drop the alternatives whose replications fail."""

import itertools
from collections import deque
from dataclasses import replace

import numpy as np

from orchestrator.study.conclusion import UNPAIRED, qualified, trusts_pairing
from orchestrator.study.curves import CurveSums
from orchestrator.study.decisions import Decisions, Step
from orchestrator.study.failures import Failures
from orchestrator.study.ledger import Ledger, OutputLog
from orchestrator.study.pilot import Pilot
from orchestrator.study.round import Replications, Round
from orchestrator.study.settings import Settings
from stopping.aim import Tally
from stopping.answer import Answer, Column
from stopping.arrays import Ints
from stopping.numerics.executor import Executor, InProcess
from stopping.validation import InputError

_NEARLY_ALL = 0.9


class StudyCore:
    """Makes every decision, and knows no Ray, files or clock. An alternative's id is its position.

    A caller fills the outputs of ``rounds[0]``, calls ``advance``, and repeats until ``done``.

    An alternative is retired when a round that has its failure is taken in, so timing has no say
    in it. After that, the rounds under way finish, and the decisions begin again from
    all the outputs of those that remain. So no belief, goal or rule knows of failures.

    Args:
        known: Existing outputs one by one, in place of the summaries in ``settings.data``.
        sampling: Whether more outputs can be had. If not, the plans are only advice.
    """

    def __init__(
        self,
        settings: Settings,
        executor: Executor | None = None,
        *,
        known: Round | None = None,
        sampling: bool = True,
    ) -> None:
        self.settings, self._executor = settings, executor or InProcess()
        self.decisions = Decisions(
            settings, np.arange(settings.k), self._executor, known, sampling=sampling
        )
        self.rounds: deque[Round] = deque()
        self.failures, self.curves = Failures(), CurveSums()
        self.last: Step | None = None
        self.trace: list[tuple[int, float]] = []  # (replications, value) at each decision
        self.counts = self.decisions.sample.n.copy()  # taken in, failed ones too
        self.planned = self.counts.copy()  # those, and the ones in a round
        self.replications = self._planned_total = self.decisions.replications
        self._existing = self.counts.copy() if self.replications else 0
        self._log = OutputLog(whole=settings.on_error != "stop")
        self._retired_at = np.full(settings.k, -1, np.int32)  # the replications that each had then
        self._earlier: Ledger | None = None  # the outputs before the decisions last began again
        self._changed = False  # since the decisions began
        self._undecided = False  # a round is in, but its decision raised; ``advance`` tries again
        self._tally = Tally()  # of earlier decisions
        self._hopeless = ""  # why the study cannot go on
        self._pairs_trusted = trusts_pairing(settings.crn, settings.stop, settings.variances)
        self.goes_on = False  # whether it is done only to make way for one with more alternatives
        self._follow()
        if settings.excluded:
            self.retire(np.array(settings.excluded))

    @property
    def done(self) -> bool:
        decided = self.decisions.reason is not None and not self._changed
        return bool(self._hopeless) or decided or self.goes_on

    @property
    def can_advance(self) -> bool:
        return not self.done and (self._undecided or not self.rounds[0].missing)

    @property
    def replayable(self) -> bool:
        """Whether a stored step may stand in for a decision."""
        return not self.decisions.rule.remembers and self.settings.race is None

    @property
    def in_step(self) -> bool:
        """Whether the decisions' plans are those of the run, so that they tell what comes next."""
        ids = self.decisions.sample.ids
        return not self._changed and np.array_equal(self.decisions.planned, self.planned[ids])

    def retire(self, ids: Ints) -> None:
        """Go on without these alternatives, which are known to fail."""
        assert self._log.whole
        self._mark(ids, self.counts[ids])
        if not self.rounds:
            self._begin_again()

    def advance(self, stored: Step | None = None) -> Step:
        """Take in the oldest round, which must be complete. Then decide, or follow ``stored``."""
        if not self._undecided and not self._take_oldest():
            leader = self.last.leader if self.last else int(self._retired_at.argmin())
            self.last = Step(
                replications=self.replications, leader=leader, value=np.nan, tally=Tally()
            )
            return self.last
        self._undecided = True
        step = self.decisions.decide() if stored is None else self.decisions.replay(stored)
        self._undecided = False
        self._follow()
        retired = 0 if self._earlier is None else int(self._retired_at.clip(0).sum())
        self.trace.append((step.replications + retired, step.value))
        unpaired = (
            self._pairs_trusted and self.settings.on_error == "skip" and self.failures.attempts
        )
        self.last = replace(step, advice=UNPAIRED) if unpaired else step
        return self.last

    def horizon(self, limit: int) -> int:
        """The place in the planned order at which there are ``limit`` replications.

        Those that are carried over count first, wherever they stand in the first round.
        """
        if self.last is not None or self.done or not np.any(self.decisions.carried):
            return limit
        first = self.rounds[0]
        alternative, replication = first.rows(0, first.size)
        new = np.flatnonzero(replication >= np.take(self.decisions.carried, alternative))
        room = max(limit - first.before - (first.size - len(new)), 0)
        return (
            first.before + int(new[room])
            if room < len(new)
            else max(limit, first.before + first.size)
        )

    def finish(self, reason: str, horizon: int | None = None) -> Answer:
        """The answer. A study that is not done ends here for ``reason``.

        It then takes in the outputs that are finished in planned order, up to the ``horizon``.
        """
        if cut := not self.done:
            self._take_what_is_finished(horizon)
        answer = self._given_up() if self._hopeless else self._answer(reason)
        if cut and answer.reason == "single":  # the rest of its round is still to run
            answer = replace(answer, reason=reason, guaranteed=False)
        tally, trace = self._tally + answer.tally, tuple(self.trace)
        answer = replace(answer, trace=trace, tally=tally, place=self.replications)
        if self._log.whole:
            retired = self._retired_at >= 0
            counts = np.where(retired, self._retired_at, answer.counts).astype(np.int64)
            failures = self.failures.counts(counts + retired)
            answer.columns.update(
                {Column.REPLICATIONS: counts, Column.FAILURES: failures, Column.EXCLUDED: retired}
            )
        outputs = {n: each for n, each in answer.outputs.items() if n not in self.curves.shapes}
        answer = replace(answer, outputs=outputs, curves=self.curves.means(~answer.excluded))
        answer = replace(answer, pilot=None if self._hopeless else Pilot.of(self.decisions))
        data = self.settings.data
        if not self._log.is_long:
            ledger, paired = self._log.ledger(self.settings.k), self.settings.aligned
            answer = replace(answer, observed=ledger.observed(answer, data, paired=paired))
        return qualified(
            answer, in_doubt=bool(data and data.in_doubt), pairs_trusted=self._pairs_trusted
        )

    def _take_oldest(self) -> bool:
        """Returns whether there is then something to decide."""
        round_ = self.rounds.popleft()
        self._take(round_)
        if self._log.whole and (self._changed or self.last is None):
            self._hopeless = self._too_many_failures()
        if self._hopeless or (self._changed and self.rounds):
            return False
        if self._changed:
            self._begin_again()
            if self.done or self.rounds[0].size:
                return False
            round_ = self.rounds.popleft()
        if (wanted := self.decisions.rounds[0]) is not round_:
            wanted.take(round_.arrived())
        self.decisions.take_oldest()
        return True

    def _take(self, round_: Round) -> None:
        self._log.add(round_)
        if round_.size and (round_.outputs.curves or self.curves.shapes):
            numbers = [n for n, s in self.decisions.sample.outputs.items() if s.moments.n.any()]
            self.curves.add(round_.arrived(), numbers)
        self.counts[round_.alternative] += round_.count
        self.replications += round_.size
        if len(failed := np.flatnonzero(round_.outputs.failed)):
            alternative, replication = Replications.parts_of(round_.keys(failed))
            lost, first = np.unique(alternative, return_index=True)
            self._mark(lost, replication[first])

    def _mark(self, ids: Ints, replications: Ints) -> None:
        if (width := self.settings.across.width) > 1:  # an alternative goes in all its conditions
            own, counts = np.unique(ids // width), self.counts.copy()
            counts[ids] = replications
            ids = (own[:, None] * width + np.arange(width)).ravel()
            replications = counts[ids]
        new = self._retired_at[ids] < 0
        self._retired_at[ids[new]], self._changed = replications[new], True

    def _follow(self) -> None:
        """Each round of the decisions gets one here, of the replications that are not in hand."""
        for wanted in itertools.islice(self.decisions.rounds, len(self.rounds), None):
            round_ = wanted
            if self._earlier is not None:
                self._earlier.fill(wanted)
                more = wanted.first + wanted.count - self.planned[wanted.alternative]
                at = wanted.alternative[more > 0]
                round_ = Round(at, self.planned[at], more[more > 0], self._planned_total)
            self.rounds.append(round_)
            self.planned[round_.alternative] += round_.count
            self._planned_total += round_.size

    def _begin_again(self) -> None:
        if not len(ids := np.flatnonzero(self._retired_at < 0)):
            self._hopeless = "every alternative failed"
            return
        try:
            settings = self.settings.among(ids, self.counts[ids])
            decisions = Decisions(settings, ids, self._executor, None, sampling=True)
        except InputError as error:
            self._hopeless = f"too few alternatives are left. {error}".removesuffix(".")
            return
        if self.decisions.last is not None:
            self._tally += self.decisions.last.tally
        self.decisions = decisions
        self._changed = False
        self._earlier = self._log.ledger(self.settings.k)
        if self.done:  # one is left, and its outputs are still worth showing
            decisions.suppose(self._earlier.between(0, self.counts * (self._retired_at < 0)))
        self.rounds.clear()
        self._follow()

    def _take_what_is_finished(self, horizon: int | None) -> None:
        parts = []
        for round_ in self.rounds:
            rows = round_.finished_rows()
            rows = rows if horizon is None else min(rows, horizon - round_.before)
            carried = self.decisions.carried if self.last is None else 0
            carried = np.take(carried, round_.alternative) if np.ndim(carried) else 0
            parts.append(round_.finished_part(rows, carried))
            self._take(parts[-1])
            if rows < round_.size:
                break
        if self._changed:
            self._begin_again()
        if self._earlier is not None:  # the decisions' rounds also have outputs from before
            in_hand, parts = self._log.ledger(self.settings.k), []
            for wanted in () if self.done else self.decisions.rounds:
                in_hand.fill(wanted)
                parts.append(wanted.finished_part(wanted.finished_rows()))
                if wanted.missing:
                    break
        for part in () if self._hopeless else parts:
            self.decisions.take(part)

    def _answer(self, reason: str) -> Answer:
        return self.decisions.answer(reason).among(self.decisions.sample.ids, self.settings.k)

    def _too_many_failures(self) -> str:
        retired, tried = self._retired_at >= 0, int(np.count_nonzero(self.counts))
        if retired.any() and retired.sum() >= _NEARLY_ALL * tried:
            width = self.settings.across.width
            return f"{retired.sum() // width:,} of {tried // width:,} alternatives failed"
        failed = int(self.failures.counts(self.counts)[~retired].sum())
        calls = failed + self.settings.batch_means * int(
            (self.counts - self._existing)[~retired].sum()
        )
        return (
            f"{failed:,} of {calls:,} attempts failed"
            if failed and failed >= _NEARLY_ALL * calls
            else ""
        )

    def _given_up(self) -> Answer:
        aim, blank = self.decisions.goal.aim, np.full(self.settings.k, np.nan)
        return Answer(
            question=self.settings.question,
            reason="failed",
            gave_up=True,
            selected=(),
            quantity=aim.quantity,
            threshold=aim.threshold,
            delta=aim.delta,
            promise=self._hopeless,
            columns={Column.REPLICATIONS: self.counts, Column.MEAN: blank, Column.STDERR: blank},
        )
