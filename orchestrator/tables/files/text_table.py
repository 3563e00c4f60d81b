"""Hold a file's cells as text, before its header and column types are known."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stopping.arrays import Bools, Ints
from workers.command_lines import quote

Cells = Any  # a pyarrow array of strings, in which an empty cell is ""

_BLANKS = " \t\r\n\x00\x1a\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


@dataclass(frozen=True)
class TextTable:
    """Trimmed cells by column, with the number that each row has in the file."""

    columns: list[Cells]
    rows: Ints
    separator: str = ""  # empty for a spreadsheet, whose numbers have a decimal point
    lengths: Sequence[int] = field(default=())  # cells written in each row, where that varies

    @classmethod
    def of_columns(
        cls, columns: Sequence[Cells], separator: str = "", lengths: Sequence[int] = ()
    ) -> "TextTable":
        trimmed = [pc.utf8_trim(cells, _BLANKS) for cells in columns]
        rows = np.arange(1, 1 + (len(columns[0]) if columns else 0), dtype=np.int64)
        return cls(trimmed, rows, separator, lengths)

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[str]], separator: str = "") -> "TextTable":
        columns = [pa.array(cells, pa.large_string()) for cells in zip_longest(*rows, fillvalue="")]
        return cls.of_columns(columns, separator, [len(row) for row in rows] if separator else ())

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice) -> "TextTable":
        columns = [cells[part] for cells in self.columns]
        return TextTable(columns, self.rows[part], self.separator, self.lengths)

    def where(self, keep: Bools) -> "TextTable":
        if keep.all():
            return self
        mask = pa.array(keep)
        columns = [cells.filter(mask) for cells in self.columns]
        return TextTable(columns, self.rows[keep], self.separator, self.lengths)

    def without_blank_rows(self) -> "TextTable":
        keep = np.zeros(len(self), dtype=bool)
        for cells in self.columns:
            keep |= filled(cells)
        return self.where(keep)

    def as_rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(cells.to_pylist() for cells in self.columns), strict=True))


def filled(cells: Cells) -> Bools:
    """Which cells are not empty."""
    return np.asarray(pc.binary_length(cells)) > 0


def matches(cells: Cells, pattern: str) -> Bools:
    """Which cells match ``pattern`` from start to end."""
    return np.asarray(pc.match_substring_regex(cells, f"^(?:{pattern})$"), dtype=bool)


def option(name: str, value: object) -> str:
    """An option as it is spelled in Python and on the command line."""
    return f"{name}={value!r} (--{name} {quote(str(value))})"
