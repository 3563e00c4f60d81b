"""Turn the alternatives' scores or weights into whole numbers of replications for a round."""

from collections.abc import Callable

import numpy as np

from stopping.arrays import Floats, Ints, largest


def whole(shares: Floats, size: int) -> Ints:
    """Whole numbers in proportion to ``shares`` that sum to ``size``, by largest remainders."""
    exact = shares * (size / shares.sum())
    counts: Ints = exact.astype(np.int64)
    if left := size - int(counts.sum()):
        counts[largest(exact - counts, left)] += 1
    return counts


def fill(score: Floats, decay: Floats, n: Floats, size: int) -> Ints:
    """The round that brings the highest scores down to one level.

    A score is the log of the next replication's worth. It is taken to fall by
    ``decay * log(1 + x / n)`` over x more replications, with ``decay`` above 0.
    """
    counts = np.zeros(len(score), dtype=np.int64)
    top = largest(score, size)
    score, decay, n = score[top] - score.max(), np.minimum(decay[top], 1e6), n[top]
    # The total is convex in the level, so Newton's method rises to it from below.
    level = float((score - decay * np.log1p(size / n)).max())
    for _ in range(50):
        extra = n * np.expm1(np.maximum(score - level, 0) / decay)
        excess = extra.sum() - size
        if excess < 0.01 * size:
            break
        level += excess / ((n + extra) / decay)[extra > 0].sum()
    counts[top] = whole(extra, size)
    return counts


def greedy(scores: Callable[[Floats | float], Floats], n: Floats, size: int) -> Ints:
    """Nearly the round that giving out replications one at a time, to the top score, would make.

    ``scores(extra)`` are the scores once each alternative has had ``extra`` more. Two calls fix
    how fast they fall, so a round costs O(k) whatever its size.
    """
    score = scores(0.0)
    if size == 1:
        return np.bincount([score.argmax()], minlength=len(n)).astype(np.int64)
    extra = np.clip(n / 4, 1, size)
    decay = (score - scores(extra)) / np.log1p(extra / n)
    return fill(score, np.maximum(decay, 1.0), n, size)


def apportion(weights: Floats, size: int) -> Ints:
    """``whole`` over the alternatives that have a weight; evenly if none has."""
    if not weights.max() > 0:
        weights = np.ones(len(weights))
    live = np.flatnonzero(weights)
    exact = weights[live] / weights[live].sum() * size
    counts = np.zeros(len(weights), dtype=np.int64)
    counts[live] = exact
    counts[live[largest(exact - counts[live], size - int(counts.sum()))]] += 1
    return counts
