"""Making each replication the mean of several calls. A call that fails is tried again by itself."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from stopping.arrays import Floats
from workers.curve import Curve
from workers.output_table import DONE, OutputTable
from workers.task import Batch, Failure, Rows

_MOST_CALLS = 4096  # at a time, unless one replication has more

Calls = Callable[[Rows, int], Batch]  # makes all these calls; takes their first row in the task


def batch_means(run: Calls, rows: Rows, size: int, block: int | None, seconds: float) -> Batch:
    """The means of ``size`` calls for as many of the rows as are begun within ``seconds``."""
    began = time.perf_counter()
    whole = Batch(OutputTable.blank(len(rows)))
    low = 0
    step = block or 1
    while low < len(rows):
        part, sums = rows[low : low + step], _Sums(size)
        # A block holds one call of each of its rows. Otherwise a row's calls follow each other.
        width, kept = 1 if block else size, len(part)
        for first in range(0, size, width):
            calls = part.calls(size, first, width)
            batch = run(calls, low)
            for call, failures in batch.dropped.items():
                whole.dropped.setdefault(low + call // width, []).extend(failures)
            if batch.failure or batch.interrupted:
                whole.failure, whole.interrupted = batch.failure, batch.interrupted
                kept = 0 if block else len(batch.outputs) // width
                if whole.failure:
                    whole.failure.offset = low + whole.failure.offset // width
                if block:
                    break
            sums.add(batch.outputs[: kept * width], width)
        if sums.uneven is not None:
            whole.failure, kept = sums.uneven, 0 if block else sums.uneven.offset
            whole.failure.offset += low
        if kept:
            whole.outputs[low : low + kept] = sums.means()[:kept]
        low, step = low + kept, block or min(2 * step, max(_MOST_CALLS // size, 1))
        if kept and not block and whole.outputs.failed[low - 1]:
            end = rows.end_of(low - 1)  # its alternative is lost, so the rest of it need not run
            whole.outputs.fail(slice(low, end))
            low = end
        if kept < len(part) or time.perf_counter() > began + seconds:
            break
    return whole.first(low, time.perf_counter() - began)


class _Sums:
    """Of each output over the calls of some rows, which come a few calls of every row at a time."""

    def __init__(self, size: int) -> None:
        self._size, self._calls = size, 0
        self._failed: Any = False  # for each row
        self._sums: dict[str, Floats] = {}
        self._constant: dict[str, Floats] = {}  # the value, where every call has had the same
        self._curves: dict[str, list[Curve | None]] = {}  # None once a call has lacked it
        self.uneven: Failure | None = None  # of the first row whose curves have different shapes

    def add(self, calls: OutputTable, width: int) -> None:
        self._failed |= calls.failed.reshape(-1, width).any(axis=1)
        for name in self._sums | calls.values:
            values = calls.column(name).reshape(-1, width)
            before = self._sums.get(name, np.full(len(values), np.nan if self._calls else 0.0))
            constant = self._constant.get(name, values[:, 0])
            with np.errstate(invalid="ignore"):
                self._sums[name] = np.column_stack((before, values)).cumsum(axis=1)[:, -1]
            self._constant[name] = np.where(
                (values == constant[:, None]).all(axis=1), constant, np.nan
            )
        for name in self._curves | calls.curves:
            self._add_curves(name, calls.cells(name).reshape(-1, width))
        self._calls += width

    def _add_curves(self, name: str, cells: Any) -> None:
        before = self._curves.get(name, [None] * len(cells))
        for row, own in enumerate(cells.tolist()):
            parts = [before[row], *own] if self._calls else own
            known = [part for part in parts if part is not None]
            said = next(filter(None, (c.shape.objection(name, known[0].shape) for c in known)), "")
            if said and (self.uneven is None or row < self.uneven.offset):
                self.uneven = Failure(row, said)
            before[row] = None
            if not said and len(known) == len(parts):
                before[row] = Curve(np.sum([c.values for c in known], axis=0), known[0].shape)
        self._curves[name] = before

    def means(self) -> OutputTable:
        """Equal values keep their value exactly, as it may be that of a limit.

        An output that lacks a number in any call has no mean.
        """
        means = OutputTable.blank(np.size(self._failed), DONE)
        for name, total in self._sums.items():
            mean = np.where(
                np.isnan(self._constant[name]), total / self._size, self._constant[name]
            )
            means.values[name] = np.where(np.isfinite(total), mean, np.nan)
        for name, totals in self._curves.items():
            cells = [total and Curve(total.values / self._size, total.shape) for total in totals]
            means.curves[name] = np.array(cells, object)
        means.fail(self._failed)
        return means
