"""Convert the user's alternatives to one table, and label them for display."""

import itertools
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence, Set, Sized
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from orchestrator.describe import contrasts, label
from orchestrator.inputs.geometry import Geometry
from orchestrator.inputs.rounding import Rounding
from stopping.across import Across
from stopping.answer import Answer
from stopping.arrays import Floats, Ints
from stopping.text import printable
from stopping.validation import MAX_ALTERNATIVES, InputError

OBJECTS = "alternative"  # the one column of alternatives that are not rows of a table
_LABEL_WIDTH = 120
_WORDS = {"true": True, "false": False, "none": None}


@dataclass(frozen=True, eq=False)
class Alternatives:
    frame: pd.DataFrame
    is_table: bool = True
    dicts: Sequence[Mapping[Any, Any]] | None = None  # the rows as given, if they were dicts
    origin: str | None = None  # FILE.py:NAME, if the command line took them from there
    names: pd.Series | None = None  # the keys, if they were given as a dict; not in ``frame``
    conditions: "Alternatives | None" = None  # a table of the same kind, that they are run under
    across: Across = field(default_factory=Across)
    weighed_by: str | None = None  # the conditions' column that has their weights
    space: Geometry | None = None  # if they are from one
    designs: Floats | None = None  # if that is searched. While it has none, the rows are examples

    @classmethod
    def of(cls, given: Any, *, may_search: bool = False) -> "Alternatives":
        """From a DataFrame, a list of dicts or any objects, a dict, a file's path or a Space."""
        given = getattr(given, "_alternatives", given) if is_space(given) else given
        if isinstance(given, Alternatives):
            if given.searched and not may_search:
                raise InputError(
                    "This space is too large to list, so it must be searched, and only select does "
                    "that, for its alternatives. Give a list instead, as factorial makes."
                )
            return given
        if isinstance(given, str | os.PathLike):
            from orchestrator.tables.files.reading import read_table

            given = read_table(given)
        if callable(given) and not isinstance(given, Iterable):
            raise InputError(
                "alternatives is a function. The model goes first, and they go second."
            )
        if isinstance(given, Mapping):
            return cls._named(given)
        if isinstance(given, Set) or not isinstance(given, Iterable):
            raise InputError(
                "alternatives must be a DataFrame, a list, a dict or a file's path, not "
                f"a {type(given).__name__}. A set becomes a list with sorted(...)."
            )
        if not isinstance(given, Sized):
            given = list(itertools.islice(given, MAX_ALTERNATIVES + 1))
        _check_count(given)
        if isinstance(given, pd.DataFrame):
            return cls(_tidy(_as_meant(given) if "rows" in given.attrs else given))
        if isinstance(given, range):
            given = np.arange(given.start, given.stop, given.step)
        if isinstance(given, np.ndarray) and given.dtype.names:
            return cls(_tidy(pd.DataFrame(given)))
        if isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype.kind in "biuf":
            return cls(pd.DataFrame({OBJECTS: given}), is_table=False)
        items = list(given)
        if all(isinstance(item, Mapping) for item in items):
            keys = dict.fromkeys(key for item in items for key in item)
            columns = {key: column_of([item.get(key, pd.NA) for item in items]) for key in keys}
            return cls(_tidy(pd.DataFrame(columns)), dicts=list(map(dict, items)))
        return cls(pd.DataFrame({OBJECTS: column_of(items)}), is_table=False)

    @classmethod
    def to_search(cls, space: Geometry) -> "Alternatives":
        """A space's examples, which stand for it."""
        columns = {name: column_of(values) for name, values in space.examples[0].items()}
        return cls(pd.DataFrame(columns), space=space, designs=np.empty((0, space.size)))

    @property
    def searched(self) -> bool:
        return self.designs is not None

    def of_designs(self, designs: ArrayLike) -> "Alternatives":
        """These designs of the same space, under the same conditions."""
        assert self.space is not None
        codes = np.reshape(np.asarray(designs, np.float64), (-1, self.space.size))
        columns = {name: column_of(self.space.values(name, codes)) for name in self.space.axes}
        return replace(self, frame=pd.DataFrame(columns), designs=codes)

    def behind(self, answer: Answer) -> "Alternatives":
        """Those that an answer's positions stand for: these, unless a search has found them."""
        return self if answer.search is None else self.of_designs(answer.search.designs)

    @classmethod
    def _named(cls, given: Mapping[Any, Any]) -> "Alternatives":
        _refuse_lists(given)
        rows = [dict(item) if isinstance(item, pd.Series) else item for item in given.values()]
        unnamed, heading = cls.of(rows), OBJECTS
        if len({label(name) for name in given}) < len(given):
            raise InputError("Two of the alternatives' names read the same. Rename one.")
        while unnamed.is_table and heading in unnamed.frame.columns:
            heading = f"rs_{heading}"
        return replace(unnamed, names=column_of(list(given)).rename(heading))

    @property
    def shown(self) -> pd.DataFrame:
        """The columns that people know them by. Names come first, and stand in for objects."""
        if self.names is None:
            return self.frame
        return pd.concat([self.names, *([self.frame] if self.is_table else [])], axis=1)

    def joined(self, columns: Mapping[str, NDArray[Any]]) -> pd.DataFrame:
        """``shown``, and then these columns."""
        shown, ours = self.shown, {}
        for name, values in columns.items():
            while name in shown.columns or name in ours:
                name = f"rs_{name}"  # a user's column is never overwritten
            ours[name] = values
        table = pd.concat([shown, pd.DataFrame(ours)], axis=1)
        table.attrs = {}
        return table

    @cached_property
    def contrasts(self) -> list[str] | None:
        """For large objects, labels that say only how they differ."""
        objects = not self.is_table and self.frame[OBJECTS].dtype == object
        return contrasts(self.frame[OBJECTS].tolist()) if objects else None

    def known_as(self, i: int) -> Any:
        """One alternative's name if it has one, and otherwise the alternative itself."""
        return self[i] if self.names is None else plain(self.names.iat[i])

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, i: int) -> Any:
        """One alternative as the user knows it: a dict for a table's row."""
        if self.dicts is not None:
            return dict(self.dicts[i])
        row = {name: plain(self.frame[name].iat[i]) for name in self.frame.columns}
        return row if self.is_table else row[OBJECTS]

    def label(self, i: int) -> str:
        """One alternative in a line of printable text, with its exact values."""
        return self._label(i, self.known_as(i))

    def display(self, i: int) -> str:
        """``label`` with long real numbers rounded. It is for reading, and never for storing."""
        if self.names is not None:
            return self.label(i)
        row = self.rounded(i)
        return self._label(i, row if self.is_table else row[OBJECTS])

    def rounded(self, i: int) -> dict[str, Any]:
        """One alternative's cells as ``display`` shows them."""
        row = self[i] if self.is_table else {OBJECTS: self[i]}
        return {str(name): self._rounding.of(str(name), plain(cell)) for name, cell in row.items()}

    @cached_property
    def _rounding(self) -> Rounding:
        return Rounding(self.frame)

    @property
    def samples(self) -> int:
        """How many a study has: one for each alternative, or for each pair with a condition."""
        return len(self) * self.across.width

    def sample_label(self, at: int) -> str:
        """``label`` for the position of a sample."""
        if self.conditions is None or not self.across.apart:
            return self.label(at)
        i, condition = divmod(at, self.across.count)
        return f"{self.label(i)}, under {self.conditions.label(condition)}"

    def column(self, name: str) -> pd.Series | None:
        """A column by sample, if there is one of that name. It may be the conditions'."""
        if name in self.frame:
            return self.frame[name].repeat(self.across.width)
        if self.conditions is not None and self.across.apart and name in self.conditions.frame:
            return self.conditions.frame[name].iloc[np.arange(self.samples) % self.across.count]
        return None

    def labels(self, positions: Ints) -> list[str]:
        """``label`` for many positions, without looking up each cell."""
        at = positions.tolist()
        if self.names is not None or self.dicts is not None:
            return [self.label(i) for i in at]
        columns = [
            list(map(plain, cells.tolist())) for _, cells in self.frame.iloc[positions].items()
        ]
        names = list(self.frame.columns)
        rows = (dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True))
        return list(map(self._label, at, rows if self.is_table else columns[0]))

    def _label(self, i: int, item: Any) -> str:
        if self.names is None and self.contrasts is not None:
            text = self.contrasts[i]
        elif not self.is_table or self.names is not None:
            text = label(item)
        elif len(item) == 1 and isinstance(only := next(iter(item.values())), str):
            text = only
        else:
            text = ", ".join(f"{name}={label(value)}" for name, value in item.items())
        text = printable(text)
        return text if len(text) <= _LABEL_WIDTH else text[: _LABEL_WIDTH - 3] + "..."

    @cached_property
    def own_names(self) -> pd.Series | None:
        """Their names; or a first column that serves as such, being text or the only one."""
        if self.names is not None:
            return self.names
        first = self.frame.iloc[:, 0]
        alone = self.frame.shape[1] == 1 and first.dtype != object
        text = pd.api.types.infer_dtype(first, skipna=False) == "string"
        return first if (alone or text) and first.is_unique else None

    def cells(self, name: str) -> NDArray[Any]:
        """A column as an array whose ``tolist`` gives plain Python values."""
        column = self.frame[name]
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            return np.ascontiguousarray(column.to_numpy())
        return objects([plain(value) for value in column.tolist()])

    def first_empty(self, name: str) -> int | None:
        """The position of a column's first empty cell. None is a value; NaN and NA are not."""
        column = self.frame[name]
        for position in np.flatnonzero(column.isna()):
            if column.iat[position] is not None:
                return int(position)
        return None


