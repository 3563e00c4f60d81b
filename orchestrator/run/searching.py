"""Run a search on a pool of workers: first its generations, and then the race of its finalists."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.run.loop import Loop
from orchestrator.run.progress import Progress
from orchestrator.run.rig import Rig
from orchestrator.search.brief import Brief
from orchestrator.search.course import MOST_MEMBERS, Cohort, Course, Generation
from orchestrator.search.explored import Explored
from orchestrator.search.explorer import Explorer
from orchestrator.search.race import Heat, first_cohort
from orchestrator.store.local.course import read_course, write_cohort, write_generation
from orchestrator.store.local.folder import Folder
from orchestrator.study.failures import Fault
from orchestrator.study.round import Round
from stopping.answer import Answer
from stopping.numerics.executor import Executor
from workers.pool import Pool

_WORTH_PAIRING = 0.75  # of the variance being shared, from which the user is told
_TO_JOIN = "the leader's neighbours have yet to race"


def run_search(
    brief: Brief,
    executor: Executor | None,
    pool: Pool,
    folder: Folder,
    *,
    limit: int | None,
    **options: Any,
) -> tuple[Answer, list[Fault]]:
    """As ``run_loop``. It needs a folder, as each stage reads the last one's outputs there."""
    rig, explorer = Rig(pool, folder, **options), Explorer(brief)
    with rig.opened(0):
        assert rig.journal is not None
        course, explored = read_course(folder.records()), explorer.explored
        exploring = _Exploring(brief, explorer, rig, limit)
        if not exploring.run(course) or (not course.cohort and explored.spent == limit):
            last = rig.end(None)
            return rig.accounted(explored.answer(rig.reason), last), exploring.faults
        rig.drain()
        if (cohort := course.cohort) is None:
            write_cohort(rig.journal, cohort := first_cohort(brief, explored))
        edition = folder.edition().raced
        left, done = limit and max(limit - explored.spent, 0), rig.progress().replications
        while True:
            heat = Heat(brief, cohort, explored, executor)
            loop = Loop(heat, rig, folder.read(heat.settings.k, edition), left, before=done)
            rig.dispatcher.designs = brief.space.for_workers(cohort.designs)
            rig.describe = _Standing(brief, explored, cohort, loop)
            loop.run()
            if heat.following is None:
                return loop.finish()
            rig.drain()
            write_cohort(rig.journal, cohort := heat.following)


class _Exploring:
    """Runs generations until the explorer plans no more."""

    def __init__(self, brief: Brief, explorer: Explorer, rig: Rig, limit: int | None) -> None:
        assert rig.folder is not None
        self._brief, self._explorer, self._rig = brief, explorer, rig
        samples = np.zeros(MOST_MEMBERS * brief.width, np.int64)
        stored = rig.folder.read(len(samples), rig.folder.edition().explored)
        self._dispatcher = rig.begin(brief.settings, stored, samples, limit, stored.count)
        self._dispatcher.explore()
        self.faults: list[Fault] = []
        rig.describe = self._describe

    def run(self, course: Course) -> bool:
        """Returns whether it came to its own end."""
        if not all(self._run(generation) for generation in course.generations):
            return False
        while course.cohort is None and (generation := self._explorer.plan()) is not None:
            assert self._rig.journal is not None
            write_generation(self._rig.journal, generation)
            if not self._run(generation):
                return False
        return True

    def _run(self, generation: Generation) -> bool:
        """Returns whether it is complete."""
        rig, dispatcher, explored = self._rig, self._dispatcher, self._explorer.explored
        round_ = generation.round(self._brief.width, explored.spent)
        dispatcher.close_before(round_.before)
        dispatcher.open(round_)
        if round_.missing:
            dispatcher.designs = self._brief.space.for_workers(generation.designs, exploring=True)
        while dispatcher.owes(round_) and rig.may_go_on(time.monotonic()):
            dispatcher.send()
            rig.receive()
        if self._rows(round_) == round_.size:
            self._explorer.take(generation, round_)
            return True
        rig.settle()
        explored.cut_short(generation, round_, self._rows(round_))
        if (fault := dispatcher.fault) is not None:
            design = generation.designs[fault.alternative // self._brief.width]
            self.faults.append(replace(fault, explored=tuple(design.tolist())))
        return False

    def _rows(self, round_: Round) -> int:
        return int(max(min(round_.finished_rows(), self._dispatcher.horizon - round_.before), 0))

    def _describe(self, progress: Progress) -> Progress:
        search = self._explorer.explored.summary()
        stage = f"searching, {search.tried:,} tried"
        return replace(progress, stage=stage, design=self._explorer.explored.latest)


class _Standing:
    """Says where a race stands."""

    def __init__(self, brief: Brief, explored: Explored, cohort: Cohort, loop: Loop) -> None:
        self._width, self._cohort, self._loop = brief.width, cohort, loop
        worth = brief.could_pair and explored.shared_variance >= _WORTH_PAIRING
        self._hint = " (crn would shorten this)" * worth

    def __call__(self, progress: Progress) -> Progress:
        progress, cohort = self._loop.describe(progress), self._cohort
        leader = next(iter(cohort.leaders), 0) if progress.leader is None else progress.leader
        if progress.leader is None or not cohort.surrounded[leader // self._width]:
            progress = replace(progress, remaining=None, remaining_seconds=None)  # more will join
            progress = replace(progress, holding=progress.holding and _TO_JOIN)
        contenders = [
            each | {"design": cohort.designs[each["alternative"] // self._width].tolist()}
            for each in progress.contenders
        ]
        return replace(
            progress,
            leader=None,
            contenders=contenders,
            design=cohort.designs[leader // self._width].tolist(),
            stage=f"racing {len(cohort.designs):,}{self._hint}",
        )
