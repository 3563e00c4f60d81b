"""Record the replications that failed without stopping the run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.study.round import Replications
from stopping.answer import Answer
from stopping.arrays import Bools, Ints
from workers.task import Batch, Failure

_MOST_NAMED = 3  # kinds of failure


@dataclass(frozen=True)
class Fault:
    """The replication that failed."""

    alternative: int
    replication: int
    failure: Failure
    fatal: bool = False  # whether it is one that stops a run
    explored: tuple[float, ...] | None = None  # its design, if it was to steer a search


class Failures:
    """One thread may add while another reads."""

    def __init__(self) -> None:
        self.attempts: dict[int, list[Failure]] = {}  # those that failed, by ``Replications`` key
        self.lost_at: dict[int, int] = {}  # by alternative, its first replication with no output
        self._texts: dict[tuple[str, str], Failure] = {}  # most failures of a run read alike

    def add(self, keys: Ints, batch: Batch, new: Bools) -> None:
        """The failed attempts at the ``new`` rows of a batch, whose keys these are."""
        lost = batch.outputs.failed
        for row in (row for row in batch.dropped if new[row]):
            alike = [self._texts.setdefault((f.what, f.traceback), f) for f in batch.dropped[row]]
            self.attempts.setdefault(int(keys[row]), alike)
            if lost[row]:
                alternative, replication = map(int, Replications.parts_of(keys[row]))
                self.lost_at[alternative] = min(
                    self.lost_at.get(alternative, replication), replication
                )

    def counts(self, within: Ints) -> Ints:
        """Each alternative's failed attempts at its first ``within`` replications."""
        keys = self._keys(within)
        sizes = [len(self.attempts[key]) for key in keys.tolist()]
        return np.bincount(Replications.parts_of(keys)[0], sizes, len(within)).astype(np.int64)

    def examples(self, answer: Answer) -> list[Fault]:
        """Among those that an answer counts, the first of each of the first few kinds."""
        found: dict[str, Fault] = {}
        for key in self._keys(answer.counts + answer.excluded).tolist() if self.attempts else ():
            failure = self.attempts[key][0]
            if (kind := failure.what.partition("\n")[0]) not in found:
                alternative, replication = map(int, Replications.parts_of(np.array(key)))
                found[kind] = Fault(alternative, replication, failure)
                if len(found) == _MOST_NAMED:
                    break
        return list(found.values())

    def table(self) -> dict[str, list[Any]]:
        """Columns with a row for each failed attempt."""
        rows = [
            (
                *map(int, Replications.parts_of(np.array(key))),
                attempt,
                failure.what,
                failure.traceback,
            )
            for key in sorted(self.attempts)
            for attempt, failure in enumerate(self.attempts[key])
        ]
        names = "alternative", "replication", "attempt", "error", "traceback"
        return {name: [row[place] for row in rows] for place, name in enumerate(names)}

    def _keys(self, within: Ints) -> Ints:
        keys = np.sort(np.array(list(self.attempts), dtype=np.int64))
        alternative, replication = Replications.parts_of(keys)
        early: Ints = keys[replication < within[alternative]]
        return early
