"""Keep a belief for each objective and constraint, and compute their posteriors each round."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stopping.arrays import Bools, Floats, Ints
from stopping.beliefs.base import Belief, Disclosure, Relate
from stopping.beliefs.independent import Independent
from stopping.beliefs.priors import Reference
from stopping.beliefs.sparse import Sparse
from stopping.numerics.comparison import Comparison
from stopping.numerics.executor import Executor
from stopping.numerics.moments import Moments
from stopping.numerics.posterior import Posterior
from stopping.question import Question
from stopping.safeguard import notes
from stopping.safeguard.wrapper import Safeguard, most_of
from stopping.sample import Sample, Series
from stopping.setup import Setup
from stopping.text import printable
from stopping.validation import InputError

_PSEUDO = 2.5  # zeros, and ones, that are added to a sample which has only one of them
_A_COLUMN = (
    " If it cannot vary, make it a column of the alternatives; in an analysis, add it to by."
)
_CORRELATED = "The outputs of one replication may be correlated in any way."


class Contenders(NamedTuple):
    """Whose outputs show the tails that matter. None stands for those with the best means."""

    near: Bools | None = None  # to being selected
    eligible: Bools | None = None  # whose means meet every limit
    at_limit: Mapping[str, Bools] = {}  # by the name of what is limited


Contend = Callable[[Mapping[str, Series]], Contenders]  # from each measure's series, by name


@dataclass(frozen=True, eq=False)
class Estimate:
    """What is believed of one measure, turned so that larger is better."""

    name: str
    safeguard: Safeguard
    series: Series
    posterior: Posterior
    weight: Floats  # replications plus the prior's worth; one output's variance is weight * scale^2
    exact: bool = False  # a column, or an output that is not random

    @property
    def belief(self) -> Belief:
        return self.safeguard.belief

    def scores(self) -> Floats:
        """The estimates that put the alternatives in order."""
        return (
            self.posterior.mean if self.exact else self.belief.scores(self.series, self.posterior)
        )

    def differences(self, relate: Relate, t: float | None = None) -> Comparison:
        """The posteriors of the differences in the pairs that ``relate`` picks by their scores.

        ``t`` is given if they are for intervals, of so many standard errors.
        """
        return self.safeguard.differences(self.series, self.posterior, relate, t)


@dataclass(frozen=True, eq=False)
class Estimates:
    """Every measure of the question in one round. Nothing is assumed of their correlation."""

    objectives: list[Estimate]
    limited: dict[str, Estimate]

    def among(self, at: Ints) -> "Estimates":
        """For asking what is ``needed``: as if these positions were a study of their own."""

        def of(each: Estimate) -> Estimate:
            return replace(each, series=each.series.take(at))

        return Estimates([*map(of, self.objectives)], {n: of(e) for n, e in self.limited.items()})

    def needed(self, selected: tuple[int, ...]) -> Ints | None:
        """The replications to add before a risk of ``selected`` can be trusted; None if none."""
        needs = [each.safeguard.needed(each.series, selected) for each in self._simulated]
        return most_of(needs + [each.safeguard.in_search(each.series) for each in self.objectives])

    def in_search(self) -> Ints | None:
        """The replications to add before equal outputs are believed to break a limit everywhere."""
        return most_of([each.safeguard.in_search(each.series) for each in self.limited.values()])

    def notes(self, selected: tuple[int, ...]) -> tuple[str, ...]:
        """What the user should know of how far the outputs bear the beliefs out."""
        said: dict[str, dict[str, None]] = {}
        for each in (*self._random, *self._uneventful):
            moments = each.series.moments
            if not moments.varied().any() and (each.exact or each not in self.objectives):
                remedy = _A_COLUMN * (not each.series.has_one_value and each.safeguard.active)
                found: tuple[str, ...] = (notes.none_varied(moments, selected) + remedy,)
            elif each.name in (objective.name for objective in self.objectives):
                found = each.safeguard.notes(each.series, selected)
            else:  # that one left out never varied is no threat to a limit
                kept = np.union1d(np.flatnonzero(moments.varied()), selected)
                among = tuple(kept.searchsorted(selected).tolist())
                found = each.safeguard.notes(Series(moments.take(kept)), among)
            for note in found:
                said.setdefault(note, {})[printable(each.name)] = None
        several = len(self._all) > 1
        return tuple(f"{', '.join(names)}: " * several + note for note, names in said.items())

    @property
    def assumptions(self) -> str:
        """What a promise by these posteriors rests on, in whole sentences."""
        return self.objectives[0].safeguard.assumptions + f" {_CORRELATED}" * (len(self._all) > 1)

    def disclosure(self) -> Disclosure:
        """What any result must say of these beliefs."""
        first, random = self.objectives[0], {each.name for each in self._random}
        said = first.belief.disclosure(first.series, first.posterior)
        outputs = dict.fromkeys(each.name for each in self._all if not each.series.is_column)
        exact = [
            f"{n!r} never varied, so it is taken as exact." for n in outputs if n not in random
        ]
        return replace(said, assumptions=" ".join((said.assumptions, *exact)).strip())

    @property
    def exact_names(self) -> set[str]:
        return {each.name for each in self._all if each.exact}

    @property
    def _all(self) -> list[Estimate]:
        return [*self.objectives, *self.limited.values()]

    @property
    def _random(self) -> list[Estimate]:
        return [each for each in self._all if not each.exact]

    @property
    def _uneventful(self) -> list[Estimate]:
        """Those whose equal outputs may well hide a rare event."""
        limited = [each for each in self.limited.values() if each.safeguard.active]
        return [
            each
            for each in (*(one for one in self.objectives if one.series.has_one_value), *limited)
            if each.exact and not each.series.is_column
        ]

    @property
    def _simulated(self) -> list[Estimate]:
        """All but columns; and without a safeguard, only those that have varied."""
        return [
            each
            for each in self._all
            if not each.exact or (each.safeguard.active and not each.series.is_column)
        ]


class Beliefs:
    """The beliefs of one study, each within its safeguard. ``make`` builds an objective's.

    A limit needs only a mean's own posterior, which common random numbers do not change. The
    prior and any known variances describe the objective.
    """

    def __init__(
        self,
        question: Question,
        setup: Setup,
        make: Callable[[Setup], Belief],
        deltas: Sequence[float],
    ) -> None:
        self.question, self.setup = question, setup
        self._objectives = {
            name: Safeguard(make(replace(setup, sign=sign)), delta)
            for (name, sign), delta in zip(question.objectives.items(), deltas, strict=True)
        }
        kind = Independent if setup.first_counts is None else Sparse
        alone = replace(setup, crn=False, variances=None)
        self._limited = {
            limit.name: Safeguard(
                kind(alone, Reference()), abs(limit.bound) + limit.tolerance, shared=bool(setup.crn)
            )
            for limit in question.limits
        }
        self.safeguard = next(iter(self._objectives.values()))
        self.first = self.safeguard.belief  # the first objective's, which sets the first stage

    def took_round(self, sample: Sample, contend: Contend, *, first: bool) -> None:
        """Called after every planned round, also in a replay, so it must be cheap."""
        if first or self.first.learns:
            series = self.question.series(sample)
            near, eligible, _ = contend(series)
            for name, safeguard in self._objectives.items():
                safeguard.belief.took_round(series[name].about(near, eligible), first=first)

    def estimates(self, sample: Sample, contend: Contend, executor: Executor) -> Estimates:
        series = self.question.series(sample)
        near, eligible, at_limit = contend(series)
        objectives, limited = self._objectives.items(), self._limited.items()
        return Estimates(
            [
                self._of(n, guard, series[n].about(near, eligible), executor)
                for n, guard in objectives
            ],
            {n: self._of(n, guard, series[n].about(at_limit[n]), executor) for n, guard in limited},
        )

    def never_vary(self, sample: Sample) -> bool:
        """Whether the outputs give no ground for a posterior.

        Among several measures, one that never varies is exact if any output has varied. A limit on
        an output that is the same everywhere may be on a rare event, so that run goes on too.
        """
        series = self.question.series(sample)
        witnesses = [
            *series.values(),
            *(() if self.question.is_simple else sample.outputs.values()),
        ]
        if self.setup.variances is not None or any(each.moments.m2.any() for each in witnesses):
            return False
        return not any(series[name].has_one_value for name in self._limited)

    def _of(self, name: str, safeguard: Safeguard, series: Series, executor: Executor) -> Estimate:
        moments, known = series.moments, safeguard.belief.setup.variances is not None
        if known and series.is_column:
            raise InputError(
                f"variances describe the objective, but {name!r} is a column. Leave them out."
            )
        limited = safeguard is self._limited.get(name)
        if known or self.question.is_simple or moments.varied().any():
            source = safeguard.belief if limited else safeguard  # a limit is charged at its bound
            (posterior, weight), exact = source.marginals(series, executor), False
        else:
            weight = moments.n.astype(np.float64)
            events = limited and not series.is_column and _may_be_events(moments)
            scale = np.sqrt(_of_events(moments) / weight) if events else 0.0
            posterior = Posterior(moments.mean, scale, np.maximum(weight - 1, 2))
            exact = not (events or (limited and series.has_one_value))
        if (across := self.setup.across).finite:
            scale = posterior.scale * np.sqrt(across.open_share(moments.n, jumps=series.jumps))
            posterior = Posterior(posterior.mean, scale, posterior.df)
        return Estimate(name, safeguard, series, posterior, weight, exact)


def _may_be_events(moments: Moments) -> bool:
    """Whether equal outputs are 0 or 1 in size, so that the size of an unseen one is known."""
    if moments.m2.any():
        return moments.are_zero_or_one()
    return bool(np.isin(np.abs(moments.mean), (0, 1)).all())


def _of_events(moments: Moments) -> Floats:
    """The variance of one such output, had the sample a few more of each kind."""
    share = (moments.n * np.abs(moments.mean) + _PSEUDO) / (moments.n + 2 * _PSEUDO)
    variance: Floats = np.maximum(share * (1 - share), moments.variance())
    return variance
