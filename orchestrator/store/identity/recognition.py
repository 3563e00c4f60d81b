"""Finding the rows of one stored table of alternatives in another."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from orchestrator.inputs.alternatives import objects
from stopping.arrays import Bools, Ints

OF_CONDITION = "(condition) "
_LACKING = ("lacking",)  # a cell of a column, or of a dict's key, that is not there
_EMPTY = ("empty",)


class StoredTable(NamedTuple):
    """As ``frames.storable`` gives them."""

    frame: pd.DataFrame
    encodings: dict[str, str]

    def crossed(self, conditions: "StoredTable") -> "StoredTable":
        """A row for each pair with a condition, whose columns begin with ``OF_CONDITION``."""
        at, met = np.divmod(
            np.arange(len(self.frame) * len(conditions.frame)), len(conditions.frame)
        )
        parts = self.frame.iloc[at], conditions.frame.add_prefix(OF_CONDITION).iloc[met]
        encodings = {OF_CONDITION + name: how for name, how in conditions.encodings.items()}
        frame = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        return StoredTable(frame, self.encodings | encodings)


def pair_up(
    old: StoredTable, new: StoredTable, columns: Iterable[str], free: Bools, sought: Bools
) -> tuple[Ints, Ints]:
    """Positions in ``old`` and ``new`` of the ``free`` and ``sought`` rows that agree in columns.

    Equal rows are paired in the order in which they stand.
    """
    split, left = len(free), np.concatenate((free, sought))
    kind = np.zeros(int(left.sum()), dtype=np.int64)
    for name in columns:
        codes, values = pd.factorize(_joined(old, new, name)[left], use_na_sentinel=False)
        kind = pd.factorize(kind * len(values) + codes)[0]
    rows = pd.DataFrame({"kind": kind, "place": np.flatnonzero(left)})
    rows["is_new"] = rows["place"] >= split
    rows["turn"] = rows.groupby(["is_new", "kind"]).cumcount()
    pairs = rows[~rows["is_new"]].merge(rows[rows["is_new"]], on=["kind", "turn"])
    return pairs["place_x"].to_numpy(), pairs["place_y"].to_numpy() - split


def _joined(old: StoredTable, new: StoredTable, name: str) -> Any:
    """A column of both tables, with cells that are equal for equal values."""
    plain = [rows.frame.get(name) for rows in (old, new) if name not in rows.encodings]
    if len(plain) == 2 and all(c is not None and c.dtype == plain[0].dtype for c in plain):
        return pd.concat(plain, ignore_index=True).array
    return objects([*_cells(old, name), *_cells(new, name)])


def _cells(rows: StoredTable, name: str) -> list[Any]:
    if name not in rows.frame:
        return [_LACKING] * len(rows.frame)
    cells, encoding = rows.frame[name].tolist(), rows.encodings.get(name)
    if encoding == "text":  # the description, as a label may hold an address or a counter
        return [("text", json.loads(cell)[1]) for cell in cells]
    if encoding == "json":
        cells = [json.loads(cell) if cell else _LACKING for cell in cells]
    return [_hashable(cell) for cell in cells]


def _hashable(cell: Any) -> Any:
    if isinstance(cell, list | dict):
        return "json", json.dumps(cell, sort_keys=True)
    return _EMPTY if cell is pd.NA or cell != cell else cell
