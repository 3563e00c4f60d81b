"""Select the single best under independent posteriors, with its exact pPGS or pEOC."""

import math
from dataclasses import replace
from functools import cached_property
from time import perf_counter

import numpy as np
from scipy import special

from stopping.aim import Accuracy
from stopping.answer import Answer, Column, Columns
from stopping.arrays import Floats, Ints
from stopping.evidence import Evidence
from stopping.goals import wording
from stopping.goals.base import Goal, Risk
from stopping.goals.information import Standings
from stopping.goals.pairs import Pairs
from stopping.numerics import bounds, monte_carlo, precheck
from stopping.numerics.candidates import candidates, finalists
from stopping.numerics.grid.build import build
from stopping.numerics.grid.integrals import good_selection
from stopping.numerics.tolerance import ToleranceError

TIED = (
    "The best two alternatives may be tied, and then PCS never ends. If a small difference does "
    "not matter, say how small with PGS(delta=...) or --delta."
)
_NO_TABLE = "The table's pPGS or pEOC could not be computed."
_BEHIND = " (another has a better estimated {}, but is too uncertain for this)"
_MANY = 1000  # replications of the best two together, after which they look tied


class Best(Goal):
    """Procedures 1 and 2 of Eckman and Henderson (2022).

    With a delta, it selects the best mean among the alternatives whose pPGS meets the limit.
    Under opportunity cost it selects the best mean, whose pEOC is least (their Proposition 5).
    """

    allocation = "leader"

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(self.target, every=False)

    def select(self, evidence: Evidence) -> tuple[int, ...]:
        return (int(evidence.posterior.mean.argmax()),)

    def precheck(self, evidence: Evidence, check: str) -> Risk | None:
        p, delta, started = evidence.posterior, self.aim.delta, perf_counter()
        selected = self.select(evidence)
        if delta is None:
            risk, least = precheck.opportunity_cost(p, selected[0], evidence.rng)
        else:
            risk, least = precheck.bad_selection(p, finalists(p, delta), delta, evidence.rng)
        evidence.tally.prechecks += 1
        evidence.tally.precheck_seconds += perf_counter() - started
        return Risk(selected, risk, Accuracy.ESTIMATE, math.inf) if least > self._limit else None

    def exact(self, evidence: Evidence, selected: tuple[int, ...] | None = None) -> Risk:
        p, delta, executor = evidence.posterior, self.aim.delta, evidence.executor
        with evidence.tally.exact_check():
            if delta is None:
                return self._opportunity_cost(evidence)
            at = (
                np.array(selected)
                if selected
                else self._eligible(evidence, candidates(p, delta, self._limit))
            )
            values, error = good_selection(build(p, executor), p, at, delta, executor)
            return self._choose(at, values, Accuracy.EXACT, error)

    def estimate(self, evidence: Evidence, check: str, confidence: float | None = None) -> Risk:
        p, delta, selected = evidence.posterior, self.aim.delta, self.select(evidence)
        if check == "final":
            return self._opportunity_cost(evidence)
        if check == "monte-carlo" and delta is None:
            return Risk(selected, monte_carlo.eoc(p, evidence.rng, confidence), Accuracy.ESTIMATE)
        if check == "monte-carlo" and delta is not None:
            at = self._eligible(evidence, finalists(p, delta))
            draws = monte_carlo.draws_for(self._limit)
            shares = monte_carlo.pgs(p, at, delta, evidence.rng, draws, confidence)
            return self._choose(at, shares, Accuracy.ESTIMATE, 0.0)
        accuracy = Accuracy.BOUND if bounds.are_true(p) else Accuracy.ESTIMATE
        if delta is not None:
            return Risk(selected, 1 - bounds.pgs(p, selected[0], delta, check), accuracy)
        risk, error = bounds.eoc(p, selected[0], check, evidence.executor)
        return Risk(selected, risk, accuracy, error)

    def conclude(self, evidence: Evidence, stopped_on: Risk | None) -> Answer:
        mean, delta = evidence.posterior.mean, self.aim.delta
        selected = self.select(evidence) if stopped_on is None else stopped_on.selected
        columns, notes = chances(evidence, delta), evidence.estimates.notes(selected)
        value = float(columns[Column.EOC if delta is None else Column.PGS][selected[0]])
        if math.isnan(value) and stopped_on and stopped_on.accuracy is not Accuracy.ESTIMATE:
            value, notes = self.aim.value(stopped_on.value), (_NO_TABLE, *notes)
        answer = evidence.answer(selected=selected, columns=columns, notes=notes)
        claim = wording.of_target(self.question, self.target, self.aim)
        answer = self._stated(answer, claim, value, Accuracy.EXACT)
        behind = bool(mean[selected[0]] < mean.max())
        remark = _BEHIND.format(self.question.noun) * behind
        return replace(answer, promise=answer.promise + remark)

    def standings(self, evidence: Evidence, *, pending: bool = True) -> Standings:
        return Standings.of(evidence, pending=pending)

    def advice(self, evidence: Evidence) -> str:
        if self.aim.delta != 0 or 2 * evidence.replications.max() < _MANY:
            return ""
        p = evidence.posterior
        two = np.argpartition(p.mean, -2)[-2:]
        unresolved = max(-special.ndtri(self._limit), 2.0) * math.hypot(*p.scale[two])
        tied = evidence.replications[two].sum() >= _MANY and np.ptp(p.mean[two]) < unresolved
        return TIED if tied else ""

    def _eligible(self, evidence: Evidence, positions: Ints) -> Ints:
        """The safeguard charges each sample on the side that could unseat the leader."""
        alone = evidence.objective.safeguard.active
        return np.array(self.select(evidence)) if alone else positions

    def _opportunity_cost(self, evidence: Evidence) -> Risk:
        grid = build(evidence.posterior, evidence.executor, cost=True)
        return Risk(self.select(evidence), grid.eoc, Accuracy.EXACT, grid.eoc_error)

    def _choose(self, positions: Ints, values: Floats, accuracy: Accuracy, error: float) -> Risk:
        """The first that meets the limit, as means fall along ``positions``; else the nearest."""
        met = 1 - values + error <= self._limit
        at = met.argmax() if met.any() else values.argmax()
        return Risk((int(positions[at]),), 1 - float(values[at]), accuracy, error)


def chances(evidence: Evidence, delta: float | None) -> Columns:
    """Every alternative's pPGS (its pPCS if ``delta`` is None) and pEOC, from one grid.

    What cannot be computed to the stated accuracy is NaN.
    """
    posterior, executor = evidence.posterior, evidence.executor
    k = len(posterior)
    eoc = np.full(k, np.nan)
    try:
        grid = build(posterior, executor, cost=True)
        eoc = posterior.mean.max() - posterior.mean + grid.eoc
        pgs = good_selection(grid, posterior, np.arange(k), delta or 0.0, executor)[0]
    except ToleranceError:
        pgs = np.full(k, np.nan)
    return {Column.PGS: pgs, Column.EOC: eoc}
