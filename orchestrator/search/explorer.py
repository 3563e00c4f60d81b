"""Plan a search's generations with CMA-ES, and decide when to restart or stop exploring."""

import math
from dataclasses import dataclass

import numpy as np

from orchestrator.search.brief import Brief
from orchestrator.search.course import FILLS, MOST_MEMBERS, Generation
from orchestrator.search.explored import Explored, Judged
from orchestrator.search.merit import Scores, correlation
from orchestrator.search.optimiser import Optimiser
from orchestrator.study.round import Round
from stopping.arrays import Bools, Floats
from stopping.validation import InputError

_SPREAD = 0.3  # of a start's first generation, as a share of each range
_MEMBERS = 16  # of a first start on a budget, the centre included; without one, twice that
_MOST_NOISE, _LEAST_NOISE = 64, 16  # in half a generation, over its signal, times its members
_MEMORY = 0.3  # the weight of the last generation in that ratio
_SETTLED = 0.3  # the standard deviation of the better half of the last generation, in deltas
_NOISY = 8  # times its first replications, from which a start only refines what it has found
_RACE = 0.1  # the share of a budget that is kept for the race
_LONGEST = 100  # generations of a start, for each coordinate; and at least this many
_FRUITLESS = 5  # generations in which nothing succeeds
_BESIDE = 0.05  # the share of a range within which a centre may be put on its end
_DRAWS = 20  # for a member that the filter refuses
_POINTS = 0x706F696E74  # keeps these random numbers apart from the model's and the study's


@dataclass(eq=False)
class _Start:
    optimiser: Optimiser
    anchor: Floats  # a point that the filter allows
    count: int  # replications for each member
    least: int  # the first such count
    agreement: float = 1.0  # between the halves of its recent generations
    generations: int = 0
    fruitless: int = 0
    spent: int = 0
    over: bool = False


