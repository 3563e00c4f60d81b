"""Score each finished generation of a search, and keep the best alternatives as finalists."""

from dataclasses import dataclass, replace

import numpy as np

from orchestrator.search.brief import Brief
from orchestrator.search.course import Generation
from orchestrator.search.merit import Scores, spread
from orchestrator.study.assembly import assemble
from orchestrator.study.conclusion import completed
from orchestrator.study.round import Round
from stopping.answer import Answer, Search
from stopping.arrays import Floats, Ints
from stopping.sample import Sample
from workers.output_table import OutputTable

_KEPT = 4  # of a start's last centres, and of its last generation's best
_BESIDE = 0.05  # the weight of the other objectives, where a start goes for one of them
_AIMS = 0x61696D73  # keeps these random numbers apart from the model's and the study's


@dataclass(frozen=True, eq=False)
class Finalist:
    """A design with its outputs in one generation."""

    design: tuple[float, ...]
    conditions: Ints
    outputs: OutputTable


@dataclass(frozen=True, eq=False)
class Judged:
    """A generation's outputs, as its start values them."""

    outputs: dict[str, Floats]  # by design, condition and replication
    scores: Scores
    weights: Floats
    merit: Floats


class Explored:
    """A start of the optimiser has an *aim*: one condition under "each", or one way of weighing a
    trade-off. There is one for each objective, and one for their balance. Starts take them in turn.
    """

    def __init__(self, brief: Brief) -> None:
        self._brief, self._question = brief, brief.settings.question
        objectives, each = len(self._question.objectives), self._question.across.meaning == "each"
        self.aims = brief.width if each else objectives + (objectives > 1)
        self.spent = 0
        self.latest: list[float] | None = None  # the last generation's leader
        self._judged: Judged | None = None  # that generation
        self._tried: set[bytes] = set()
        self.failed: set[bytes] = set()  # designs; none of them may be selected
        self._trace: list[tuple[int, int, float]] = []
        self._units: Floats | None = None  # of the objectives
        self._centres: dict[int, list[Finalist]] = {}  # by start, the last first
        self._finalists: dict[int, list[Finalist]] = {}  # by start, its leader first

    def conditions(self, start: int) -> Ints:
        """Those in which a start's generations run."""
        each = self._question.across.meaning == "each"
        return np.array([start % self.aims]) if each else np.arange(self._brief.width)

    def take(self, generation: Generation, round_: Round) -> Judged:
        """A generation and its outputs. A design that lacks any counts as one that failed."""
        outputs, start = self._arrays(generation, round_.outputs), generation.start
        scores = Scores.of(self._question, outputs)
        weights, known = self._weights(start, scores), scores.known
        merit, each = scores.merit(weights), generation.size // len(generation.designs)
        self.spent += round_.size - round_.missing
        self._tried.update(map(bytes, generation.designs))
        failed = round_.outputs.failed.reshape(-1, each).any(axis=1)
        self.failed.update(map(bytes, generation.designs[failed]))

        def finalist(at: int) -> Finalist:
            rows = at * each + np.arange(each * known[at])
            design = tuple(generation.designs[at].tolist())
            return Finalist(design, generation.conditions, round_.outputs[rows])

        # The centre averages out the luck of the members, so it leads if it can.
        best = np.lexsort((-merit, ~scores.feasible))[:_KEPT].tolist()
        leader = 0 if scores.feasible[0] else best[0]
        if known.any() or start not in self._finalists:
            centres = [finalist(0), *self._centres.get(start, ())]
            self._centres[start] = _different(centres)[:_KEPT]
            self._finalists[start] = [*map(finalist, [leader, *best]), *self._centres[start]]
        if scores.feasible[leader]:
            value = self._question.sign * scores.objectives[0, leader]
            self._trace.append((self.spent, start, float(value)))
        self.latest = generation.designs[leader].tolist()
        self._judged = Judged(outputs, scores, weights, merit)
        return self._judged

    @property
    def shared_variance(self) -> float:
        """In the last generation: the part of the objective's variance that its members shared."""
        if self._judged is None or (known := self._judged.scores.known).sum() < 3:
            return 0.0
        name = self._question.measures[self._question.objective].outputs[0]
        own = self._judged.outputs[name][known]
        own = own - own.mean(axis=2, keepdims=True)
        whole, left = np.square(own).mean(), own.var(axis=0, ddof=1).mean()
        return float(1 - left / whole) if whole > 0 else 0.0

    def cut_short(self, generation: Generation, round_: Round, rows: int) -> None:
        """Take the first ``rows`` of a generation. They count only if its aim has nothing else."""
        if generation.start in self._finalists or generation.start >= self.aims:
            self.spent += rows
        else:
            part = generation.round(self._brief.width, round_.before)
            part.fill(0, round_.outputs[:rows])
            self.take(generation, part)

    def finalists(self) -> Floats:
        """The designs that are worth a race: each start's leader, and then each one's next."""
        space, designs = self._brief.space, [each.design for each in self._ranked()]
        return np.array(designs) if designs else space.designs(np.full((1, space.coordinates), 0.5))

    def leaders(self) -> tuple[int, ...]:
        """Among the ``finalists``, the samples that the question would select of the leaders."""
        sample = self._sample([each[0] for each in self._eligible()])
        return self._question.by_means(
            sample, assemble(self._brief.among(self.finalists())).goal.target
        )

    def summary(self) -> Search:
        return Search(
            replications=self.spent,
            tried=len(self._tried),
            starts=len(self._finalists),
            failed=len(self.failed),
            trace=tuple(self._trace),
        )

    def answer(self, reason: str) -> Answer:
        """The best so far, for a run that ends before its race."""
        every = [each for own in self._eligible() for each in own]
        sample, designs = self._sample(every), tuple(map(tuple, self.finalists().tolist()))
        promise = "the search is not finished, so this is just the best that it has found so far"
        said = Answer(question=self._question, selected=self.leaders(), promise=promise)
        beliefs, goal, *_ = assemble(self._brief.among(self.finalists()))
        answer = completed(said, goal.aim, sample, None, beliefs.setup, by_posterior=False)
        search = replace(self.summary(), designs=designs)
        return replace(answer, reason=reason, notes=(), curves={}, search=search)

    def _eligible(self) -> list[list[Finalist]]:
        """Each start's finalists that failed in no generation; or all, if that leaves none."""
        every = list(self._finalists.values())
        sound = [[x for x in own if bytes(np.array(x.design)) not in self.failed] for own in every]
        return [own for own in sound if own] or every

    def _ranked(self) -> list[Finalist]:
        by_start = [_different(each) for each in self._eligible()]
        places = range(max(map(len, by_start), default=0))
        return _different([own[at] for at in places for own in by_start if at < len(own)])

    def _sample(self, some: list[Finalist]) -> Sample:
        """Of all the finalists, with the outputs of these."""
        designs, width, question = self.finalists(), self._brief.width, self._question
        places = {tuple(design): at for at, design in enumerate(designs.tolist())}
        kept, columns = {*question.read_singly}, self._brief.columns(designs)
        sample = Sample(np.arange(len(designs) * width), question.signs, kept, columns)
        for each in some:
            at = places[each.design] * width + each.conditions
            if len(each.outputs) and not sample.n[at].any():
                sample.add(at, np.full_like(at, len(each.outputs) // len(at)), each.outputs.values)
        return sample

    def _arrays(self, generation: Generation, table: OutputTable) -> dict[str, Floats]:
        shape = len(generation.designs), len(generation.conditions), generation.count
        columns = self._brief.columns(generation.designs) if self._brief.settings.columns else {}
        found, done = {}, table.done.reshape(shape)
        for name in self._question.outputs:
            found[name] = table.column(name).reshape(shape)
            if name in columns and name not in table.values:
                cells = columns[name].reshape(shape[0], -1)[:, generation.conditions, None]
                found[name] = np.where(done, cells, np.nan)
        return found

    def _weights(self, start: int, scores: Scores) -> Floats:
        """For each objective, in units of its spread over the first generation."""
        if (count := len(scores.objectives)) == 1:
            return np.ones(1)
        if self._units is None and scores.known.any():
            self._units = np.array([spread(row[scores.known]) or 1.0 for row in scores.objectives])
        shares = np.where(np.arange(count) == start - 1, 1.0, _BESIDE) if start else np.ones(count)
        if start >= self.aims:
            key = np.random.SeedSequence(self._brief.settings.seed, spawn_key=(_AIMS, start))
            shares = np.random.default_rng(key).dirichlet(np.ones(count))
        return shares if self._units is None else shares / self._units


def _different(some: list[Finalist]) -> list[Finalist]:
    """The first of each design."""
    found: dict[tuple[float, ...], Finalist] = {}
    for each in some:
        found.setdefault(each.design, each)
    return list(found.values())
