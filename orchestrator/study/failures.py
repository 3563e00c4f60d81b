"""The replications that failed without stopping their run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.study.round import Replications
from stopping.arrays import Ints
from workers.task import Failure


@dataclass(frozen=True)
class Fault:
    """The replication that failed."""

    alternative: int
    replication: int
    failure: Failure


class Failures:
    """One thread may add while another reads."""

    def __init__(self) -> None:
        self.attempts: dict[int, list[Failure]] = {}  # those that failed, by ``Replications`` key
        self.lost_at: dict[int, int] = {}  # by alternative, its first replication with no output
        self._texts: dict[tuple[str, str], Failure] = {}  # most failures of a run read alike

    def add(self, key: int, failures: list[Failure], *, lost: bool) -> None:
        """``lost``: no attempt at this replication succeeded."""
        alike = [self._texts.setdefault((f.what, f.traceback), f) for f in failures]
        self.attempts.setdefault(key, alike)
        if lost:
            alternative, replication = map(int, Replications.parts_of(np.array(key)))
            self.lost_at[alternative] = min(self.lost_at.get(alternative, replication), replication)

    def counts(self, within: Ints) -> Ints:
        """Each alternative's failed attempts at its first ``within`` replications."""
        keys = self._keys(within)
        sizes = [len(self.attempts[key]) for key in keys.tolist()]
        return np.bincount(Replications.parts_of(keys)[0], sizes, len(within)).astype(np.int64)

    def firsts(self, within: Ints, most: int) -> list[Fault]:
        """Among the same, the first of each kind, as far as ``most`` kinds."""
        found: dict[str, Fault] = {}
        for key in self._keys(within).tolist():
            failure = self.attempts[key][0]
            if (kind := failure.what.partition("\n")[0]) not in found:
                alternative, replication = map(int, Replications.parts_of(np.array(key)))
                found[kind] = Fault(alternative, replication, failure)
                if len(found) == most:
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
