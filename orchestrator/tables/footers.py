"""Rows of statistics that their labels, or a blank row, set apart from the replications."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables import vocabulary as words
from orchestrator.tables.account import Account, rows_named
from orchestrator.tables.coincidence import agrees, chance, resolution, telling, usual
from orchestrator.tables.profile import Profile, floats
from orchestrator.tables.vocabulary import named, plain
from stopping.arrays import Bools, Floats

_MOST = 12  # rows of statistics in one place


def without_statistics(frame: pd.DataFrame, account: Account) -> pd.DataFrame:
    """``frame`` less its rows of means and the like, and the columns that only they fill."""
    drop = _called_so(frame)
    for name, odd, numbering in _odd_rows(frame):
        if odd.any() and not odd.all() and not drop[odd].all():
            drop |= _confirmed(frame, name, odd, numbering)
            if numbering and 0 < len(left := np.flatnonzero(odd & ~drop)) <= _MOST:
                account.cautions.append(
                    f"Column {name!r} has no number in {rows_named(frame, left)}, which counted "
                    "like the others. Delete any that is not a replication."
                )
    if not drop.any():
        return frame
    account.skip_rows(frame, np.flatnonzero(drop), "statistics of other rows")
    kept = frame[~drop]
    emptied = [name for name in frame if kept[name].isna().all() and frame[name].notna().any()]
    kept = kept.drop(columns=emptied).infer_objects()
    for name in {*named(kept.columns, words.REPLICATION), kept.columns[0]}:
        cells = kept[name]
        if cells.dtype.kind == "f" and frame[name].hasnans and (cells % 1 == 0).all():
            kept[name] = cells.astype(np.int64)
    return kept


def _called_so(frame: pd.DataFrame) -> Bools:
    """The last rows, if they are called "Mean", "SD" and so on."""
    name = (named(frame.columns, words.REPLICATION) or frame.columns)[0]
    tail = frame[name].iloc[-_MOST:].tolist()
    below = 0
    while tail and _is_statistic(tail[-1]):
        below += 1
        tail.pop()
    counted = bool(named([name], words.REPLICATION)) or all(
        isinstance(cell, int) or words.stem(cell) in words.REPLICATION for cell in tail
    )
    if below and tail and not counted:  # labels that recur, and then each of these once
        footer = frame[name].isin(frame[name].iloc[-below:].tolist())
        once = footer.sum() == frame[name][footer].nunique()
        counted = once and 2 * len(set(map(str, tail))) <= len(tail)
    return np.arange(len(frame)) >= len(frame) - (below if tail and counted else 0)


def _is_statistic(cell: Any) -> bool:
    return isinstance(cell, str) and plain(cell) in words.STATISTIC


def _odd_rows(frame: pd.DataFrame) -> Iterator[tuple[Any, Bools, bool]]:
    """Rows that stand out: by which column, and whether that column numbers the others."""
    counters = named(frame.columns, words.NUMBERING)
    for name in dict.fromkeys([*counters, *frame.columns[:3]]):
        cells, profile = frame[name], Profile(frame[name])
        if profile.numeric or (name in counters and np.isfinite(floats(cells[:2])).all()):
            numbers = floats(cells)
            odd = np.isnan(numbers)
            if odd.any() and (name in counters or _counts(numbers[~odd])):
                yield name, odd, True
            elif odd.any():
                yield name, odd & cells.notna().to_numpy(), False
        elif words.stem(cells.iloc[0]) in words.REPLICATION:
            yield name, ~cells.astype(str).str.contains(r"\d$", na=False).to_numpy(bool), True
        elif 2 * cells.isna().sum() >= len(cells):
            yield name, cells.notna().to_numpy(), False
        else:  # labels that come in blocks, with single ones between them
            edges = np.diff(profile.codes, prepend=-1, append=-1) != 0
            alone = edges[:-1] & edges[1:]
            apart = not np.isin(profile.codes[alone], profile.codes[~alone]).any()
            if apart and (~alone).sum() >= 3 * (edges[1:] & ~alone).sum():
                yield name, alone, False
    starts = frame.attrs.get("rows", ())
    if len(starts) > 1 and frame.index.dtype.kind == "i":
        yield None, np.asarray(frame.index >= starts[-1][0]), False


def _counts(numbers: Floats) -> bool:
    return len(numbers) > 2 and bool((np.diff(numbers) == 1).all())


def _confirmed(frame: pd.DataFrame, label: Any, odd: Bools, numbering: bool) -> Bools:
    """Each stretch of odd rows in which one is a statistic of the rows before the stretch."""
    names = [name for name in frame.columns if name != label and Profile(frame[name]).numeric]
    columns = [floats(frame[name]) for name in names[:50]]
    edges = np.flatnonzero(np.diff(odd, prepend=False, append=False)).reshape(-1, 2)
    drop, previous = np.zeros(len(frame), dtype=bool), 0
    for seen, (start, end) in enumerate(edges.tolist()):
        if seen > 50 and not drop.any():
            break
        block = slice(previous, start) if start else slice(end, None)
        previous = end
        called = numbering and any(map(_is_statistic, frame[label].iloc[start:end]))
        rows = [[c[row] for c in columns] for row in range(start, min(end, start + _MOST))]
        above = [c[block] for c in columns]
        drop[start:end] = called or (
            end - start <= _MOST
            and (
                any(_sums_up(row, above, numbering) for row in rows)
                or ((numbering or label is None) and all(_one_statistic(r, above) for r in rows))
            )
        )
    return drop


def _one_statistic(row: list[float], block: list[Floats]) -> bool:
    """Whether ``row`` has the same statistic, such as the median, of each of several columns."""
    fits = []
    for value, cells in zip(row, block, strict=True):
        base = cells[np.isfinite(cells)]
        if len(base) > 3 and len(np.unique(base)) > 3 and np.isfinite(value):
            fits.append(agrees(value, usual(base), resolution(np.append(base[:50], value))))
    return len(fits) > 1 and bool(np.all(fits, axis=0).any())


def _sums_up(row: list[float], block: list[Floats], unnumbered: bool) -> bool:
    """Whether ``row`` holds statistics of ``block``. One that lacks a number needs less proof."""
    odds, fits = 1.0, []
    for value, cells in zip(row, block, strict=True):
        base = cells[np.isfinite(cells)]
        if len(base) > (1 if unnumbered else 2) and np.isfinite(value):
            unit = resolution(np.array([value]))
            odds *= chance(value, base, unit)
            fits.append(bool(agrees(value, telling(base), unit).any()))
    if unnumbered:
        return odds < 0.05 or (bool(fits) and all(fits))
    return odds < 1e-6 or (odds < 0.005 and all(fits))