class Explorer:
    """CMA-ES, where each generation has fresh random numbers that its members share.

    Members get more replications when two halves of theirs disagree on the order. A start is over
    when its better members differ by less than delta. What a budget then has left goes to further
    starts, from random points and with ever larger populations (Auger and Hansen 2005).
    """

    def __init__(self, brief: Brief) -> None:
        self._brief, self._space, self.explored = brief, brief.space, Explored(brief)
        self._starts: dict[int, _Start] = {}
        self._last: Generation | None = None
        self._allowed = brief.budget * (1 - _RACE) if brief.budget < np.inf else np.inf
        self._allowed = min(self._allowed, brief.budget - 2 * brief.entry)

    def refuse_small_budget(self) -> None:
        """Raises ``InputError`` unless every aim can have a generation, and two designs a race."""
        each = (self._population(0) + 1) * len(self.explored.conditions(0))
        first = self.explored.aims * max(each * self._count(0), 2 * FILLS)
        if first > self._allowed:
            least = math.ceil(max(first / (1 - _RACE), first + 2 * self._brief.entry))
            raise InputError(
                f"A budget of {self._brief.budget:,.0f} replications is too small to search this "
                f"space: even a start takes {least:,}. Raise it, or list a few alternatives."
            )

    def plan(self) -> Generation | None:
        """The next generation. The aims take turns, so that none is left out by an early end."""
        aims, last = self.explored.aims, self._last
        for turn in range(aims):
            number = self._live(((last.start + 1 if last else 0) + turn) % aims)
            if number is not None:
                generation = self._generation(number, last.first + last.count if last else 0)
                if self.explored.spent + generation.size <= self._allowed:
                    return generation
        return None

    def take(self, generation: Generation, round_: Round) -> None:
        """A generation and all its outputs. It may have been planned by an earlier call."""
        self._brief.check(round_.outputs)
        judged = self.explored.take(generation, round_)
        start = self._start(generation.start, len(generation.points))
        order = np.argsort(-judged.merit[generation.places], kind="stable")
        start.optimiser.tell(generation.points, order)
        self._last, start.anchor = generation, generation.points[order[0]]
        start.generations, start.spent = start.generations + 1, start.spent + generation.size
        start.fruitless = 0 if judged.scores.known.any() else start.fruitless + 1
        start.over = (
            self._is_settled(generation, judged)
            or start.optimiser.is_stuck
            or start.fruitless >= _FRUITLESS
            or start.generations >= _LONGEST * self._space.coordinates
        )
        start.agreement += _MEMORY * (self._agreement(judged) - start.agreement)
        # The halves' correlation is signal / (signal + noise). More members fit the shared seeds
        # more closely, and so can bear less of their noise.
        members = start.optimiser.population + 1
        if start.agreement < members / (members + _MOST_NOISE):
            start.count = generation.count + 2 * max(1, generation.count // 8)
        elif start.agreement > members / (members + _LEAST_NOISE):
            start.count = generation.count - 2 * (generation.count // 10)

    def _live(self, aim: int) -> int | None:
        """The start that is to go on for this aim."""
        aims = self.explored.aims
        number = max(
            (n for n, s in self._starts.items() if n % aims == aim and s.spent), default=aim
        )
        start = self._start(number)
        affordable = start.spent * aims <= self._allowed - self.explored.spent < np.inf
        if affordable and (start.over or start.count >= _NOISY * start.least):
            return number + aims
        return None if start.over else number

    def _start(self, number: int, population: int | None = None) -> _Start:
        """A stored start keeps its ``population``, though the rule has changed since."""
        if number not in self._starts:
            point = np.full(self._space.coordinates, 0.5)
            is_first = number < self.explored.aims
            if not (is_first and self._space.allowed(self._space.designs(point[None]))[0]):
                point = self._space.allowed_points(self._rng(0, number))[0]
            optimiser = Optimiser(point, _SPREAD, population or self._population(number))
            count = self._count(number)
            self._starts[number] = _Start(optimiser, point, count, count)
        return self._starts[number]

    def _population(self, start: int) -> int:
        doublings = start // self.explored.aims + (self._brief.budget == np.inf)
        return int(min(_MEMBERS * 2**doublings, MOST_MEMBERS) - 1)

    def _count(self, start: int, members: int | None = None) -> int:
        """The least even number of replications that gives estimates, and fills the workers."""
        samples = (members or self._population(start) + 1) * len(self.explored.conditions(start))
        return 2 * math.ceil(max(FILLS / samples, self._brief.fewest) / 2)

    def _generation(self, number: int, first: int) -> Generation:
        start = self._start(number)
        start.optimiser.seed(int(self._rng(1, first).integers(2**31)))
        points = start.optimiser.ask(start.optimiser.population)
        for _ in range(_DRAWS if self._space.where else 0):
            if not len(refused := np.flatnonzero(~self._allows(points))):
                break
            points[refused] = start.optimiser.ask(len(refused))
        # An optimum on a side is only ever approached, so a centre close to one is put on it.
        side = np.round(centre := start.optimiser.centre)
        near = np.abs(centre - side) < np.minimum(2 * points.std(axis=0), _BESIDE)
        points = self._drawn_in(np.vstack((np.where(near, side, centre), points)), start.anchor)
        designs, known = self._space.designs(points), dict[bytes, int]()
        places = np.array([known.setdefault(bytes(design), len(known)) for design in designs])
        return Generation(
            start=number,
            first=first,
            count=max(start.count, self._count(number, len(known))),
            conditions=self.explored.conditions(number),
            designs=designs[np.unique(places, return_index=True)[1]],
            points=points[1:],
            places=places[1:],
        )

    def _allows(self, points: Floats) -> Bools:
        return self._space.allowed(self._space.designs(points))

    def _drawn_in(self, points: Floats, anchor: Floats) -> Floats:
        """Those that the filter refuses move toward the anchor until it allows them."""
        refused = np.arange(len(points))
        for share in [*[0.5] * _DRAWS, 0.0] if self._space.where else ():
            if not len(refused := refused[~self._allows(points[refused])]):
                break
            points[refused] = anchor + share * (points[refused] - anchor)
        return points

    def _is_settled(self, generation: Generation, judged: Judged) -> bool:
        """Whether a race could take over from the better half of the members.

        That is so if most are the centre's neighbours, or if they are alike: in the objectives, or
        else in the limits that none of them meets.
        """
        scores, limits, places = (
            judged.scores,
            self._brief.settings.question.limits,
            generation.places,
        )
        better = places[np.argsort(-judged.merit[places], kind="stable")[: len(places) // 2]]
        if not scores.known[better].all():
            return False
        steps = self._space.steps(generation.designs[better], generation.designs[0])
        if np.sort(steps)[len(steps) // 2] <= 1 + bool(limits):
            return True
        if not scores.feasible.any():
            slack, tolerance = scores.slack[:, better], np.array([x.tolerance for x in limits])
            return bool((slack.std(axis=1) <= _SETTLED * tolerance)[(slack < 0).any(axis=1)].all())
        objectives = scores.objectives[:, better]
        delta = judged.weights @ self._brief.deltas(objectives[0].mean())
        return bool((judged.weights @ objectives).std() < _SETTLED * delta)

    def _agreement(self, judged: Judged) -> float:
        """The rank correlation between two halves of the replications; 0 if there is no order."""
        question, known = self._brief.settings.question, judged.scores.known
        if known.sum() < 3:
            return 1.0
        halves = ({n: v[known, :, h::2] for n, v in judged.outputs.items()} for h in (0, 1))
        return correlation(*(Scores.of(question, half).merit(judged.weights) for half in halves))

    def _rng(self, purpose: int, number: int) -> np.random.Generator:
        key = (_POINTS, purpose, number)
        return np.random.default_rng(
            np.random.SeedSequence(self._brief.settings.seed, spawn_key=key)
        )
