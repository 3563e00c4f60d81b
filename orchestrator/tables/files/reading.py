"""``read_table``: detect a file's format and read it into a DataFrame."""

import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables.files.columns import convert
from orchestrator.tables.files.decoding import decode
from orchestrator.tables.files.delimited import split, unquoted
from orchestrator.tables.files.heading import locate
from orchestrator.tables.files.records import check_rows, read_arrow, read_json
from orchestrator.tables.files.sheets import read_sheet
from orchestrator.tables.files.text_table import TextTable, filled, option
from stopping.arrays import Ints
from stopping.validation import InputError

MAX_BYTES = 2 * 10**9  # of text or a workbook, which are held in memory several times over

_ARROW = (b"PAR1\x15", b"PAR1\x19", b"ARROW1\x00")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[{\[])')


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | str | None = None,
    sheet: str | int | None = None,
    columns: Sequence[str] | str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, space-separated, Excel, Parquet, JSON or JSON Lines file.

    Everything is detected. Where a file can be read in two ways, an ``InputError`` names the
    option that settles it:

    - ``encoding``: such as ``"cp1251"``.
    - ``separator``: one character, ``"tab"`` or ``"space"``.
    - ``decimal``: ``"."`` or ``","``.
    - ``header``: the row with the column names, counted from 1, or ``"none"``.
    - ``sheet``: a workbook's sheet, by name or by number from 1.
    - ``columns``: names for the columns, as a list or parted by commas. Without these or a
      header they are ``column1``, ``column2``, ...
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the path of a file, not {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    header_row = _header_row(header)
    file = Path(path).expanduser()
    content: TextTable | pd.DataFrame
    try:
        data, hidden = _bytes(file), list[int]()
        if data.startswith(_ARROW):  # the content tells, as a name such as .xls often misleads
            content = read_arrow(file, parquet=data.startswith(b"PAR1"))
        elif data.startswith(_WORKBOOKS):
            _check_unpacked(data)
            content, decimal, hidden = read_sheet(data, sheet, decimal)
        else:
            check_rows(data.count(b"\n") - 1)
            content = _parsed(decode(data, encoding), file.name, separator)
        del data
        if isinstance(content, pd.DataFrame):
            frame = content.set_axis(_names(list(content.columns), columns), axis="columns")
        else:
            content = unquoted(content) if separator is None else content
            frame = _frame(content, header_row, columns, decimal, hidden)
        if frame.empty:
            raise InputError("it has no rows of data.")
        check_rows(len(frame))
    except InputError as error:
        raise InputError(f"Cannot read {os.fspath(path)}: {error}") from None
    return frame


def row_number(frame: pd.DataFrame, position: int) -> int:
    """The number that a row has in the file it was read from, or else counted from 1."""
    starts = frame.attrs.get("rows") or [(0, 1)]
    if "rows" in frame.attrs and frame.index.dtype.kind == "i":
        position = max(int(frame.index[position]), 0)  # the user may have sorted or filtered it
    start, row = next(pair for pair in reversed(starts) if pair[0] <= position)
    return int(row + position - start)


def _header_row(header: object) -> int | bool | None:
    if header is None or isinstance(header, bool):
        return 1 if header else header
    if str(header).lower() == "none":
        return False
    if str(header).isdecimal() and int(str(header)) > 0:
        return int(str(header))
    raise InputError(f"header must be a row's number, counted from 1, or 'none', not {header!r}.")


def _parsed(text: str, name: str, separator: str | None) -> TextTable | pd.DataFrame:
    if not text or text.isspace():
        raise InputError("it is empty.")
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    if suffix in (".json", ".jsonl", ".ndjson") or (separator is None and _JSON.match(text)):
        return read_json(re.sub(r"\A\s*```\w*|```\s*\Z", "", text) if "```" in text else text)
    if re.match(r"(?i)\s*<(\?xml|!doctype|html|table)", text):
        raise InputError("it is a web page or XML. Save the table as .xlsx or .csv.")
    return split(text, separator, suffix)


def _bytes(file: Path) -> bytes:
    """The file's content; of Parquet and Feather, which are read in place, just the start."""
    try:
        with file.open("rb") as stream:
            start = stream.peek(8)[:8]
            if start.startswith(_ARROW):
                return start
            source = gzip.open(stream) if start.startswith(b"\x1f\x8b") else stream  # noqa: SIM115
            data, size = bytearray(), file.stat().st_size
            while max(size, len(data)) <= MAX_BYTES and (block := source.read(1 << 24)):
                data += block
    except FileNotFoundError:
        where = "" if file.is_absolute() else f" The current folder is {Path.cwd()}."
        raise InputError(f"there is no such file.{where}") from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        if os.path.isdir(file):
            raise InputError("it is a folder. Give the path of a file.") from None
        raise InputError(f"{getattr(error, 'strerror', None) or error}.") from None
    if max(size, len(data)) > MAX_BYTES:
        raise InputError(f"it is over {MAX_BYTES / 1e9:g} GB. Save it as Parquet.")
    return bytes(data)


def _check_unpacked(workbook: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):  # .xls, or for its reader to name
        return
    if size > MAX_BYTES:
        raise InputError(
            f"it is over {MAX_BYTES / 1e9:g} GB unpacked. Save the sheet as .csv or Parquet."
        )


def _frame(
    table: TextTable, header: int | None, columns: Any, decimal: str | None, hidden: list[int]
) -> pd.DataFrame:
    row, names, body = locate(table, header)
    keep = [
        j for j, cells in enumerate(body.columns) if (names and names[j]) or filled(cells).any()
    ]
    labels = [
        re.sub(r"^'(?=[-=+@])", "", names[j]) if names and names[j] else f"column{n}"
        for n, j in enumerate(keep, 1)
    ]
    labels = _names(labels, columns, f" in row {row}" if row else "")
    body = TextTable([body.columns[j] for j in keep], body.rows, body.separator)
    frame = pd.DataFrame(convert(labels, body, decimal), copy=False)
    frame.attrs["rows"] = _runs(body.rows)
    written = table.without_blank_rows().rows
    skipped = written[~np.isin(written, body.rows, kind="table") & (written != row)]
    for key, rows in (("skipped", skipped), ("hidden", body.rows[np.isin(body.rows, hidden)])):
        if len(rows):
            frame.attrs[key] = (len(rows), tuple(rows[:8].tolist()))
    return frame


def _runs(rows: Ints) -> tuple[tuple[int, int], ...]:
    """(position, row number) wherever the numbering jumps; few, as pandas copies them often."""
    jumps = [0, *((rows[1:] - rows[:-1] > 1).nonzero()[0][:1000] + 1)] if len(rows) else []
    return tuple((int(at), int(rows[at])) for at in jumps)


def _names(found: list[str], columns: Sequence[str] | str | None, where: str = "") -> list[str]:
    """The names that the user gave, or else those found ``where`` in the file."""
    given = columns.split(",") if isinstance(columns, str) else columns
    names = [str(name).strip() for name in (found if given is None else given)]
    if len(names) != len(found):
        example = ",".join(f"x{j + 1}" for j in range(min(len(found), 12)))
        raise InputError(
            f"it has {len(found)} columns, but {len(names)} names were given. "
            f"Name each one, as in {option('columns', example)}."
        )
    first: dict[str, int] = {}
    for j, name in enumerate(names, 1):
        if first.setdefault(name, j) != j:
            raise InputError(
                f"the name {name!r} is a duplicate: columns {first[name]} and {j} both have "
                f"it{where if given is None else ''}. Rename or remove one."
            )
    return names
