"""Read one sheet of a spreadsheet workbook as cells of text."""

import datetime
import inspect
import io
import re
import zipfile
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from orchestrator.tables.files.columns import shows_decimal_comma
from orchestrator.tables.files.decoding import tidy
from orchestrator.tables.files.text_table import TextTable, option
from stopping.validation import InputError

# From 0.12, python-calamine warns unless it is told this. Earlier releases lack the parameter.
_WITHOUT_MERGES = {
    name: False
    for name in inspect.signature(CalamineWorkbook.get_sheet_by_name).parameters
    if name == "load_merged_cells"
}


def read_sheet(
    data: bytes, sheet: str | int | None, decimal: str | None
) -> tuple[TextTable, str | None, list[int]]:
    """A sheet's cells, the decimal mark that they are written with, and its hidden rows.

    ``sheet`` is a name or a number from 1; left out, it is the only one that holds a table.
    """
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [
            about.name
            for about in book.sheets_metadata
            if sheet is not None
            or (about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet)
        ]
        wanted = names if sheet is None else [_named(sheet, names)]
        sheets = {name: book.get_sheet_by_name(name, **_WITHOUT_MERGES) for name in wanted}
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"it cannot be opened as a workbook ({error}). Save it again as .xlsx or .csv, "
            "without a password."
        ) from None
    used = [name for name in sheets if sheets[name].height > 1] or wanted[:1]
    tables = [name for name in used if sheets[name].width > 1] or used
    if len(tables) > 1:
        raise InputError(
            f"it has several sheets: {', '.join(map(repr, tables))}. "
            f"Choose one, such as {option('sheet', tables[0])}."
        )
    rows = sheets[tables[0]].to_python(skip_empty_area=False) if tables else []
    if decimal is None and shows_decimal_comma(list(zip(*rows, strict=True))):
        decimal = ","
    cells = TextTable.of_rows([[_text(cell, decimal or ".") for cell in row] for row in rows])
    return cells, decimal, _hidden_rows(data, tables[0]) if tables else []


def _hidden_rows(data: bytes, sheet: str) -> list[int]:
    """The rows that are hidden or filtered out. Only .xlsx and .xlsm files are asked."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as book:
            sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            about = next(entry.attrib for entry in sheets if entry.get("name") == sheet)
            key = next(value for name, value in about.items() if name.endswith("}id"))
            links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
            target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
            text = book.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (zipfile.BadZipFile, KeyError, StopIteration, ElementTree.ParseError):
        return []
    rows = re.findall(rb'<(?:\w+:)?row(?=[^>]* hidden="(?:1|true)")[^>]* r="(\d+)"', text)
    return list(map(int, rows))


def _named(sheet: str | int, names: list[str]) -> str:
    for name in sorted(names, key=lambda name: name != sheet):
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(
        f"it has no sheet {sheet!r}. Give one of {', '.join(map(repr, names))}, or a number from 1."
    )


def _text(cell: object, decimal: str) -> str:
    """A cell as a CSV file would hold it. A workbook stores 3 as 3.0."""
    if isinstance(cell, float):
        whole = cell.is_integer() and abs(cell) < 2**53
        return str(int(cell)) if whole else repr(cell).replace(".", decimal)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return str(cell.date())
    return tidy(str(cell))
