"""Telling how a table of outputs is laid out, and which column plays which part."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables import vocabulary as words
from orchestrator.tables.account import listing
from orchestrator.tables.profile import Profile, floats
from orchestrator.tables.reading import row_number
from orchestrator.tables.text_table import option
from orchestrator.tables.vocabulary import named, stem
from stopping.arrays import Ints
from stopping.validation import InputError

LAYOUTS = {
    "long": "a row per replication",
    "wide": "a column per alternative",
    "rows": "a row per alternative",
    "summary": "n, mean and standard deviation",
}
EXPORT_REPLICATIONS = (
    "The replications are needed: export a row for each, with its alternative and its output (in "
    "Simio, the details of the results and not the design grid). Or add the columns n and sd."
)

_UNNAMED = re.compile(r"column1|Unnamed: 0(\.\d+)?|\.\.\.\d+|level_0|")  # by us, pandas or R
_RENAMED = re.compile(r"X(\.?\d+)?|V1|index")  # such a column, read back and saved again


class Survey:
    """A table of outputs, with a profile of each column. ``outputs`` are known to be such."""

    def __init__(self, frame: pd.DataFrame, outputs: Sequence[Any] = ()) -> None:
        self.frame, self.outputs = frame, outputs
        self.profile = {name: Profile(frame[name]) for name in frame.columns}
        self.indexes = self._indexes()
        self.counters = [name for name in frame.columns if self._counts_replications(name)]
        if named(self.counters, words.NUMBERING):  # then a day may be part of the alternative
            times = tuple(set(words.REPLICATION) - set(words.NUMBERING))
            crossed = [name for name in named(self.counters, times) if self._is_crossed(name)]
            self.counters = [name for name in self.counters if name not in crossed]
        aside = {*self.counters, *named(frame.columns, words.REMARK)}
        self.rest = [name for name in frame.columns if name not in aside]
        called = named(self.rest, words.ALTERNATIVE)
        self.called = [name for name in called if not self.profile[name].measured]
        self.text = [name for name in self.rest if not self.profile[name].numeric]
        self.numbers = [name for name in self.rest if self.profile[name].numeric]

    def _indexes(self) -> list[Any]:
        """The first columns, if they hold the row names that R and pandas save."""
        columns = list(self.frame.columns)
        if len(columns) < 3 or stem(columns[-1]) == stem(columns[1]) == "column":
            return []
        found: list[Any] = []
        for name in columns[:-2]:
            profile = self.profile[name]
            unnamed = _UNNAMED.fullmatch(str(name)) or (found and _RENAMED.fullmatch(str(name)))
            if not (unnamed and profile.whole) or self.changes(name) < len(self.frame) - 1:
                break
            labelled = len(set(columns) - {*found, name, *named(columns, words.REPLICATION)}) > 1
            if not (self.is_unique(name) or (labelled and not found)):
                break
            found.append(name)
        return found

    @cached_property
    def run_id(self) -> Any:
        """The column that numbers the runs right through, so that each has one setting; or None."""
        for name in named(self.counters, ("run",)):
            distinct = self.profile[name].distinct
            fixed = [
                other
                for other in self.rest + named(self.counters, words.NUMBERING)
                if self.profile[other].repeats and self.count([name, other]) == distinct
            ]
            settings = [other for other in fixed if 1 < self.profile[other].distinct < distinct]
            mixed = set(self.called) - {*fixed, *named(self.called, ("name", "label"))}
            if settings and not mixed:
                return name
        return None

    def is_unique(self, name: Any) -> bool:
        return self.profile[name].distinct == len(self.frame)

    def changes(self, name: Any) -> int:
        """How often a column's value differs from that in the row before."""
        return int(np.count_nonzero(np.diff(self.profile[name].codes)))

    def only_counts(self, name: Any, beside: list[Any]) -> bool:
        """Whether a column among others of outputs rises as only a numbering does."""
        if not self.profile[name].rising or len(self.frame) < 3:
            return False
        values = floats(self.frame[name])
        others = [floats(self.frame[other]) for other in beside if other != name]
        others = [cells[np.isfinite(cells)] for cells in others]
        others = [cells for cells in others if (np.diff(cells) < 0).any() or (cells % 1).any()]
        if not others:
            return False
        # Each sign that it is of another kind than the outputs spares some rows of evidence.
        fractions = all((cells % 1).any() for cells in others)
        apart = all(
            not cells.min() - np.ptp(cells) <= np.median(values) <= cells.max() + np.ptp(cells)
            for cells in others
        )
        even = not np.ptp(np.diff(values))
        from_one = even and values[0] in (0, 1) and values[1] == values[0] + 1
        needed = 10 - 3 * fractions - 2 * apart - even - 3 * from_one
        return len(values) >= max(needed, 3 if fractions and apart else 4)

    def _is_crossed(self, name: Any) -> bool:
        """Whether the replications' numbers start again for each value of a column."""
        number = named(self.counters, words.NUMBERING)[:1]
        return self.profile[name].repeats and self.count([name, *number]) > self.count(number)

    def _counts_replications(self, name: Any) -> bool:
        cells = self.frame[name]
        if named([name], words.REPLICATION) or name in self.indexes:
            return True
        if words.plain(name) in ("randomseed", "rngseed", "rng") and self.profile[name].whole:
            return self.profile[name].distinct > 2
        if name != self.frame.columns[0] or self.frame.shape[1] < 3 or len(cells) < 3:
            return False
        if not self.profile[name].numeric:
            return all(stem(cell) in words.REPLICATION for cell in cells[:3])
        if named([name], words.ALTERNATIVE) or self.numbered:
            return False
        evident = len(cells) >= 8 or words.plain(name) in words.INDEX  # 1, 2, 3 may be outputs
        return bool(evident and self.profile[name].counting and (np.diff(cells) == 1).all())

    @cached_property
    def numbered(self) -> list[Any]:
        """Columns such as rep1, rep2, ..., each of which holds one replication."""
        stems = {name: stem(name) for name in self.frame.columns}
        usual = [name for name, word in stems.items() if word in words.REPLICATION]
        others = [name for name, word in stems.items() if word is None]
        series = [name for name, word in stems.items() if word not in (None, "column")]
        if len(usual) > 1:
            return usual
        if named(others, words.ALTERNATIVE) and len({stems[name] for name in series}) == 1:
            return series if len(series) > 2 and not named(others, words.OUTPUT) else []
        return []

    def groups(self, columns: list[Any]) -> Ints:
        """A number for each combination of values, in order of first appearance."""
        codes = np.zeros(len(self.frame), dtype=np.int64)
        for name in columns:
            profile = self.profile[name]
            codes = pd.factorize(codes * profile.distinct + profile.codes)[0]
        return codes

    def count(self, columns: list[Any]) -> int:
        return int(self.groups(columns).max()) + 1

    def layout(self, by: list[Any] | None, objective: Any) -> str:
        """The layout, where only one fits."""
        columns, rows = list(self.frame.columns), len(self.frame)
        if self.numbered and objective is None and (not by or self.count(by) == rows):
            return "rows"
        if self.is_summary(objective):
            return "summary"
        if objective is not None:
            return "long"
        telling = [name for name in self.text if self.profile[name].distinct > 1]
        labels = by or self.called
        labels = labels or (telling if len(self.numbers) > 1 else self.text)
        if labels and self.count(labels) < rows and (by or self.profile[labels[0]].repeats):
            return "long"
        if any(self.profile[name].repeats for name in set(self.counters) - set(self.indexes)):
            return "long"
        if by or (labels and len(self.numbers) == 1):
            return "rows" if len(set(self.numbers) - set(labels)) > 2 else "long"
        if not labels and (found := self._layout_of_numbers()):
            return found
        self.refuse_times(self.text if len(self.numbers) < 2 else [])
        fractions = all((floats(self.frame[name]) % 1).any() for name in self.numbers)
        if not labels and fractions and 2 * self.count(self.numbers) <= rows:
            raise InputError(
                "In the outputs, rows seem to be listed twice: half of them repeat others. Remove "
                f"the copies, or give the layout, such as {option('layout', 'wide')}."
            )
        if labels and len(self.numbers) > 1 and self.count(labels) == rows:
            raise InputError(
                f"The outputs have one row for each {listing(labels[:3])} and no spread, in the "
                f"columns {listing(columns)}. {EXPORT_REPLICATIONS} If the numbers in a row are "
                f"its replications, give {option('layout', 'rows')}; if each column is an "
                f"alternative, {option('layout', 'wide')}."
            )
        choices = "; ".join(
            f"{option('layout', name)} for {what}" for name, what in LAYOUTS.items()
        )
        raise InputError(
            f"The layout of the outputs is not clear from the columns {listing(columns)}. "
            f"Give {choices}."
        )

    def refuse_times(self, names: list[Any]) -> None:
        for name in names:
            if self.profile[name].times:
                raise InputError(
                    f"In the outputs, {self.cell(name, 0)}: the cells are times, not numbers. "
                    "Give them as plain numbers in one unit. In a spreadsheet, multiply by 1440 "
                    "for minutes, and format the cells as numbers."
                )

    def is_summary(self, objective: Any) -> bool:
        columns = list(self.frame.columns)
        means = words.statistics(columns, words.MEAN)
        spreads = [subject for _, _, subject in words.statistics(columns, words.SPREAD)]
        counted = bool(named(columns, words.COUNT))
        if not means or named(columns, ("output", "replication", "rep")):
            return False
        if objective in columns:
            return counted and bool(spreads) and objective in [name for name, _, _ in means]
        mean, _, subject = means[0]
        steady = [name for name in self.rest if not self.profile[name].measured]
        if mean in steady and steady != self.rest and self.count(steady) < len(self.frame):
            return False  # the mean is a parameter of the model
        if subject:  # without a count, these may be the outputs of replications
            labelled = any(self.profile[name].repeats for name in self.text)
            return subject in spreads and (counted or not labelled)
        return counted or "" in spreads

    def _layout_of_numbers(self) -> str | None:
        profiles = [self.profile[name] for name in self.numbers]
        few = [profile for profile in profiles if profile.repeats and profile.distinct > 1]
        planned = [profile for profile in few if profile.planned]
        if planned and len(few) < len(profiles):
            return "long"
        if all(stem(name) == "column" or isinstance(name, int) for name in self.numbers):
            return "wide" if self.counters else None
        if not few or (not planned and (self.counters or len(self.frame) < 12)):
            return "wide"
        if named(self.numbers, words.OUTPUT):
            return "long"
        ends = self.frame[self.numbers].apply(pd.to_numeric, errors="coerce").agg(["min", "max"])
        alike = ends.loc["min"].max() <= ends.loc["max"].min()
        if alike and (self.counters or len(planned) < (2 if len(self.frame) < 12 else 1)):
            return "wide"
        return "long" if len(planned) == len(profiles) - 1 and not alike else None

    def objective(self, by: list[Any] | None) -> Any:
        """The column of outputs in a long table."""
        labels = by or self.called
        free = [name for name in self.numbers if name not in labels]
        if called := named([name for name in self.rest if name not in labels], ("output",)):
            return called[0]
        keys = by or labels + [name for name in self.text if self.profile[name].repeats]
        varied = [name for name in free if not keys or self.count([*keys, name]) > self.count(keys)]
        varied = [name for name in varied if self.profile[name].distinct > 1]
        unplanned = [name for name in varied if not self.profile[name].planned]
        for candidates in (free, varied, unplanned):
            if len(candidates) == 1:
                if self.profile[candidates[0]].planned or self.profile[candidates[0]].rising:
                    self.refuse_times([n for n in self.text if not self.profile[n].repeats])
                return candidates[0]
        if not free:
            self.refuse_times([name for name in self.text if name not in labels])
            last = next((name for name in reversed(self.rest) if name not in labels), None)
            example = "" if last is None else f": {self.cell(last, 0)}"
            raise InputError(
                f"None of the columns {listing(self.frame.columns)} holds outputs that are "
                f"numbers{example}. Write them as plain numbers, without units."
            )
        raise InputError(
            f"The outputs could be in any of the columns {listing(unplanned or free)}. "
            f"Name the one to select on, such as {option('objective', (unplanned or free)[0])}; "
            f"or, if each is an alternative, give {option('layout', 'wide')}."
        )

    def by(self, objective: Any) -> list[Any]:
        """The columns that name the alternative in a long table."""
        rows = len(self.frame)
        free = [name for name in self.rest if name not in (objective, *self.outputs)]
        called = [name for name in self.called if name in free]
        few = [name for name in free if self.profile[name].repeats and name not in called]
        few = [name for name in few if self.profile[name].distinct > 1]
        planned = [name for name in few if self.profile[name].planned]
        planned.sort(key=lambda name: self.profile[name].counting)
        keys = called[:1] or [name for name in few if name in self.text and name in planned][:1]
        keys = keys or [name for name in few if name in self.text][:1]
        counters = [name for name in self.counters if self.profile[name].repeats]
        counters = [name for name in counters if name not in self.indexes]
        counters = [name for name in counters if self.profile[name].distinct > 1] or counters
        counters = named(counters, words.NUMBERING) or counters[:1]
        if counters:  # the alternative is what, with the replication's number, tells rows apart
            for name in dict.fromkeys(called + planned + few):
                if self.count(keys + counters) < self.count([*keys, *counters, name]):
                    keys = [*keys, name]
        elif not named(keys, ("alternative",)):
            for name in called + (planned if keys or planned else few):
                if self.count(keys) < self.count([*keys, name]) < rows:
                    keys = [*keys, name]
            if not planned and len(keys) > 1 and np.bincount(self.groups(keys)).min() < 2:
                keys = []
            # A column that tells the remaining rows apart is taken to number the replications,
            # but only if it looks the part and the others do not.
            last = [
                name for name in planned if name not in keys and self.count([*keys, name]) == rows
            ]
            counting = [self.profile[name].counting for name in keys[:1] + last[:1]]
            if last and not called and counting != [False, True]:
                keys = []
        if not keys and len(free) == 1:
            return free
        if not keys:
            raise InputError(
                f"It is not clear which of the columns {listing(self.frame.columns)} name the "
                f"alternative. Give them, such as {option('by', (few or free or ['name'])[0])}."
            )
        return keys

    def cell(self, name: Any, position: int) -> str:
        """Where a cell is and what it holds, for a message."""
        (value,) = self.frame[name].iloc[position : position + 1].tolist()
        missing = pd.api.types.is_scalar(value) and pd.isna(value)
        content = "is empty or NaN" if missing else f"has {value!r}"
        return f"row {row_number(self.frame, position)} {content} in column {name!r}"
