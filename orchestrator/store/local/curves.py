"""Pack curves into a journal record, in the narrowest type that holds them exactly."""

import json
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from workers.curve import Curve, Shape
from workers.output_table import OutputTable

_TYPES = {name: np.dtype(f"<{name}") for name in ("u1", "i2", "i4", "f4", "f8")}


def packed(table: OutputTable) -> tuple[list[tuple[str, str, int]], list[NDArray[Any]]]:
    """For each name and shape: its name, type and length; and its rows, numbers and labels."""
    entries, arrays = [], []
    for name, cells in table.curves.items():
        rows: dict[Shape, list[int]] = {}
        for row, cell in enumerate(cells.tolist()):
            if cell is not None:
                rows.setdefault(cell.shape, []).append(row)
        for shape, at in rows.items():
            kind, numbers = _narrowest(np.concatenate([cell.values for cell in cells[at]]))
            labels = b"" if shape.labels is None else zlib.compress(json.dumps(shape[1:]).encode())
            entries.append((name, kind, shape.length))
            arrays += [np.array(at), numbers.view(np.uint8), np.frombuffer(labels, np.uint8)]
    return entries, arrays


def unpack(table: OutputTable, entries: Sequence[Any], arrays: Sequence[NDArray[Any]]) -> None:
    """Give the table the curves that ``packed`` made these of."""
    for place, (name, kind, length) in enumerate(entries):
        rows, numbers, text = arrays[3 * place : 3 * place + 3]
        labels, dates = json.loads(zlib.decompress(text.tobytes())) if len(text) else (None, False)
        shape = Shape(length, labels and tuple(labels), dates)
        lines = numbers.view(_TYPES[kind]).reshape(len(rows), length)
        table.curves[name] = table.cells(name)
        table.curves[name][rows] = [Curve(line, shape) for line in lines]


def _narrowest(values: NDArray[Any]) -> tuple[str, NDArray[Any]]:
    with np.errstate(invalid="ignore", over="ignore"):
        casts = ((name, values.astype(dtype)) for name, dtype in _TYPES.items())
        return next(cast for cast in casts if np.array_equal(cast[1], values, equal_nan=True))
