"""A study from which alternatives drop out when they fail."""

import dataclasses
from collections import deque
from collections.abc import Callable

import numpy as np

from orchestrator.study.core import StudyCore
from orchestrator.study.failures import Failures, Fault
from orchestrator.study.narrowing import narrowed, widened
from orchestrator.study.outcome import Outcome, Step
from orchestrator.study.round import Round
from orchestrator.study.settings import Settings
from stopping.arrays import Floats, Ints, read_only
from stopping.evidence import Tally
from stopping.goals.base import Goal
from stopping.numerics.executor import Executor
from stopping.numerics.history import History
from stopping.numerics.moments import Moments
from stopping.rules.allowance import Allowance
from stopping.validation import InputError
from workers.task import FAILED

_NEARLY_ALL = 0.9
_MOST_NAMED = 3  # kinds of failure


class Survivors:
    """Is driven like a ``StudyCore``, and holds one that knows only the alternatives that remain.

    A failure counts when its round is taken in, so timing has no say in it. The rounds under way
    then finish, and a new core starts from all the survivors' outputs. No belief, goal or rule
    ever meets an excluded alternative. Each round of the core has one here, with those of its
    replications that no earlier round had.
    """

    def __init__(
        self, settings: Settings, data: Moments | None = None, executor: Executor | None = None
    ) -> None:
        self.settings, self._data, self._executor = settings, data, executor
        self.core, self.alive = StudyCore(settings, data, executor), np.arange(settings.k)
        self.failures = Failures()
        self.rounds: deque[Round] = deque()
        self.last: Step | None = None
        self.trace: list[tuple[int, float]] = []
        self._before = self.core.counts.copy()  # of existing data
        self._planned = self._before.copy()
        self.replications = self._planned_total = int(self._before.sum())  # failed ones too
        self._outputs, self._others = History(settings.k), dict[str, History]()
        self._lost_at = np.full(settings.k, -1)  # the replication for which each was excluded
        self._stale = False  # whether the core still has an alternative that is excluded
        self._tally = Tally()  # of earlier cores
        self._hopeless = ""  # why the run cannot go on
        self._follow()

    @property
    def done(self) -> bool:
        return bool(self._hopeless) or self.core.done

    @property
    def counts(self) -> Ints:
        return self._before + self._outputs.n

    @property
    def planned(self) -> Ints:
        return read_only(self._planned)

    @property
    def goal(self) -> Goal:
        return self.core.goal

    @property
    def replayable(self) -> bool:
        return self.core.replayable

    @property
    def allowance(self) -> Allowance | None:
        left = self.core.allowance
        return left and Allowance(left.amount, None if left.costs is None else self.settings.costs)

    @property
    def in_step(self) -> bool:
        """Whether the core's plans are those of the run, so that it can tell what comes next."""
        return not self._stale and np.array_equal(self.core.planned, self._planned[self.alive])

    def advance(self) -> Step:
        return self._step(StudyCore.advance)

    def replay(self, step: Step) -> None:
        """A stored step's plans are the core's, by position among the survivors."""

        def again(core: StudyCore) -> Step:
            core.replay(step)
            return dataclasses.replace(step, leader=int(self.alive.searchsorted(step.leader)))

        self._step(again)

    def finish(self, reason: str | None = None, limit: int | None = None) -> Outcome:
        for round_ in () if self.done else self.rounds:
            rows = round_.finished_rows()
            rows = rows if limit is None else min(rows, limit - round_.before)
            self._hold(round_, rows)
            if rows < round_.size:
                break
        if self._stale and not self._hopeless:
            self._start_again()
        if self._hopeless:
            outcome = self._given_up()
        else:
            for round_ in () if self.core.done else self.core.rounds:
                self._fill(round_)
            outcome = widened(self.core.finish(reason), self.alive, self.settings.k)
        lost = self._lost_at >= 0
        counts = np.where(lost, self._lost_at, outcome.columns["replications"]).astype(np.int64)
        self._within = counts + lost
        more = {"replications": counts, "failures": self.failures.counts(self._within)}
        return dataclasses.replace(
            outcome,
            replications=int(counts.sum()),
            columns=outcome.columns | more | {"excluded": lost},
            trace=tuple(self.trace),
            tally=_sum(self._tally, outcome.tally),
        )

    def faults(self) -> list[Fault]:
        """After ``finish``: an example of each of the first few kinds of failure that counted."""
        return self.failures.firsts(self._within, _MOST_NAMED)

    def _step(self, decide: Callable[[StudyCore], Step]) -> Step:
        round_ = self.rounds.popleft()
        self._hold(round_, round_.size)
        if self._stale or self.last is None:
            self._hopeless = self._too_many()
        ready = not self._stale and not self._hopeless
        if self._stale and not self._hopeless and not self.rounds:
            self._start_again()
            ready = not self.done and not self.rounds[0].size
            if ready:
                self.rounds.popleft()
        if not ready:
            leader = self.last.leader if self.last else int(self._lost_at.argmin())
            self.last = Step(
                replications=self.replications, leader=leader, value=np.nan, tally=Tally()
            )
            return self.last
        self._fill(self.core.rounds[0])
        step = decide(self.core)
        self._follow()
        self.last = dataclasses.replace(step, leader=int(self.alive[step.leader]))
        excluded = int(self._lost_at[self._lost_at >= 0].sum())
        self.trace.append((self.core.replications + excluded, step.value))
        return self.last

    def _follow(self) -> None:
        for inner in list(self.core.rounds)[len(self.rounds) :]:
            at = self.alive[inner.alternative]
            more = inner.first + inner.count - self._planned[at]
            at, more = at[more > 0], more[more > 0]
            self.rounds.append(Round(at, self._planned[at], more, self._planned_total))
            self._planned[at] += more
            self._planned_total += int(more.sum())

    def _hold(self, round_: Round, rows: int) -> None:
        if rows <= 0:
            return
        at, _, count = round_.segments(0, rows)
        for name in round_.others.keys() - self._others.keys():
            n, self._others[name] = self._outputs.n, History(self.settings.k)
            self._others[name].add(np.flatnonzero(n), n[n > 0], np.full(n.sum(), np.nan))
        self._outputs.add(at, count, round_.outputs[:rows])
        for name, history in self._others.items():
            history.add(at, count, round_.others.get(name, np.full(rows, np.nan))[:rows])
        self.replications += rows
        if len(failed := np.flatnonzero(round_.outputs[:rows] == FAILED)):
            alternative, replication = (part[failed] for part in round_.rows(0, rows))
            lost, first = np.unique(alternative, return_index=True)
            new = self._lost_at[lost] < 0
            self._lost_at[lost[new]] = replication[first[new]]
            self._stale = True

    def _fill(self, inner: Round) -> None:
        """Give a round of the core the outputs that have been taken in."""
        if not inner.size:
            return
        alternative, replication = inner.rows(0, inner.size)
        at = self.alive[alternative]
        place = replication - self._before[at]
        rows = np.flatnonzero(place < self._outputs.n[at])

        def held(history: History) -> Floats:
            return history.take(at[rows], place[rows])

        others = {name: held(history) for name, history in self._others.items()}
        inner.fill(rows, held(self._outputs), others)

    def _start_again(self) -> None:
        alive = np.flatnonzero(self._lost_at < 0)
        if not len(alive):
            self._hopeless = "every alternative failed"
            return
        try:
            settings = narrowed(self.settings, alive, self.counts[alive])
            core = StudyCore(settings, self._data and self._data.take(alive), self._executor)
        except InputError as error:
            self._hopeless = f"too few alternatives are left. {error}".removesuffix(".")
            return
        if self.core.last is not None:
            self._tally = _sum(self._tally, self.core.last.tally)
        self.core, self.alive, self._stale = core, alive, False
        if core.done:  # one is left, and its outputs are still worth showing
            everything = Round(np.arange(1), self._before[alive], self._outputs.n[alive], 0)
            self._fill(everything)
            core.suppose(everything)
        self._follow()

    def _too_many(self) -> str:
        lost = self._lost_at >= 0
        tried = int(np.count_nonzero(self.counts))
        if lost.any() and lost.sum() >= _NEARLY_ALL * tried:
            return f"{lost.sum():,} of {tried:,} alternatives failed"
        counts = np.where(lost, self._lost_at, self.counts)
        failed = int(self.failures.counts(counts + lost)[~lost].sum())
        calls = failed + int((counts - self._before)[~lost].sum())
        if failed and failed >= _NEARLY_ALL * calls:
            return f"{failed:,} of {calls:,} attempts failed"
        return ""

    def _given_up(self) -> Outcome:
        aim, blank = self.goal.aim, np.full(self.settings.k, np.nan)
        return Outcome(
            reason="failed",
            gave_up=True,
            selected=(),
            replications=0,
            quantity=aim.quantity,
            threshold=aim.threshold,
            delta=aim.delta,
            value=np.nan,
            promise=self._hopeless,
            columns={"replications": self.counts, "mean": blank, "stderr": blank},
        )


AnyStudy = StudyCore | Survivors


def study_for(
    settings: Settings, data: Moments | None, executor: Executor | None = None
) -> AnyStudy:
    return (StudyCore if settings.on_error == "stop" else Survivors)(settings, data, executor)


def _sum(one: Tally, other: Tally) -> Tally:
    return Tally(**{name: value + getattr(other, name) for name, value in vars(one).items()})