def is_space(value: Any) -> bool:
    """Whether it is a ``Space``, a ``Real`` or a ``Split``, which are built on this module."""
    return type(value).__module__ == "orchestrator.inputs.space"


def loose(name: str) -> str:
    """A name less case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", name).casefold()


def plain(value: Any) -> Any:
    """A NumPy scalar as Python's own, and pandas' missing value as None."""
    return value.item() if isinstance(value, np.generic) else None if value is pd.NA else value


def objects(values: Sequence[Any]) -> NDArray[Any]:
    """A one-dimensional array of the very objects, even if they are sequences."""
    return np.fromiter(values, dtype=object, count=len(values))


def column_of(values: list[Any]) -> pd.Series:
    kinds = {type(plain(value)) for value in values}
    if kinds in ({int}, {float}, {bool}, {str}):
        return pd.Series([plain(value) for value in values])
    return pd.Series(objects(values), dtype=object)


def _refuse_lists(given: Mapping[Any, Any]) -> None:
    """A dict of lists may be a grid of factors or a table's columns, and only its owner knows."""
    lists = {name: value for name, value in given.items() if _is_list(value)}
    if not lists:
        return
    sizes = [len(value) for value in lists.values()]
    rows = f" ({sizes[0]:,} alternatives)" if len(set(sizes)) == 1 else ""
    raise InputError(
        f"alternatives is a dict with a list under {next(iter(lists))!r}, which can be read in "
        f"two ways. For every combination of the values ({math.prod(sizes):,} alternatives), give "
        "rs.factorial(alternatives). For a table whose columns they are, read row by row"
        f"{rows}, give pandas.DataFrame(alternatives). If the keys are names of alternatives, make "
        "each value a dict, as in {'small': {'sizes': [1, 2]}}."
    )


