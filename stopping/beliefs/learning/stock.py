"""Cache the learned prior's latest fit, and the moments that it was made from."""

from dataclasses import dataclass
from typing import Any

from stopping.arrays import Floats, Ints
from stopping.beliefs.learning.pattern import Pattern
from stopping.sample import Series

_REGROW = 2.0  # the growth in replications after which the trees are grown again


class Stock:
    """The moments at one time, and what has been worked out from them. Copies of a study share it.

    A fit waits until it is asked for, so a resumed run makes only the latest.
    """

    def __init__(self, series: Series, earlier: "Stock | None") -> None:
        self.moments, self.eligible = series.moments.turned(1.0), series.eligible
        self.total = int(series.moments.n.sum())
        grown = earlier is None or self.total >= _REGROW * (earlier.for_trees or earlier).total
        self.for_trees: Stock | None = None
        if earlier is not None and not grown:
            self.for_trees = earlier.for_trees or earlier
        self.trees: Floats | None = None
        self.fit: Fit | None = None

    def __deepcopy__(self, memo: Any) -> "Stock":
        return self


@dataclass(frozen=True, eq=False)
class Fit:
    """A pattern, and every alternative's posterior at the time of the fit."""

    pattern: Pattern
    top: float  # about the best mean
    mean: Floats
    scale: Floats
    variance: Floats  # of one output
    watched: Ints
