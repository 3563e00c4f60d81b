"""Convert columns of text to numbers, booleans or labels, detecting the decimal mark."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.tables.files.text_table import Cells, TextTable, filled, matches, option
from stopping.arrays import Bools
from stopping.validation import InputError

_SPACES = " '\xa0\u2009\u202f\u2019"  # between thousands, whatever the decimal mark
_CURRENCY = "[$€£¥]"
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_SPECIAL = r"(?i:[+-]?(?:inf|infinity|nan))"
_PLAIN = rf"[+-]?(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+){_EXPONENT}"
_CODE = r"0\d+"  # such as 007
_TWO_WAYS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"  # such as 1,234
_PAIR = r"\d+,(?:0|[1-9]\d{0,2})"  # such as 20,40


def _pattern(mark: str) -> str:
    other = "," if mark == "." else "."
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{other}]\d{{3}})+|(?:[{_SPACES}]\d{{3}})+)"
    return rf"[+-]?(?:(?:0|[1-9]\d*|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"


@dataclass(frozen=True)
class _Column:
    """A column's cells, and which of them are numbers under each decimal mark."""

    name: str
    text: Cells
    digits: Cells  # the text less currency signs, with digits and signs in ASCII
    present: Bools
    number: dict[str, Bools]
    two_ways: Bools
    plain: bool = False  # every number can be cast as it stands

    def only(self, mark: str) -> Bools:
        return self.number[mark] & ~self.number["," if mark == "." else "."]


def convert(names: list[str], body: TextTable, decimal: str | None) -> dict[str, Any]:
    """Each column as the array that suits it. The decimal mark is settled for the whole file."""
    columns = [_survey(name, cells) for name, cells in zip(names, body.columns, strict=True)]
    shown = {mark for mark in ".," for column in columns if column.only(mark).any()}
    if decimal is None and body.separator == "," and shown == {","}:
        _refuse_pairs(columns, body)
    return {
        column.name: _typed(column, decimal or _decimal_mark(column, shown, body))
        for column in columns
    }


def shows_decimal_comma(columns: Sequence[Sequence[object]]) -> bool:
    """Whether a workbook's text has decimal commas, and other cells that depend on knowing so.

    Its true numbers say nothing about the mark that its text was typed with.
    """
    texts = [
        _survey("", pa.array([str(c).strip() for c in cells if _has_digit(c)], pa.large_string()))
        for cells in columns
    ]
    if any(text.only(".").any() for text in texts):
        return False
    commas = [cells for cells, text in zip(columns, texts, strict=True) if text.only(",").any()]
    mixed = any(isinstance(cell, float) and cell % 1 for cells in commas for cell in cells)
    return bool(commas) and (mixed or any(text.two_ways.any() for text in texts))


def _has_digit(cell: object) -> bool:
    return isinstance(cell, str) and any(map(str.isdigit, cell))


def _survey(name: str, cells: Cells) -> _Column:
    present = filled(cells)
    none = np.zeros(len(cells), dtype=bool)
    for mark, other in (".,", ",."):
        pattern = _PLAIN.replace(r"\.", f"[{mark}]")
        if _all_match(cells, present, pattern):
            marked = np.asarray(pc.match_substring(cells, mark), dtype=bool)
            two_ways = matches(cells, _TWO_WAYS) if marked.any() else none
            number = {mark: present, other: present & (~marked | two_ways)}
            return _Column(name, cells, cells, present, number, two_ways, plain=mark == ".")
    no_letters = matches(cells, r"[^a-zA-Z]+(?:[eE].?\d+)?")
    if not no_letters.any() or matches(cells, _CODE).any():
        return _Column(name, cells, cells, present, {".": none, ",": none}, none)
    digits = _digits(cells, present)
    number = {mark: matches(digits, _pattern(mark)) for mark in ".,"}
    either = number["."] | number[","]
    if 2 * (either | matches(digits, _SPECIAL)).sum() < present.sum():
        number = {".": none, ",": none}
    return _Column(name, cells, digits, present, number, number["."] & matches(digits, _TWO_WAYS))


def _all_match(cells: Cells, present: Bools, pattern: str) -> bool:
    """Whether all filled cells match. Trying the first few first spares most columns the rest."""
    return all((matches(cells[:end], pattern) == present[:end]).all() for end in (100, None))


