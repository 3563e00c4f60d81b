"""Detect rows and columns that hold totals, statistics or copies, not replications.

Arithmetic alone removes only what has no name. Whatever has one is kept, with a note.
"""

import math
import re
import warnings
from itertools import compress, islice, permutations

import numpy as np
import pandas as pd

from orchestrator.tables.layouts import vocabulary as words
from orchestrator.tables.layouts.account import ReadingLog, listing
from orchestrator.tables.layouts.asking import Given, Unclear
from orchestrator.tables.layouts.profile import Profile, floats, repeated, split
from orchestrator.tables.layouts.samples import Samples
from orchestrator.tables.layouts.survey import Survey
from orchestrator.tables.layouts.vocabulary import named
from stopping.arrays import Bools, Floats
from stopping.validation import InputError

_SURE = 3e-5  # a coincidence less likely than this is taken to be none
_LIKELY = 0.05  # and this is enough for rows that lack a number, or follow a blank row
_KINDS = ("mean", "sum", "std", "sem", "min", "max", "median", "var")  # the commonest first
_SAMPLE = 60  # alternatives, or replications, that are looked at
_FEW = 12  # statistics beside the alternatives, or below their outputs


def without_statistics(frame: pd.DataFrame, given: Given, account: ReadingLog) -> pd.DataFrame:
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
    if not of_alternatives and _numbers_rows(others, numbering):
        return says
    if others.cells.empty:
        return says & False
    last = says[-int(says.sum()) :].all()
    once = sum(called) == says.sum() and (others.repeats or (numbering and last))
    in_blocks = others.repeats and 0 < others.changes < others.distinct
    single = np.diff(labels.codes, prepend=-1)[says].all()  # never twice in a row
    return says & (once or (in_blocks and single))


def _numbers_rows(labels: Profile, numbering: bool) -> bool:
    """Whether labels are such as "Run 1", or rise; or are any numbers, in a ``numbering``."""
    first, stems = labels.cells[:3].tolist(), (*words.REPLICATION, *[""] * numbering)
    return all(words.stem(cell) in stems for cell in first) or (len(first) == 3 and labels.rising)


