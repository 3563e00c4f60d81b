"""Encode the alternatives' columns as numeric predictors for the learned prior."""

import dataclasses
import numbers
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from orchestrator.inputs.alternatives import Alternatives
from stopping.beliefs.learned import Learned
from stopping.beliefs.learning.predictors import Predictors
from stopping.validation import InputError

_ID = re.compile(
    r"(.*[\W_])?(id|index|idx|no|nr|number|row|run|label|name|key|seed)\.?|unnamed.*|#|", re.I
)
_MOST_LEVELS = 250  # of a category; the trees take no more, so rarer ones count as gaps
_FEWEST_EACH = 3  # rows for each value, on average, of text that is a category and not a label


def predictors_for(prior: object, alternatives: Alternatives) -> Predictors | None:
    """What ``prior`` learns from; None if it learns nothing."""
    if not isinstance(prior, Learned):
        return None
    columns = dict(_columns(alternatives))
    for name in prior.columns or ():
        if name not in columns:
            raise InputError(f"There is no column {name!r} to learn from, only {list(columns)}.")
    usable = {}
    for name in columns if prior.columns is None else prior.columns:
        encoded = _encoded(columns[name])
        if encoded is None and prior.columns is not None:
            raise InputError(
                f"Nothing can be learned from the column {name!r}: it has one value, or is text "
                "or objects that hardly repeat. Leave it out."
            )
        if encoded is not None and (prior.columns is not None or not _is_id(name, encoded[0])):
            usable[name] = encoded
    values = np.empty((len(alternatives), len(usable)), dtype=np.float32)
    for at, (codes, _) in enumerate(usable.values()):
        values[:, at] = codes
    return Predictors(tuple(usable), values, np.array([c for _, c in usable.values()], dtype=bool))


def _columns(alternatives: Alternatives) -> Iterator[tuple[str, pd.Series]]:
    """The table's columns; of alternatives that are tuples or dataclasses, their fields."""
    frame = alternatives.frame
    if not alternatives.is_table and frame.dtypes.iloc[0] == np.dtype(object):
        items = frame.iloc[:, 0].tolist()
        first = items[0]
        if all(type(item) is type(first) for item in items):
            if dataclasses.is_dataclass(first):
                names = [field.name for field in dataclasses.fields(first)]
                frame = pd.DataFrame({n: [getattr(item, n) for item in items] for n in names})
            elif isinstance(first, tuple | list) or getattr(first, "ndim", 0) == 1:
                frame = pd.DataFrame(map(tuple, items), columns=getattr(first, "_fields", None))
    for name in frame.columns:
        yield str(name), frame[name]


def _encoded(column: pd.Series) -> tuple[NDArray[np.float32], bool] | None:
    """Ranks or codes with NaN for gaps, and whether they are codes; None if it tells nothing."""
    known = column.notna().to_numpy()
    cells: Any = column[known]
    if isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.cat.codes if cells.dtype.ordered else cells.astype(object)
    if cells.dtype == object and all(isinstance(c, numbers.Real | np.bool_) for c in cells):
        cells = cells.astype(float)
    ordered = cells.dtype.kind in "biufmM"
    try:
        codes, values = pd.factorize(cells, sort=ordered)
    except TypeError:  # cells that cannot be hashed
        return None
    if len(values) + (not known.all()) < 2:
        return None
    if not ordered:
        if _FEWEST_EACH * len(values) > len(column):
            return None
        codes = np.argsort(np.argsort(-np.bincount(codes), kind="stable"))[codes]
        codes = np.where(codes < _MOST_LEVELS, codes, np.nan)
    result = np.full(len(column), np.nan, dtype=np.float32)
    result[known] = codes
    return result, not ordered


def _is_id(name: str, ranks: NDArray[np.float32]) -> bool:
    """Numbers that are all different, under a name such as id, run_no or designId."""
    named = _ID.fullmatch(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).strip())
    return bool(named) and bool(np.max(ranks) + 1 >= np.float32(len(ranks)))
