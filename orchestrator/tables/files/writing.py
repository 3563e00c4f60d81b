"""Write a table as CSV, Excel or Parquet."""

import contextlib
import io
import math
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from orchestrator.describe import label
from orchestrator.saving import is_address, saving
from orchestrator.tables.files.reading import MAX_BYTES
from orchestrator.tables.files.text_table import Cells
from stopping.validation import InputError

_BATCH = 1 << 16  # written at a time
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_ROWS, _COLUMNS, _LETTERS = 1_048_575, 16_384, 32_767  # Excel's limits, beside the header
_EXACT = 10**15  # Excel keeps 15 digits
_TEXT = pa.large_string()  # an array of pa.string() holds at most 2 GiB


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write ``frame``, less its index, in the format that the path's ending names.

    In CSV, text that a spreadsheet would run as a formula gets an apostrophe before it, which
    ``read_table`` takes off again.
    """
    file = Path(path).expanduser()
    suffix = file.suffix.lower()
    if suffix not in (".csv", ".xlsx", ".parquet"):
        raise InputError(f"Cannot write {file}: its name must end in .csv, .xlsx or .parquet.")
    names = [_printable(name) for name in frame.columns]
    table = pa.table([_array(frame.iloc[:, j]) for j in range(len(names))], names=names)
    workbook = _as_workbook(table) if suffix == ".xlsx" else None
    try:
        if not file.parent.exists() and not is_address(file):
            file.parent.mkdir(parents=True, exist_ok=True)
        with saving(file) as stream:
            if workbook is not None:
                stream.write(workbook)
            elif suffix == ".csv":
                _write_csv(table, stream)
            else:
                pyarrow.parquet.write_table(table, stream)
    except OSError as error:
        raise InputError(
            f"Cannot write {file}: {error.strerror or error}. Close it if it is open in another "
            "program, or give another path."
        ) from None


def _printable(cell: object) -> str:
    return label(cell).encode("utf-8", "backslashreplace").decode()


def _array(cells: pd.Series) -> Any:
    """The column in Arrow's own type if it has a simple one, and otherwise as text."""
    try:
        array = pa.array(cells, from_pandas=True)
        if pa.types.is_dictionary(array.type):
            array = array.cast(array.type.value_type)
        if not pa.types.is_nested(array.type) and not isinstance(array.type, pa.BaseExtensionType):
            return array
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass
    text = [_printable(cell) for cell in cells]
    return pa.array(text, pa.string(), mask=cells.isna().to_numpy())


def _write_csv(table: Any, stream: Any) -> None:
    header = _quoted(pa.array(table.column_names, _TEXT))
    blocks = [",".join(header.to_pylist()).encode() + b"\n"]
    for batch in table.to_batches(_BATCH):
        lines = _joined(*(_text(column).fill_null("") for column in batch.columns), by=",")
        block = pa.ListArray.from_arrays(np.array([0, len(lines)], np.int32), lines)
        text = pc.binary_join(block, pa.scalar("\n", _TEXT))[0]
        blocks.append(text.as_buffer().to_pybytes() + b"\n")
    if not all(block.isascii() for block in blocks):
        stream.write(b"\xef\xbb\xbf")  # without this mark, Excel takes UTF-8 for a code page
    stream.writelines(blocks)


def _joined(*parts: Cells | str, by: str = "") -> Cells:
    texts = (pa.scalar(part, _TEXT) if isinstance(part, str) else part for part in (*parts, by))
    return pc.binary_join_element_wise(*texts)


def _is_text(column: Any) -> bool:
    return column.type in (pa.string(), _TEXT)


