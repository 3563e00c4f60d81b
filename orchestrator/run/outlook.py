"""Work out a run's progress for display: contenders, undecided alternatives and time left."""

import itertools
import math
import statistics
import sys
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from orchestrator.forecast.play import play
from orchestrator.run.progress import Contender, Progress
from orchestrator.study.core import StudyCore
from orchestrator.study.pilot import Pilot
from stopping.arrays import best_first, distinct, largest
from stopping.goals.base import Situation

_REST = 30  # times what a look took, before the next one
_GAP_SECONDS = 0.25  # between two of them at least
_PLAYS, _FRESH = 15, 0.7  # that count; each made at this share of the replications, or later
_CONTENDERS, _POINTS = 10, 200
_RATE_SECONDS = 300.0
_GUARDING = "ruling out a rare event or a lucky streak"
_ESTIMATED = "the exact check does not confirm it yet"


class _Turn:
    """One kind of look. It rests many times as long as it took, so it never slows a run much."""

    def __init__(self, look: Callable[[Situation], None], wait: float = 0.0) -> None:
        self._look, self.due = look, time.monotonic() + wait

    def take(self, situation: Situation) -> None:
        began, self.due = time.monotonic(), math.inf  # never again, if it fails
        self._look(situation)
        now = time.monotonic()
        self.due = now + max(_REST * (now - began), _GAP_SECONDS)


class Outlook:
    """``look`` reads the study, so it may not run beside a decision. It changes nothing there."""

    def __init__(self, study: StudyCore) -> None:
        self._study, self._first_stage = study, int(study.planned.sum())
        self._seen = Progress(undecided=study.settings.k // study.settings.across.width)
        self._undecided = np.empty(0, np.int64)  # by id
        self._turns = _Turn(self._count), _Turn(self._glance), _Turn(self._play, _GAP_SECONDS)
        self._totals: deque[tuple[int, float]] = deque(maxlen=_PLAYS)  # when made, and the forecast
        self._total: float | None = None
        self._rate, self._plays = Rate(), itertools.count()

    def is_due(self, now: float) -> bool:
        return (
            any(now >= t.due for t in self._turns) and self._study.decisions.situation is not None
        )

    def look(self) -> None:
        """Once the study is done, all is brought up to date."""
        if (situation := self._study.decisions.situation) is not None:
            for turn in self._turns:
                if turn.due <= (sys.maxsize if self._study.done else time.monotonic()):
                    turn.take(situation)

    def onto(self, progress: Progress, *, finished: int, filled: int, horizon: float) -> Progress:
        """``finished`` are this call's replications, and ``filled`` all that the rounds have."""
        study, seen = self._study, self._seen
        step, aim = study.last, study.decisions.goal.aim
        if finished:
            self._rate.mark(time.monotonic(), finished)
        total = self._first_stage if step is None else self._total
        if step is not None and total is not None and total < study.replications:
            total = None  # the run has outlasted its forecast, and the next is not made yet
        if total is not None:
            total = min(max(total, int(study.planned.sum())), horizon)
        left = round(max(total - filled, 0)) if total is not None and total < math.inf else None
        value = step.value if step and math.isfinite(step.value) else None
        holding = ""
        if step and not study.done and aim.is_reached(step.value):
            holding = _GUARDING if step.held or aim.limit is None else _ESTIMATED
        return replace(
            progress,
            first_stage=self._first_stage,
            leader=int(step.leader) if step else None,
            leaders=len(study.decisions.leaders),
            undecided=seen.undecided,
            contenders=seen.contenders,
            trace=seen.trace,
            holding=holding,
            quantity=aim.quantity,
            value=value,
            threshold=aim.threshold,
            remaining=0 if study.done else left,
            remaining_seconds=0.0 if study.done else left and self._rate.seconds_for(left),
            advice=step.advice if step else "",
        )

    def _count(self, situation: Situation) -> None:
        decisions, width = self._study.decisions, self._study.settings.across.width
        ids = decisions.sample.ids
        settled = decisions.reason == "rule" and decisions.goal.aim.threshold is not None
        self._undecided = ids[:0] if settled else ids[decisions.rule.undecided(situation)]
        self._seen = replace(self._seen, undecided=len(np.unique(self._undecided // width)))

    def _glance(self, situation: Situation) -> None:
        study, decisions = self._study, self._study.decisions
        ids, leaders, estimate = decisions.sample.ids, decisions.leaders, situation.objective
        score, doubtful = estimate.scores(), self._undecided[:_CONTENDERS]
        best = largest(
            score, _CONTENDERS * (not (situation.question.weighs or study.settings.across.apart))
        )
        shown = distinct(np.concatenate((leaders, doubtful, ids[best[best_first(score[best])]])))
        contenders = [
            Contender(
                alternative=int(ids[at]),
                design=None,
                estimate=_finite(situation.question.sign * score[at]),
                stderr=_finite(estimate.posterior.scale[at]),
                replications=int(situation.replications[at]),
                leads=ids[at] in leaders,
                undecided=ids[at] in self._undecided,
            )
            for at in ids.searchsorted(shown[np.isin(shown, ids)][:_CONTENDERS]).tolist()
        ]
        every = len(study.trace) // _POINTS + 1
        trace = [point for point in study.trace[::-every][::-1] if math.isfinite(point[1])]
        self._seen = replace(self._seen, contenders=contenders, trace=trace)

    def _play(self, situation: Situation) -> None:
        """The replications at the end are taken to be the median of the latest plays."""
        study, now = self._study, self._study.replications
        if study.done or (pilot := Pilot.of(study.decisions)) is None:
            return
        if pilot.left is not None:
            self._total = now + pilot.left
        elif pilot.settings.stop is not None:
            added = play(pilot, pilot.settings.stop, [study.settings.seed, next(self._plays)])
            self._totals.append((now, now + float(added.sum())))
            fresh = (total for when, total in self._totals if when >= _FRESH * now and total >= now)
            self._total = statistics.median(fresh)


class Rate:
    """Replications a second, over the last few minutes."""

    def __init__(self) -> None:
        self._marks: deque[tuple[float, int]] = deque()

    def mark(self, now: float, finished: int) -> None:
        if not self._marks or finished > self._marks[-1][1]:
            self._marks.append((now, finished))
        while len(self._marks) > _POINTS and now - self._marks[0][0] > _RATE_SECONDS:
            self._marks.popleft()

    def seconds_for(self, replications: float) -> float | None:
        if len(self._marks) < 2:
            return None
        (then, before), (now, finished) = self._marks[0], self._marks[-1]
        return replications * (now - then) / (finished - before)


def _finite(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None
