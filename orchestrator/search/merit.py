"""Score a generation's alternatives by their objectives, with a penalty for broken constraints."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stopping.arrays import Bools, Floats
from stopping.goals.limits import ROOMS
from stopping.question import Question

_PENALTY = 2.0  # times what the objective gains by breaking a limit


@dataclass(frozen=True, eq=False)
class Scores:
    """A column for each design, where its conditions are worst. NaN is for one that failed."""

    objectives: Floats  # a row for each, turned so that larger is better
    slack: Floats  # a row for each limit, less the room that a race will ask of its selection

    @classmethod
    def of(cls, question: Question, outputs: Mapping[str, Floats]) -> "Scores":
        """``outputs`` are by design, condition and replication."""
        values = {name: _estimates(question, name, outputs) for name in question.measures}
        objectives = [(sign * values[n]).min(axis=1) for n, sign in question.objectives.items()]
        slack = [
            (side * (values[name] - bound)).min(axis=1)
            - ROOMS[0] * tolerance * _is_random(question, name, outputs)
            for name, side, bound, tolerance in question.limits
        ]
        return cls(np.array(objectives), np.reshape(slack, (-1, len(objectives[0]))))

    @property
    def known(self) -> Bools:
        known: Bools = np.isfinite(self.objectives.sum(axis=0) + self.slack.sum(axis=0))
        return known

    @property
    def feasible(self) -> Bools:
        feasible: Bools = self.known & (self.slack >= 0).all(axis=0)
        return feasible

    def merit(self, weights: Floats) -> Floats:
        """The weighted objectives, less a charge for broken limits; minus infinity for a failure.

        The charge is by a Lagrange multiplier. At the optimum the two gradients are parallel, so
        that is about the ratio of the objective's spread to the limit's. Only the part of the
        limit's spread that runs against the objective counts: with its noise, the charge would be
        too small to keep a search within it.
        """
        known, gain = self.known, weights @ self.objectives
        if len(self.slack) and known.any():
            slack, least = self.slack[:, known], 1 / known.sum()
            against = [max(-correlation(row, gain[known]), least) for row in slack]
            units = np.array([spread(row) or 1.0 for row in slack]) * against
            broken = (np.maximum(-self.slack, 0) / units[:, None]).sum(axis=0)
            charged = gain - _PENALTY * (spread(gain[known]) or 1.0) * broken
            gain = charged if self.feasible.any() else -broken  # first find the way to the limits
        return np.where(known, gain, -np.inf)


def spread(values: Floats) -> float:
    """The width of their middle half, as a few may be far out; or failing that, half of all."""
    ordered, quarter = np.sort(values), len(values) // 4
    return float(ordered[-1 - quarter] - ordered[quarter] or (ordered[-1] - ordered[0]) / 2)


def correlation(first: Floats, second: Floats) -> float:
    """Of their ranks; 0 if either has no order."""
    ranks = _ranks(first), _ranks(second)
    return float(ranks[0] @ ranks[1] / (np.prod(np.linalg.norm(ranks, axis=1)) or 1))


def _ranks(values: Floats) -> Floats:
    """Around 0, and equal for equal values."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values) + ordered.searchsorted(values, "right") - len(values)) / 2


def _estimates(question: Question, name: str, outputs: Mapping[str, Floats]) -> Floats:
    """By design and condition."""
    read = [outputs[each] for each in question.measures[name].outputs]
    if (statistic := question.statistics.get(name)) is None:
        means: Floats = read[0].mean(axis=2)
        return means
    found = np.full(read[0].shape[:2], np.nan)
    for at in map(tuple, np.argwhere(np.isfinite(read).all(axis=(0, 3)))):
        found[at] = statistic.of(*(each[at] for each in read)).estimate
    return found


def _is_random(question: Question, name: str, outputs: Mapping[str, Floats]) -> bool:
    read = (outputs[each] for each in question.measures[name].outputs)
    return any((np.ptp(each, axis=2) > 0).any() for each in read)
