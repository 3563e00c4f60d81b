"""Going on after a replication fails, under ``on_error="exclude"`` or ``"skip"``.

A skipped replication is tried again with other random numbers until an attempt succeeds. Its
output is then still a pure function of (seed, alternative, replication), and the outputs of an
alternative are still independent draws, now conditional on success.
"""

import time
from collections.abc import Callable

import numpy as np

from stopping.arrays import Ints
from workers.call.outputs import OWN_NAME
from workers.output_table import FAILED, OutputTable
from workers.task import ATTEMPTS, Batch, Failure, Rows, Task

_PIECE = 256  # rows that are made ready at a time, as a failure wastes the rest of them
_LONGEST_TEXT = 8192
_NO_ROW = "\nNo row of the block fails alone. To have a row dropped, return NaN for it."

Run = Callable[[Rows, int, int], Batch]  # takes the rows, the attempt, and their offset in the task


def tolerate(run: Run, rows: Rows, task: Task, block: int | None, seconds: float) -> Batch:
    """The outputs of the rows begun within ``seconds``. A row fails if every attempt does."""
    began = time.perf_counter()
    whole, low = Batch(OutputTable.blank(len(rows))), 0
    while low < len(rows):
        at = np.arange(low, min(low + (block or _PIECE), len(rows)))
        for attempt in range(task.attempt, ATTEMPTS[task.on_error]):
            piece = (_block if block else _singles)(run, rows[at], attempt, int(at[0]))
            if piece.interrupted or piece.failure:
                whole.interrupted, whole.failure = piece.interrupted, piece.failure
                if piece.failure:
                    piece.failure.offset = int(at[piece.failure.offset])
                return whole.first(low if block else int(at[0]), time.perf_counter() - began)
            at = at[: len(piece.outputs)]
            _put(whole, at, piece)
            if attempt == task.attempt:
                high = int(at[-1]) + 1
            if not len(at := at[piece.outputs.failed]):
                break
        low = high
        if len(at) and not block:  # its alternative is lost, so the rest of it need not run
            low = rows.end_of(int(at[0]))
            whole.outputs.fail(slice(high, low))
        if time.perf_counter() > began + seconds:
            break
    return whole.first(low, time.perf_counter() - began)


def _singles(run: Run, rows: Rows, attempt: int, offset: int) -> Batch:
    """The rows up to the first that fails, and that one."""
    batch = run(rows, attempt, offset)
    if batch.failure is None or _is_fatal(batch.failure):
        return batch
    outputs = OutputTable.joined([batch.outputs, OutputTable.blank(1, FAILED)])
    return Batch(outputs, dropped={len(batch.outputs): [batch.failure]})


def _block(run: Run, rows: Rows, attempt: int, offset: int) -> Batch:
    """A block that fails as a whole is run row by row, to find which rows are the cause."""
    batch = run(rows, attempt, offset)
    if batch.failure is not None and not _is_fatal(batch.failure):
        failure, batch = batch.failure, Batch(OutputTable.blank(len(rows)))
        for row in range(len(rows)):
            alone = _singles(run, rows[row : row + 1], attempt, offset)
            if alone.interrupted:
                return alone
            _put(batch, np.array([row]), alone)
        if not batch.outputs.failed.any():
            failure.what += _NO_ROW
            return Batch(failure=failure)
    for row in np.flatnonzero(batch.outputs.failed).tolist():
        batch.dropped.setdefault(row, [Failure(0, "returned no finite number for its row")])
    return batch


def _is_fatal(failure: Failure) -> bool:
    """An output with a statistic's name is no fault of a replication: the call must begin again."""
    return failure.what.startswith(OWN_NAME)


def _put(whole: Batch, at: Ints, piece: Batch) -> None:
    whole.outputs[at] = piece.outputs
    for row, failures in piece.dropped.items():
        kept = (Failure(0, f.what[:_LONGEST_TEXT], f.traceback[-_LONGEST_TEXT:]) for f in failures)
        whole.dropped.setdefault(int(at[row]), []).extend(kept)
