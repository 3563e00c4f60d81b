"""Run the audit on a worker: observe the model's ordinary calls, and carry out the repeats."""

import contextlib
import itertools
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from orchestrator.audit import streams
from orchestrator.audit.files import Watch
from orchestrator.audit.inquiry import Inquiry, Subject
from orchestrator.audit.reports import MARKED, GeneratorStates, Outputs, Process, Report
from workers.call import outputs
from workers.call.global_generators import SavedStates
from workers.call.simulation import Attempt, Simulation, followed_by
from workers.output_table import OutputTable
from workers.task import Batch, Rows, Task

_WATCHED_TASKS = 2  # a worker's first, for the files that they use
_FREE_MARKS = 1024  # calls after which the generators are looked at, however quick the model
_MARKS_A_SECOND = 250  # of the model's time; they take about 1% of it


class Examiner:
    """One for each worker, made before the model's first call."""

    def __init__(self, simulation: Simulation, model: Callable[..., Any]) -> None:
        self._simulation, self._process = simulation, Process.here()
        self._subject = Subject(simulation, model)
        self._tasks = 0
        self._marked: Counter[int] = Counter()  # calls, by alternative
        # Under common random numbers, two blocks may rightly seed a generator alike.
        self._may_mark: float = -np.inf if simulation.block and simulation.common else _FREE_MARKS

    def run(self, attempt: Attempt, task: Task, *, seeded: bool) -> Batch:
        report, subject = Report(self._process), self._subject
        # A search gives many alternatives the same seeds, so there generators end alike by right.
        calls = self._calls_to_mark(task) if seeded and not task.explores else []
        model, numbers = subject.model, itertools.count()

        def after(returned: Any) -> None:
            if (call := next(numbers)) < len(calls):
                self._mark(report, *calls[call])
            if call and call == self._simulation.batch_means - 1:
                report.outputs = self._outputs_of(returned, task)

        if calls or self._simulation.batch_means > 1:
            # After a failure, calls are no longer in the order of the rows.
            model = followed_by(model, after, calls.clear)
        self._tasks += 1
        if self._tasks <= _WATCHED_TASKS:
            with (watch := Watch(subject.command, subject.since)).during():
                batch = attempt(task, model)
            report.files, report.overlapping = watch.uses(), subject.shared_while_waiting()
        else:
            batch = attempt(task, model)
        self._may_mark += _MARKS_A_SECOND * batch.seconds
        batch.report = report
        return batch

    def repeat(self, attempt: Attempt, task: Task) -> Batch:
        """It leaves every generator as it found it."""
        began, generators = time.perf_counter(), SavedStates()
        batch = Batch(report=Report(self._process))
        try:
            Inquiry(self._subject, attempt, task, batch.report).carry_out()
        except KeyboardInterrupt:
            batch.interrupted = True
        except Exception as error:  # the user's objects may do anything when they are looked at
            batch.report.trouble = str(error)
        finally:
            generators.restore()
        batch.seconds = time.perf_counter() - began
        return batch

    def _calls_to_mark(self, task: Task) -> list[tuple[int, int]]:
        """The alternative and a key of the task's first calls."""
        block, repeats = self._simulation.block, self._simulation.batch_means
        alternatives = [-1] if block else task.alternative[:_FREE_MARKS].tolist()
        if self._may_mark < 1 or all(self._marked[each] >= MARKED for each in alternatives):
            return []
        rows = Rows.of(task)[:: block or 1][: int(self._may_mark) // repeats + 1].calls(repeats)
        keys = (rows.alternative << 32 | rows.replication).tolist()
        return [(-1 if block else key >> 32, key) for key in keys]

    def _mark(self, report: Report, alternative: int, key: int) -> None:
        if (before := self._marked[alternative]) < MARKED:
            self._marked[alternative], self._may_mark = before + 1, self._may_mark - 1
            if marks := streams.marks():
                report.endings[key] = GeneratorStates(alternative, not before, marks)

    def _outputs_of(self, returned: Any, task: Task) -> Outputs | None:
        simulation = self._simulation
        with contextlib.suppress(outputs.BadOutput):
            if not simulation.block:
                return OutputTable.of_calls([simulation.asked.of_call(returned)]).values
            rows = min(simulation.block, int(task.count.sum()))
            return simulation.asked.of_block(returned, rows, lenient=True).values
        return None
