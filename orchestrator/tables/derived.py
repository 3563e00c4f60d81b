"""Outputs that are none, as their values show: statistics or copies of other outputs."""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables import vocabulary as words
from orchestrator.tables.account import Account
from orchestrator.tables.coincidence import agrees, chance, resolution, spacing, telling, usual
from orchestrator.tables.samples import Samples
from stopping.arrays import Bools, Floats, Ints
from stopping.validation import InputError

_SURE = 3e-5  # a coincidence less likely than this is taken to be none
_SUSPECT = 1e-3
_COARSE = 0.05  # one coincidence is this likely where outputs take few values
_DEEPEST = 8  # statistics at one end of an alternative's outputs
_SAMPLE = 60  # alternatives, or replications, that are looked at first
_FEW = 12  # alternatives, for each pair of them to be tried


def without_derived(samples: Samples, frame: pd.DataFrame, account: Account) -> Samples:
    """``samples`` less alternatives and outputs that are statistics of the others."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        samples = _without_totals(samples, account)
        for backwards in (False, True):
            samples = _without_ends(samples, frame, account, backwards)
    _refuse_copies(samples, frame)
    return samples


def _without_totals(samples: Samples, account: Account) -> Samples:
    k = len(samples.count)
    if not 3 <= k <= 10_000:
        return samples
    table = np.full((min(int(samples.count.max()), _SAMPLE), k), np.nan)
    for j, part in enumerate(samples.parts()):
        table[: len(part), j] = samples.values[part[: len(table)]]
    names = samples.alternatives.iloc[:, 0].tolist()
    found: dict[int, str] = {}
    # Of a, b and a + b, each is a function of the other two. The one unlike them is derived.
    means = np.nanmean(table, axis=0)
    may_lead = k > 3 or abs(means[0] - means[1]) > abs(means[1] - means[2])
    if may_lead and (what := _function(table[:, 0], table[:, 1:], names[0], last=False)):
        found[0] = what
    for j in range(max(2, k - _FEW), k):
        before = [i for i in range(j) if i not in found]
        if len(before) > 1 and (what := _function(table[:, j], table[:, before], names[j], True)):
            found[j] = what
    for j in range(1, k - 1) if 3 < k <= _FEW and not found else ():
        if what := _function(table[:, j], np.delete(table, j, axis=1), names[j], last=False):
            found[j] = what
            break
    account.skipped += [f"{names[j]!r} ({what} of other alternatives)" for j, what in found.items()]
    return samples.without_alternatives(list(found))


def _function(column: Floats, others: Floats, name: Any, last: bool) -> str | None:
    """What ``column`` is of ``others``, row by row, if chance cannot explain it."""
    rows = np.isfinite(column) & (np.isfinite(others).sum(axis=1) > 1)
    column, others = column[rows], others[rows]
    if len(column) < 2:
        return None
    unit, known = resolution(column), others[np.isfinite(others)][:1000]
    called = bool(words.statistics([name], words.STATISTIC))
    spread = _own_spread(column, others)
    lattice, ties = spacing(known), max(_tied(column), _tied(known))

    def sure(within: float, spread: float, tries: int) -> bool:
        """Whether a real alternative would hardly be so near in every row."""
        odds = min(max(0.4 * max(within, lattice) / spread, ties, 0.02), 1) if spread else 1
        return bool(tries * odds ** len(column) < (0.05 if called else _SURE))

    # Parts that were rounded after they were added up miss their total by more.
    slack = max(unit, (others.shape[1] + 1) * resolution(known))
    for j, (what, exact) in enumerate(_functions(others, last and others.shape[1] < _FEW)):
        if j > 1 and not (called or last):
            break
        tries = 1 if j < 2 else 10 if j < 10 else 1000
        if agrees(column, exact, 0).all() and sure(0, column.std() if called else spread, tries):
            return what
        for within in (unit, slack):
            if agrees(column, exact, within).all() and sure(within, spread, tries):
                return what
    return None


def _own_spread(column: Floats, others: Floats) -> float:
    """How far ``column`` varies by itself. Common random numbers can make an alternative
    another's copy but for a constant or a factor, and then one coincidence serves every row."""
    shifted = np.nanstd(column[:, None] - others, axis=0)
    factor = np.nansum(column[:, None] * others, axis=0) / np.nansum(others**2, axis=0)
    scaled = np.nanstd(column[:, None] - factor * others, axis=0)
    spread = float(np.nanmin([column.std(), *shifted, *scaled]))
    return spread if spread > 1e-9 * np.abs(column).max() else 0.0


def _tied(values: Floats) -> float:
    """The share of the commonest value, beyond its first time."""
    return float(np.unique(values, return_counts=True)[1].max() - 1) / len(values)


def _functions(others: Floats, pairs: bool) -> Iterator[tuple[str, Floats]]:
    yield "the total", np.nansum(others, axis=1)
    yield "the mean", np.nanmean(others, axis=1)
    yield "the least", np.nanmin(others, axis=1)
    yield "the greatest", np.nanmax(others, axis=1)
    yield "the median", np.nanmedian(others, axis=1)
    yield "the range", np.nanmax(others, axis=1) - np.nanmin(others, axis=1)
    for ddof in (1, 0):
        yield "the spread", np.nanstd(others, axis=1, ddof=ddof)
        yield "the variance", np.nanvar(others, axis=1, ddof=ddof)
    for a, b in itertools.permutations(others.T if pairs else (), 2):
        yield from (("a difference", a - b), ("a difference", np.abs(a - b)))
        yield from (("a ratio", scale * (a / b - one)) for scale in (1, 100) for one in (0, 1))


