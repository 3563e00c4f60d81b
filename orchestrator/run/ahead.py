"""Track the replications that are run before they are planned: queued, under way or finished."""

from collections.abc import Iterable

import numpy as np

from orchestrator.study.round import Replications, Round
from stopping.arrays import Bools, Ints, ranges
from workers.task import Task

_NONE = np.empty(0, dtype=np.int64)


class Ahead:
    """Keeps account by ``Replications`` keys. A replication leaves it when a round takes it."""

    def __init__(self, planned: Ints, per_start: int = 1) -> None:
        self._per_start = per_start  # only the first replication of a program's start is queued
        self._planned = planned.copy()  # of each alternative, as far as rounds have been shown
        self._queue = _NONE  # most wanted first
        self.away: dict[Task, Ints] = {}
        self._reserve: list[Replications] = []
        self._failed = _NONE  # not tried again unless they are planned
        self._fatal = _NONE  # of those, the ones that cost a worker
        self.started = 0  # and not planned
        self.wanted = 0  # by the last guess

    @property
    def queued(self) -> int:
        return len(self._queue)

    @property
    def reserve(self) -> Replications:
        if len(self._reserve) != 1:
            self._reserve = [Replications.joined(self._reserve)]
        return self._reserve[0]

    def is_planned(self, keys: Ints) -> Bools:
        alternative, replication = Replications.parts_of(keys)
        planned: Bools = replication < self._planned[alternative]
        return planned

    def serve(self, round_: Round) -> Ints:
        """Give a new round the outputs in reserve. Returns its rows that are under way."""
        self._planned[round_.alternative] = round_.first + round_.count
        if not self.started and not self.queued:
            return _NONE
        reserve = self.reserve
        round_.take(reserve)
        self._reserve = [reserve[~self.is_planned(reserve.keys)]]
        self._queue, self._failed, self._fatal = (
            keys[~self.is_planned(keys)] for keys in (self._queue, self._failed, self._fatal)
        )
        self.started = len(self._taken())
        return round_.find(np.concatenate([_NONE, *self.away.values()]))[1]

    def counts(self) -> Ints:
        """Each alternative's replications that are started, and not planned."""
        return np.bincount(Replications.parts_of(self._taken())[0], minlength=len(self._planned))

    def want(self, counts: Ints) -> None:
        """Queue so many more of each alternative: its lowest numbers that nothing has taken."""
        counts = counts.copy()
        # Where one replication has cost a worker, the alternative's next ones might too.
        counts[Replications.parts_of(self._fatal)[0]] = 0
        at = np.flatnonzero(counts)
        span = counts[at] + self.counts()[at]
        keys = Replications.keys_of(np.repeat(at, span), ranges(self._planned[at], span))
        keys = keys[~np.isin(keys, self._taken())]
        alternative = Replications.parts_of(keys)[0]
        turn = (np.arange(len(keys)) - alternative.searchsorted(alternative) + 1) / counts[
            alternative
        ]
        due = (turn <= 1) & (Replications.parts_of(keys)[1] % self._per_start == 0)
        self._queue = keys[due][np.argsort(turn[due], kind="stable")]
        self.wanted = len(self._queue)

    def take(self, rows: int, seconds: float) -> Task:
        """A task of the next ``rows`` in the queue."""
        keys, self._queue = np.sort(self._queue[:rows]), self._queue[rows:]
        task = Task(*Replications.segments_of(keys), seconds=seconds, alone=True)
        self.away[task] = keys
        self.started += len(keys)
        return task

    def keep(self, outputs: Replications, rounds: Iterable[Round]) -> int:
        """Put outputs in their rounds, or else in reserve. Returns how many are new."""
        planned = self.is_planned(outputs.keys)
        new = sum(round_.take(outputs) for round_ in rounds) if planned.any() else 0
        self._reserve.append(outputs[~planned])
        return new + int(self._reserve[-1].outputs.done.sum())

    def count_as_started(self, keys: Ints) -> None:
        """For replications that a program made without being asked for them."""
        self.started += int(np.count_nonzero(~self.is_planned(keys)))

    def adopt(self, stored: Replications) -> None:
        """Take over what an earlier call ran ahead."""
        self._reserve.append(stored)
        self.started += len(stored)

    def give_up(self, keys: Ints, *, failed: int = 0, fatal: bool = False) -> None:
        """These came back without outputs. The first ``failed`` are not to be guessed again."""
        unplanned = ~self.is_planned(keys)
        spoilt = keys[:failed][unplanned[:failed]]
        self._failed = np.append(self._failed, spoilt)
        if fatal:
            self._fatal = np.append(self._fatal, spoilt)
        self.started -= int(unplanned.sum()) - len(spoilt)

    def _taken(self) -> Ints:
        keys: Ints = np.concatenate([self.reserve.keys, self._failed, *self.away.values()])
        return keys[~self.is_planned(keys)]
