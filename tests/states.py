"""Evidence made to order."""

import numpy as np

import orchestrator as rs
from orchestrator.study.assembly import assemble
from orchestrator.study.settings import Settings
from stopping.aim import Tally
from stopping.goals.base import Situation
from stopping.measures import UNNAMED
from stopping.numerics.executor import InProcess
from stopping.numerics.history import History
from stopping.numerics.moments import Moments
from stopping.sample import Sample, Series


def stack(k, stop=None, **options):
    """The beliefs, goal, rule and allocation of a run."""
    return assemble(Settings(k=k, direction="maximize", stop=stop or rs.PCS(), **options))


def of(series, *, pending=None, costs=None, seed=0, **options):
    """The situation after the outputs in a series, under the settings ``options``."""
    n = series.moments.n
    beliefs, goal, *_ = stack(len(n), **options)
    sample = Sample(np.arange(len(n)), {})
    sample.n, sample.outputs = n, {UNNAMED: series}
    estimates = beliefs.estimates(sample, goal.contenders, InProcess())
    return Situation(
        posterior=estimates.objectives[0].posterior,
        replications=n,
        pending=0 * n if pending is None else np.asarray(pending),
        costs=np.ones(len(n)) if costs is None else np.asarray(costs, float),
        rng=np.random.default_rng(seed),
        question=beliefs.question,
        setup=beliefs.setup,
        sample=sample,
        estimates=estimates,
        goal=goal,
        executor=InProcess(),
        tally=Tally(),
    )


def evidence(means, sds, n, *, known=False, pending=0, costs=1.0, **options):
    """As if each alternative's ``n`` outputs had exactly this mean and standard deviation."""
    means, sds, n, pending, costs = map(
        np.array, np.broadcast_arrays(np.asarray(means, float), sds, n, pending, costs)
    )
    series = Series(Moments(n, means, sds**2.0 * (n - 1), np.zeros(len(n))))
    return of(
        series, variances=sds**2.0 if known else None, pending=pending, costs=costs, **options
    )


def evidence_of(table, n=None, **options):
    """Alternative i has the first ``n[i]`` outputs of row i; by default, all of them."""
    n, k = np.array([len(row) for row in table] if n is None else n), len(table)
    outputs = np.concatenate([row[:count] for row, count in zip(table, n, strict=True)])
    series = Series(Moments.empty(k), History(k))
    series.add(np.arange(k), n, outputs)
    return of(series, **options)


def opening(means, sds, n0=10):
    """A sampler whose first ``n0`` outputs have exactly these means and standard deviations."""
    pattern = np.arange(n0) - (n0 - 1) / 2
    pattern /= pattern.std(ddof=1)
    means, sds = np.broadcast_arrays(np.asarray(means, float), sds)
    return lambda i, j: means[i] + sds[i] * pattern[j % n0]
