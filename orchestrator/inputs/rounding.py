"""Round the alternatives' long real numbers for display, keeping different values different."""

import math
from typing import Any

import numpy as np
import pandas as pd

from stopping.arrays import Floats
from workers.call.declared import is_reference

_FEWEST = 4  # significant digits
_TYPED = 8  # a number with no more digits than this was probably chosen, and is left alone
_EXACT = 17


def rounded(value: float, digits: int) -> float:
    """To so many significant digits, and at least one decimal."""
    if not math.isfinite(value) or float(f"{value:.{_TYPED}g}") == value:
        return value
    return float(f"{value:.{max(digits, math.floor(math.log10(abs(value))) + 2)}g}")


def telling_digits(values: Floats) -> int:
    """The fewest digits at which no two different values are rounded to the same."""
    values = np.unique(values[np.isfinite(values)])
    gaps, sizes = np.diff(values), np.maximum(abs(values[:-1]), abs(values[1:]))
    for digits in range(_FEWEST, _EXACT):
        close = np.flatnonzero(gaps <= 2 * sizes * 10.0 ** (1 - digits))
        if all(rounded(values[j], digits) < rounded(values[j + 1], digits) for j in close):
            return digits
    return _EXACT


class Rounding:
    """Shows a table's cells. A column is examined only when one of its cells needs that."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        self._digits: dict[str, int] = {}

    def of(self, column: str, cell: Any) -> Any:
        """A real number rounded, an ``ObjectRef`` numbered in its column, or else the cell."""
        if is_reference(cell):
            references = dict.fromkeys(filter(is_reference, self._frame[column]))
            return f"<object {list(references).index(cell) + 1}>"
        if type(cell) is not float or rounded(cell, _FEWEST) == cell:
            return cell
        if column not in self._digits:
            cells = self._frame[column]
            if cells.dtype == object:
                cells = cells[[isinstance(each, int | float | np.floating) for each in cells]]
            self._digits[column] = telling_digits(cells.to_numpy(float, na_value=np.nan))
        return rounded(cell, self._digits[column])
