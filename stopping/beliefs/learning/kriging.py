"""Distances between alternatives by their columns, and interpolation between a few of them."""

import numpy as np
from numpy.typing import NDArray

from stopping.arrays import Floats, Ints
from stopping.beliefs.learning.predictors import Predictors

_BLOCK = 1 << 14  # alternatives at a time


class Distances:
    """A column's unit is its spread among the alternatives, each counted by its ``say``."""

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

    def weights(self, known: Ints) -> tuple[NDArray[np.float32], Floats]:
        """Each alternative's weights on the ``known``, which sum to 1, and how far the nearest is.

        This is ordinary kriging with a linear variogram, which has no parameter.
        """
        k, count = len(self._values), len(known)
        system = np.pad(self.between(known, known), (0, 1), constant_values=1.0)
        system[count, count] = 0.0
        solver = np.linalg.pinv(system)[:, :count]
        weights, nearest = np.empty((k, count), np.float32), np.empty(k)
        for part in (slice(low, low + _BLOCK) for low in range(0, k, _BLOCK)):
            apart = self.between(part, known)
            weights[part], nearest[part] = apart @ solver[:-1] + solver[-1], apart.min(axis=1)
        weights[known] = np.eye(count)
        return weights, nearest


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
