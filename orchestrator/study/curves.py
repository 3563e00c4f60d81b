"""Keep running means and variances of outputs that are curves. They affect no decision."""

from collections.abc import Container

import numpy as np

from orchestrator.study.failures import Fault
from orchestrator.study.round import Replications
from stopping.answer import MeanCurves
from stopping.arrays import Bools, Floats
from workers.curve import Shape
from workers.task import Failure

_TO_GO_ON = "Under any other on_error, the run goes on without this curve, and drops nothing else."


class CurveSums:
    """Holds three numbers for each point of each alternative, however many replications come."""

    def __init__(self) -> None:
        self.shapes: dict[str, Shape] = {}  # of the first curve of each name
        self.faults: dict[str, Fault] = {}  # the first of another shape, which ends that curve
        self._sums: dict[str, dict[int, Floats]] = {}  # the count, the mean and m2, by alternative

    def add(self, rows: Replications, numbers: Container[str] = ()) -> None:
        """``rows`` are in order. ``numbers`` are the outputs that earlier rows had a number for."""
        for name in self.shapes | rows.outputs.curves:
            cells, first = rows.outputs.cells(name), Shape(1) if name in numbers else None
            single = np.isfinite(rows.outputs.column(name))
            held = np.array([cell is not None for cell in cells], np.bool_)
            for row in np.flatnonzero(held | single).tolist() if name not in self.faults else ():
                shape = cells[row].shape if held[row] else Shape(1)
                known = self.shapes.setdefault(name, first or shape)
                if shape is not known and (said := shape.objection(name, known)):
                    where = int(rows.alternative[row]), int(rows.replication[row])
                    self.faults[name] = Fault(*where, Failure(0, f"{said}\n{_TO_GO_ON}"))
                    break
            if name not in self.faults and held.any():
                who, starts = np.unique(rows.alternative[held], return_index=True)
                for i, own in zip(who.tolist(), np.split(cells[held], starts[1:]), strict=True):
                    self._merge(name, i, np.array([cell.values for cell in own], np.float64))

    def means(self, kept: Bools) -> dict[str, MeanCurves]:
        """Of the alternatives that are ``kept``."""
        found = {}
        for name, shape in self.shapes.items():
            sums = {} if name in self.faults else self._sums.get(name, {})
            at = np.array([i for i in sorted(sums) if kept[i]], np.int64)
            table = np.array([sums[i] for i in at.tolist()]).reshape(len(at), 3, shape.length)
            n, mean, m2 = table.transpose(1, 0, 2)
            with np.errstate(invalid="ignore", divide="ignore"):
                stderr = np.where(n > 1, np.sqrt(m2 / (n - 1) / n), np.nan)
            why = self.faults[name].failure.what.partition("\n")[0] if name in self.faults else ""
            mean = np.where(n > 0, mean, np.nan)
            found[name] = MeanCurves(at, n.copy(), mean, stderr, shape.labels, shape.dates, why)
        return found

    def _merge(self, name: str, i: int, values: Floats) -> None:
        """The pairwise update of Chan, Golub and LeVeque, point by point."""
        sums = self._sums.setdefault(name, {})
        if i not in sums:
            sums[i] = np.zeros((3, values.shape[1]))
        (old, mean, m2), known = sums[i], np.isfinite(values)
        new = known.sum(axis=0)
        centre = np.where(known, values, 0.0).sum(axis=0) / np.maximum(new, 1)
        gap, share = centre - mean, new / np.maximum(old + new, 1)
        m2 += np.square(np.where(known, values - centre, 0.0)).sum(axis=0) + gap * gap * old * share
        mean += gap * share
        old += new
