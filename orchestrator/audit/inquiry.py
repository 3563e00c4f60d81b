"""Run one replication again and, if its output differs, find the cause by experiment.

An experiment is the same call once more, with the model's variables as they were at another time
and everything else the same.
"""

import asyncio
import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any

from orchestrator.audit import streams, tracers
from orchestrator.audit.files import Watch
from orchestrator.audit.reports import Original, Outputs, Report
from orchestrator.audit.snapshot import Snapshot
from orchestrator.audit.variables import Place, variables_of
from orchestrator.audit.waiting import held_across_waits
from orchestrator.model.dependencies import Dependencies
from workers.call.simulation import Attempt, Simulation
from workers.task import Task

_MOST_CELLS = 100  # of a column of objects, whose code counts as the model's


class Subject:
    """A worker's model, and its variables before its first call."""

    def __init__(self, simulation: Simulation, model: Callable[..., Any]) -> None:
        self.model, self.asked = model, set(simulation.asked.names)
        self.command = simulation.program.words if simulation.program else None
        self.overlaps = simulation.concurrency > 1  # other calls were under way beside an original
        self._cells = [column[:_MOST_CELLS] for column in simulation.user_objects[1:]]
        self.read: set[str] = set()  # the names that it reads, other than to add to them
        self._held: set[str] = set()
        self.start, self.since = self.snapshot(), time.time_ns()

    def shared_while_waiting(self) -> list[str]:
        """The variables in which calls at once keep their working values. Ask after a call."""
        variables = (
            (saved.variable for saved in self.snapshot().saved.values()) if self._held else ()
        )
        return sorted({variable.name for variable in variables if variable.key in self._held})

    def snapshot(self) -> Snapshot:
        if self.command is None:
            with contextlib.suppress(Exception):  # then there is only the comparison of outputs
                found = Dependencies(self.model, *self._cells)
                self.read = found.usage.read
                # Under a lock, a variable may rightly be used so. The experiment is left to tell.
                locks = any(type(each) is asyncio.Lock for each in found.objects.values())
                if self.overlaps and not locks:
                    self._held = held_across_waits(found.functions)
                return Snapshot(variables_of(self.model, found))
        return Snapshot({})


class _NoAnswer(Exception):
    """A run could not be made: no call was left for it, or the model failed in it."""


