"""Writing a table as CSV, Excel or Parquet."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from orchestrator.inputs.describe import label
from orchestrator.store.bucket import is_address
from orchestrator.store.replacing import saving
from orchestrator.tables.text_table import Cells
from stopping.validation import InputError

_ROWS = 1 << 16  # written at a time
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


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
    workbook = None
    if suffix == ".xlsx":
        from orchestrator.tables.workbook import as_workbook

        workbook = as_workbook(table)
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
    header = _quoted(pa.array(table.column_names, pa.string()))
    blocks = [",".join(header.to_pylist()).encode() + b"\n"]
    for batch in table.to_batches(_ROWS):
        comma, newline, nothing = (pa.scalar(mark, pa.string()) for mark in (",", "\n", ""))
        cells = [_text(column).fill_null(nothing) for column in batch.columns]
        lines = pc.binary_join_element_wise(*cells, comma)
        block = pa.ListArray.from_arrays(np.array([0, len(lines)], np.int32), lines)
        blocks.append(pc.binary_join(block, newline)[0].as_buffer().to_pybytes() + b"\n")
    if not all(block.isascii() for block in blocks):
        stream.write(b"\xef\xbb\xbf")  # without this mark, Excel takes UTF-8 for a code page
    stream.writelines(blocks)


def _text(column: Any) -> Cells:
    if pa.types.is_floating(column.type):  # 2.0 must not come back as the integer 2
        text = column.cast(pa.string())
        whole = pc.utf8_is_decimal(pc.utf8_ltrim(text, "-"))
        return pc.if_else(whole, pc.binary_join_element_wise(text, ".0", ""), text)
    if pa.types.is_integer(column.type) or pa.types.is_boolean(column.type):
        return column.cast(pa.string())
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        return _quoted(column.cast(pa.string()))
    text = [None if cell is None else _printable(cell) for cell in column.to_pylist()]
    return _quoted(pa.array(text, pa.string()))


def _quoted(text: Cells) -> Cells:
    formula = pc.and_not(
        pc.match_substring_regex(text, r"^\s*[-=+@]"), pc.match_substring_regex(text, _NUMBER)
    )
    text = pc.if_else(formula, pc.binary_join_element_wise("'", text, ""), text)
    escaped = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, '[",;|\t\r\n]'), escaped, text)
