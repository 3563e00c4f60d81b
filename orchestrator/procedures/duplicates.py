"""Detect alternatives whose outputs so far differ only by a constant."""

import numpy as np

from stopping.arrays import Floats, Ints


def duplicate_labels(centred: Floats) -> Ints:
    """A label for each row of outputs less their mean, shared by rows that are equal.

    The differences of two such alternatives have not varied, which is no more certainty than ten
    zeros from a 0/1 model are: they may be duplicates, or differ only in rare events.
    """
    # No rational combination of cos 1, cos 2, ... is zero, so unequal rows of counts stay apart.
    key = np.einsum("ij,j->i", centred, np.cos(np.arange(1, centred.shape[1] + 1)))
    order = np.argsort(key, kind="stable")
    size = np.sqrt(np.einsum("ij,ij->i", centred, centred))[order]
    labels = np.empty(len(key), dtype=np.int64)
    labels[order] = np.cumsum(np.diff(key[order], prepend=-np.inf) > 1e-12 * size)
    return labels
