"""Define a measure, by which alternatives are compared: by default the mean of an output."""

from dataclasses import dataclass

import numpy as np

from stopping.arrays import Floats
from stopping.numerics.moments import Moments
from stopping.sample import Sample, Series
from stopping.text import printable
from stopping.validation import InputError

UNNAMED = "output"  # what a model's only output is called


class MeasureError(InputError):
    """A statistic cannot be used. If an output has the same text as its name, that still can."""


@dataclass(frozen=True)
class Measure:
    """The mean of the output ``name``; or, if the model has no such output, that column."""

    name: str

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names that it reads."""
        return (self.name,)

    def words(self, *, exact: bool = False) -> str:
        """Its name in a sentence. What is ``exact`` has no mean."""
        return f"{'' if exact else 'mean '}{printable(self.name)}"

    def series(self, sample: Sample) -> Series:
        """Values whose mean estimates it. Raises ``InputError`` if a replication lacks one."""
        series, n = sample.outputs.get(self.name), sample.n
        if series is not None and np.array_equal(series.moments.n, n):
            return series
        if self.name in sample.columns:
            column, zero = sample.sign(self.name) * sample.columns[self.name], np.zeros(len(n))
            if series is None or repeats(series.moments, column):
                return Series(Moments(n, np.where(n > 0, column, 0.0), zero, zero), is_column=True)
        if not n.any():
            return sample.empty(self.name)
        who = sample.ids[(sample.output(self.name).moments.n < n).argmax()]
        raise InputError(
            f"The output {self.name!r} is missing from a replication of alternative {who}, and the "
            "question needs it in every one, also in any existing data."
        )


def repeats(moments: Moments, column: Floats) -> bool:
    """Whether an output, where there is one, only says what the column of its name does."""
    return not moments.m2.any() and bool((moments.mean == column)[moments.n > 0].all())
