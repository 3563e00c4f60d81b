"""Read JSON, JSON Lines, Parquet and Feather files, whose cells have their own types."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from orchestrator.tables.files.columns import convert
from orchestrator.tables.files.decoding import tidy
from orchestrator.tables.files.text_table import TextTable
from stopping.validation import MAX_ALTERNATIVES, InputError

_VALUE = re.compile(r"\S")


def check_rows(count: int) -> None:
    if count > MAX_ALTERNATIVES:
        raise InputError(f"it has {count:,} rows, and the limit is {MAX_ALTERNATIVES:,}.")


def read_arrow(path: Path, parquet: bool) -> pd.DataFrame:
    """A Parquet or Feather file. A named index becomes a column."""
    try:
        if parquet:
            with pyarrow.parquet.ParquetFile(path) as file:
                check_rows(file.metadata.num_rows)
                table = file.read()
        else:
            table = pyarrow.feather.read_table(path)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it is damaged or cut short ({error}). Write it again.") from None
    columns, names = [], []
    for name, cells in zip(table.column_names, table.columns, strict=True):
        if name.startswith("__index_level_") and pa.types.is_integer(cells.type):
            continue
        if pa.types.is_decimal(cells.type):
            cells = cells.cast(pa.float64() if cells.type.scale else pa.int64())
        if pa.types.is_nested(cells.type):
            columns.append(pd.Series(cells.to_pylist(), dtype=object))
        elif pa.types.is_integer(cells.type) and cells.null_count:
            columns.append(cells.to_pandas(types_mapper=lambda _: pd.Int64Dtype()))
        else:
            columns.append(cells.to_pandas())
        names.append(name)
    return pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis="columns")


def read_json(text: str) -> pd.DataFrame:
    """A list of records or of values, an object of columns or of records, or a record a line."""
    decoder, values, at = json.JSONDecoder(object_pairs_hook=_object), [], 0
    try:
        while start := _VALUE.search(text, at):
            value, at = decoder.raw_decode(text, start.start())
            values.append(value)
    except json.JSONDecodeError as error:
        near = text[max(error.pos - 20, 0) : error.pos + 20].strip()
        problem = f"line {error.lineno} is not valid JSON, near {near!r}: {error.msg}."
        raise InputError(problem) from None
    except RecursionError:
        raise InputError("it is nested too deeply to be a table.") from None
    content = values[0] if len(values) == 1 else values
    if isinstance(content, dict):
        return _of_object(content)
    if not isinstance(content, list):
        raise InputError('it holds one value. Give a list of records, such as [{"servers": 2}].')
    return _of_list(content)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        name = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"a record has the name {name!r} twice. Rename or remove one.")
    return record


def _of_object(content: dict[str, Any]) -> pd.DataFrame:
    lists = [value for value in content.values() if isinstance(value, list)]
    tables = [value for value in lists if value and all(isinstance(row, dict) for row in value)]
    if {"columns", "data"} <= content.keys() <= {"columns", "data", "index"}:
        return _of_list(
            [dict(zip(content["columns"], row, strict=False)) for row in content["data"]]
        )
    if len(tables) == 1:  # records, wrapped with details of the export
        return _of_list(tables[0])
    if tables:
        raise InputError("it holds several lists of records. Keep the one that is the table.")
    if len(lists) == len(content):
        return _of_columns(content)
    if all(isinstance(value, dict) for value in content.values()):
        if all(key.isdecimal() for value in content.values() for key in value):  # as pandas writes
            return _of_columns({name: list(value.values()) for name, value in content.items()})
        if all(key.isdecimal() for key in content):
            return _of_list(list(content.values()))
        return _of_list([{"alternative": name, **value} for name, value in content.items()])
    return _of_list([content])


def _of_list(rows: list[Any]) -> pd.DataFrame:
    records = [isinstance(row, dict) for row in rows]
    if all(records):
        names = dict.fromkeys(name for row in rows for name in row)
        return _of_columns({name: [row.get(name) for row in rows] for name in names})
    if any(records):
        at = records.index(False)
        raise InputError(f"item {at + 1} is {str(rows[at])[:40]}, but the others are records.")
    if all(isinstance(row, list) for row in rows) and len({len(row) for row in rows}) == 1:
        names = dict.fromkeys(f"column{j + 1}" for j in range(len(rows[0])))
        if all(isinstance(cell, str) for cell in rows[0]) and not all(
            isinstance(cell, str) for cell in rows[-1]
        ):
            names, rows = _object([(name, None) for name in rows[0]]), rows[1:]
        return _of_columns({name: [row[j] for row in rows] for j, name in enumerate(names)})
    return _of_columns({"alternative": rows})


def _of_columns(columns: dict[str, list[Any]]) -> pd.DataFrame:
    length = max(map(len, columns.values()), default=0)
    lists = list(columns.values())
    if lists[1:] and all(len(c) == length and set(map(type, c)) == {str} for c in lists):
        # With everything in quotes, as converters from CSV leave it, quotes say nothing.
        table = TextTable.of_rows(list(zip(*lists, strict=True)))
        return pd.DataFrame(convert(list(columns), table, "."))
    return pd.DataFrame(
        {name: _series(cells + [None] * (length - len(cells))) for name, cells in columns.items()}
    )


def _series(cells: list[Any]) -> pd.Series:
    kinds = set(map(type, cells))
    known = kinds - {type(None)}
    if known == {int} and all(cell is None or abs(cell) < 2**63 for cell in cells):
        return pd.Series(cells, dtype="int64" if kinds == known else "Int64")
    if known in ({float}, {int, float}):
        return pd.Series(cells, dtype="float64")
    cells = [tidy(cell).strip() if isinstance(cell, str) else cell for cell in cells]
    return pd.Series(cells, dtype=None if known in ({str}, {bool}) else object)
