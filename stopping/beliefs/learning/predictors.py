"""Hold the alternatives' columns, encoded as numbers, for the learned prior's regressions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stopping.arrays import Bools


@dataclass(frozen=True, eq=False)
class Predictors:
    """A row for each alternative. A number is its rank in its column, and a gap is NaN."""

    names: tuple[str, ...]
    values: NDArray[np.float32]
    categorical: Bools  # columns whose values are codes, the most frequent first, with no order

    @classmethod
    def none(cls, k: int) -> "Predictors":
        return cls((), np.empty((k, 0), dtype=np.float32), np.empty(0, dtype=np.bool_))

    def __deepcopy__(self, memo: Any) -> "Predictors":
        return self