def _without_ends(
    samples: Samples, frame: pd.DataFrame, account: Account, backwards: bool
) -> Samples:
    """Less the statistics after each alternative's outputs, or else before them."""
    way = -1 if backwards else 1
    first = [samples.values[part][::way] for part in itertools.islice(samples.parts(), _SAMPLE)]
    best, depth, units = 1.0, 0, [1.0]
    for tail in range(1, _DEEPEST + 1):
        long = [values for values in first if len(values) >= tail + 3]
        places = [resolution(np.array([values[i] for values in long])) for i in range(-tail, 0)]
        lattice = spacing(
            np.concatenate([values[:-tail][:200] for values in long] or [np.zeros(1)])
        )
        odds = _odds_together(long, places, lattice)
        if odds < 1 and odds <= best:
            best, depth, units = odds, tail, places
    if best > _SURE and (alike := _odds_of_one_row(first)) < best:
        best, depth, units = alike, 1, [resolution(np.array([values[-1] for values in first]))]
    if best > _SUSPECT:
        return samples
    drop: Bools = np.zeros(len(samples.values), dtype=bool)
    unknown: list[int] = []
    for part in samples.parts():
        at = np.asarray(part)[::way]
        values = samples.values[at]
        if len(values) >= depth + 3 and (known := _explained(values, units))[0]:
            drop[at[-depth:]] = True
            unknown += at[-depth:][~known].tolist()
    where = samples.place(frame, np.flatnonzero(drop))
    if best > _SURE:
        account.cautions.append(
            f"The outputs in {where} look like statistics of the others, but were counted as "
            "replications. If they are statistics, delete them."
        )
        return samples
    if unknown:
        raise InputError(
            f"In the outputs, {where} hold statistics of the other outputs, such as their mean, "
            f"but it is not clear what {samples.place(frame, np.array(unknown[:1]))} holds. "
            "Delete all that is not a replication."
        )
    account.skipped.append(f"{where} (statistics of the other outputs)")
    return samples.without_outputs(drop)


def _odds_together(samples: list[Floats], units: list[float], lattice: float) -> float:
    """The chance that so many ``samples`` end in statistics of their own by accident."""
    found = [(odds, values) for values in samples if (odds := _odds(values, units, lattice)) < 0.1]
    if not found:
        return 1.0
    # A row holds the same statistic for every alternative.
    depth = len(units)
    kinds = np.array([agrees(v[-depth], usual(v[:-depth]), units[0]) for _, v in found])
    found = list(itertools.compress(found, kinds[:, kinds.sum(axis=0).argmax()]))
    each: list[float] = []
    counted: list[Floats] = []
    for odds, values in found:
        if not any(_is_shift(values, other, max(units)) for other in counted):
            each.append(odds)
            counted.append(values)
    odds = math.prod(each) * math.comb(len(samples), len(each))
    if 2 * len(found) < len(samples) and len(set(map(len, samples))) == 1:
        return max(odds, _SUSPECT)  # statistics below only a few would have made those longer
    return odds


def _odds_of_one_row(samples: list[Floats]) -> float:
    """The chance that every sample ends in its own total, or every one in its mean, by accident.

    It serves for outputs that take few values, where no one coincidence says much.
    """
    if min(map(len, samples)) < 4:
        return 1.0
    last = np.array([values[-1] for values in samples])
    unit, bases = resolution(last), [values[:-1] for values in samples]
    if not any(agrees(last, np.array([*map(f, bases)]), unit).all() for f in (np.sum, np.mean)):
        return 1.0
    odds = 2.0
    for j, (value, base) in enumerate(zip(last, bases, strict=True)):
        if not any(_is_shift(base, other, 1e-9 * unit) for other in bases[:j]):
            odds *= (agrees(base, value, unit).sum() + 0.5) / (len(base) + 0.5)
            odds *= min(unit / resolution(base), 1)  # a mean has more digits than the outputs
    return min(odds, 1.0)


def _is_shift(values: Floats, other: Floats, unit: float) -> bool:
    """Whether one coincidence would serve both, as common random numbers can arrange."""
    return len(values) == len(other) and bool((values - other).std() < 2 * unit)


def _odds(values: Floats, units: list[float], lattice: float) -> float:
    """The chance that the last values are statistics of those before them by accident."""
    base, tail = values[: -len(units)], values[-len(units) :]
    exact = telling(base)
    near = [(v, unit) for v, unit in zip(tail, units, strict=True) if agrees(v, exact, unit).any()]
    if not near or not (known := _explained(values, units))[0]:
        return 1.0
    # The statistics that many outputs equal, such as the least, are no evidence.
    chances = [chance(value, base, unit, lattice) for value, unit in dict(near).items()]
    odds = math.prod(chances)
    if min(chances) > _COARSE:  # then some among so many are bound to fit
        odds *= math.comb(len(tail), len(chances))
    return odds * (1 if agrees(tail[0], exact, units[0]).any() and known.all() else 4 * len(units))


def _explained(values: Floats, units: list[float]) -> Bools:
    exact = usual(values[: -len(units)])
    tail = zip(values[-len(units) :], units, strict=True)
    return np.array([agrees(value, exact, unit).any() for value, unit in tail])


def _refuse_copies(samples: Samples, frame: pd.DataFrame) -> None:
    """Outputs that come again in the same order, or all equally often, were pasted or run twice."""
    k = min(len(samples.count), 10_000)
    group = np.repeat(np.arange(k), samples.count[:k])
    values = samples.values[: len(group)]
    levels, distinct = pd.factorize(values)
    if len(distinct) == len(values):
        return
    codes: Ints = pd.factorize(group * len(distinct) + levels)[0]
    times = np.bincount(codes)
    again = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1) == 0)
    whole = resolution(distinct) >= 0.1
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
