"""The belief about several outputs: one belief each, and nothing of how they are correlated."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stopping.arrays import Bools, Floats, Ints
from stopping.beliefs.base import Belief, Disclosure, Relate, most_of
from stopping.beliefs.independent import Independent
from stopping.beliefs.priors import Reference
from stopping.beliefs.sparse import Sparse
from stopping.evidence import Evidence, Setup
from stopping.numerics import front
from stopping.numerics.comparison import Comparison
from stopping.numerics.executor import Executor
from stopping.numerics.moments import Moments
from stopping.numerics.posterior import Posterior
from stopping.question import Question
from stopping.safeguard import cautions, widening
from stopping.sample import Sample

_CORRELATED = "The outputs of one replication may be correlated in any way."


@dataclass(frozen=True, eq=False)
class Quantity:
    """What is believed of one output or column, turned so that larger is better."""

    belief: Belief
    sample: Sample
    posterior: Posterior
    weight: Floats
    exact: bool  # a column, or an output that is not random

    def within(self, evidence: Evidence) -> Evidence:
        """The evidence about this quantity alone."""
        return replace(evidence, posterior=self.posterior, weight=self.weight, sample=self.sample)


class Several(Belief):
    """To rules and allocations it is the first objective's belief.

    A limit needs only a mean's own posterior, which common random numbers do not change.
    """

    def __init__(self, setup: Setup, question: Question, make: Callable[[Setup], Belief]) -> None:
        super().__init__(setup, Reference())
        self.question, signs = question, question.signs
        self.objectives = {n: make(replace(setup, sign=s)) for n, s in question.objectives.items()}
        kind = Independent if setup.first_counts is None else Sparse
        self._limited: dict[str, Belief] = {
            name: kind(replace(setup, sign=signs[name], crn=False), Reference())
            for name, *_ in question.limits
        }
        self._first = first = next(iter(self.objectives.values()))
        self.independent, self.exact = first.independent, first.exact
        self.first_stage, self.needs_outputs = first.first_stage, first.needs_outputs
        self.first_counts = first.first_counts
        self.assumptions = f"{first.assumptions} {_CORRELATED}"
        self._last: tuple[list[Quantity], dict[str, Quantity]] | None = None

    def learn(self, first_stage: Sample) -> None:
        for name, belief in self.objectives.items():
            belief.learn(self.part(first_stage, name))

    def took_round(self, sample: Sample) -> None:
        if self.first_counts is not None:
            contenders, _, eligible = self._near(sample)
            self._first.took_round(sample.about(contenders, eligible))
            self.first_counts = self._first.first_counts

    def prepare(self, executor: Executor) -> None:
        self._first.prepare(executor)

    def disclosure(self, sample: Sample) -> Disclosure:
        said, random = self._first.disclosure(sample), dict(self._random(sample))
        unvaried = [
            n for n in self.question.signs if n not in random and not self.part(sample, n).given
        ]
        exact = "".join(f" {name!r} never varied, so it is taken as exact." for name in unvaried)
        return replace(said, assumptions=(said.assumptions + exact).strip())

    def part(self, sample: Sample, name: str) -> Sample:
        """The sample of one quantity."""
        return sample.parts.get(name, sample)

    def marginals(self, sample: Sample) -> tuple[Posterior, Floats]:
        first = self._update(sample)[0][0]
        return first.posterior, first.weight

    def quantities(self, evidence: Evidence) -> tuple[list[Quantity], dict[str, Quantity]]:
        """The objectives in order, and what has a limit by name."""
        if self._last is None or self._last[0][0].posterior is not evidence.posterior:
            objectives, limited = self._update(evidence.sample)
            self._last = (
                [replace(objectives[0], posterior=evidence.posterior), *objectives[1:]],
                limited,
            )
        return self._last

    def never_varies(self, sample: Sample) -> bool:
        """Not while a limit is on an output that is the same everywhere: a rare event, perhaps."""
        parts = [sample, *sample.parts.values()]
        every = [*(part.moments for part in parts), *sample.others.values()]
        if any(moments.m2.any() for moments in every):
            return False
        return not any(_one_value(self.part(sample, name)) for name in self._limited)

    def lacking(self, sample: Sample, selected: tuple[int, ...]) -> Ints | None:
        needs = [q.belief.lacking(q.sample, selected) for _, q in self._random(sample)]
        if self.guarded and self.setup.sampling:
            needs += [
                cautions.in_search(part.moments.n, paired=bool(self.setup.crn))
                for part in self._uneventful(sample).values()
            ]
        return most_of(needs)

    def needed_for_close_call(self, sample: Sample, selected: tuple[int, ...]) -> Ints | None:
        objectives = [q for q in (self._last or self._update(sample))[0] if not q.exact]
        return most_of([q.belief.needed_for_close_call(q.sample, selected) for q in objectives])

    def notes(self, sample: Sample, selected: tuple[int, ...]) -> tuple[str, ...]:
        notes: dict[str, list[str]] = {}
        for name, q in self._random(sample):
            moments = q.sample.moments
            if not moments.varied().any():
                found: tuple[str, ...] = (cautions.none_varied(moments, selected),)
            elif name in self.objectives:
                found = q.belief.notes(q.sample, selected)
            else:  # that one left out never varied is no threat to a limit
                kept = np.union1d(np.flatnonzero(moments.varied()), selected)
                among = tuple(kept.searchsorted(selected).tolist())
                found = q.belief.notes(Sample(moments.take(kept)), among)
            for note in found:
                notes.setdefault(note, []).append(name)
        for name, part in self._uneventful(sample).items():
            notes.setdefault(cautions.none_varied(part.moments, selected), []).append(name)
        return tuple(f"{', '.join(dict.fromkeys(of))}: {note}" for note, of in notes.items())

    def differences(self, evidence: Evidence, relate: Relate) -> Comparison:
        return self._first.differences(evidence, relate)

    def draws(self, evidence: Evidence, pairs: Comparison, at: Ints, count: int) -> Floats:
        return self._first.draws(evidence, pairs, at, count)

    def _random(self, sample: Sample) -> list[tuple[str, Quantity]]:
        objectives, limited = self._last or self._update(sample)
        every = [*zip(self.objectives, objectives, strict=True), *limited.items()]
        return [(name, quantity) for name, quantity in every if not quantity.exact]

    def _uneventful(self, sample: Sample) -> dict[str, Sample]:
        """Objectives whose every output is the same: a rare event, perhaps."""
        parts = {name: self.part(sample, name) for name in self.objectives}
        return {n: p for n, p in parts.items() if _one_value(p) and not p.moments.varied().any()}

    def _update(self, sample: Sample) -> tuple[list[Quantity], dict[str, Quantity]]:
        contenders, at_limit, eligible = self._near(sample)
        self._last = (
            [
                _quantity(
                    belief, self.part(sample, name).about(contenders, eligible), limited=False
                )
                for name, belief in self.objectives.items()
            ],
            {
                name: _quantity(belief, self.part(sample, name).about(at_limit[name]), limited=True)
                for name, belief in self._limited.items()
            },
        )
        return self._last

    def _near(self, sample: Sample) -> tuple[Bools, dict[str, Bools], Bools]:
        """Whose outputs show the tails that matter: the contenders', and those near each limit.

        The last is those whose means meet every limit.
        """
        signs, k = self.question.signs, self.setup.k
        meets, may_meet = np.ones((2, k), dtype=np.bool_)
        at_limit = {name: np.zeros(k, dtype=np.bool_) for name in self._limited}
        for name, side, bound, tolerance in self.question.limits:
            moments = self.part(sample, name).moments
            slack, reach = side * (signs[name] * moments.mean - bound), _reach(moments)
            meets &= slack >= 0
            may_meet &= slack >= -reach
            at_limit[name] |= np.abs(slack) <= reach + tolerance
        parts = [self.part(sample, name).moments for name in self.objectives]
        means = np.stack([moments.mean for moments in parts])
        hoped = means + np.stack([2 * _reach(moments) for moments in parts])
        leaders = front.of(means, np.flatnonzero(meets))
        contenders = may_meet & ~front.beaten(hoped, means[:, leaders])
        if self.first_counts is not None:  # one or two outputs show no tail, and meet by luck
            shown = sample.moments.n > 2
            at_limit = {name: near & shown for name, near in at_limit.items()}
            meets = meets & shown if (meets & shown).any() else meets
        return contenders, at_limit, meets


def _quantity(belief: Belief, sample: Sample, *, limited: bool) -> Quantity:
    moments = sample.moments
    if moments.varied().any():
        return Quantity(belief, sample, *belief.marginals(sample), exact=False)
    n, mean = moments.n.astype(np.float64), moments.mean
    events = limited and not sample.given and widening.may_be_events(moments)
    scale = np.sqrt(widening.of_events(moments) / n) if events else 0.0
    exact = not (events or (limited and _one_value(sample)))
    return Quantity(belief, sample, Posterior(mean, scale, np.maximum(n - 1, 2)), n, exact)


def _one_value(sample: Sample) -> bool:
    return not sample.given and bool(np.ptp(sample.moments.mean) == 0)


def _reach(moments: Moments) -> Floats:
    reach: Floats = widening.REACH * np.sqrt(moments.variance() / np.maximum(moments.n, 1))
    return reach
