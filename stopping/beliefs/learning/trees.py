"""Boosted trees that predict each alternative's mean without having seen its outputs."""

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from stopping.arrays import Bools, Floats, Ints
from stopping.beliefs.learning.predictors import Predictors
from stopping.numerics.executor import Executor

_FOLDS = 4
_MOST_ROWS = 200_000  # to learn from; the surfaces of the contenders use the rest
_FULL_WEIGHT = 16  # replications, beyond which the trees' own error outweighs the noise
_HEAVY = 100_000  # alternatives, from which a fold takes longer than starting a worker


def predict(
    predictors: Predictors, n: Ints, target: Floats, lot: Ints, executor: Executor
) -> Floats:
    """Each fold's predictions come from the other folds. ``lot`` is a random permutation."""
    seen = np.flatnonzero(n)
    centre, unit = float(np.median(target[seen])), float(target[seen].std())
    if not predictors.names or not unit:
        return np.full(len(n), float(target[seen].mean()))
    seen = seen[np.lexsort((lot[seen], -np.minimum(n[seen], 3)))[:_MOST_ROWS]]
    fold, calls = lot % _FOLDS, []
    for held_out in range(_FOLDS):
        rows = seen[fold[seen] != held_out]
        taught = predictors.values[rows], (target[rows] - centre) / unit
        weight = np.minimum(n[rows], _FULL_WEIGHT).astype(np.float64)
        calls.append((*taught, weight, predictors.categorical, predictors.values[fold == held_out]))
    predicted = np.empty(len(n))
    for held_out, part in enumerate(executor.map(boost, calls, heavy=len(n) >= _HEAVY)):
        predicted[fold == held_out] = centre + unit * part
    return predicted


def boost(
    rows: NDArray[np.float32],
    target: Floats,
    weight: Floats,
    categorical: Bools,
    asked: NDArray[np.float32],
) -> Floats:
    """Fit and predict in one thread, so that sums have one order wherever it runs."""
    from sklearn.ensemble import HistGradientBoostingRegressor  # slow to load

    known = ~np.isnan(rows).all(axis=0)
    if not known.any():
        return np.zeros(len(asked))
    model = HistGradientBoostingRegressor(
        learning_rate=0.25,
        max_iter=100,
        max_leaf_nodes=int(np.clip(np.sqrt(len(rows)) / 4, 6, 48)),
        min_samples_leaf=5,
        categorical_features=categorical[known],
        early_stopping=True,
        validation_fraction=0.15,
        n_iter_no_change=4,
        random_state=0,
    )
    with threadpool_limits(1):
        model.fit(rows[:, known], target, sample_weight=weight if weight.max() > 2 else None)
        predicted: Floats = model.predict(asked[:, known])
    return predicted
