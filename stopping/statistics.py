"""Define measures other than a mean, such as ``"quantile(wait, 0.9)"``, and parse their text.

The text is matched, never evaluated.
"""

import copy
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.measures import Measure, MeasureError
from stopping.numerics import linearised
from stopping.numerics.linearised import Linearised
from stopping.sample import Sample, Series
from stopping.text import printable
from stopping.validation import InputError

_CALL = re.compile(r"(\w+)\((.*)\)", re.DOTALL)
_STATISTICS: dict[str, type["Statistic"]] = {}
_UNSETTLED = 300  # replications, after which a denominator is not expected to leave zero


def is_statistic(text: object) -> bool:
    """Whether a name has the form of a statistic, rightly written or not."""
    call = isinstance(text, str) and _CALL.fullmatch(text)
    return bool(call and call[1] in _STATISTICS)


def parse(text: str) -> Measure:
    """What the user's text means, if no output has it as its name."""
    call = _CALL.fullmatch(text)
    if call is None or call[1] not in _STATISTICS:
        return Measure(text)
    kind = _STATISTICS[call[1]]
    return kind(text, _arguments(call[2], kind.form.count(",") + 1))


def _arguments(text: str, count: int) -> tuple[str, ...]:
    """A comma belongs to a name if it is in brackets, or if only one argument is wanted."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and not depth and count > 1:
            parts.append("")
        else:
            parts[-1] += letter
    return tuple(part.strip() for part in parts)


@dataclass(frozen=True)
class Statistic(Measure, ABC):
    """A subclass is known by its ``form``, such as ``"sd(x)"``, once it is imported.

    It turns an alternative's outputs into pseudo-outputs: one for each replication, with the
    estimate as their mean and its standard error as theirs. So every belief, goal and rule applies.
    """

    arguments: tuple[str, ...]
    form: ClassVar[str]
    of_means: ClassVar[bool] = False  # whether it stays the same if outputs are averaged in batches
    jumps: ClassVar[bool] = False  # see ``Series``

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _STATISTICS[cls.form.partition("(")[0]] = cls

    def __post_init__(self) -> None:
        if len(self.arguments) != self.form.count(",") + 1 or not all(self.arguments):
            raise self._malformed()

    @abstractmethod
    def of(self, *outputs: Floats) -> Linearised:
        """From one alternative's values of each of ``self.outputs``, in the user's sign."""

    @property
    def fewest(self) -> int:
        """The replications of an alternative, below which it has no standard error to rely on."""
        return 30

    def objection(self, *outputs: Floats, more: bool) -> str:
        """Why these outputs cannot give it, even if there can be ``more``; empty if they may."""
        return ""

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.arguments

    def words(self, *, exact: bool = False) -> str:
        return printable(self.name)

    def series(self, sample: Sample) -> Series:
        """Worked out anew for the alternatives that have had further replications."""
        if self.name not in sample.derived:
            least, first = np.zeros_like(sample.n), _FirstReplications(self, sample)
            sample.derived[self.name] = replace(
                sample.empty(self.name), least=least, of_first=first, jumps=self.jumps
            )
        series = sample.derived[self.name]
        moments, sign = series.moments, sample.sign(self.name)
        assert series.least is not None
        assert isinstance(series.of_first, _FirstReplications)
        if not len(at := np.flatnonzero(moments.n < sample.n)):
            return series
        read = self.reader(sample)
        estimate, deviations, unshared, settled = zip(
            *(self.of(*read(i)) for i in at.tolist()), strict=True
        )
        n, centre = np.array(list(map(len, deviations))), sign * np.array(estimate)
        moments.n[at] = moments.m2[at] = moments.m3[at] = 0
        if series.outputs is not None:
            series.outputs = copy.copy(series.outputs)  # so that nothing cached holds for it
            series.outputs.n[at] = 0
        series.add(at, n, np.repeat(np.nan_to_num(centre), n) + sign * np.concatenate(deviations))
        moments.mean[at] = centre  # without rounding, as a count may lie exactly at a limit
        series.of_first.unshared[at] = unshared
        series.least[at] = np.where((n < self.fewest) | settled, self.fewest, 2 * n)
        return series

    def least(self, sample: Sample) -> Ints:
        """The replications that each alternative needs before it is believed; 0 if it has none."""
        least = self.series(sample).least
        assert least is not None
        return least

    def refuse_hopeless(self, sample: Sample, *, more: bool) -> None:
        """Raises ``InputError`` if an alternative's outputs cannot give it, nor would ``more``."""
        least, read = self.least(sample), self.reader(sample)
        for i in np.flatnonzero(sample.n < least).tolist():
            if why := self.objection(*read(i), more=more):
                who = f"alternative {sample.ids[i]}"
                raise InputError(f"{self.words()} cannot be estimated for {who}: {why}.")

    def reader(self, sample: Sample) -> Callable[[int], list[Floats]]:
        """What gives one alternative's values of each of ``self.outputs``, in the user's sign."""
        parts = [(sample.sign(name), Measure(name).series(sample)) for name in self.outputs]

        def read(i: int) -> list[Floats]:
            return [
                sign * np.full(sample.n[i], each.moments.mean[i])
                if each.is_column
                else sign * each.history.row(i)
                for sign, each in parts
            ]

        return read

    def _malformed(self) -> MeasureError:
        return MeasureError(
            f"{self.name!r} is no output's name, and as a measure it must be written like "
            f"{self.form}. A model's only output is called output."
        )


