"""Store every output in replication order, for rules that need more than moments."""

import numpy as np

from stopping.arrays import Floats, Ints, ranges, read_only


class History:
    """A ragged array: row i holds alternative i's outputs, larger being better."""

    def __init__(self, k: int) -> None:
        self.n = np.zeros(k, dtype=np.int64)
        self._start = np.zeros(k, dtype=np.int64)
        self._room = np.zeros(k, dtype=np.int64)
        self._buffer: Floats = np.empty(0)
        self._used = 0

    def add(self, alternative: Ints, count: Ints, outputs: Floats) -> None:
        """Append ``count[j]`` consecutive ``outputs`` to each distinct row ``alternative[j]``."""
        need = self.n[alternative] + count
        full = need > self._room[alternative]
        if full.any():
            self._move(alternative[full], 2 * need[full])
        self._buffer[ranges(self._start[alternative] + self.n[alternative], count)] = outputs
        self.n[alternative] = need

    def row(self, i: int) -> Floats:
        """All of one alternative's outputs."""
        return read_only(self._buffer[self._start[i] : self._start[i] + self.n[i]])

    def block(self, alternative: Ints, first: int, stop: int) -> Floats:
        """Replications ``first`` to ``stop - 1``, a row per alternative. All must exist."""
        if (self.n[alternative] < stop).any():
            raise IndexError(f"not every alternative has {stop} outputs")
        return self.take(alternative[:, None], np.arange(first, stop))

    def take(self, alternative: Ints, replication: Ints) -> Floats:
        """The outputs at the given (broadcast) pairs, which must exist."""
        outputs: Floats = self._buffer[self._start[alternative] + replication]
        return outputs

    def _move(self, rows: Ints, room: Ints) -> None:
        start = self._used + np.cumsum(room) - room
        self._used += int(room.sum())
        if self._used > len(self._buffer):
            grown = np.empty(max(self._used, 2 * len(self._buffer)))
            grown[: len(self._buffer)] = self._buffer
            self._buffer = grown
        held = self.n[rows]
        self._buffer[ranges(start, held)] = self._buffer[ranges(self._start[rows], held)]
        self._start[rows], self._room[rows] = start, room
