"""Classify the columns of a table of outputs as counters, text, numbers or remarks."""

import re
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables.files.reading import row_number
from orchestrator.tables.layouts import vocabulary as words
from orchestrator.tables.layouts.asking import Given, Unclear
from orchestrator.tables.layouts.profile import Profile, floats, split
from orchestrator.tables.layouts.vocabulary import named, stem
from stopping.arrays import Bools, Floats, Ints
from stopping.validation import InputError

STORED = ["alternative", "replication", "output"]  # how a run's own outputs begin
_RENAMED = re.compile(r"X(\.?\d+)?|V1|index")  # saved row names, read back and saved again
_SETTING = re.compile(r"(params?[_. ]|config/).+")  # as tuners and trackers call a parameter


class Survey:
    """Each column is one of ``counters``, ``text`` or ``numbers``, or a remark.

    A column that the user named is never set aside for its name or its values. ``outputs`` are
    columns that are known to be such.
    """

    def __init__(self, frame: pd.DataFrame, given: Given, outputs: Sequence[Any] = ()) -> None:
        self.frame, self.given, self.outputs = frame, given, outputs
        self.profile = {name: Profile(frame[name]) for name in frame.columns}
        self._groups: dict[tuple[Any, ...], Ints] = {}
        self.free = [name for name in frame.columns if name not in given.columns]
        self.is_stored = list(frame.columns[:3]) == STORED
        self.headed = not all(words.is_unnamed(n) or isinstance(n, int) for n in frame.columns)
        self.indexes = self._indexes()
        self.counters = [*given.replication, *self._counters()]
        remarks = [name for name in named(self.free, words.REMARK) if not self._is_output(name)]
        aside = {*self.counters, *remarks}
        self.rest = [name for name in frame.columns if name not in aside]
        self.text = [name for name in self.rest if not self.profile[name].numeric]
        self.numbers = [name for name in self.rest if self.profile[name].numeric]
        called = named(self.rest, words.ALTERNATIVE)
        self.called = [name for name in called if not self.profile[name].measured]

    def _indexes(self) -> list[Any]:
        """The first columns, if they hold the row names that R and pandas save."""
        found: list[Any] = []
        for name in self.frame.columns[:-2] if self.headed else ():
            profile = self.profile[name]
            unnamed = words.is_unnamed(name) or (found and _RENAMED.fullmatch(str(name)))
            numbers = profile.whole and profile.changes >= profile.cells.count() - 1
            if not (unnamed and numbers and name in self.free):
                break
            found.append(name)
        return found

    def _counters(self) -> list[Any]:
        """The columns that number or date the rows. A date crossed with a number is a setting."""
        found = named(self.free, words.NUMBERING)
        found += [name for name in self.declared if "seed" in words.plain(name)]
        found += [name for name in self.free if words.subject(name) in words.FOLD]
        found = [name for name in found if not self._is_output(name)]
        number = [*self.given.replication, *found][:1]
        for name in named(self.free, words.DATE):
            crossed = number and self.count([name, *number]) > self.count(number)
            if not (crossed or self._is_output(name)):
                found.append(name)
        found += [] if number or found else [name for name in self.free if self._counts(name)][:1]
        return [name for name in self.frame.columns if name in (*found, *self.indexes)]

    def _is_output(self, name: Any) -> bool:
        """Whether a column's values belie a name such as "Day", by varying as outputs do."""
        profile = self.profile[name]
        if not profile.numeric or profile.planned or profile.counting:
            return False
        values = floats(profile.cells.dropna())
        erratic = (np.diff(values) > 0).any() and (np.diff(values) < 0).any()
        no_dates = named([name], words.DATE) and profile.whole and not profile.repeats
        return bool(erratic and (np.nansum(values % 1) or no_dates))

    def _counts(self, name: Any) -> bool:
        """Whether a column holds "Run 1", "Run 2", ..., or rises as only a numbering does."""
        profile = self.profile[name]
        if min(self.frame.shape) < 3 or self.series or name in self.indexes:
            return False
        if not profile.numeric:
            return all(stem(cell) in words.REPLICATION for cell in profile.cells[:3])
        if not profile.rising or named([name], words.ALTERNATIVE):
            return False
        others = [p for p in self.profile.values() if p.numeric and p is not profile]
        if all(other.rising for other in others):
            return False
        if name != self.frame.columns[0] and np.ptp(np.diff(profile.cells.dropna())):
            return False  # the rows may be sorted by this output
        # Outputs rise by chance in one of n! orders. Other signs make up for few rows.
        unlike = not any(other.whole for other in others)
        signs = unlike + bool(named([name], words.INDEX))
        signs += profile.counting * (1 + (unlike or name == self.frame.columns[0]))
        return bool(profile.cells.count() >= (10, 6, 4, 3, 3)[signs])

    @cached_property
    def declared(self) -> list[Any]:
        """The columns that the program which wrote the table marks as its parameters."""
        columns = list(self.frame.columns)
        found = [name for name in columns if _SETTING.fullmatch(str(name))]
        if "[run number]" in columns and "[step]" in columns:  # NetLogo has them between these
            found = columns[columns.index("[run number]") + 1 : columns.index("[step]")]
        return [name for name in found if name in self.free]

    @cached_property
    def numbering(self) -> list[Any]:
        """The columns that tell one replication from another, with a seed first."""
        if self.given.replication:
            return list(self.given.replication)
        names = [name for name in self.counters if name not in self.indexes]
        names = list(dict.fromkeys(named(names, words.SEED) + names))
        # A serial number or the name of a run would make a replication listed twice look new.
        own = named(names, words.SEED + words.RUN[1:])
        proper = [name for name in names if name in own or not self.is_unique(name)]
        return proper if self.count(named(proper, words.NUMBERING)) > 1 else names

    @property
    def numbered(self) -> Bools:
        """Which rows have a number."""
        return np.asarray(self.frame[self.numbering].notna().any(axis=1))

    @cached_property
    def series(self) -> list[Any]:
        """Columns such as rep1, rep2, ..., each of which holds one replication."""
        stems = {name: stem(name) for name in self.free}
        usual = [name for name, word in stems.items() if word in words.REPLICATION]
        others = [name for name in self.frame.columns if stems.get(name) is None]
        series = [name for name, word in stems.items() if word not in (None, "column")]
        if len(usual) > 1:
            return usual
        has_labels = named(others, words.ALTERNATIVE) or (others and self.given.layout == "rows")
        if has_labels and len({stems[name] for name in series}) == 1:
            return series if len(series) > 2 and not named(others, words.OUTPUT) else []
        return []

    @cached_property
    def statuses(self) -> list[Any]:
        """The columns that say, by their name or their words, that not all rows ended alike."""
        aside = {*self.given.beside, *self.called, *self.declared}
        if self.given.objective is None and len(self.numbers) == 1:
            aside.add(self.numbers[0])  # the output
        return [name for name in self.free if name not in aside and self._is_status(name)]

    def _is_status(self, name: Any) -> bool:
        profile, parts = self.profile[name], words.parts(name)
        called = bool(named([name], words.STATUS))
        if not profile.numeric:
            endings = profile.levels[:20] if profile.repeats else []
            return (called or bool(named(endings, words.FAILURE))) and profile.distinct > 1
        if not (called or set(parts) & set(words.FLAG)):
            return False
        if words.plain(name).endswith(("status", "code")):
            return profile.distinct > 1
        if profile.distinct != 2:
            return False  # with more values, "failed" or "error" is a count or a measure
        return called or (set(floats(profile.cells)) == {0, 1} and not profile.planned)

    @cached_property
    def responses(self) -> list[Any]:
        """The columns whose names say that they tell apart several responses."""
        kinds = named(self.text, words.KIND) if named(self.frame, ("value", "values")) else []
        kinds = [name for name in kinds if name in self.free and name not in self.called[:1]]
        return named(self.free, words.RESPONSE) + kinds

    @cached_property
    def labels(self) -> list[Any]:
        """The columns with values that recur, which may be settings; the likeliest come first."""
        aside, profile = {*self.outputs, *self.statuses}, self.profile
        names = [n for n in self.text + self.numbers if n in self.free and n not in aside]
        names = [n for n in names if profile[n].repeats and profile[n].distinct > 1]
        return sorted((n for n in names if not profile[n].times), key=self.is_like_numbering)

    def is_like_numbering(self, name: Any) -> bool:
        return bool(named([name], words.CASE)) or self.profile[name].counting

    def is_nested(self, name: Any) -> bool:
        """Whether the rows loop over a setting, then over replications, and then over ``name``.

        A design has its replications in the innermost or outermost loop, not between its factors.
        """
        turns = self.turns(name)
        outside = any(0 < self.profile[n].changes < turns for n in (*self.labels, *self.given.by))
        return outside and turns < min(len(self.frame) / 2, self.profile[name].changes)

    def turns(self, but: Any) -> int:
        """How often the replication changes from row to row, by all its columns ``but`` one."""
        return int(np.count_nonzero(np.diff(self.groups([n for n in self.numbering if n != but]))))

    def is_unique(self, name: Any) -> bool:
        return self.profile[name].distinct == len(self.frame)

    def groups(self, columns: Sequence[Any]) -> Ints:
        """A number for each combination of values, in order of first appearance."""
        key = tuple(dict.fromkeys(columns))
        if key not in self._groups:
            codes = [self.profile[name].codes for name in key]
            self._groups[key] = reduce(split, codes) if key else np.zeros(len(self.frame), np.int64)
        return self._groups[key]

    def count(self, columns: Sequence[Any]) -> int:
        """How many combinations of values there are."""
        return int(self.groups(columns).max()) + 1

    def varies(self, name: Any, group: Ints) -> bool:
        """Whether a column has several values within some group of rows."""
        codes = self.profile[name].codes
        one = np.zeros(int(group.max()) + 1, dtype=np.int64)
        one[group] = codes
        return bool((one[group] != codes).any())

    def finite(self, name: Any, needed: Any = True) -> Floats:
        """A column's numbers, which must be there in the rows that are ``needed``."""
        values = floats(self.frame[name])
        if (bad := ~np.isfinite(values) & needed).any():
            self.refuse_times([name])
            problem = f"In the outputs, {self.cell(name, int(bad.argmax()))}, where a finite number"
            if not self.statuses:
                how = "Correct it, or remove that replication and close the gap."
                raise InputError(f"{problem} is needed. {how}")
            status = self.statuses[0]
            levels = self.profile[status].levels[:6]
            choices = [(f"only {status!r} = {x!r} counts", {"where": {status: x}}) for x in levels]
            raise Unclear(f"{problem} is needed. Column {status!r} may say why.", choices)
        return values

    def refuse(self, name: Any, bad: Bools, why: str) -> None:
        """Name the first cell of a column that is ``bad``, if any is."""
        if bad.any():
            raise InputError(f"In the outputs, {self.cell(name, int(bad.argmax()))}, {why}.")

    def refuse_times(self, names: Sequence[Any]) -> None:
        for name in names:
            if self.profile[name].times:
                raise InputError(
                    f"In the outputs, {self.cell(name, 0)}: the cells are times, not numbers. "
                    "Give them as plain numbers in one unit. In a spreadsheet, multiply by 1440 "
                    "for minutes, and format the cells as numbers."
                )

    def cell(self, name: Any, position: int) -> str:
        """Where a cell is and what it holds, for a message."""
        (value,) = self.frame[name].iloc[position : position + 1].tolist()
        missing = pd.api.types.is_scalar(value) and pd.isna(value)
        content = "is empty or NaN" if missing else f"has {value!r}"
        return f"row {row_number(self.frame, position)} {content} in column {name!r}"