class _FirstReplications:
    """A pair is compared on the replications that both have, so the longer side is estimated anew.

    The mean of its first pseudo-outputs would be off by an error that the pair's spread hides.
    """

    def __init__(self, statistic: Statistic, sample: Sample) -> None:
        self._statistic, self._sample = statistic, sample
        self.unshared = np.zeros(len(sample.n))  # of all of an alternative's replications
        self._known: dict[tuple[int, int], tuple[float, float]] = {}

    def __call__(self, at: Ints, counts: Ints) -> tuple[Floats, Floats]:
        series = self._sample.derived[self._statistic.name]
        found = np.stack([series.moments.mean[at], self.unshared[at]], axis=1)
        if (cut := counts < series.moments.n[at]).any():
            size = int(counts.max()) + 1
            keys, which = np.unique(at[cut] * size + counts[cut], return_inverse=True)
            found[cut] = np.array([self._of(*divmod(key, size)) for key in keys.tolist()])[which]
        return found[:, 0], found[:, 1]

    def _of(self, i: int, count: int) -> tuple[float, float]:
        if (i, count) not in self._known:
            statistic, sample = self._statistic, self._sample
            found = statistic.of(*(each[:count] for each in statistic.reader(sample)(i)))
            if not found.settled:  # then its pseudo-outputs are the better guide
                return float(sample.derived[statistic.name].history.row(i)[:count].mean()), 0.0
            self._known[i, count] = sample.sign(statistic.name) * found.estimate, found.unshared
        return self._known[i, count]


@dataclass(frozen=True)
class Quantile(Statistic):
    """The value that a share p of the outputs does not exceed."""

    form = "quantile(x, 0.9)"
    jumps = True
    beyond: ClassVar[int] = 5  # outputs on its nearer side, in the first stage

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.p < 1:
            hint = f" For a percentile, write {self.p / 100:.10g}." * (1 < self.p < 100)
            raise MeasureError(
                f"The probability in {self.name!r} must be above 0 and below 1.{hint}"
            )

    @cached_property
    def p(self) -> float:
        try:
            return float(self.arguments[1])
        except ValueError:
            raise self._malformed() from None

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.arguments[:1]

    @property
    def fewest(self) -> int:
        return math.ceil(round(min(self.beyond / min(self.p, 1 - self.p), 1e15), 6))

    def of(self, *outputs: Floats) -> Linearised:
        return linearised.quantile(outputs[0], self.p)

    def objection(self, *outputs: Floats, more: bool) -> str:
        if more:
            return ""
        return (
            f"it has {len(outputs[0]):,} outputs, and needs {self.fewest:,} so that {self.beyond} "
            "lie beyond that quantile. Run more replications, or ask about a less extreme one"
        )


@dataclass(frozen=True)
class Median(Quantile):
    """The 0.5 quantile."""

    form = "median(x)"

    @property
    def p(self) -> float:
        return 0.5

    def objection(self, *outputs: Floats, more: bool) -> str:
        needs = f"it has {len(outputs[0])} outputs, and needs {self.fewest}. Run more replications"
        return "" if more else needs


@dataclass(frozen=True)
class TailMean(Quantile):
    """The mean of the outputs beyond a quantile, on its nearer side."""

    form = "tail_mean(x, 0.95)"
    beyond = 10

    def of(self, *outputs: Floats) -> Linearised:
        return linearised.tail_mean(outputs[0], self.p)


@dataclass(frozen=True)
class Sd(Statistic):
    """The standard deviation of single outputs."""

    form = "sd(x)"

    def of(self, *outputs: Floats) -> Linearised:
        return linearised.sd(outputs[0])


@dataclass(frozen=True)
class Ratio(Statistic):
    """The ratio of two means, which is that of two totals over all replications."""

    form = "ratio(a, b)"
    of_means = True

    def of(self, *outputs: Floats) -> Linearised:
        return linearised.ratio(*outputs)

    def objection(self, *outputs: Floats, more: bool) -> str:
        """One sign shows that the mean is not zero, however few replications have it."""
        b = outputs[1]
        one_sign = b.any() and (b.min() >= 0 or b.max() <= 0)
        if one_sign or self.of(*outputs).settled or len(b) < (_UNSETTLED if more else 3):
            return ""
        return (
            f"the mean of its denominator {self.outputs[1]!r} may be zero. After {len(b):,} "
            f"replications it is {b.mean():z.3g}, with a standard error of "
            f"{b.std() / math.sqrt(len(b) - 1):.3g}. Leave that alternative out, or ask about "
            "another measure"
        )
