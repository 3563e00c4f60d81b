"""Run the selection that ends a search, on fresh outputs, adding its leaders' neighbours."""

from dataclasses import replace

import numpy as np

from orchestrator.search.brief import Brief
from orchestrator.search.course import FILLS, Cohort
from orchestrator.search.explored import Explored
from orchestrator.study.core import StudyCore
from orchestrator.study.decisions import Step
from stopping.answer import Answer
from stopping.arrays import Bools, Floats
from stopping.goals.wording import listed
from stopping.numerics.executor import Executor
from stopping.setup import Racing
from stopping.text import printable

_DENSITY = 100  # of a lone leader's neighbours; the many members of a front have no even steps
_MATCHUPS = 100  # that a decision weighs for each replication of its round, at most
_SHARE = 1 / 3  # of what is left of a budget: before a cohort may join, and for its first stage


def first_cohort(brief: Brief, explored: Explored) -> Cohort:
    """The finalists, or as many as a budget has room for."""
    room = max((brief.budget - explored.spent) * _SHARE / brief.entry, 2)
    designs = explored.finalists()[: int(min(room, 2**31))]
    leaders = np.array(explored.leaders(), np.int64)
    leaders = leaders[leaders < len(designs) * brief.width]
    return Cohort(
        number=1,
        designs=designs,
        surrounded=np.zeros(len(designs), np.bool_),
        carried=np.zeros(len(designs) * brief.width, np.int64),
        leaders=leaders,
    )


class Heat(StudyCore):
    """The race from one cohort's joining to the next one's, which is then its ``following``.

    It begins from the outputs that the cohort carries, and stores no steps. So a resumed race takes
    the same path as one that was never stopped.

    A design that failed in the search does not join. One that is in the cohort all the same, as
    when it failed only after ``on_error`` was changed, is excluded.

    Args:
        growing: Whether a cohort may follow. If not, the user's filter is never called.
    """

    def __init__(
        self,
        brief: Brief,
        cohort: Cohort,
        explored: Explored,
        executor: Executor | None = None,
        *,
        growing: bool = True,
    ) -> None:
        search, self._failed = explored.summary(), explored.failed
        surrounded = cohort.surrounded.repeat(brief.width)
        race = Racing(surrounded=surrounded, cohort=cohort.number, spent=search.replications)
        matchups = int(cohort.surrounded.sum()) * len(surrounded)
        least = max(brief.settings.batch_size, FILLS, matchups // _MATCHUPS)
        settings = brief.among(cohort.designs, race)
        carried, earlier = cohort.carried.copy(), brief.settings.carried
        if earlier is not None:  # the race had come so far under other settings
            carried[: len(earlier)] = np.maximum(carried[: len(earlier)], earlier)
        super().__init__(replace(settings, carried=carried, batch_size=least), executor)
        self._brief, self._cohort, self._search, self._growing = brief, cohort, search, growing
        self.following: Cohort | None = None
        if (failed := self._has_failed(cohort.designs)).any():
            self.retire(np.flatnonzero(failed.repeat(brief.width)))
        self._consider()

    def advance(self, stored: Step | None = None) -> Step:
        step = super().advance(stored)
        self._consider()
        return step

    def finish(self, reason: str, horizon: int | None = None) -> Answer:
        """With its promise cut down to those that raced."""
        answer, cohort, width = super().finish(reason, horizon), self._cohort, self._brief.width
        designs = tuple(map(tuple, cohort.designs.tolist()))
        answer = replace(answer, search=replace(self._search, designs=designs, raced=True))
        if answer.gave_up:
            return answer
        # Among many newcomers with a few outputs each, the best mean is luck.
        early = (answer.counts < self._brief.entry // width)[~answer.excluded].any()
        if early and not self.done and not answer.excluded[cohort.leaders].any():
            answer = replace(answer, selected=tuple(cohort.leaders.tolist()), interval=None)
        leaders = np.array([*answer.selected] or [answer.nearest or 0]) // width
        surrounded = bool(cohort.surrounded[leaders].all())
        if answer.guaranteed and not surrounded:
            answer = replace(answer, guaranteed=False, reason="rule" if self._growing else reason)
        raced = int(((answer.counts > 0) & ~answer.excluded).reshape(-1, width).any(axis=1).sum())
        scope = f"among the {raced:,} alternative{'s' * (raced != 1)} that raced"
        if surrounded and (answer.counts > 0)[~answer.excluded].all():
            whose = (
                "their" if leaders[1:].size else "its" if answer.selected else "the nearest one's"
            )
            ran, space = cohort.designs[~answer.excluded[::width]], self._brief.space
            stuck = {
                name: None for at in leaders for name in space.unmoved(cohort.designs[at], ran)
            }
            but = f" but {listed(list(map(printable, stuck)))}" if stuck else ""
            scope += f", {whose} neighbours in every factor{but} included"
        return replace(
            answer,
            claim=answer.claim and f"{scope}, {answer.claim}",
            promise=f"{scope}, {answer.promise}" if raced else answer.promise,
        )

    def _consider(self) -> None:
        """Let a cohort follow, if the leaders lack neighbours and it is time for them."""
        if not self._growing or self._hopeless or self._changed or not self._is_time():
            return
        cohort, decisions, width = self._cohort, self.decisions, self._brief.width
        leaders = decisions.sample.ids if decisions.reason == "single" else decisions.leaders
        known = dict.fromkeys(map(bytes, cohort.designs))
        room = (self._left * _SHARE) / self._brief.entry + len(known)
        surrounded = cohort.surrounded.copy()
        designs = np.unique(leaders // width)
        # Only an end needs a second look at the surrounded, in case the filter has changed.
        designs = designs if self.done else designs[~surrounded[designs]]
        for at in np.random.default_rng(0).permutation(designs):  # a budget may not reach all
            more = known | dict.fromkeys(map(bytes, self._neighbours(cohort.designs[at])))
            if len(more) <= room:
                known, surrounded[at] = more, True
        if len(known) > len(cohort.designs) or (surrounded != cohort.surrounded).any():
            new = len(known) - len(cohort.designs)
            self.goes_on = True
            self.following = Cohort(
                number=cohort.number + 1,
                designs=np.frombuffer(b"".join(known)).reshape(len(known), -1),
                surrounded=np.pad(surrounded, (0, new)),
                carried=np.pad(self.counts, (0, new * width)),
                leaders=leaders,
            )

    @property
    def _left(self) -> float:
        """The replications left in the budget; infinite without one."""
        return self._brief.budget - self._search.replications - self.replications

    def _is_time(self) -> bool:
        """Once the rule is met, as earlier leaders are often lucky; or in time for a budget."""
        if self.decisions.reason == "deterministic":  # no promise will come, so once is enough
            return not self._cohort.surrounded.any()
        if self.done or self.decisions.last is None or self._left == np.inf:
            return self.done
        used = self.replications - self._cohort.carried.sum()
        return bool(used >= _SHARE * (used + self._left))

    def _neighbours(self, design: Floats) -> Floats:
        question, space = self.settings.question, self._brief.space
        density = _DENSITY if len(question.objectives) == 1 else 1
        found = space.neighbours(design, density, trading=bool(question.limits))
        return found[~self._has_failed(found)]

    def _has_failed(self, designs: Floats) -> Bools:
        return np.array([bytes(design) in self._failed for design in designs], np.bool_)
