"""Split CSV, TSV or space-separated text into cells, detecting the separator."""

import csv
import io
import re
from collections import Counter

import pyarrow as pa
import pyarrow.csv

from orchestrator.tables.files.text_table import TextTable, filled, option
from stopping.validation import InputError

_SEPARATORS = "\t;|,"  # in a tie the comma comes last, as it may be a decimal mark
_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_NUMBER = re.compile(r"[+-]?(\d+([\xa0\u202f]\d{3})*([.,]\d+)?|\d+\.|\.\d+)([eE][+-]?\d+)?")
_WORD = re.compile(r"[^ \t]+")
_SAMPLE_LINES = 200
_END = "\x1e"  # a last row of our own, which a quote that never closes would swallow


def split(text: str, separator: str | None, suffix: str) -> TextTable:
    """The cells of ``text``. A separator of one space stands for any run of spaces and tabs."""
    if text.lstrip().startswith("```"):
        text = re.sub(r"(?m)^\s*?```\w*$", "", text)
    if declared := re.match(r'(?i)"?sep=(.)"?[,;\t ]*\n', text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    if separator is None:
        lines = text[: 1 << 20].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
        separator = _detect([line for line in lines if line.strip()], suffix)
    separator = _NAMES.get(separator, separator)
    if not isinstance(separator, str) or len(separator) != 1 or separator in '"\n':
        raise InputError(
            f"separator must be one character, 'tab' or 'space', not {separator!r}. "
            f"Try {option('separator', ';')}."
        )
    if separator == " ":
        text = _single_spaced(text)
    text = _with_row_names(text, separator)
    return _split_regular(text, separator) or _split_any(text, separator)


def unquoted(table: TextTable) -> TextTable:
    """The cells of a table whose lines a spreadsheet left whole, each in one cell."""
    used = [cells for cells in table.columns if filled(cells).any()]
    if len(used) != 1:
        return table
    lines = [line for line in used[0][:_SAMPLE_LINES].to_pylist() if line]
    separator = _detect(lines, ".csv")
    counts = _counts(lines, separator)
    if separator == " " or len(lines) < 2 or _agreement(counts) < 1:
        return table
    head, *_, last = _split_any("\n".join(lines), separator).without_blank_rows().as_rows()
    numbers = [_NUMBER.fullmatch(cell) is not None for cell in last]
    pair = separator == "," and len(last) == 2 and all(map(str.isdecimal, last))  # 1,5 or 20,40
    if pair or not any(numbers) or all(map(_NUMBER.fullmatch, head)):
        return table
    return split("\n".join(used[0].to_pylist()), separator, ".csv")


def _with_row_names(text: str, separator: str) -> str:
    """R's ``write.table`` starts each row with its name, for which the header has no cell."""
    head, *lines = text[: 1 << 20].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    lines = [line for line in lines[: max(len(lines) - 1, 1)] if line]
    width, *widths = _counts([head, *lines], separator)
    if not head or set(widths) != {width + 1} or any(line.endswith(separator) for line in lines):
        return text
    names = [next(csv.reader([line], delimiter=separator))[0] for line in lines]
    quoted = all(line.startswith('"') for line in (head, *lines))
    # Among commas, a cell too many may as well come from a decimal comma.
    counted = separator != "," and all(map(str.isdecimal, names))
    titled = not any(_NUMBER.fullmatch(cell.strip('"')) for cell in lines[0].split(separator))
    if (quoted or counted) and len(set(names)) == len(names) and width > 1 and not titled:
        return f'""{separator}{text}'
    return text


def _single_spaced(text: str) -> str:
    text = re.sub(r"\A(\s*)# ", r"\1", text)  # the header that numpy.savetxt writes
    if text.startswith(" ") or any(gap in text for gap in ("\t", "  ", " \n", "\n ")):
        return "\n".join(" ".join(_WORD.findall(line)) for line in text.split("\n"))
    return text


def _detect(lines: list[str], suffix: str) -> str:
    """The separator on which most lines agree. A single column gets one that it does not hold."""
    lines = [line for line in lines if not line.startswith("#")] or lines or [""]
    if re.fullmatch(r'"[^"]*"( "[^"]*")+', lines[0]):  # the header of R's write.table
        return " "
    if any(line.startswith('"[run number]",') for line in lines[:10]):  # NetLogo's, often ragged
        return ","
    words = [_WORD.findall(line) for line in lines]
    lower = words[len(words) // 2 :]  # below any title
    numbers = [_NUMBER.fullmatch(word) is not None for row in lower for word in row]
    if all(numbers) and (found := _between_bare_numbers(lines, lower)):
        return found
    counts = {mark: _counts(lines, mark) for mark in _SEPARATORS}
    best = max(counts, key=lambda mark: _agreement(counts[mark]))
    share = _agreement(counts[best])
    if share > 0.5 or counts[best][0] > 1:
        return best
    spaced = _counts([" ".join(row) for row in words], " ")
    if spaced[1:] and set(spaced[1:]) == {spaced[0] + 1} and words[-1][0].isdecimal():
        spaced[0] += spaced[0] > 1  # for the names of the rows
    if _agreement(spaced) == 1 and any(numbers) and (suffix != ".csv" or spaced[0] > 2):
        return " "
    return best if share > 0.25 and min(counts[best][-2:]) > 1 else "\t"


def _between_bare_numbers(lines: list[str], lower: list[list[str]]) -> str | None:
    """The separator, if every word is a number and any comma is a decimal mark."""
    if any(mark in line for line in lines for mark in "\t;|"):
        return None
    if _agreement([len(row) for row in lower]) == 1:
        return " "
    commas = ["," in line for line in lines]
    if all(len(row) == 1 for row in lower) and not all(commas):
        named = [line for line in lines if not _NUMBER.fullmatch(line.strip())]
        if not named or "," not in named[-1]:  # under one name, "1,5" is one number
            return ";" if any(commas) else "\t"
    return None


def _counts(lines: list[str], separator: str) -> list[int]:
    try:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        return [len(row) for row in rows] or [1]
    except csv.Error:
        return [1]


def _agreement(counts: list[int]) -> float:
    """The share of lines that have the commonest number of cells above one."""
    tally = Counter(count for count in counts if count > 1)
    return max(tally.values()) / len(counts) if tally else 0.0


def _split_regular(text: str, separator: str) -> TextTable | None:
    """The quick way, for long text whose rows all have as many cells below the first few."""
    *top, rest = text.split("\n", _SAMPLE_LINES)
    if len(top) < _SAMPLE_LINES or any(line.count('"') % 2 for line in top):
        return None
    if rest.count('"') % 2 or (separator != " " and f'{separator} "' in rest):
        return None
    head = _split_any("\n".join(top), separator)
    names = [str(j) for j in range(max(head.lengths[-10:]))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(rest.encode()),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 24, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except ValueError:
        return None
    if table.num_columns != len(names):
        return None
    blank = [pa.repeat(pa.scalar("", pa.large_string()), len(table))]
    below = [cells.chunks for cells in table.columns] + [blank] * (len(head.columns) - len(names))
    columns = [pa.concat_arrays([a, *b]) for a, b in zip(head.columns, below, strict=True)]
    return TextTable.of_columns(columns, separator, [*head.lengths, *[len(names)] * len(table)])


def _split_any(text: str, separator: str) -> TextTable:
    rows: list[list[str]] = []
    source = io.StringIO(f"{text}\n{_END}")
    try:
        rows.extend(csv.reader(source, delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell past the reader's limit of length
        rows.append([])
    if rows.pop() != [_END]:
        raise InputError(
            f'row {len(rows) + 1} opens a quote (") that is never closed. Close or remove it.'
        )
    return TextTable.of_rows(rows, separator)
