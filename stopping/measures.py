"""Measures: what a question judges the alternatives by."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from stopping.arrays import Floats
from stopping.numerics.moments import Moments
from stopping.sample import Sample, Series
from stopping.text import printable
from stopping.validation import InputError

UNNAMED = "output"  # what a model's only output is called
_CALL = re.compile(r"(\w+)\((.+)\)", re.DOTALL)
_STATISTICS: dict[str, type["Statistic"]] = {}


@dataclass(frozen=True)
class Measure:
    """The mean of the output ``name``; or, if the model has no such output, that column."""

    name: str

    @staticmethod
    def parse(text: str) -> "Measure":
        """What the user's text means. It is matched, and never evaluated."""
        call = _CALL.fullmatch(text)
        if call is None or call[1] not in _STATISTICS:
            return Measure(text)
        return _STATISTICS[call[1]](text, tuple(part.strip() for part in call[2].split(",")))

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


@dataclass(frozen=True)
class Statistic(Measure, ABC):
    """A measure other than a mean. A subclass is known by its ``function``, as in ``"rms(x)"``.

    It turns an alternative's outputs into pseudo-outputs: one for each replication, with the
    estimate as their mean and its standard error as theirs. So every belief, goal and rule applies.
    """

    arguments: tuple[str, ...]
    function: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _STATISTICS[cls.function] = cls

    @abstractmethod
    def pseudo_outputs(self, *outputs: Floats) -> Floats:
        """From one alternative's values of each of ``self.outputs``, in the user's sign."""

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.arguments

    def words(self, *, exact: bool = False) -> str:
        return printable(self.name)

    def series(self, sample: Sample) -> Series:
        """Worked out anew for the alternatives that have had further replications."""
        series = sample.derived.setdefault(self.name, sample.empty(self.name))
        moments, at = series.moments, np.flatnonzero(series.moments.n < sample.n)
        if len(at):
            read = [self._reader(sample, name) for name in self.outputs]
            rows = [self.pseudo_outputs(*(row(i) for row in read)) for i in at.tolist()]
            moments.n[at] = moments.m2[at] = moments.m3[at] = 0
            if series.outputs is not None:
                series.outputs = copy.copy(series.outputs)  # so that nothing cached holds for it
                series.outputs.n[at] = 0
            series.add(at, sample.n[at], sample.sign(self.name) * np.concatenate(rows))
        return series

    def _reader(self, sample: Sample, name: str) -> Callable[[int], Floats]:
        if (history := Measure(name).series(sample).outputs) is None:
            raise InputError(f"{self.name!r} needs single outputs, and not a column or a summary.")
        return lambda i: sample.sign(name) * history.row(i)


def repeats(moments: Moments, column: Floats) -> bool:
    """Whether an output, where there is one, only says what the column of its name does."""
    return not moments.m2.any() and bool((moments.mean == column)[moments.n > 0].all())
