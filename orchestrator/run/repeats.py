"""Detect replications with exactly equal outputs, which suggest that they are not independent."""

import math
from fractions import Fraction

import numpy as np

from orchestrator.study.round import Round

_WATCHED = 1 << 16  # replications, from the start of a run
_FEWEST_VALUES = 3  # an alternative may have a floor and a ceiling that recur by right
_SMALLEST_SHARE = 0.02  # of an alternative's outputs
_MOST_TESTED = 40


class Repeats:
    """Looks at outputs in planned order, so what it says does not depend on the workers."""

    def __init__(self, asked: list[str]) -> None:
        self._asked = asked
        self._rounds: dict[int, Round] = {}
        self._room = _WATCHED

    def watch(self, round_: Round) -> None:
        if self._room > 0 and round_.size and round_.before not in self._rounds:
            self._rounds[round_.before] = round_
            self._room -= round_.size

    def note(self, replications: int) -> str | None:
        """What to tell the user about the run's first ``replications``, if anything."""
        taken, room = [], _WATCHED
        for round_ in self._rounds.values():
            rows = min(round_.size, replications - round_.before, room)
            if rows > 0:
                taken.append((*round_.rows(0, rows), round_.outputs.first_of(self._asked)[:rows]))
                room -= rows
        if not taken:
            return None
        alternative, replication, output = map(np.concatenate, zip(*taken, strict=True))
        order = np.lexsort((output, alternative))
        if not len(order := order[np.isfinite(output[order])]):
            return None
        alternative, replication, output = alternative[order], replication[order], output[order]
        again = np.flatnonzero((np.diff(alternative) == 0) & (np.diff(output) == 0))
        pairs = again[np.diff(again, prepend=-2) > 1]  # the first two rows of each value
        values = np.bincount(alternative[pairs], minlength=alternative[-1] + 1)
        repeated = np.bincount(alternative[again], minlength=len(values))
        counts = np.bincount(alternative)
        suspects = np.flatnonzero(
            (values >= _FEWEST_VALUES) & (repeated >= _SMALLEST_SHARE * counts)
        )
        for at in suspects[np.argsort(-values[suspects], kind="stable")][:_MOST_TESTED]:
            rows = pairs[alternative[pairs] == at][:_MOST_TESTED]
            if _look_continuous(output[rows].tolist()):
                row = next(row for row in rows if not _is_round(float(output[row])))
                return (
                    f"Replications repeat each other exactly: {repeated[at]:,} of the first "
                    f"{counts[at]:,} outputs of alternative {at} equal an earlier one "
                    f"(replications {replication[row]} and {replication[row + 1]} both gave "
                    f"{output[row]}). Unless the output can take only certain values, they are not "
                    "independent and the result cannot be trusted. Look for a generator that the "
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
