"""Test whether a vectorised model that takes only ``seed`` gives a row one output in any block.

It should, but ``default_rng(seed)`` also accepts the whole array. Running such a model ahead
would make the result depend on timing.
"""

import numpy as np

from orchestrator.study.round import Replications, Round
from workers.task import Batch, Loss, Task

BLOCK_BOUND = (
    "This vectorised model gives a row another output in another block, so it cannot run ahead and "
    "workers will idle. Draw each row from its own seed, or raise batch_size."
)
_ROWS = 255
_FEWEST_UNUSUAL = 8  # outputs other than the commonest, or they could agree by chance


class Probe:
    """Runs every other one of some finished rows again, in a block of their own."""

    def __init__(self, asked: list[str]) -> None:
        self._asked = asked
        self.passed: bool | None = None
        self.task: Task | None = None
        self._rows = Replications.joined([])

    def consider(self, round_: Round) -> None:
        """Collect rows from a complete round, until there are enough."""
        if self.task is None and self.passed is None and not self._telling():
            rows = np.arange(1, round_.size, max(2, round_.size // _ROWS))
            self._rows = Replications.joined([self._rows[-_ROWS:], round_.arrived(rows[:_ROWS])])

    def begin(self, seconds: float) -> Task | None:
        """The task to run, if one is due."""
        if self.task is not None or self.passed is not None or not self._telling():
            return None
        self.task = Task(*Replications.segments_of(self._rows.keys), seconds=seconds, alone=True)
        return self.task

    def end(self, answer: Batch | Loss) -> None:
        self.task = None
        if isinstance(answer, Batch):
            known = self._rows.outputs[: len(answer.outputs)]
            self.passed = answer.failure is None and all(
                np.array_equal(answer.outputs.column(name), known.column(name), equal_nan=True)
                for name in self._asked
            )
        elif answer.what:
            self.passed = False

    def _telling(self) -> bool:
        outputs = self._rows.outputs
        commonest = min(
            (
                np.unique(outputs.column(name), return_counts=True)[1].max(initial=0)
                for name in self._asked
            ),
            default=len(outputs),
        )
        return bool(len(self._rows) - commonest >= _FEWEST_UNUSUAL)