def _digits(cells: Cells, present: Bools) -> Cells:
    if matches(cells, r".*[\x{ff0b}-\x{ff19}].*").any():  # typed at full width
        narrow = [unicodedata.normalize("NFKC", cell) for cell in cells.to_pylist()]
        cells = pa.array(narrow, cells.type)
    cells = pc.replace_substring(cells, "\u2212", "-")
    for sign in _CURRENCY[1:-1]:
        if 2 * np.asarray(pc.match_substring(cells, sign)).sum() > present.sum():
            money = rf"^([+-]?)[{sign}][{_SPACES}]?|[{_SPACES}]?[{sign}]$"
            return pc.replace_substring_regex(cells, money, r"\1")
    return cells


def _decimal_mark(column: _Column, shown: set[str], body: TextTable) -> str:
    point, comma = column.only("."), column.only(",")
    if point.any() and comma.any():
        raise InputError(
            f"column {column.name!r} mixes decimal marks: {_cell(column, point, body)}, and "
            f"{_cell(column, comma, body)}. Use one of them throughout."
        )
    if comma.any():
        return "." if body.separator == "," and "." in shown else ","
    if point.any() or not column.two_ways.any():
        return "."
    if column.plain and (body.separator == "" or (body.separator != ";" and shown != {","})):
        return "."
    if len(shown) == 1:
        return next(iter(shown))
    raise InputError(
        f"in column {column.name!r}, {_cell(column, column.two_ways, body)}, which may have "
        f"a decimal mark or a thousands mark. Give the decimal mark: {option('decimal', '.')} "
        f"or {option('decimal', ',')}."
    )


def _refuse_pairs(columns: list[_Column], body: TextTable) -> None:
    """Among commas, a quoted "20,40" may as well be a label as a number."""
    marked = [column for column in columns if column.only(",").any()]
    if all((matches(column.text, _PAIR) == column.present).all() for column in marked):
        column = marked[0]
        raise InputError(
            f"in column {column.name!r}, {_cell(column, column.only(','), body)}, which may be "
            f"a number or a label. For a number give {option('decimal', ',')}, and for a label "
            f"{option('decimal', '.')}."
        )


def _cell(column: _Column, where: Bools, body: TextTable) -> str:
    at = int(where.argmax())
    return f"row {body.rows[at]} has {column.text[at].as_py()!r}"


def _typed(column: _Column, mark: str) -> Any:
    """Numbers, or text; or both, where at least half of the cells are numbers."""
    number, present = column.number[mark], column.present
    if not number.any() or (column.plain and (number != present).any()):
        return _labels(column.text, present)
    digits = column.digits
    if not column.plain or (mark == "," and column.two_ways.any()):
        if (number != present).any():
            number = number | matches(digits, _SPECIAL)
        thousands = "," if mark == "." else "."
        digits = pc.replace_substring_regex(digits, f"[{thousands}{_SPACES}]", "")
        digits = pc.replace_substring(digits, mark, ".")
    if not number.all():
        digits = _only(digits, number)
    values = _numbers(digits)
    words = present & ~number
    if not words.any():
        return values
    mixed = np.array(values, dtype=object)
    mixed[words] = np.array(column.text.filter(pa.array(words)).to_pylist(), dtype=object)
    mixed[~present] = pd.NA
    return pd.Series(mixed, dtype=object)


def _numbers(digits: Cells) -> Any:
    unsigned = pc.ascii_ltrim(digits, "+-")
    if not pc.all(pc.ascii_is_decimal(unsigned)).as_py():
        return pc.cast(digits, pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    try:
        whole = pc.cast(pc.ascii_ltrim(digits, "+"), pa.int64())
    except pa.ArrowInvalid:  # past 64 bits, where a float would lose digits
        return pd.Series([cell and int(cell) for cell in digits.to_pylist()], dtype=object)
    if whole.null_count:
        return whole.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    return whole.to_numpy(zero_copy_only=False, writable=True)


def _labels(cells: Cells, present: Bools) -> Any:
    if present.any() and _all_match(cells, present, "(?i:true|false)"):
        truth = matches(cells, "(?i:true)")
        return truth if present.all() else pd.arrays.BooleanArray(truth, ~present)
    if pc.any(pc.starts_with(cells, "'")).as_py():
        cells = pc.replace_substring_regex(cells, r"^'([-=+@])", r"\1")  # as write_table guards
    labels = _only(cells, present).to_pandas()
    return labels.where(present, pd.NA) if labels.dtype == object else labels  # before pandas 3


def _only(cells: Any, kept: Any) -> Any:
    """The cells, null where not ``kept``. Before pyarrow 24, ``if_else`` garbles sliced text."""
    return cells.take(pa.array(np.arange(len(kept)), mask=~kept))
