"""Find a table's header row, and drop the titles, units and totals around its data."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from orchestrator.tables.files.text_table import TextTable, filled, option
from stopping.validation import InputError

Row = Sequence[str]

_SAMPLE = 120
_TITLE_ROWS = 50
_NUMBER = re.compile(r"[-+\u2212$€£¥ ]*[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?\s?[$€£¥%]?")
_UNIT = re.compile(
    r"(?i)\(.*\)|\[.*\]|units?|[-#%$€£¥°]|°[cf]|eur|usd|gbp|count|pcs|[kmc]?[gm]|ms|s|secs?|"
    r"seconds|mins?|minutes|h|hrs?|hours|days?|weeks?|years?|kwh?|(per |[\w$€£]*/)\w+"
)
_NO_NUMBER = {"na", "n/a", "#n/a", "nan", "inf", "-inf", "none", "null", "#div/0!", "#value!"}
_TOTAL = re.compile(r"(?i)(grand )?(totals?|totale|totaal|sum|summe|gesamt|итого|合计|合計):?")


def locate(table: TextTable, header: int | bool | None) -> tuple[int, Row | None, TextTable]:
    """The header's row number and cells, or 0 and None if there is none; and the rows of data."""
    table = table.without_blank_rows()
    if not len(table):
        raise InputError("it is empty.")
    if header is None:
        at, start = _behavior_space(table) or _Top(table[:_SAMPLE]).find()
    elif header is False:
        at, start = None, 0
    elif header in table.rows:
        at = int(np.searchsorted(table.rows, header))
        start = at + 1
    else:
        raise InputError(f"row {header} is empty, so it cannot be the header.")
    body = table[start:]
    if at is None:
        return 0, None, _without_footer(body)
    row, names = int(table.rows[at]), table[at : at + 1].as_rows()[0]
    body = _without_footer(body[1:] if _is_units(body[:_SAMPLE].as_rows()) else body)
    _check_lengths(body, row)
    return row, names, _without_repeats(body, names)