def _text(column: Any) -> Cells:
    if pa.types.is_floating(column.type):  # 2.0 must not come back as the integer 2
        text = column.cast(_TEXT)
        whole = pc.utf8_is_decimal(pc.utf8_ltrim(text, "-"))
        return pc.if_else(whole, _joined(text, ".0"), text)
    if pa.types.is_integer(column.type) or pa.types.is_boolean(column.type):
        return column.cast(_TEXT)
    if _is_text(column):  # a copy, as before pyarrow 24 ``if_else`` garbles sliced text
        return _quoted(pa.concat_arrays([column.cast(_TEXT)]))
    text = [None if cell is None else _printable(cell) for cell in column.to_pylist()]
    return _quoted(pa.array(text, _TEXT))


def _quoted(text: Cells) -> Cells:
    formula = pc.and_not(
        pc.match_substring_regex(text, r"^\s*[-=+@]"), pc.match_substring_regex(text, _NUMBER)
    )
    text = pc.if_else(formula, _joined("'", text), text)
    escaped = _joined('"', pc.replace_substring(text, '"', '""'), '"')
    return pc.if_else(pc.match_substring_regex(text, '[",;|\t\r\n]'), escaped, text)


def _as_workbook(table: Any) -> bytes:
    from xlsxwriter.exceptions import FileSizeError

    if table.num_rows > _ROWS or table.num_columns > _COLUMNS:
        raise InputError(
            f"A sheet holds {_ROWS:,} rows of {_COLUMNS:,} columns, and this table has "
            f"{table.num_rows:,} of {table.num_columns:,}. Export it as .csv or .parquet."
        )
    if sum(map(_bytes_in_sheet, table.columns)) <= MAX_BYTES:
        with contextlib.suppress(FileSizeError):  # the estimate was too low
            return _packed(table)
    raise InputError(
        f"As a sheet, this table is over {MAX_BYTES / 1e9:g} GB unpacked. "
        "Export it as .csv or .parquet."
    )


def _bytes_in_sheet(column: Any) -> float:
    """An estimate of the column's XML, on the low side."""
    count, place = len(column) - column.null_count, len(str(len(column))) - 1
    if _is_text(column):
        markup = len('<c r="A" t="inlineStr"><is><t></t></is></c>') + place
        return float(count * markup + (pc.sum(pc.binary_length(column)).as_py() or 0))
    some = column.take(np.arange(0, len(column), len(column) // 100 + 1)).drop_null().to_pylist()
    digits = sum(len(f"{cell:.15g}" if type(cell) is float else str(cell)) for cell in some)
    return float(count * (len('<c r="A"><v></v></c>') + place + digits / max(len(some), 1)))


def _packed(table: Any) -> bytes:
    """One sheet, in which text is never a formula, a number or a link."""
    import xlsxwriter

    stream = io.BytesIO()
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,  # also after a failure
        xlsxwriter.Workbook(stream, {"constant_memory": True, "tmpdir": scratch}) as book,
    ):
        sheet, bold = book.add_worksheet("table"), book.add_format({"bold": True})
        sheet.freeze_panes(1, 0)
        for j, name in enumerate(table.column_names):
            texts = [cell for cell in table.column(j)[:200].to_pylist() if isinstance(cell, str)]
            sheet.set_column(j, j, min(max(10, *map(len, [name, *texts])) + 2, 50))
            _write(sheet, 0, j, name, bold)
        for start in range(0, len(table), _BATCH):
            block = (column.to_pylist() for column in table.slice(start, _BATCH).columns)
            for row, cells in enumerate(zip(*block, strict=True), start + 1):
                for j, cell in enumerate(cells):
                    _write(sheet, row, j, cell)
    return stream.getvalue()


def _write(sheet: Any, row: int, column: int, cell: Any, style: Any = None) -> None:
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif type(cell) in (int, float) and abs(cell) < (_EXACT if type(cell) is int else math.inf):
        sheet.write_number(row, column, cell)
    elif cell is not None:
        text = str(cell)
        if len(text) > _LETTERS:
            raise InputError(
                f"Row {row + 1} has text of {len(text):,} characters, and a cell holds "
                f"{_LETTERS:,}. Export the table as .csv or .parquet."
            )
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it as markup
            sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
        else:
            sheet.write_string(row, column, text, style)
