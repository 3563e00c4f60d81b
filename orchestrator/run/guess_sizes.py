"""Work out how many replications to run ahead at a time, and how many go into one task."""

from collections.abc import Sequence

from orchestrator.run.schedule import Schedule
from orchestrator.study.round import Round
from workers.pool import Pool


class GuessSizes:
    """``rounds`` are those under way, oldest first, and are kept up to date by the caller."""

    def __init__(self, pool: Pool, schedule: Schedule, rounds: Sequence[Round]) -> None:
        self._pool, self._schedule, self._rounds = pool, schedule, rounds
        self._tasks = 1  # that the last guess was for

    def of_next_guess(self) -> int:
        """The replications to ask for: enough to keep the workers busy until the guess after."""
        pool = self._pool
        self._tasks = pool.idle + pool.size // (8 if pool.lanes == 1 else 2)
        return self._full_task()[0] * self._tasks

    def of_task(self, wanted: int) -> tuple[int, float]:
        """The replications and seconds of one task, if the last guess gave ``wanted`` in all."""
        rows, seconds = self._full_task()
        if self._pool.lanes > 1:  # where few are wanted, each lane gets some
            rows = min(rows, max(wanted // self._tasks, 1))
        return rows, seconds

    def _full_task(self) -> tuple[int, float]:
        """Guesses are cut as finely as the last round; or, after a first stage, as the next.

        Many lanes hold far more than a round, so theirs are coarser.
        """
        last = self._rounds[-1]
        planned = last.before + last.size
        if self._pool.lanes > 1:
            size = max(planned // 4, 1)
        else:
            size = min(last.size, max(planned // 50, 1))
        return self._schedule.task_size(size, self._pool.size)