class Inquiry:
    """Fills in the report."""

    def __init__(self, subject: Subject, attempt: Attempt, task: Task, report: Report) -> None:
        self._subject, self._attempt, self._task, self._report = subject, attempt, task, report
        self._original: Original = task.original
        self._entropy = streams.Entropy()
        self._generators: list[str] = []  # the model's own, that it drew from
        self._drew: list[set[str]] = []  # the global ones, in each run
        self._watch: Watch | None = None  # of the repeat itself

    def carry_out(self) -> None:
        before = self._before = self._subject.snapshot()
        self._left = self._read(self._subject.start.differences(before)) | before.caches()
        self._first = self._run(before)
        self._moved = self._read(before.changed())
        self._grown = {place for place in self._moved if before.saved[place].grew()}
        self._counters = {place for place in self._moved if before.saved[place].rose()}
        self._show(self._first)
        if self._report.is_asked:
            try:
                return self._explain()
            except _NoAnswer:
                if self._is_unseeded or not self._is_home:
                    return self._presume(self._grown, self._harmless)
                return self._presume(self._left | self._moved, "other")
        with contextlib.suppress(_NoAnswer):
            self._try_from_the_start()
        if self._report.differing and not self._report.cause:
            self._presume(self._grown, "other")
        can_tell = self._subject.asked - self._original.coarse
        if not self._report.is_asked and self._original.company and can_tell:
            self._try_in_company(self._original.company)
        return None

    def _try_in_company(self, other: Task) -> None:
        """Is the output the same if another alternative's call begins while this one waits?"""
        task = dataclasses.replace(self._task, beside=other)
        batch = self._attempt(task, self._subject.model)
        if batch.interrupted:
            raise KeyboardInterrupt
        if batch.failure is not None:
            return
        outputs = batch.outputs.values
        changed = set(self._original.differing(self._first, outputs))
        if changed := changed - self._original.coarse - set(self._report.differing):
            self._blame("overlap", self._left | self._moved | self._read(self._before.changed()))
            self._show_changed(outputs, changed)

    def _explain(self) -> None:
        """Why an output that the selection uses is not what it was."""
        between = self._subject.snapshot()
        second = self._run(between)
        self._grown |= {p for p in self._moved & between.saved.keys() if between.saved[p].grew()}
        if self._differ(self._first, second):
            return self._try_from_before(second, between)
        filled = (self._moved - between.changed()) | between.caches()
        if filled and self._drew[0] != self._drew[1]:  # the repeat itself drew for a cache
            return self._blame("cache", filled)
        self._try_from_the_start()
        if not self._report.cause and self._subject.overlaps and not self._is_unseeded:
            # It repeats now that it is alone. A service with few outputs may do so by chance.
            suspects = (self._left | self._moved) - self._counters
            if suspects or self._differ_finely(self._original.outputs, self._first):
                self._blame("overlap", suspects)
        if not self._report.cause:
            # In its own process and from seeded streams, nothing but the variables can differ.
            sure = self._is_home and not self._is_unseeded
            self._presume(self._left | self._moved if sure else set(), self._harmless)
        return None

    def _try_from_before(self, second: Outputs, between: Snapshot) -> None:
        """The output changes from call to call. Is it the first again, once the variables are?"""
        now, used = self._subject.snapshot(), set[Place]()
        places = {place for place in self._moved if now.can_go_back(self._before, place)}
        untried = {
            p for p in (self._moved & between.changed()) - places if not now.saved[p].is_connected
        }
        # A counter has another value in each call, and so has an output that follows it.
        follows = self._differ_finely(self._original.outputs, second)
        suspects = places if follows else places - self._counters
        traced, restored = set[Place](), False
        if suspects and self._report.runs < self._task.runs:
            with contextlib.suppress(_NoAnswer), now.as_in(self._before, places):
                for place in places:
                    variable, note = now.saved[place].variable, functools.partial(used.add, place)
                    if self._is_kept(place) and tracers.trace(variable, note):
                        traced.add(place)
                restored = not self._differ(self._first, self._run(now, is_experiment=True))
        if used or restored:
            self._blame("carried", used or suspects)
            for place in places if restored else ():  # so that the repeat changes no later output
                self._before.saved[place].restore()
        else:
            self._presume((self._grown - traced) | untried, "other")

    def _try_from_the_start(self) -> None:
        """Is the output the same without what earlier calls have left, caches and all?"""
        now, start = self._subject.snapshot(), self._subject.start
        caches = now.caches()
        places = (self._left | self._moved) - caches
        # A mere flag stands for a set-up that cannot be seen, and that may not bear repeating.
        if not all(now.can_go_back(start, place) for place in places) or all(
            isinstance(now.saved[place].value, int) for place in places
        ):
            places = set()
        # The repeat itself has tested a variable that takes a new value in each call.
        untested = caches | (places - (self._moved - self._grown))
        if untested:
            with now.as_in(start, places | caches):
                outputs = self._run(now, is_experiment=True)
            if changed := self._changed_by_experiment(outputs):
                kept = untested - self._grown or untested
                is_cache = all(p in caches or isinstance(now.saved[p].value, dict) for p in kept)
                self._blame("cache" if is_cache else "carried", untested)
                if not self._report.is_asked:
                    self._show_changed(outputs, changed)

    def _changed_by_experiment(self, outputs: Outputs) -> set[str]:
        """The outputs that differ from the repeat's, but for those that always do, like timings."""
        changed = set(self._original.differing(self._first, outputs))
        if (asked := changed & self._subject.asked) or self._report.is_asked:
            return asked
        if unsteady := changed.intersection(self._report.differing):
            with contextlib.suppress(_NoAnswer):
                again = self._run(self._subject.snapshot())
                unsteady = self._original.coarse.intersection(unsteady)
                unsteady.update(self._original.differing(self._first, again))
        return changed - unsteady

    def _presume(self, suspects: set[Place], otherwise: str) -> None:
        """Where no experiment can tell, a variable that the model changes and reads is blamed."""
        if suspects := suspects - self._counters:
            self._blame("carried", suspects)
        else:
            self._report.cause, self._report.names = otherwise, sorted(set(self._generators))

    def _blame(self, cause: str, places: set[Place]) -> None:
        saved = self._before.saved
        names = {
            saved[p].variable.name if p in saved else p[1]
            for p in places - self._counters or places
        }
        self._report.cause, self._report.names = cause, sorted(names)

    def _show(self, outputs: Outputs) -> None:
        """These are what the user is shown beside the original."""
        report, asked = self._report, self._subject.asked
        differing = self._original.differing(self._original.outputs, outputs)
        report.differing = sorted(differing, key=lambda name: name not in asked)
        report.outputs, report.is_asked = outputs, not asked.isdisjoint(differing)

    def _show_changed(self, outputs: Outputs, changed: set[str]) -> None:
        """An experiment has ``changed`` these, so they come before what the repeat found."""
        report, asked = self._report, self._subject.asked
        names = sorted(changed, key=lambda name: (name not in asked, name))
        if names[0] not in report.differing:
            report.outputs = outputs
        report.differing = list(dict.fromkeys([*names, *report.differing]))
        report.is_asked = names[0] in asked

    def _run(self, before: Snapshot, *, is_experiment: bool = False) -> Outputs:
        """``before`` was taken just now."""
        subject, report = self._subject, self._report
        if report.runs >= self._task.runs:
            raise _NoAnswer
        report.runs += 1
        watch = Watch(subject.command, subject.since, self._watch if is_experiment else None)
        try:
            with self._entropy.replayed(), watch.during():
                batch = self._attempt(self._task, subject.model)
        finally:
            self._generators += before.rewind_generators()
        self._drew.append({name for name, _ in streams.marks()})
        if self._watch is None:
            self._watch, report.files = watch, watch.uses()
        if batch.interrupted:
            raise KeyboardInterrupt
        if batch.failure is not None or watch.refused:
            raise _NoAnswer(batch.failure and f"the model {batch.failure.what.splitlines()[0]}")
        return batch.outputs.values

    def _differ(self, one: Outputs, other: Outputs) -> bool:
        return not self._subject.asked.isdisjoint(self._original.differing(one, other))

    def _differ_finely(self, one: Outputs, other: Outputs) -> bool:
        """In an asked output that has too many values ever to agree by chance."""
        fine = self._subject.asked - self._original.coarse
        return not fine.isdisjoint(self._original.differing(one, other))

    def _read(self, places: set[Place]) -> set[Place]:
        """Without the variables that are only written or added to, as a log is."""
        saved, read = self._before.saved, self._subject.read
        return {p for p in places if p[1] in read or (p in saved and saved[p].variable.is_argument)}

    def _is_kept(self, place: Place) -> bool:
        """Whether it is a number or a collection that a call may have built on."""
        return place in self._grown or isinstance(self._before.saved[place].value, float)

    @property
    def _is_home(self) -> bool:
        """Whether this process made the original."""
        return self._original.process == self._report.process

    @property
    def _is_unseeded(self) -> bool:
        return bool(self._generators) or self._entropy.is_used

    @property
    def _harmless(self) -> str:
        """The cause, if it is not the variables."""
        return "generator" if self._is_unseeded else "other" if self._is_home else "process"
