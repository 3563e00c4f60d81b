"""Compute the variances of all pairwise differences for KN, a few rows at a time."""

from dataclasses import dataclass

import numpy as np

from orchestrator.procedures.duplicates import duplicate_labels
from stopping.arrays import Bools, Floats, Ints
from stopping.numerics import borrowing
from stopping.numerics.moments import Moments

_TABULATED = 1024  # alternatives up to which the whole matrix is kept


@dataclass(eq=False)
class PairVariances:
    """Var(X_i - X_j) as left_i . right_j, so that memory is linear in k; or as a small table.

    Where two alternatives' differences have not varied, they count as independent, and one that
    has not varied at all borrows a variance.
    """

    left: Floats
    right: Floats | None = None  # None if ``left`` is the table itself
    duplicates: Ints | None = None

    @classmethod
    def known(cls, variances: Floats) -> "PairVariances":
        """From one variance for each independent alternative, or from a covariance matrix."""
        if variances.ndim == 1:
            return cls._factored(variances, np.empty((len(variances), 0)))
        own = np.diag(variances)
        return cls(own[:, None] + own - 2 * variances)

    @classmethod
    def estimated(
        cls, sample: Floats, scale: float, *, paired: bool, assume_normal: bool
    ) -> "PairVariances":
        """From a row of outputs for each alternative, times ``scale``.

        Unless ``paired``, covariances are taken to be zero.
        """
        centred = sample - sample[:, :1]
        centred -= centred.mean(axis=1, keepdims=True)
        centred *= scale / np.sqrt(sample.shape[1] - 1)
        own = np.einsum("ij,ij->i", centred, centred)
        if assume_normal:
            own[own == 0] = own.mean()
        else:  # as samples of two, whose sum of squares is their variance
            moments = Moments(np.full(len(own), 2), scale * sample.mean(axis=1), own, 0 * own)
            own = borrowing.variances(moments, assume_normal=False)
        if not paired:
            return cls.known(own)
        duplicates = duplicate_labels(centred)
        return cls._factored(
            own, centred, duplicates if duplicates.max() < len(duplicates) else None
        )

    @classmethod
    def _factored(
        cls, own: Floats, centred: Floats, duplicates: Ints | None = None
    ) -> "PairVariances":
        ones = np.ones(len(own))
        left, right = np.column_stack((own, ones, centred)), np.vstack((ones, own, -2 * centred.T))
        pairs = cls(left, right, duplicates)
        pairs._tabulate()
        return pairs

    def variances(self, rows: Ints) -> Floats:
        """A new array: the variances between ``rows`` and all alternatives."""
        if self.right is None:
            return self.left[rows]
        variances = self.left[rows] @ self.right
        if self.duplicates is not None:
            same = self.duplicates[rows, None] == self.duplicates
            np.copyto(variances, 2 * self.left[rows, :1], where=same)
        return variances

    def keep(self, keep: Bools) -> None:
        """Forget all other alternatives."""
        if self.right is None:
            self.left = self.left[keep][:, keep]
            return
        self.left, self.right = self.left[keep], self.right.compress(keep, axis=1)
        self.duplicates = None if self.duplicates is None else self.duplicates[keep]
        self._tabulate()

    def _tabulate(self) -> None:
        if len(self.left) <= _TABULATED:
            self.left, self.right = self.variances(np.arange(len(self.left))), None