def _is_list(value: Any) -> bool:
    if isinstance(value, pd.Series):  # with text for an index, it is a row
        return bool(value.index.inferred_type != "string")
    arrays = isinstance(value, np.ndarray | pd.Index) and value.ndim > 0
    return arrays or type(value) in (list, tuple, range, set, frozenset)


def _check_count(given: Any) -> None:
    try:
        count = len(given)
    except OverflowError:
        count = MAX_ALTERNATIVES + 1
    if not count:
        raise InputError("There are no alternatives. Give at least one.")
    if count > MAX_ALTERNATIVES:
        raise InputError(
            f"There are more than {MAX_ALTERNATIVES:,} alternatives, which is the limit. "
            "Screen them first, or select within parts and then among the parts' picks."
        )


def _as_meant(frame: pd.DataFrame) -> pd.DataFrame:
    """A file's table, in which a column of the words True, False and None has those values."""
    frame = frame.copy(deep=False)
    for place, (_, column) in enumerate(frame.items()):
        if pd.api.types.infer_dtype(column) == "string":
            words = set(column.dropna().unique())
            folded = {word.casefold() for word in words}
            if folded <= _WORDS.keys() and (folded != {"none"} or words == {"None"}):
                cells = [_WORDS[c.casefold()] if c in words else pd.NA for c in column.tolist()]
                frame.isetitem(place, pd.Series(objects(cells), frame.index, dtype=object))
    return frame


def _tidy(frame: pd.DataFrame) -> pd.DataFrame:
    """With text for names and positions for an index. An index that says something is kept."""
    index = frame.index
    telling = any(name is not None for name in index.names) or index.dtype.kind not in "iu"
    frame = frame.reset_index(drop=not telling or any(n in frame.columns for n in index.names))
    if not index.equals(frame.index):
        frame.attrs = {}  # the rows' places in their file no longer hold
    frame.columns = [str(name) for name in frame.columns]
    if not len(frame.columns):
        raise InputError("The alternatives have no columns.")
    twice = frame.columns[frame.columns.duplicated()]
    if len(twice):
        raise InputError(f"The alternatives have two columns named {twice[0]!r}. Rename one.")
    return frame
