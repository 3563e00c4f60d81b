"""Where a stored run's outputs come from: which alternatives, which output and which seed.

``rs.outputs`` notes that in the frame's ``attrs``. The note is one string, because pandas copies
``attrs`` at every step and writes them to Parquet as JSON.
"""

import base64
import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from orchestrator.inputs.alternatives import OBJECTS, Alternatives
from orchestrator.store import frames
from orchestrator.store.manifest import Manifest
from stopping.arrays import Floats, Ints

_NOTE = "alternatives"
_BY_POSITION = "If the positions in data are right as they are, call data.attrs.clear()."


class Mismatch(Exception):
    """The outputs are of other alternatives. The message says which, and what to do."""


class Origin(NamedTuple):
    """The first release noted none of this."""

    column: str = "output"  # of the output that the run stored first
    output: str | None = None  # the model's name for that
    seed: int | None = None


def noted(outputs: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
    """A stored run's outputs, with the note."""
    origin = Origin(str(outputs.columns[2]), manifest.setting("output"), manifest.setting("seed"))
    firsts = _first_outputs(outputs, origin.column, manifest.settings["k"])
    files = frames.to_bytes(manifest.stored_frame()), firsts.astype("<f8").tobytes()
    about = manifest.started_in_format, manifest.document["alternatives"]["encodings"]
    texts = (base64.b64encode(file).decode() for file in files)
    outputs.attrs[_NOTE] = json.dumps([*about, *texts, *origin])
    return outputs


def origin_of(data: pd.DataFrame) -> Origin:
    return Origin(*json.loads(data.attrs.get(_NOTE, "[]"))[4:])


def is_stored_layout(data: Any) -> bool:
    """Whether this looks like what ``rs.outputs`` returns."""
    return (
        isinstance(data, pd.DataFrame)
        and data.columns.is_unique
        and {"alternative", "replication"} <= set(data.columns)
        and ("output" in data.columns or _NOTE in data.attrs)
        and isinstance(data["alternative"].dtype, np.dtype)
        and data["alternative"].dtype.kind in "iu"
        and len(data) > 0
    )


def positions(data: pd.DataFrame, alternatives: Alternatives) -> Ints | None:
    """Each row's position among ``alternatives``; None if ``data`` has only its numbers."""
    numbers: Ints = data["alternative"].to_numpy()
    if _NOTE not in data.attrs:
        return _by_joined_columns(data, alternatives)
    run_format, encodings, table, firsts = json.loads(data.attrs[_NOTE])[:4]
    old, column = frames.from_bytes(base64.b64decode(table)), origin_of(data).column
    if column in data and _is_renumbered(data, column, base64.b64decode(firsts)):
        return None
    new, new_encodings = frames.storable(alternatives, run_format)
    if encodings == new_encodings and not frames.difference(old, new[: len(old)], encodings):
        return numbers
    if column not in data:
        raise Mismatch(
            "It comes from a run with other alternatives, and without its column "
            f"{column!r} it cannot be matched to these. Keep that column. {_BY_POSITION}"
        )
    used, rows = np.unique(numbers, return_inverse=True)
    at = _find(_comparable(old.iloc[used], encodings), _comparable(new, new_encodings))
    if (at < 0).any():
        place = int((at < 0).argmax())
        row = old.iloc[[used[place]]].reset_index(drop=True)
        label = frames.restore(row, encodings, list(old.columns) != [OBJECTS]).label(0)
        fault = "is not among these" if at[place] == -1 else "cannot be told from another"
        raise Mismatch(
            f"Alternative {used[place]} of the run that it comes from ({label}) {fault}. "
            f"Leave its outputs out, as in data[data.alternative != {used[place]}]. {_BY_POSITION}"
        )
    return at[rows]


def _by_joined_columns(data: pd.DataFrame, alternatives: Alternatives) -> Ints | None:
    """For outputs to which the user has added the alternatives' own columns."""
    from orchestrator.tables import matching

    names = list(alternatives.frame.columns)
    if "alternative" in names or not set(names) <= set(data.columns[3:]):
        return None
    _, first, rows = np.unique(data["alternative"], return_index=True, return_inverse=True)
    found = data[names].iloc[first]
    if not found.iloc[rows].reset_index(drop=True).equals(data[names].reset_index(drop=True)):
        return None  # they vary, so they are outputs that share a column's name
    return matching.positions(alternatives.frame, found, from_zero=False)[rows]


def _first_outputs(outputs: pd.DataFrame, column: str, k: int) -> Floats:
    firsts, rows = np.full(k, np.nan), outputs[outputs["replication"] == 0]
    firsts[rows["alternative"].to_numpy()] = rows[column].to_numpy()
    return firsts


def _is_renumbered(data: pd.DataFrame, column: str, noted_firsts: bytes) -> bool:
    """Whether the user has already moved the outputs to their new positions."""
    numbers, firsts = data["alternative"].to_numpy(), np.frombuffer(noted_firsts, "<f8")
    if numbers.min() < 0 or numbers.max() >= len(firsts):
        return True
    rows = data[data["replication"] == 0]
    outputs, before = rows[column].to_numpy(), firsts[rows["alternative"].to_numpy()]
    return bool((outputs != before).any() and np.isin(outputs, firsts).all())


def _comparable(frame: pd.DataFrame, encodings: dict[str, str]) -> dict[str, list[Any]]:
    """Cells that are equal for equal values, however their column was stored."""

    def decoded(cell: str, encoding: str) -> Any:
        value: Any = json.loads(cell) if cell else None
        if encoding == "text":
            return (value[1],)  # the description; a label may hold an address
        return (json.dumps(value, sort_keys=True),) if isinstance(value, list | dict) else value

    columns = {}
    for name, column in frame.items():
        cells = column.tolist()
        if name in encodings:
            cells = [decoded(cell, encodings[name]) for cell in cells]
        columns[name] = [None if cell != cell else cell for cell in cells]
    return columns


def _find(old: dict[str, list[Any]], new: dict[str, list[Any]]) -> Ints:
    """Each old row among the new: its position, -1 if it is absent, or -2 if that is unclear."""
    pairs = [(name, name) for name in old if name in new]
    if not pairs and len(old) == len(new):  # the columns were renamed
        pairs = list(zip(old, new, strict=True))
    if not pairs:
        raise Mismatch(
            f"The alternatives of the run that it comes from have the columns {list(old)}, and "
            f"these have {list(new)}. Give them the same names. {_BY_POSITION}"
        )
    index: dict[tuple[Any, ...], int] = {}
    for place, key in enumerate(zip(*(new[name] for _, name in pairs), strict=True)):
        index[key] = -2 if key in index else place
    keys = zip(*(old[name] for name, _ in pairs), strict=True)
    at = np.array([index.get(key, -1) for key in keys], dtype=np.int64)
    return np.where((at >= 0) & pd.Series(at).duplicated(keep=False), -2, at)
