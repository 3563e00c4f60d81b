"""Measure distances between alternatives by their columns, and compute kriging weights."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from stopping.arrays import Floats, Ints
from stopping.beliefs.learning.predictors import Predictors

_SWEEPS, _STEP = 3, 4.0  # over the columns, and the factor by which each changes a unit


class Distances:
    """A column's unit starts as its spread among the alternatives, each counted by its ``say``."""

    def __init__(self, predictors: Predictors, say: Floats) -> None:
        self._values, self._codes = predictors.values, predictors.categorical
        self._units = [_unit(*each, say) for each in zip(self._values.T, self._codes, strict=True)]

    def between(self, some: Ints | slice, others: Ints) -> Floats:
        """A row for each of ``some``. A gap in a column is no distance."""
        rows = self._values[some]
        square = np.zeros((len(rows), len(others)))
        for column, own, is_code, unit in zip(
            rows.T, self._values[others].T, self._codes, self._units, strict=True
        ):
            apart = np.nan_to_num(column[:, None] - own, copy=False)
            square += np.square(apart != 0 if is_code else apart, dtype=np.float64) / unit
        return np.sqrt(square)

    def weights(self, some: Ints | slice, known: Ints) -> tuple[Floats, Floats]:
        """The weights of ``some`` on the ``known``, which sum to 1, and how far the nearest is.

        This is ordinary kriging with a linear variogram, which has no parameter.
        """
        system = np.pad(self.between(known, known), (0, 1), constant_values=1.0)
        system[-1, -1] = 0.0
        solver, apart = np.linalg.pinv(system)[:, :-1], self.between(some, known)
        return apart @ solver[:-1] + solver[-1], apart.min(axis=1)

    def tune(self, error: Callable[[], float]) -> None:
        """Stretch or shrink one column at a time, while that lowers the ``error``."""
        least, units = error(), self._units
        for column in list(range(len(units))) * _SWEEPS:
            for factor in (_STEP, 1 / _STEP):
                units[column] *= factor
                if (now := error()) < least * (1 - 1e-6):  # by more than rounding
                    least = now
                    break
                units[column] /= factor


def _unit(column: NDArray[np.float32], is_code: bool, say: Floats) -> float:
    """The mean square distance between two alternatives in this column; infinite for none."""
    at = np.flatnonzero((say > 0) & ~np.isnan(column))
    if not len(at):
        return np.inf
    values, share = column[at].astype(np.float64), say[at] / say[at].sum()
    if is_code:
        unit = 1 - np.square(np.bincount(values.astype(np.int64), share)).sum()
    else:
        unit = 2 * (share * np.square(values - (share * values).sum())).sum()
    return float(unit) if unit > 1e-9 else np.inf