def without_derived(samples: Samples, survey: Survey, account: ReadingLog) -> Samples:
    """``samples`` less alternatives and outputs that are statistics of the others."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        samples = _without_totals(samples, account)
        for way in () if survey.outputs else (1, -1):  # rows made from runs are no footers
            samples = _without_ends(samples, survey.frame, account, way)
    _refuse_copies(samples, survey.frame)
    return samples


def _without_totals(samples: Samples, account: ReadingLog) -> Samples:
    """Less each alternative that is called a statistic, or nothing, and is one of the others."""
    k, names = len(samples.count), samples.alternatives.iloc[:, 0].tolist()
    if not 3 <= k <= 10_000:
        return samples
    places = np.arange(min(samples.count.max(), _SAMPLE))
    table = samples.values.take(samples.starts[:, None] + places, mode="clip")
    table[places >= samples.count[:, None]] = np.nan
    headed = not all(map(words.is_unnamed, names))
    said = np.array([words.is_statistic(x) or (headed and words.is_unnamed(x)) for x in names])
    if k <= _FEW:
        gaps = {f"{a}{sign}{b}" for a, b in permutations(names, 2) for sign in "-/"}
        said |= [re.sub(r" ([-/]) ", r"\1", str(name)) in gaps for name in names]  # "B - A"
    at, found = np.arange(k), np.zeros(k, dtype=bool)
    for j in np.flatnonzero(said)[::-1][:_FEW]:  # of the named ones, or of all before it
        label = words.plain(names[j])
        found[j] = any(_follows(table[j], table[among], label) for among in (~said, at < j))
    if found.any():
        account.skipped.append(
            f"{listing(compress(names, found))} (statistics of other alternatives)"
        )
    noted = found.copy()
    for j in at[~said][::-1] if k <= _FEW else [k - 1] * (not said[-1]):
        if _follows(table[j], table[~noted & (at != j)], None):
            noted[j] = True
            account.cautions.append(
                f"The outputs of {names[j]!r} follow from those of other alternatives, as a total "
                "does. It was compared like them: only one with a name such as 'Total' is skipped."
            )
    return samples.without(found[samples.owner], found) if found.any() else samples


def _follows(values: Floats, others: Floats, label: str | None) -> bool:
    """Whether ``values`` follow from ``others``, place by place. Without a label it takes more."""
    shared = np.isfinite(values) & (np.isfinite(others).sum(axis=0) > 1)
    values, others = values[shared], others[:, shared]
    if len(set(values)) < (4 if label is None else 3 if label in _KINDS else 2):
        return False
    exact = list(np.transpose([_statistics(cells[np.isfinite(cells)]) for cells in others.T]))
    if label in _KINDS:
        exact = [exact[_KINDS.index(label)]]
    elif len(others) < _FEW:
        exact += [c for a, b in permutations(others, 2) for c in (a + b, a - b, a / b)]
    # Parts that were rounded after they were added up miss their total by more.
    unit = max(_resolution(values), (len(others) + 1) * _resolution(others.ravel()))
    unit = unit if unit < values.std() / 4 else _resolution(values) * (label is not None)
    fits = _agrees(values, np.array(exact), unit).all(axis=1).any()
    return bool(fits and (label is not None or not any(_is_copy(values, y) for y in others)))


def _without_ends(samples: Samples, frame: pd.DataFrame, account: ReadingLog, way: int) -> Samples:
    """Less what follows the outputs that a mean, a total or the like covers; or what precedes
    them, if ``way`` is -1."""
    first = [samples.values[part[::way]] for part in islice(samples.parts(), _SAMPLE)]
    odds, depth = min((_odds(first, depth), depth) for depth in range(1, _FEW))
    if odds > _LIKELY:
        return samples
    parts = [part[::way] for part in samples.parts() if len(part) >= depth + 3]
    fits = _fits([samples.values[part] for part in parts], depth).any(axis=(0, 2))
    ends = np.array([part[-depth:] for part in parts])[fits].ravel()
    below_a_gap = np.flatnonzero(frame.index[samples.rows] >= frame.attrs["rows"][-1][0])
    if odds > _SURE and not (samples.unnumbered[ends].all() or set(below_a_gap) == set(ends)):
        return samples
    where = samples.place(frame, ends)
    labels = [] if samples.numbering is None else samples.numbering.iloc[ends].stack().dropna()
    # Statistics below only some of the alternatives would have made those longer.
    placed = fits.all() or len(set(map(len, parts))) > 1
    if placed and all(words.is_unnamed(label) or words.is_statistic(label) for label in labels):
        account.skipped.append(f"{where} (statistics of the other outputs)")
        return samples.without(np.isin(np.arange(len(samples.values)), ends))
    problem = f"The outputs in {where} look like statistics of the others, but were counted:"
    account.doubts.append(
        Unclear(f"{problem} a row is skipped if it is called 'Mean' or the like.")
    )
    return samples


def _statistics(values: Floats) -> list[float]:
    """Those of ``_KINDS``. Among very many outputs a median is slow to find, and proves nothing."""
    n, total = len(values), values.sum()
    deviations = values - total / n
    var = np.einsum("i,i", deviations, deviations) / (n - 1)
    median = np.sort(values)[[(n - 1) // 2, n // 2]].sum() / 2 if n <= 10_000 else np.nan
    return [total / n, total, var**0.5, (var / n) ** 0.5, values.min(), values.max(), median, var]


def _fits(samples: list[Floats], depth: int) -> Bools:
    """By kind, sample and place among the last ``depth``: whether the value is that statistic."""
    tails = np.array([values[-depth:] for values in samples])
    exact = np.transpose([_statistics(values[:-depth]) for values in samples])
    return _agrees(tails, exact[:, :, None], np.array([*map(_resolution, tails.T)]))


def _odds(samples: list[Floats], depth: int) -> float:
    """Roughly, the chance that samples end in ``depth`` rows with their statistics by accident."""
    samples = [values for values in samples if len(values) >= depth + 3]
    if not samples or not (fits := _fits(samples, depth))[:, :, 0].any():
        return 1.0
    levels = np.unique(np.concatenate([values[:-depth][:1000] for values in samples]))
    gap = np.diff(levels).min(initial=np.ptp(levels))
    odds = []
    for place in range(-depth, 0):
        kind = int(fits[:, :, place].sum(axis=1).argmax())  # a row has one statistic throughout
        found = list(compress(samples, fits[kind, :, place]))
        row = np.array([values[place] for values in samples])
        # Outputs on a lattice, such as counts or shares of a few, often coincide.
        unit = max(_resolution(row), gap * (_resolution(((row - levels[0]) / gap).round(6)) == 1))
        each = [
            _chance(values[place], values[:-depth], unit)
            for j, values in enumerate(found)
            if not any(_is_copy(values[:-depth], other[:-depth]) for other in found[:j])
        ]
        # The rarer the statistic, and the fewer the samples that have it, the more were tried.
        tries = (kind + 1) ** 2 * math.comb(len(samples), len(found))
        odds.append(min(tries * math.prod(each), _FEW) if found else _FEW)
    return depth**2 * math.prod(odds) if odds[0] < 1 else 1.0


def _chance(value: float, base: Floats, unit: float) -> float:
    """That of an output being ``value``, to ``unit``: by the normal density at its peak, or less
    further out; but at least the share of ``base`` that has this very value."""
    distance = abs(value - base.mean())
    far = len(base) if distance > np.ptp(base) > 0 else 1  # one output in n may be that far out
    reach = max(base.std(ddof=1), far * distance, 0.4 * unit)
    return float(max(0.4 * unit / reach, _agrees(base, value, unit).mean()))


def _is_copy(values: Floats, other: Floats) -> bool:
    """Whether one coincidence would serve both, as common random numbers can arrange."""
    return len(values) == len(other) and bool(np.corrcoef(values, other)[0, 1] > 0.98)


def _resolution(values: Floats) -> float:
    """The last decimal place that ``values`` use, such as 0.01; at most 1."""
    scaled = values[np.isfinite(values)][:200] * 10.0 ** np.arange(15)[:, None]
    whole = (np.abs(scaled - scaled.round()) <= 1e-13 * np.abs(scaled)).all(axis=1)
    return 10.0 ** -(int(whole.argmax()) if whole.any() else 15)


def _agrees(value: Floats | float, exact: Floats | float, unit: Floats | float) -> Bools:
    """Whether ``value`` is ``exact`` rounded to ``unit``, but for the error of arithmetic."""
    return np.asarray(np.abs(value - exact) <= 0.501 * unit + 1e-9 * np.abs(exact))


def _refuse_copies(samples: Samples, frame: pd.DataFrame) -> None:
    """Outputs that come again in the same order, or all equally often, were pasted or run twice."""
    k = min(len(samples.count), 10_000)
    group = np.repeat(np.arange(k), samples.count[:k])
    values = samples.values[: len(group)]
    if np.diff(np.sort(values)).all():
        return
    levels, distinct = pd.factorize(values)
    codes = split(group, levels)
    times = np.bincount(codes)
    again = np.flatnonzero(repeated(codes))
    whole = _resolution(distinct) >= 0.1
    in_order = ((np.diff(again) == 1) & (np.diff(codes[again]) == 1)).sum()
    block = in_order >= max(8 if whole else 4, 0.7 * len(again))
    all_alike = times.min() == times.max() > 1 and len(times) >= max(6, (5 if whole else 3) * k)
    if block or all_alike:
        first = np.flatnonzero(codes == codes[again[0]])[:1]
        raise InputError(
            f"In the outputs, replications are listed twice: {len(again):,} outputs repeat earlier "
            f"ones of the same alternative, as {samples.place(frame, again[:1])} repeats "
            f"{samples.place(frame, first)}. Remove the copies; if they come from seeds that were "
            "used twice, run them again with new seeds."
        )
