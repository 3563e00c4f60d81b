"""Build Envelope's confidence bands, and divide alpha among them."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from orchestrator.procedures import betting
from orchestrator.procedures.bands import band
from orchestrator.procedures.bounded import Range
from orchestrator.procedures.sides import BoundedSide, CasesSide, Either, NormalSide, Side
from stopping.arrays import Floats, Ints, best_first
from stopping.beliefs.paired import Paired, PairSummaries
from stopping.beliefs.priors import Reference
from stopping.estimates import Estimate
from stopping.evidence import Evidence
from stopping.numerics.comparison import Comparison
from stopping.numerics.history import History
from stopping.safeguard import unseen
from stopping.safeguard.wrapper import Safeguard
from stopping.setup import Setup

_LATER_FROM = 30  # outputs; a band that started sooner would be wider for ever


@dataclass(frozen=True)
class Risks:
    """The error probability allowed to each lower band, upper band and band on a difference."""

    below: float
    above: float
    pair: float

    @classmethod
    def of(cls, alpha: float, k: int, best: int, limits: int, *, paired: bool) -> "Risks":
        """For a promise about the ``best`` few of k under so many ``limits``.

        It fails only if one of the truly best has an upper band that fails, on the objective or on
        a limit; or one of the others a lower band: on a limit that it breaks, or else on the
        objective. A side's cost goes with the logarithm of its risk, and the split suits sides of
        equal cost. Pairs of one of the truly best and another take half of alpha.
        """
        uppers, lowers = best * (1 + limits), k if limits else max(k - best, 1)
        alpha /= 1 + paired
        lower = alpha / (1 + math.log(alpha / lowers) / math.log(alpha / uppers))
        return cls(lower / lowers, (alpha - lower) / uppers, alpha / (best * lowers))


class Envelopes:
    """Makes a round's bands: by betting if there is a ``Range``, and else for normal outputs.

    The safeguard can only widen a normal band, so the proof stands. ``plain`` goes without it.
    """

    def __init__(
        self,
        setup: Setup,
        alpha: float,
        *,
        paired: bool,
        within: Range | None = None,
        plain: bool = False,
    ) -> None:
        self.paired, self._setup, self._range, self._plain = paired, setup, within, plain
        self._alpha, self._k = alpha, setup.k
        if (race := setup.race) is not None:
            # The best may be in any cohort, and any alternative may be a rival of a later one.
            self._alpha, self._k = alpha / (race.cohort * (race.cohort + 1)), setup.k + 1
        normal = setup.assume_normal or setup.variances is not None
        estimating = replace(setup, variances=None, assume_normal=normal)
        self._pairs = Safeguard(Paired(estimating, Reference()), 0.0)
        self._summaries: dict[str | None, PairSummaries] = {}  # by measure; None is for pairs
        self._ranks: Ints | None = None  # after the first stage

    def scores(self, evidence: Evidence) -> Floats:
        """The estimates of the objective that put the alternatives in order."""
        series = evidence.objective.series
        if self.has_pairs(evidence):
            return self._pairs.belief.scores(series, evidence.posterior)
        return series.moments.mean

    def has_pairs(self, evidence: Evidence) -> bool:
        return self.paired and not self.is_exact(evidence.objective)

    def is_exact(self, of: Estimate) -> bool:
        """Under bounds no output is, as it may yet show a rare event."""
        return of.exact if self._range is None else of.series.is_column

    def side(self, evidence: Evidence, of: Estimate, *, upward: bool, hopeful: bool) -> Side:
        """Of every alternative's mean. On the ``hopeful`` side it would be better."""
        series, risks = of.series, self._risks(evidence)
        moments, risk = series.moments, risks.above if hopeful else risks.below
        if self._range is not None and not series.is_column:
            low, high = self._range.of(of.name, evidence.sample.sign(of.name))
            room = high - moments.mean if upward else moments.mean - low
            every = np.arange(len(room))
            return self._bounded(of, of.name, (every, every), room, risk, 1 if upward else -1)
        is_objective = of is evidence.objective
        known = is_objective and self._setup.variances is not None
        normal = band(risk, self._setup.n0, known=known)
        sd = (
            np.sqrt(self._setup.variances_in(moments))
            if is_objective
            else of.posterior.scale * np.sqrt(moments.n)
        )
        if not self._plain and (charge := of.safeguard.charges(series, upward)).any():
            root = np.sqrt(moments.n)
            sd = root * unseen.widened(sd / root, charge, root * normal.width(moments.n))
        return NormalSide(moments.mean, normal, sd)

    def pairs(self, evidence: Evidence, i: Ints, j: Ints) -> Side:
        """Above the mean of i less that of j, from the replications that both have."""
        objective, risk = evidence.objective, self._risks(evidence).pair
        if self._range is not None:
            low, high = self._range.of(objective.name, 1.0)
            mean = self._summarised(objective, None, (i, j))[0]
            return self._bounded(objective, None, (i, j), high - low - mean, risk, 1)
        found = self._pairs.differences(objective.series, evidence.posterior, lambda _: (j, i))
        normal = band(risk / 2, self._setup.n0, known=False)
        whole = NormalSide(-found.gap, normal, found.scale * np.sqrt(found.df + 1))
        if not self._setup.sampling:  # a table's first rows may be there for their outputs
            return whole
        later = self._later(objective.series.history, found, whole.sd)
        return Either(whole.mean, whole, later, self._setup.n0)

    def _later(self, outputs: History, found: Comparison, least_sd: Floats) -> NormalSide:
        """The same, from the replications after the first stage.

        That stage shows who is likely to be selected, so these bands may give those most of the
        risk. The weights sum to less than 1 over all ranks.
        """
        assert found.paired is not None
        whole, n0 = found.paired.moments, self._setup.n0
        if self._ranks is None:
            first_stage = outputs.block(np.arange(self._setup.k), 0, n0).mean(axis=1)
            self._ranks = np.argsort(best_first(first_stage)) + 1
        rank, best = self._ranks[found.better].max(), len(self._setup.target.places)
        risk = self._alpha / 4 / best * (rank**-0.5 - (rank + 1) ** -0.5)
        first = outputs.block(found.better, 0, n0) - outputs.block(found.worse, 0, n0)
        later, apart = np.maximum(whole.n - n0, 2), whole.mean - first.mean(axis=1)
        m2 = whole.m2 - n0 * first.var(axis=1) - n0 * whole.n / later * np.square(apart)
        sd = np.sqrt(np.maximum(m2 / (later - 1), np.square(least_sd)))
        return NormalSide(-found.gap - n0 / later * apart, band(risk, _LATER_FROM, known=False), sd)

    def _bounded(
        self,
        of: Estimate,
        key: str | None,
        sides: tuple[Ints, Ints],
        room: Floats,
        risk: float,
        way: int,
    ) -> Side:
        moments, across, bet = of.series.moments, self._setup.across, betting.Betting(risk)
        n, room = np.minimum(*(moments.n[side] for side in sides)), np.maximum(room, 0.0)
        if across.finite:
            mean, estimate, m2 = self._summarised(of, key, sides)
            inner = BoundedSide(estimate, bet, room - way * (estimate - mean), m2 / n)
            return CasesSide(mean, inner, room, across.count)
        mean, m2 = (moments.mean, moments.m2) if key else self._summarised(of, key, sides)[:2]
        return BoundedSide(mean, bet, room, m2 / n)

    def _summarised(self, of: Estimate, key: str | None, sides: tuple[Ints, Ints]) -> Floats:
        if key not in self._summaries:
            across = self._setup.across
            of_cases = partial(betting.of_cases, cases=across.count, alone=key is not None)
            self._summaries[key] = PairSummaries(of_cases, 3) if across.finite else PairSummaries()
        return self._summaries[key].of(of.series.history, *sides)

    def _risks(self, evidence: Evidence) -> Risks:
        best, limits = len(self._setup.target.places), len(evidence.question.limits)
        return Risks.of(self._alpha, self._k, best, limits, paired=self.paired)
