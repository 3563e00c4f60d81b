"""Describe a column's values, such as whether they repeat or count up, to help guess its role."""

import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stopping.arrays import Bools, Floats, Ints

_TIME = re.compile(r"(\d+ days?,? |\d{4}-\d\d-\d\d[ T])?\d+:\d\d(:\d\d)?([.,]\d+)?|P\w*T[\d.HMS]+")


def floats(cells: pd.Series) -> Floats:
    """The cells as floats, with NaN for all that is not a number."""
    if cells.dtype.kind in "mMc":
        return np.full(len(cells), np.nan)
    if cells.dtype.kind == "O":
        cells = cells.astype(object)
    numbers = cells if cells.dtype.kind in "biuf" else pd.to_numeric(cells, errors="coerce")
    return np.asarray(numbers.to_numpy(dtype=np.float64, na_value=np.nan))


def split(group: Ints, codes: Ints) -> Ints:
    """A number for each pair of a group and a code, in order of first appearance."""
    return np.asarray(pd.factorize(group * (codes.max() + 1) + codes)[0])


def repeated(codes: Ints) -> Bools:
    """Which of ``codes``, numbered in order of first appearance, have come before."""
    return np.asarray(np.diff(np.maximum.accumulate(codes), prepend=-1) == 0)


@dataclass(eq=False)
class Profile:
    """Each trait is worked out when it is first needed."""

    cells: pd.Series

    @cached_property
    def codes(self) -> Ints:
        try:
            codes = pd.factorize(self.cells, use_na_sentinel=False)[0]
        except TypeError:  # lists or dicts
            codes = pd.factorize(self.cells.map(repr))[0]
        return np.asarray(codes, dtype=np.int64)

    @cached_property
    def distinct(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def levels(self) -> list[Any]:
        """The distinct values, in the order of ``codes``."""
        return list(self.cells.iloc[~repeated(self.codes)].tolist())

    @cached_property
    def numeric(self) -> bool:
        if pd.api.types.is_object_dtype(self.cells):
            sample = self.cells.dropna()[:1000]
            return bool(2 * sum(isinstance(cell, Real) for cell in sample) >= len(sample))
        return bool(pd.api.types.is_numeric_dtype(self.cells) or self.cells.isna().all())

    @cached_property
    def repeats(self) -> bool:
        """Whether it has few enough values to name alternatives."""
        present = int(self.cells.count())
        return 3 * self.distinct <= 2 * present and present >= 0.9 * len(self.cells)

    @cached_property
    def changes(self) -> int:
        """How often a row's value differs from that in the row before."""
        return int(np.count_nonzero(np.diff(self.codes)))

    @cached_property
    def planned(self) -> bool:
        """Whether its values come in blocks, in cycles or equally often, as outputs do not."""
        codes = self.codes
        if not self.repeats or self.distinct < 2:
            return False
        runs = np.diff(np.flatnonzero(np.diff(codes, prepend=-1, append=-1)))
        if runs.min() >= 2 or (codes[self.distinct :] == codes[: -self.distinct]).all():
            return True
        if self.distinct == 2 or len(codes) < 12:
            return False
        cycles = runs.max() == 1 and ((np.diff(codes) == 1) | (codes[1:] == 0)).all()
        return bool(cycles or not np.ptp(np.bincount(codes)))

    @cached_property
    def counting(self) -> bool:
        """Whether it holds each whole number from 0 or 1 up to its largest."""
        if not self.whole:
            return False
        low = self.cells.min()
        return bool(low in (0, 1) and self.cells.max() - low + 1 == self.cells.nunique())

    @cached_property
    def whole(self) -> bool:
        return self.cells.dtype.kind in "iu" and 2 * int(self.cells.count()) > len(self.cells)

    @cached_property
    def rising(self) -> bool:
        """Whether it holds whole numbers, each greater than the last."""
        return self.whole and bool((np.diff(self.cells.dropna().to_numpy(np.float64)) > 0).all())

    @cached_property
    def times(self) -> bool:
        """Whether it holds durations or times of day, such as 0:50:02."""
        sample = [] if self.numeric else self.cells.dropna()[:20]
        return len(sample) > 0 and all(_TIME.fullmatch(str(cell)) for cell in sample)

    @cached_property
    def measured(self) -> bool:
        """Whether it holds fractions that vary freely, as outputs do and labels do not."""
        return self.cells.dtype.kind == "f" and not self.repeats


def contrast(columns: list[Floats]) -> int:
    """How unlike the outputs of one quantity some columns are.

    It is 0 if their ranges meet. If they do not, it is 1, and 1 more for each further sign: one
    column is ten times another, or one has whole numbers where another has fractions.
    """
    columns = [cells[np.isfinite(cells)] for cells in columns]
    columns = [cells for cells in columns if len(cells) and np.ptp(cells)]
    if not columns or max(c.min() for c in columns) <= min(c.max() for c in columns):
        return 0
    tenfold = max(np.abs(c).min() for c in columns) > 10 * min(np.abs(c).max() for c in columns)
    return int(1 + tenfold + (len({bool((c % 1).any()) for c in columns}) > 1))