def _behavior_space(table: TextTable) -> tuple[int, int] | None:
    """As ``_Top.find``, for NetLogo's export, whose details above the header look like a table."""
    for at, row in enumerate(table[:10].as_rows()):
        if row[0] == "[run number]" and len(row) > 1:
            if row[1].isdecimal():
                raise InputError(
                    "it is BehaviorSpace's spreadsheet output, with a column for each run. Run the "
                    "experiment with table output instead, which has a row for each."
                )
            return at, at + 1
    return None


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _fill(row: Row) -> int:
    return sum(map(bool, row))


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    """The columns that hold mostly numbers, judged below where titles could be."""
    width = max(map(_fill, rows))
    full = [row for row in rows if 2 * _fill(row) > width]
    lower = full[len(full) // 2 :]
    return [
        j
        for j, cells in enumerate(zip(*lower, strict=True))
        if any(cells) and 2 * sum(map(_is_number, cells)) >= _fill(cells)
    ]


class _Top:
    """A file's first rows that are not blank, among which the header is sought."""

    def __init__(self, table: TextTable) -> None:
        self.rows, self.numbers = table.as_rows(), table.rows
        lower = self.rows[len(self.rows) // 2 :]
        self.used = [j for j in range(len(table.columns)) if any(row[j] for row in lower)]
        self.numeric = _numeric_columns(self.rows)
        self.fills = [sum(bool(row[j]) for j in self.used) for row in self.rows]
        self.full = [2 * fill > len(self.used) for fill in self.fills]
        self.wordy = [not any(_is_number(row[j]) for j in self.numeric) for row in self.rows]
        self.after_gap = np.diff(table.rows, prepend=table.rows[0]) > 1

    def find(self) -> tuple[int | None, int]:
        """The positions of the header, if any, and of the first row of data."""
        best, displaces = 0, self._displaces if self.numeric else self._displaces_by_shape
        for i in range(1, min(len(self.rows) - 1, _TITLE_ROWS)):
            lacking = any(self.rows[i][j].lower() in _NO_NUMBER for j in self.numeric)
            new = self._heads(i) and not lacking and self.rows[i] != self.rows[best]
            if new and displaces(i, best):
                best = i
        if self.wordy[best] and self.full[best]:
            return best, best + 1
        first = int(np.argmax(self.full))
        below = self.rows[first + 1 :]
        if self.wordy[first] or _names_by_number(self.rows[first], below, self.numeric):
            return first, first + 1
        if first and not self.after_gap[first]:
            above = [bool(self.rows[first - 1][j]) for j in self.used]
            if sum(above) > 1 or above == [False, True]:  # as R writes one column, with row names
                return first - 1, first  # a header that leaves most columns unnamed
        return None, first

    def _heads(self, i: int) -> bool:
        """Whether row ``i`` is fairly full, and has a word above every column of numbers."""
        return self.wordy[i] and self.full[i] and all(self.rows[i][j] for j in self.numeric)

    def _leaves_index_unnamed(self, i: int) -> bool:
        return len(self.used) > 2 and all(self.rows[i][j] for j in self.used[1:])

    def _displaces_by_shape(self, i: int, best: int) -> bool:
        """In a table of text alone, a title is narrower than the header, or stands apart."""
        if len(self.used) == 1:
            return bool(i == 1 and self.after_gap[1] and not self.after_gap[2])
        wider = min(self.fills[i : i + 2]) > max(self.fills[:i])
        return wider and not self._leaves_index_unnamed(best)

    def _displaces(self, i: int, best: int) -> bool:
        """Whether row ``i`` is a likelier header than the earlier row ``best``.

        It is if it is wider than all above it, unless ``best`` has shown itself to be one.
        """
        if self._heads(best) and _is_units(self.rows[i:]):
            return False
        if self.fills[i] > max(self.fills[:i]):
            shown = self._has_data_between(best, i) or self._leaves_index_unnamed(best)
            return not (self._heads(best) and shown)
        if self.fills[i] < max(self.fills[:i]) or _has_repeats(self.rows[i]):
            return False
        if self._follows_titles(i, best):
            return True
        self._refuse_rivals(i, best)
        return bool(self.after_gap[i] and len(self.used) <= 2)  # below details such as "Seed,42"

    def _has_data_between(self, best: int, i: int) -> bool:
        between = self.rows[best + 1 : i]
        return bool(between) and all(_is_number(row[j]) for row in between for j in self.numeric)

    def _follows_titles(self, i: int, best: int) -> bool:
        """Whether all above row ``i`` is words: set apart, commented out, or unfit to be names."""
        commented = all(row[0].startswith("#") for row in self.rows[:i])
        unfit = _has_repeats(self.rows[best]) or _fill(self.rows[best]) > self.fills[best]
        return all(self.wordy[:i]) and bool(self.after_gap[i] or commented or unfit)

    def _refuse_rivals(self, i: int, best: int) -> None:
        """Two headers are one directly below the other, or each has a table of its own."""
        stacked = i == best + 1 and len(self.numeric) > 1
        apart = self.after_gap[i] and self._has_data_between(best, i)
        if self._heads(best) and (stacked or apart) and not self.wordy[i + 1]:
            raise InputError(
                f"rows {self.numbers[best]} and {self.numbers[i]} both look like the header. "
                f"Keep one table with one header, or give {option('header', int(self.numbers[i]))}."
            )


def _has_repeats(row: Row) -> bool:
    return len(set(row) - {""}) < _fill(row)


def _names_by_number(row: Row, below: Sequence[Row], numeric: list[int]) -> bool:
    """Whether a row with numbers in it is a header, as in ``replication,1,2,3``."""
    if not below or len({row[j] for j in numeric}) < len(numeric):
        return False
    words = [row[j] for j in numeric if not _is_number(row[j])]
    if words and (words[0] == row[numeric[0]] or {w.lower() for w in words} - {"", *_NO_NUMBER}):
        return True
    if len(numeric) < 2 or not all(row[j].isdecimal() for j in numeric):
        return False
    cells = [other[j] for other in below for j in numeric if other[j]]
    whole = sum(cell.lstrip("-").isdecimal() for cell in cells)
    return len(below) > 2 and whole < len(cells) / 5


def _is_units(rows: Sequence[Row]) -> bool:
    """Whether the first of ``rows`` gives the units of the numbers below it."""
    if len(rows) < 2 or all(len(cell) == 1 and cell.isalpha() for cell in rows[0]):
        return False  # names such as s and S
    numeric = _numeric_columns(rows[1:])
    return any(rows[0][j] for j in numeric) and all(
        _UNIT.fullmatch(cell) and (j in numeric or not cell.isalpha() or "unit" in cell.lower())
        for j, cell in enumerate(rows[0])
        if cell
    )


def _without_footer(body: TextTable) -> TextTable:
    """``body`` less the notes that stand apart below it, and a row of totals that add up."""
    tail = body[-_TITLE_ROWS:]
    rows = tail.as_rows()
    if len(rows) < 3:
        return body
    end = len(rows)
    while end > 2 and _fill(rows[end - 1]) == 1 and not any(map(_is_number, rows[end - 1])):
        end -= 1
    for i in range(end, len(rows)):
        apart = tail.rows[i] > tail.rows[i - 1] + 1 or rows[i][0].startswith("#")
        if apart and _fill(rows[end - 1]) > 1:
            body, rows = body[: i - len(rows)], rows[:i]
            break
    if len(body) > 2 and _TOTAL.fullmatch(next(cell for cell in rows[-1] if cell)):
        for cells, total in zip(body.columns, rows[-1], strict=True):
            if _is_number(total) and _adds_up(cells[:-1].to_pylist(), total):
                return body[:-1]
        if _fill(rows[-1]) < _fill(rows[-2]) or body.rows[-1] > body.rows[-2] + 1:
            raise InputError(f"row {body.rows[-1]} looks like a row of totals. Delete it.")
    return body


def _adds_up(cells: list[str], total: str) -> bool:
    for junk, mark in ((r"[^-+\d.eE]", "."), (r"[^-+\d,eE]", ",")):
        try:
            *parts, whole = (
                float(re.sub(junk, "", cell).replace(mark, ".") or 0) for cell in (*cells, total)
            )
        except ValueError:
            continue
        if math.isclose(sum(parts), whole, rel_tol=1e-3):
            return True
    return False


def _check_lengths(body: TextTable, header: int) -> None:
    """A cell past the header's last means that some cell has the separator in it."""
    if not body.lengths:
        return
    width = body.lengths[header - 1]
    extra = [int(where.argmax()) for c in body.columns[width:] if (where := filled(c)).any()]
    if extra:
        at = min(extra)
        row = int(body.rows[at])
        cells = body[at : at + 1].as_rows()[0][: body.lengths[row - 1]]
        raise InputError(
            f"row {row} ({body.separator.join(cells)[:80]!r}) has {len(cells)} cells, but the "
            f"header in row {header} has {width}. Name every column, and put quotes round cells "
            f"that hold {body.separator!r}; or give the right {option('separator', ';')} or "
            f"{option('header', row)}."
        )


def _without_repeats(body: TextTable, names: Row) -> TextTable:
    """``body`` less copies of the header, which files joined end to end have."""
    if _fill(names) < 2 or any(map(_is_number, names)):
        return body
    repeat = np.ones(len(body), dtype=bool)
    for cells, name in zip(body.columns, names, strict=True):
        repeat &= np.asarray(pc.equal(cells, name), dtype=bool)
        if not repeat.any():
            return body
    return body.where(~repeat)
