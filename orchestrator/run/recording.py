"""Write the outputs that workers return to the journal, and their failures to the log."""

import numpy as np

from orchestrator.store.local.journal import Writer
from orchestrator.store.local.logs import Logs
from orchestrator.store.local.records import Stored, write_outputs
from orchestrator.study.round import Replications, Segments
from stopping.arrays import Bools, Ints
from workers.task import Batch, Failure

_MOST_LETTERS = 200  # of an error's message, in the log


class Recorder:
    def __init__(self, stored: Stored, journal: Writer | None, logs: Logs) -> None:
        self._stored, self._journal, self._logs = stored, journal, logs
        self.exploring = False  # whether alternatives are just places in a search's generation

    def outputs(self, segments: Segments, batch: Batch) -> None:
        if self._journal is not None:
            write_outputs(self._journal, segments, batch, self._stored.edition)

    def dropped(self, keys: Ints, batch: Batch, new: Bools | None = None) -> None:
        """The attempts that failed and were passed over. ``new`` rows had no output yet."""
        if batch.dropped:
            new = np.ones(len(batch.outputs), np.bool_) if new is None else new
            self._stored.failures.add(keys, batch, new)
            first, more = min(batch.dropped), len(batch.dropped) - 1
            how = f", and {more:,} more in its task," if more else ""
            self.failure(keys[first], batch.dropped[first][0], how)

    def failure(self, key: Ints, failure: Failure, how: str = "") -> None:
        alternative, replication = Replications.parts_of(key)
        whose = "the search" if self.exploring else f"alternative {alternative}"
        which = f"Replication {replication} of {whose}{how}"
        what = failure.what.splitlines()[0]
        if what.startswith("raised") and (lines := failure.traceback.strip().splitlines()):
            what += f" ({lines[-1][:_MOST_LETTERS]})"
        self._logs.event("failure", f"{which} failed: the model {what}.")
