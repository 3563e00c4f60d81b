"""What is shown of a study under way: who contends, who is undecided, and how much is left."""

import dataclasses
import math
import statistics
import time
from collections import deque

import numpy as np

from orchestrator.forecast.play import play
from orchestrator.run.progress import Contender, Progress
from orchestrator.study.core import StudyCore
from orchestrator.study.pilot import Pilot
from stopping.arrays import best_first, distinct, largest
from stopping.goals.base import Situation

_REST = 30  # times what a glance or a play took, before the next one
_GAP_SECONDS = 0.25  # between two of them at least
_PLAYS, _FRESH = 15, 0.7  # that count; each made at this share of the replications, or later
_CONTENDERS, _POINTS = 10, 200
_RATE_SECONDS = 300.0
_GUARDING = "ruling out a rare event or a lucky streak"
_ESTIMATED = "the exact check does not confirm it yet"


class Outlook:
    """``look`` reads the study, so it may not run beside a decision. It changes nothing there."""

    def __init__(self, study: StudyCore) -> None:
        self._study, self._first_stage = study, int(study.planned.sum())
        self._seen = Progress(undecided=study.settings.k // study.settings.across.width)
        self._glanced: object = None  # at this step
        self._glance_at, self._play_at = -math.inf, time.monotonic() + _GAP_SECONDS
        self._totals: deque[tuple[int, float]] = deque(maxlen=_PLAYS)  # when made, and the forecast
        self._total: float | None = None
        self._rate, self._seed = Rate(), np.random.SeedSequence(study.settings.seed)

    def is_due(self, now: float) -> bool:
        new = self._study.last is not self._glanced
        return (new and now >= self._glance_at) or (self._glanced is not None and now >= self._play_at)

    def look(self) -> None:
        """Takes a small share of the run's time, however large the study is."""
        study, began = self._study, time.monotonic()
        situation, new = study.decisions.situation, study.last is not self._glanced
        if new and (began >= self._glance_at or study.done):
            self._glanced, self._glance_at = study.last, math.inf  # unless this succeeds
            self._seen = self._seen if situation is None else self._glance(situation)
            self._glance_at = _rested(began)
        if (began := time.monotonic()) >= self._play_at:
            self._play_at = math.inf
            if situation is not None and not study.done:
                self._total = self._forecast()
            self._play_at = _rested(began)

    def onto(self, progress: Progress, *, finished: int, filled: int, horizon: float) -> Progress:
        """``finished`` are this call's replications, and ``filled`` all that the rounds have."""
        study, seen = self._study, self._seen
        step, aim = study.last, study.decisions.goal.aim
        if finished:
            self._rate.mark(time.monotonic(), finished)
        total = self._first_stage if step is None else self._total
        if total is not None:
            total = min(max(total, int(study.planned.sum())), horizon)
        left = round(max(total - filled, 0)) if total is not None and total < math.inf else None
        value = step.value if step and math.isfinite(step.value) else None
        holding = ""
        if step and not study.done and aim.is_reached(step.value):
            holding = _GUARDING if step.held or aim.limit is None else _ESTIMATED
        return dataclasses.replace(
            progress,
            first_stage=self._first_stage,
            leader=int(step.leader) if step else None,
            leaders=seen.leaders,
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

    def _glance(self, situation: Situation) -> Progress:
        study, decisions = self._study, self._study.decisions
        ids, estimate = decisions.sample.ids, situation.objective
        settled = decisions.reason == "rule" and decisions.goal.aim.threshold is not None
        undecided = ids[:0] if settled else decisions.rule.undecided(situation)
        leaders, score = ids.searchsorted(decisions.leaders), estimate.scores()
        best = largest(score, _CONTENDERS)
        shown = np.concatenate((leaders, undecided[:_CONTENDERS], best[best_first(score[best])]))
        contenders = [
            Contender(
                alternative=int(ids[at]),
                design=None,
                estimate=_finite(situation.question.sign * score[at]),
                stderr=_finite(estimate.posterior.scale[at]),
                replications=int(situation.replications[at]),
                leads=at in leaders,
                undecided=at in undecided,
            )
            for at in distinct(shown)[:_CONTENDERS].tolist()
        ]
        every = len(study.trace) // _POINTS + 1
        return Progress(
            leaders=len(leaders),
            undecided=len(np.unique(ids[undecided] // study.settings.across.width)),
            contenders=contenders,
            trace=[point for point in study.trace[::-every][::-1] if math.isfinite(point[1])],
        )

    def _forecast(self) -> float | None:
        """The replications at the end: the median of the latest plays."""
        study = self._study
        if (pilot := Pilot.of(study.decisions)) is None:
            return None
        if pilot.left is not None:
            return study.replications + pilot.left
        if pilot.settings.stop is None:
            return None
        added = play(pilot, pilot.settings.stop, self._seed.spawn(1)[0]).sum()
        self._totals.append((study.replications, study.replications + float(added)))
        fresh = (total for when, total in self._totals if when >= _FRESH * study.replications)
        return statistics.median(total for total in fresh if total >= study.replications)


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


def _rested(began: float) -> float:
    now = time.monotonic()
    return now + max(_REST * (now - began), _GAP_SECONDS)


def _finite(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None
