"""Find the Pareto front of points, which are an array's columns. Larger is better in every row."""

import numpy as np

from stopping.arrays import Bools, Floats, Ints


def of(points: Floats, among: Ints, within: Floats | float = 0.0) -> Ints:
    """Those of ``among`` that no other is at least as good as in every row; of equals, the first.

    With ``within``, a point is also left out if a member comes that close to it in every row.
    """
    if not len(among):
        return among
    if len(points) == 1:
        return np.array([among[points[0, among].argmax()]])
    left: Ints = among[np.lexsort(-points[::-1, among])]
    if len(points) == 2:
        second = points[1, left]
        left = np.compress(np.append(True, second[1:] > np.maximum.accumulate(second)[:-1]), left)
        if not np.any(within):
            return left
    members = []
    while len(left):
        members.append(left[0])
        left = left[(points[:, left] > (points[:, left[0]] + within)[:, None]).any(axis=0)]
    return np.array(members)


def beaten(points: Floats, by: Floats) -> Bools:
    """Whether one of ``by`` is better than each point in every row."""
    result, left = np.ones(points.shape[1], dtype=np.bool_), np.arange(points.shape[1])
    for point in by.T:
        left = left[(points[:, left] >= point[:, None]).any(axis=0)]
    result[left] = False
    return result
