"""Rows whose labels say that they hold statistics."""

import numpy as np
import pandas as pd

from orchestrator.tables import vocabulary as words
from orchestrator.tables.account import Account
from orchestrator.tables.asking import Given
from orchestrator.tables.profile import Profile, floats
from orchestrator.tables.vocabulary import named
from stopping.arrays import Bools


def without_statistics(frame: pd.DataFrame, given: Given, account: Account) -> pd.DataFrame:
    """``frame`` less its rows called "Mean", "SD" and so on, and the columns only they fill."""
    counters = [*given.replication, *named(frame.columns, words.REPLICATION)]
    keys = [*given.by, *named(frame.columns, words.ALTERNATIVE)]
    # With a column for each replication, or a spread, each row is an alternative.
    across = any(words.stem(n) in words.RUN or named([n], words.SPREAD) for n in frame.columns)
    across = across or given.layout == "rows"
    drop = np.zeros(len(frame), dtype=bool)
    for name in dict.fromkeys([*counters, *frame.columns[:2]]):
        if frame[name].dtype.kind == "O" and name != given.objective:
            of_alternatives = name in keys or (across and name not in counters)
            drop |= _called_so(Profile(frame[name]), name in counters, of_alternatives)
    if not drop.any() or drop.all():
        return frame
    account.skip_rows(frame, np.flatnonzero(drop), "statistics of other rows")
    emptied = [n for n in frame if frame[n][~drop].isna().all() and n not in given.columns]
    kept = frame[~drop].drop(columns=emptied).infer_objects()
    for name in kept:  # whole numbers became floats beside an empty cell, or text beside a label
        spoilt = frame[name].dtype.kind == "O" or frame[name].hasnans
        if spoilt and ((numbers := floats(kept[name])) % 1 == 0).all() and name not in given.by:
            kept[name] = numbers.astype(np.int64)
    return kept


def _called_so(labels: Profile, numbering: bool, of_alternatives: bool) -> Bools:
    """Rows with a statistic's name, unless that may be the name of an alternative, as "max" may.

    It is not if the other labels number the rows, or if it comes once, or only between blocks.
    """
    texts = [label if isinstance(label, str) else None for label in labels.levels]
    quartiles = ("25%", "50%", "75%") if "std" in texts else ()  # of pandas' describe
    among_runs = numbering and not of_alternatives
    called = [words.is_statistic(x, among_runs) or x in quartiles for x in texts]
    says: Bools = np.array(called)[labels.codes]
    if not says.any():
        return says
    others = Profile(labels.cells[~says].dropna().infer_objects())
    first = others.cells[:3].tolist()
    runs = all(words.stem(cell) in (*words.REPLICATION, *[""] * numbering) for cell in first)
    if not of_alternatives and (runs or (len(first) == 3 and others.rising)):
        return says
    if not first:
        return says & False
    last = says[-int(says.sum()) :].all()
    once = len(set(labels.codes[says])) == says.sum() and (others.repeats or (numbering and last))
    between = others.repeats and 0 < others.changes < others.distinct
    return says & (once or (between and np.diff(labels.codes, prepend=-1)[says].all()))
