"""Writing a table as an Excel workbook, in which text is never a formula, a number or a link."""

import io
import math
from typing import Any

import xlsxwriter

from stopping.validation import InputError

_ROWS, _COLUMNS, _LETTERS = 1_048_575, 16_384, 32_767  # Excel's limits, beside the header
_EXACT = 10**15  # Excel keeps 15 digits


def as_workbook(table: Any) -> bytes:
    """One sheet, from an Arrow table."""
    if table.num_rows > _ROWS or table.num_columns > _COLUMNS:
        raise InputError(
            f"A sheet holds {_ROWS:,} rows of {_COLUMNS:,} columns, and this table has "
            f"{table.num_rows:,} of {table.num_columns:,}. Export it as .csv or .parquet."
        )
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"constant_memory": True}) as book:
        sheet, bold = book.add_worksheet("table"), book.add_format({"bold": True})
        sheet.freeze_panes(1, 0)
        for j, name in enumerate(table.column_names):
            texts = [cell for cell in table.column(j)[:200].to_pylist() if isinstance(cell, str)]
            sheet.set_column(j, j, min(max(10, *map(len, [name, *texts])) + 2, 50))
            _write(sheet, 0, j, name, bold)
        row = 0
        for batch in table.to_batches(1 << 14):
            for cells in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                row += 1
                for j, cell in enumerate(cells):
                    _write(sheet, row, j, cell)
    return stream.getvalue()


def _write(sheet: Any, row: int, column: int, cell: Any, style: Any = None) -> None:
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif (type(cell) is int and abs(cell) < _EXACT) or (
        type(cell) is float and math.isfinite(cell)
    ):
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
