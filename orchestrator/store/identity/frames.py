"""Store a table of alternatives as Parquet, whatever its cells hold, and read it back."""

import functools
import io
import json
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from orchestrator.describe import bytecode_facts, describe, label
from orchestrator.inputs.alternatives import Alternatives, objects, plain
from orchestrator.model.code_digests import source_digest
from stopping.validation import InputError

NAMES = "(name)"  # the stored column of a dict's keys
# An unseeded SeedSequence takes 128 bits from the system, so it differs whenever it is built.
_DRAWN = re.compile(r"(?<=SeedSequence\(\n    )entropy=\d{30,}")


def storable(alternatives: Alternatives, run_format: int) -> tuple[pd.DataFrame, dict[str, str]]:
    """A frame that Parquet can hold, and how its other columns were turned into text.

    "json" columns come back as they were. "text" columns hold a label and a description, which
    name the objects and tell them apart but cannot rebuild them.
    """
    columns, encodings = {}, {}
    code = (
        bytecode_facts if run_format == 1 else functools.cache(lambda c: ([source_digest(c)], []))
    )
    names = [] if alternatives.names is None else [(NAMES, alternatives.names)]
    for name, column in [*names, *alternatives.frame.items()]:
        if column.dtype.kind in "biufMm" or (
            pd.api.types.infer_dtype(column, skipna=False) == "string" and column.notna().all()
        ):
            columns[name] = column
            continue
        cells = [plain(cell) for cell in column.tolist()]
        encodings[name] = "json" if all(map(_is_json, cells)) else "text"
        if encodings[name] == "text":
            whole = not alternatives.is_table and name != NAMES
            labels = (whole and alternatives.contrasts) or map(label, cells)
            described = (describe(cell, code=code) for cell in cells)
            if run_format > 1:
                described = (_DRAWN.sub("entropy=drawn", text) for text in described)
            cells = list(zip(labels, described, strict=True))
        texts = pd.Series([json.dumps(cell) for cell in cells], dtype=object)
        if alternatives.dicts is not None and encodings[name] == "json":
            texts[[cell is pd.NA for cell in column.tolist()]] = ""  # the dict lacks this key
        columns[name] = texts
    return pd.DataFrame(columns, copy=False), encodings


def restore(
    frame: pd.DataFrame, encodings: dict[str, str], is_table: bool, heading: str | None = None
) -> Alternatives:
    """``heading`` is that of the names in a result's table, if the alternatives have names."""
    ragged = any((frame[name] == "").any() for name in encodings)
    for name, encoding in encodings.items():
        cells = [json.loads(cell) if cell else pd.NA for cell in frame[name].tolist()]
        cells = cells if encoding == "json" else [cell[0] for cell in cells]
        frame[name] = pd.Series(objects(cells), dtype=object)
    dicts, names = None, None if heading is None else frame.pop(NAMES).rename(heading)
    if ragged:
        rows = zip(*(frame[name].tolist() for name in frame.columns), strict=True)
        named = (zip(frame.columns, row, strict=True) for row in rows)
        dicts = [{name: cell for name, cell in row if cell is not pd.NA} for row in named]
    return Alternatives(frame, is_table, dicts, names=names)


def differ(stored: pd.DataFrame, given: pd.DataFrame, encodings: dict[str, str]) -> bool:
    """Whether two storable frames differ in their rows, columns or values."""
    if len(stored) != len(given) or set(stored.columns) != set(given.columns):
        return True
    for name in stored.columns:
        old, new = stored[name], given[name]
        if encodings.get(name) == "text":  # a label may hold an address or a counter
            old, new = (column.map(lambda cell: json.loads(cell)[1]) for column in (old, new))
        missing = old.isna().to_numpy()
        unequal = missing != new.isna().to_numpy()
        both = ~missing & ~unequal
        unequal[both] = old[both].to_numpy() != new[both].to_numpy()
        if np.any(unequal):
            return True
    return False


def to_bytes(frame: pd.DataFrame) -> bytes:
    frame = frame.copy(deep=False)
    frame.attrs = {}
    try:
        return bytes(frame.to_parquet(index=False))
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise InputError(
            f"The alternatives cannot be stored: {error}. Convert it to plain numbers or text."
        ) from None


def from_bytes(content: bytes) -> pd.DataFrame:
    return pd.read_parquet(io.BytesIO(content))


def _is_json(cell: Any) -> bool:
    if type(cell) is list:
        return all(map(_is_json, cell))
    if type(cell) is dict:
        return all(type(key) is str and _is_json(item) for key, item in cell.items())
    return cell is None or type(cell) in (bool, int, float, str)
