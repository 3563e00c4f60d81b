"""Keep a run's individual outputs in memory, and look them up by alternative and replication."""

from array import array
from collections.abc import Iterable

import numpy as np

from orchestrator.study.round import Replications, Round, Segments
from orchestrator.study.settings import Existing
from stopping.answer import Answer
from stopping.arrays import Bools, Ints, ranges
from stopping.numerics.moments import Moments
from stopping.observed import Observed
from workers.output_table import OutputTable

MOST_KEPT = 4_000_000  # numbers; a longer run has its outputs only in its folder
_CHUNK = 1 << 20


class Ledger:
    """Outputs by (alternative, replication), with room for those in the ``segments``."""

    def __init__(self, k: int, segments: Iterable[Segments]) -> None:
        self._held = np.zeros(k, dtype=np.int64)  # one past each alternative's last replication
        for at, first, count in segments:
            np.maximum.at(self._held, at, (first + count).astype(np.int64))
        self._start = np.cumsum(self._held) - self._held
        self.outputs = OutputTable.blank(int(self._held.sum()))

    def put(self, segments: Segments, outputs: OutputTable) -> Bools:
        """Returns which rows are new. If a replication comes twice, the first counts."""
        at, first, count = segments
        return self.outputs.fill(ranges(self._start[at] + first, count.astype(np.int64)), outputs)

    def fill(self, round_: Round) -> None:
        """Give a round the outputs that are here for it."""
        if (round_.first < self._held[round_.alternative]).any():
            for low in range(0, round_.size, _CHUNK):
                alternative, replication = round_.rows(low, min(low + _CHUNK, round_.size))
                rows = np.flatnonzero(replication < self._held[alternative])
                round_.fill(
                    low + rows, self.outputs[(self._start[alternative] + replication)[rows]]
                )

    def between(self, low: Ints | int = 0, high: Ints | None = None) -> Replications:
        """Each alternative's replications from ``low`` to before ``high``, failed ones too."""
        high = self._held if high is None else np.minimum(high, self._held)
        count, first = np.maximum(high - low, 0), low + np.zeros_like(high)
        alternative, replication = np.repeat(np.arange(len(count)), count), ranges(first, count)
        outputs = self.outputs[self._start[alternative] + replication]
        found = Replications(Replications.keys_of(alternative, replication), outputs)
        return found[~outputs.waiting] if outputs.waiting.any() else found

    def observed(self, answer: Answer, data: Existing | None, *, paired: bool) -> Observed:
        """The outputs behind an answer: no discarded ones, nor an excluded alternative's."""
        question, kept = answer.question, ~answer.excluded
        used = self.between(0, answer.counts * kept)
        earlier = {} if data is None else data.moments
        names = answer.outputs.keys() - question.statistics.keys()
        if question.objective not in question.statistics and (
            question.is_simple or question.objective in {*self.outputs.values, *earlier}
        ):
            names.add(question.objective)
        names_in_order = [*(name for name in question.outputs if name in names)][:1] + sorted(names)
        return Observed(
            k=len(kept),
            alternative=used.alternative,
            replication=used.replication,
            values={name: used.outputs.column(name) for name in names_in_order},
            paired=paired,
            earlier={n: Moments(*(kept * v for v in vars(m).values())) for n, m in earlier.items()},
        )


class OutputLog:
    """Collects a study's rounds in little memory. Unless ``whole``, it gives up on too many."""

    def __init__(self, *, whole: bool) -> None:
        self.whole, self.is_long = whole, False
        self._rows, self._segments = 0, bytearray()
        self._values: dict[str, array[float]] = {}

    def add(self, round_: Round) -> None:
        names = self._values | round_.outputs.values
        self.is_long |= (self._rows + round_.size) * len(names) > MOST_KEPT
        if self.is_long and not self.whole:
            self._segments, self._values = bytearray(), {}
            return
        segments = np.column_stack((round_.alternative, round_.first, round_.count))
        self._segments += segments.astype(np.int64, copy=False).tobytes()
        for name in names:
            if name not in self._values:
                self._values[name] = array("d", [np.nan]) * self._rows
            self._values[name].frombytes(round_.outputs.column(name).tobytes())
        self._rows += round_.size

    def ledger(self, k: int) -> Ledger:
        at, first, count = np.frombuffer(bytes(self._segments), np.int64).reshape(-1, 3).T
        ledger = Ledger(k, [(at, first, count)])
        values = {name: np.array(cells) for name, cells in self._values.items()}
        ledger.put((at, first, count), OutputTable.of(values, int(count.sum())))
        return ledger
