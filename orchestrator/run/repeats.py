"""Detect replications with exactly equal outputs, which suggest that they are not independent."""

import math
from fractions import Fraction

import numpy as np

from orchestrator.audit import verdicts
from orchestrator.audit.traces import is_numbering
from orchestrator.study.round import Replications, Round
from orchestrator.study.settings import Settings
from stopping.across import Order
from stopping.arrays import Floats, Ints

_WATCHED = 1 << 16  # replications, from the start of a run
_FEWEST_VALUES = 3  # an alternative may have a floor and a ceiling that recur by right
_SMALLEST_SHARE = 0.02  # of an alternative's outputs
_MOST_TESTED = 40
_BY_CHANCE = 1e-6  # that an output of a sound model is taken to be duplicated


class Repeats:
    """Looks at outputs in planned order, so what it says does not depend on the workers."""

    def __init__(self, settings: Settings) -> None:
        self._asked, self._settings = settings.question.outputs, settings
        self._rounds: dict[int, Round] = {}
        self._room = _WATCHED

    def watch(self, round_: Round) -> None:
        if self._room > 0 and round_.size and round_.before not in self._rounds:
            self._rounds[round_.before] = round_
            self._room -= round_.size

    def diagnosis(self, replications: int) -> verdicts.Diagnosis | None:
        """The fault, if the run's first ``replications`` are duplicated beyond all chance."""
        rows, series = self._first(replications)
        order, seen = np.argsort(series, kind="stable"), {}
        for name, values in rows.outputs.values.items():
            at = order[np.isfinite(values[order])]
            if name not in self._asked and is_numbering(values):
                continue
            if found := _replayed(series[at], values[at]):
                one, other = rows.replication[at[found]]
                seen[name] = (
                    f"replications {one} and {other} of alternative "
                    f"{rows.alternative[at[found[0]]]} both gave {values[at[found[0]]]}, and the "
                    "next ones agree too"
                )
        return verdicts.of_outputs("duplicated", seen, self._asked) if seen else None

    def note(self, replications: int) -> str | None:
        """What to tell the user of equal outputs that a sound model could give too, if anything."""
        rows, series = self._first(replications)
        notes = (_ties(rows, series, rows.outputs.column(name)) for name in self._asked)
        return next(filter(None, notes), None)

    def _first(self, replications: int) -> tuple[Replications, Ints]:
        """Those rows, and each one's series: its alternative, and any condition that it met.

        Only within a series are outputs identically distributed. A model that just reads its
        condition has a single value there.
        """
        taken, room = [], _WATCHED
        for round_ in self._rounds.values():
            if (rows := min(round_.size, replications - round_.before, room)) > 0:
                taken.append(round_.arrived(np.arange(rows)))
                room -= rows
        first, across = Replications.joined(taken), self._settings.across
        series = first.alternative
        if across.pooled and len(first):
            met = Order(across, self._settings.seed).of(first.replication)[0]
            series = series * across.count + met
        return first, np.unique(series, return_inverse=True)[1]


def _replayed(series: Ints, output: Floats) -> list[int]:
    """Two rows from which a series runs alike, if there are too many such for chance.

    Where a value comes for the second time, bet half of one's wealth that its first successor
    follows again. Every order of independent outputs is as likely as another, whatever their
    distribution, so that has the chance q of the successor's share of the outputs still to come.
    The wealth, a product of 1/2 + hit / (2 q), is then a martingale, and reaches 1 / a with a
    chance of at most a (Ville's inequality). Betting may begin anywhere, so a is divided by the
    number of bets. A value is bet on once, so a few values cannot add up to evidence.

    Args:
        series: Each row's series, ascending. Within one, rows are in the order of replications.
    """
    if len(np.unique(output)) == len(output):
        return []
    order = np.lexsort((output, series))  # equal values stay in order
    is_new = np.append(True, (np.diff(series[order]) != 0) | (np.diff(output[order]) != 0))
    value = np.empty_like(order)
    value[order] = np.cumsum(is_new) - 1
    twice = np.flatnonzero(is_new[:-1] & ~is_new[1:])
    twice = twice[np.argsort(order[twice + 1])]
    first, second = order[twice], order[twice + 1]
    to_come = series.searchsorted(series[second], "right") - second - 1
    keys, successor = value[order] * len(order) + order, value[first + 1] * len(order)
    copies = keys.searchsorted(successor + len(order)) - keys.searchsorted(successor + second + 1)
    if not (bets := copies > 0).any():
        return []
    first, second, chance = first[bets], second[bets], copies[bets] / to_come[bets]
    hit = value[first + 1] == value[second + 1]
    gains = np.log((1 + hit / chance) / 2)
    wealth = np.append(0.0, np.cumsum(gains))
    if (wealth - np.minimum.accumulate(wealth)).max() < math.log(len(gains) / _BY_CHANCE):
        return []
    return [int(first[gains.argmax()]), int(second[gains.argmax()])]


def _ties(first: Replications, series: Ints, output: Floats) -> str | None:
    """A note, if many outputs of a series are equal though they look continuous."""
    order = np.lexsort((output, series))
    if not len(order := order[np.isfinite(output[order])]):
        return None
    series, output = series[order], output[order]
    alternative, replication = first.alternative[order], first.replication[order]
    again = np.flatnonzero((np.diff(series) == 0) & (np.diff(output) == 0))
    pairs = again[np.diff(again, prepend=-2) > 1]  # the first two rows of each value
    values = np.bincount(series[pairs], minlength=series[-1] + 1)
    repeated = np.bincount(series[again], minlength=len(values))
    counts = np.bincount(series)
    suspects = np.flatnonzero((values >= _FEWEST_VALUES) & (repeated >= _SMALLEST_SHARE * counts))
    for at in suspects[np.argsort(-values[suspects], kind="stable")][:_MOST_TESTED]:
        rows = pairs[series[pairs] == at][:_MOST_TESTED]
        if _look_continuous(output[rows].tolist()):
            row = next(row for row in rows if not _is_round(float(output[row])))
            return (
                f"Replications repeat each other exactly: {repeated[at]:,} of the first "
                f"{counts[at]:,} outputs of alternative {alternative[row]} equal an earlier one "
                f"(replications {replication[row]} and {replication[row + 1]} both gave "
                f"{output[row]}). That is sound if the output can take only certain values, as "
                "when it is drawn from a list. Otherwise look for a generator that the "
                "model copies, keeps or seeds itself, and draw from rng or seed instead."
            )
    return None


def _look_continuous(values: list[float]) -> bool:
    """Counts, prices and their ratios recur by chance, and so do these when scaled or shifted."""
    odd = [value for value in values if not _is_round(value)]
    if len(odd) < max(_FEWEST_VALUES, len(values) / 2):
        return False
    span = odd[-1] - odd[0]
    error = 64 * math.ulp(max(abs(odd[0]), abs(odd[-1]))) / span
    on_lattice = sum(_is_ratio((value - odd[0]) / span, error) for value in odd[1:-1])
    return on_lattice <= (len(odd) - 2) / 2


def _is_round(value: float) -> bool:
    error = 16 * math.ulp(value)
    short = abs(float(f"{value:.11g}") - value) <= error
    single = math.frexp(value)[0] * 2**24 % 1 == 0  # single precision has few values
    return short or single or _is_ratio(value, error)


def _is_ratio(value: float, error: float) -> bool:
    """Whether it is nearer to a simple fraction than 99 in 100 random numbers would be."""
    largest = max(1, int(math.sqrt(0.01 / max(error, 1e-16))))
    return abs(float(Fraction(value).limit_denominator(largest)) - value) <= error
