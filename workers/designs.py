"""The factor values of the alternatives that a search generates, which are sent with each task."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stopping.arrays import Ints

EXPLORING = -1  # the random stream of every call that steers a search, and of no other


@dataclass(frozen=True, eq=False)
class Designs:
    """The factors of the alternatives ``at``, which ascend.

    The model is bound to a table of examples. A listed level may be any object, so it is given as
    its row in that table, and never sent again.
    """

    at: Ints
    rows: dict[str, Ints]
    numbers: dict[str, NDArray[Any]]  # with a second dimension for a tuple
    exploring: bool = False

    def take(self, at: Ints) -> "Designs":
        """Those of these alternatives, which may repeat."""
        places = self.at.searchsorted(at := np.unique(at))
        rows, numbers = ({n: v[places] for n, v in x.items()} for x in (self.rows, self.numbers))
        return replace(self, at=at, rows=rows, numbers=numbers)

    def column(self, factor: str, examples: NDArray[Any]) -> NDArray[Any]:
        """One factor's cells, of the same type as its examples."""
        if factor in self.rows:
            cells: NDArray[Any] = examples[self.rows[factor]]
            return cells
        if (numbers := self.numbers[factor]).ndim > 1:
            return np.fromiter(map(tuple, numbers.tolist()), object, len(numbers))
        return numbers.astype(examples.dtype)
