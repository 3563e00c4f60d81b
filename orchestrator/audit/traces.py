"""Compare different calls of a model, to detect constant seeds and shared files."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from orchestrator.audit.files import FileUse
from orchestrator.audit.reports import MARKED, GeneratorStates, Process, Report
from stopping.arrays import Floats

_ALIKE = 4  # calls; fewer may meet by chance, if a model draws its own seeds from a small range
_MOST_ALTERNATIVES = 4096
_BY_CHANCE = 0.005  # for outputs of two values; for continuous ones the chance is nil
_FIXED_NAME = 3  # writings of a file: one that is named after its replication has at most two


class Endings:
    """Where calls have left the global generators."""

    def __init__(self) -> None:
        self._known: dict[int, dict[int, GeneratorStates]] = defaultdict(dict)

    def frozen(self, report: Report) -> list[str]:
        """The generators that end in one place after several calls of an alternative."""
        names = set()
        for key, ending in report.endings.items():
            if len(self._known) > _MOST_ALTERNATIVES:
                self._known.clear()
            if len(known := self._known[ending.alternative]) < 2 * MARKED:
                known[key] = ending
                for mark in ending.marks:
                    alike = [other for other in known.values() if mark in other.marks]
                    if len(alike) >= _ALIKE and not all(other.is_first for other in alike):
                        names.add(mark[0])
        return sorted(names)


def is_numbering(values: Floats) -> bool:
    """Whether an output just counts rows or calls, so that it recurs by right."""
    return bool(2 * np.count_nonzero(np.diff(values) == 1) >= len(values))


class Starts:
    """One output of a program's starts, where each makes several replications.

    Args:
        among: How many outputs are tested, which share the chance of a false alarm.
    """

    def __init__(self, size: int, among: int) -> None:
        self._size, self._by_chance = size, _BY_CHANCE / among
        self._first: dict[int, tuple[int, Floats]] = {}  # by alternative: where it began, and what
        self._chance = 0.0  # the logarithm of at most how likely all that was alike is
        self._any_differed = False

    def same_again(self, alternative: int, replication: int, outputs: Floats) -> str:
        """Of a start that begins here. Says what was seen, if all are alike beyond chance.

        Whatever their distribution, each order of a start's outputs is as likely as another.
        """
        if self._any_differed or len(outputs) != self._size or not np.isfinite(outputs).all():
            return ""
        one, first = self._first.setdefault(alternative, (replication, outputs))
        self._any_differed = not np.array_equal(first, outputs)
        if self._any_differed or one == replication:
            return ""
        ties = np.unique(outputs, return_counts=True)[1].tolist()
        self._chance += sum(math.lgamma(count + 1) for count in ties) - math.lgamma(self._size + 1)
        if self._chance > math.log(self._by_chance):
            return ""
        return (
            f"replications {one} to {one + self._size - 1} of alternative {alternative} are the "
            f"same as {replication} to {replication + self._size - 1}"
        )


class Files:
    """The files that calls have written and read. With ``overlap``, one process has many calls."""

    def __init__(self, *, overlap: bool = False) -> None:
        self._overlap = overlap
        self._uses: dict[str, set[tuple[FileUse, Process]]] = defaultdict(set)
        self._repeated: set[str] = set()  # used in a repeat, so not only to set something up

    def add(self, report: Report) -> None:
        for path, use in report.files.items():
            self._uses[path].add((use, report.process))
        self._repeated.update(report.files if report.runs else ())

    def any_in_common(self) -> bool:
        return any(len({user for _, user in uses}) > 1 for uses in self._uses.values())

    def inherited(self, *, blindly: bool) -> list[str]:
        """Those that pass from call to call; ``blindly``, also those that only seem to."""
        return _shown(
            path
            for path in self._repeated
            if self._is(path, "inherited")
            or (blindly and self._is(path, "unknown") and len(self._users(path)) == 1)
        )

    def shared(self, *, blindly: bool) -> list[str]:
        """Those that several workers use; ``blindly``, also those that they only seem to."""
        return _shown(
            path
            for path in self._repeated
            if len(users := [*self._users(path)] * (1 + self._overlap)) > 1
            and (
                blindly or (self._is(path, "scratch") and len({u.host for u in users}) < len(users))
            )
        )

    def _is(self, path: str, how: str) -> bool:
        return any(use.how == how for use, _ in self._uses[path])

    def _users(self, path: str) -> set[Process]:
        """The processes that used it; empty unless every call and worker uses this one name."""
        users = {user for _, user in self._uses[path]}
        writings = {use.written for use, _ in self._uses[path]}
        is_own = not {str(user.pid) for user in users}.isdisjoint(re.findall(r"\d+", path))
        is_fixed = len(writings) >= _FIXED_NAME and not (is_own and len(users) > 1)
        return users if is_fixed else set()


def _shown(paths: Iterable[str]) -> list[str]:
    return sorted(path.removeprefix(os.path.join(os.getcwd(), "")) for path in paths)
