"""Encode a space's alternatives as rows of numbers, filter them and list their neighbours."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from orchestrator.inputs.axes import Axis, Parts
from stopping.arrays import Bools, Floats, Ints
from stopping.validation import InputError
from workers.designs import Designs

_TRADES = 24  # at most, for each code of a design
_LARGE_TRADE = 1 / 16  # of each range
_TRIED, _AT_A_TIME, _FEWEST_PASSED = 20_000, 200, 20  # random designs that the filter is shown


@dataclass(frozen=True, eq=False)
class Geometry:
    """``where`` is the user's filter, and ``judged`` are the factors that it takes."""

    axes: dict[str, Axis]
    where: Callable[..., Any] | None = None
    judged: tuple[str, ...] = ()

    @property
    def coordinates(self) -> int:
        """Of a point."""
        return sum(axis.coordinates for axis in self.axes.values())

    @property
    def size(self) -> int:
        """The codes of a design."""
        return sum(axis.size for axis in self.axes.values())

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each factor's codes are in a design."""
        return _places({name: axis.size for name, axis in self.axes.items()})

    @property
    def bounds(self) -> dict[str, list[float]]:
        """As ``Axis.bounds``, of the factors that have any."""
        return {name: ends for name, axis in self.axes.items() if (ends := axis.bounds())}

    @cached_property
    def examples(self) -> tuple[dict[str, list[Any]], dict[str, Ints]]:
        """Columns that show each factor's examples one at a time, and the rows where they are.

        Such a table stands for the space wherever a model is bound to it, or a run recognised.
        """
        shown = {name: axis.examples() for name, axis in self.axes.items()}
        count, columns, rows = 1 + sum(len(each) - 1 for each in shown.values()), {}, {}
        for name, own in _places({name: len(each) - 1 for name, each in shown.items()}).items():
            columns[name] = [shown[name][0]] * count
            columns[name][own.start + 1 : own.stop + 1] = shown[name][1:]
            rows[name] = np.append(0, np.arange(own.start, own.stop) + 1)
        return columns, rows

    def designs(self, points: Floats) -> Floats:
        """The design at each point."""
        places = _places({name: axis.coordinates for name, axis in self.axes.items()})
        return np.hstack([axis.codes(points[:, places[n]]) for n, axis in self.axes.items()])

    def values(self, name: str, designs: Floats) -> list[Any]:
        """One factor's, as the user knows them."""
        return self.axes[name].values(designs[:, self.places[name]])

    def for_workers(self, designs: Floats, *, exploring: bool = False) -> Designs:
        """These designs, numbered from 0."""
        rows, numbers = {}, {}
        for name, axis in self.axes.items():
            codes = designs[:, self.places[name]]
            if axis.is_listed:
                rows[name] = self.examples[1][name][codes[:, 0].astype(np.int64)]
            else:
                numbers[name] = np.array(axis.values(codes))
        return Designs(np.arange(len(designs)), rows, numbers, exploring)

    def allowed(self, designs: Floats) -> Bools:
        """Which of them pass the filter."""
        passes = np.ones(len(designs), np.bool_)
        columns = {name: self.values(name, designs) for name in self.judged}
        for at in range(len(designs)) if self.where is not None else ():
            row = {name: values[at] for name, values in columns.items()}
            try:
                passes[at] = bool(self.where(**row))  # type: ignore[misc]
            except Exception as error:
                raise InputError(f"where failed for {row}: {error!r}.") from error
        return passes

    def allowed_points(self, rng: np.random.Generator) -> Floats:
        """A few random points that pass the filter. Raises ``InputError`` if almost none do."""
        found: list[Floats] = []
        for _ in range(_TRIED // _AT_A_TIME):
            points = rng.random((_AT_A_TIME, self.coordinates))
            found.extend(points[self.allowed(self.designs(points))])
            if len(found) >= _FEWEST_PASSED:
                return np.array(found)
        raise InputError(
            f"where passed {len(found)} of {_TRIED:,} random alternatives, which is too few for a "
            "search to find its way. Narrow the ranges; for a fixed sum use Split, and where one "
            "factor follows from others, work it out in the model."
        )

    def steps(self, designs: Floats, origin: Floats) -> Floats:
        """How far each is from the ``origin``, summed over the factors."""
        each = [axis.steps((designs - origin)[:, self.places[n]]) for n, axis in self.axes.items()]
        steps: Floats = np.sum(each, axis=0)
        return steps

    def unmoved(self, design: Floats, others: Floats) -> list[str]:
        """The factors that could vary, but in which none of ``others`` is a neighbour."""
        moved = {n: (others != design)[:, own].any(axis=1) for n, own in self.places.items()}
        near = np.sum(list(moved.values()), axis=0) <= 2
        return [n for n, axis in self.axes.items() if axis.count > 1 and not moved[n][near].any()]

    def neighbours(self, design: Floats, density: float, *, trading: bool) -> Floats:
        """The allowed designs that differ in one factor, by steps of every size.

        The steps grow until they are evenly spaced, with about ``density`` in all factors together.

        With ``trading`` or a filter, also those that take a small step in two factors at once: on a
        boundary, every step in one alone is either worse or forbidden.
        """
        moves = [*self._single_moves(design, density)]
        if trading or self.where is not None:
            moves += itertools.islice(self._trades(design), _TRADES * self.size)
        found = np.tile(design, (len(moves), 1))
        for row, move in zip(found, moves, strict=True):
            row[list(move)] = list(move.values())
        found = np.unique(found[(found != design).any(axis=1)], axis=0)
        return found[self.allowed(found)]

    def _single_moves(self, design: Floats, density: float) -> Iterator[dict[int, float]]:
        """Each as the codes that change, by place."""
        for name, axis in self.axes.items():
            own, steps = (
                range(self.size)[self.places[name]],
                _ladder(axis.span, self.size / density),
            )
            if isinstance(axis, Parts):
                yield from _transfers(axis, design, own, steps)
                continue
            if not axis.ordered:
                steps = np.arange(1, axis.span + 1, dtype=np.float64)
            for at in own:
                yield from (
                    {at: code} for code in axis.stepped(design[at], np.append(steps, -steps))
                )

    def _trades(self, design: Floats) -> Iterator[dict[int, float]]:
        """The most telling first: even before uneven, small before large, and near before far."""
        free = [
            (at, axis)
            for name, axis in self.axes.items()
            for at in range(self.size)[self.places[name]]
            if axis.span and axis.ordered and not isinstance(axis, Parts)
        ]
        pairs = sorted(itertools.combinations(free, 2), key=lambda two: two[1][0] - two[0][0])
        even, uneven = [(1, -1), (1, 1)], [(1, -2), (2, -1), (1, 2), (2, 1)]
        for share, sizes in itertools.chain(
            itertools.product((0, _LARGE_TRADE), even), itertools.product([0], uneven)
        ):
            for pair, way in itertools.product(pairs, (1.0, -1.0)):
                yield {
                    at: axis.stepped(design[at], way * size * np.ceil([max(share * axis.span, 1)]))[
                        0
                    ]
                    for (at, axis), size in zip(pair, sizes, strict=True)
                }


def _places(sizes: dict[str, int]) -> dict[str, slice]:
    ends = itertools.accumulate(sizes.values())
    return {n: slice(end - size, end) for (n, size), end in zip(sizes.items(), ends, strict=True)}


def _ladder(span: int, widest: float) -> Floats:
    """Whole steps from 1 to the ``span``. They treble, adding at most the share ``widest``."""
    steps = [1.0]
    while steps[-1] < span:
        steps.append(steps[-1] + min(2 * steps[-1], max(widest * span, 1)))
    return np.round(steps)


def _transfers(
    axis: Parts, design: Floats, own: range, steps: Floats
) -> Iterator[dict[int, float]]:
    """One unit from any part to any other, and any amount between parts that are side by side."""
    for giver, taker in itertools.permutations(own, 2):
        beside = abs(giver - taker) in (1, len(own) - 1)
        for left in axis.stepped(design[giver], -steps[: None if beside else 1]):
            yield {giver: left, taker: design[taker] + design[giver] - left}
