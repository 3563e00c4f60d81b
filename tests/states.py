"""Evidence made to order."""

import numpy as np

import orchestrator as rs
from orchestrator.study.assembly import assemble
from orchestrator.study.settings import Settings
from stopping.evidence import Evidence, Tally
from stopping.numerics.executor import InProcess
from stopping.numerics.history import History
from stopping.numerics.moments import Moments
from stopping.sample import Sample


def stack(k, stop=None, **options):
    """The goal, rule and allocation of a run."""
    return assemble(Settings(k=k, direction="maximize", stop=stop or rs.PCS(), **options))


def of(sample, *, pending=None, costs=None, seed=0, **options):
    """The evidence in a sample, under the settings ``options``."""
    n = sample.moments.n
    goal = stack(len(n), **options).goal
    posterior, weight = goal.belief.marginals(sample)
    return Evidence(
        posterior=posterior,
        weight=weight,
        replications=n,
        pending=0 * n if pending is None else np.asarray(pending),
        costs=np.ones(len(n)) if costs is None else np.asarray(costs, float),
        rng=np.random.default_rng(seed),
        sample=sample,
        goal=goal,
        executor=InProcess(),
        tally=Tally(),
    )


def evidence(means, sds, n, *, known=False, pending=0, costs=1.0, **options):
    """As if each alternative's ``n`` outputs had exactly this mean and standard deviation."""
    means, sds, n, pending, costs = map(
        np.array, np.broadcast_arrays(np.asarray(means, float), sds, n, pending, costs)
    )
    sample = Sample(Moments(n, means, sds**2.0 * (n - 1), np.zeros(len(n))))
    return of(
        sample, variances=sds**2.0 if known else None, pending=pending, costs=costs, **options
    )


def evidence_of(table, n=None, **options):
    """Alternative i has the first ``n[i]`` outputs of row i; by default, all of them."""
    n, k = np.array([len(row) for row in table] if n is None else n), len(table)
    outputs = np.concatenate([row[:count] for row, count in zip(table, n, strict=True)])
    sample = Sample(Moments.empty(k), History(k))
    sample.add(np.arange(k), n, outputs, {})
    return of(sample, **options)


def opening(means, sds, n0=10):
    """A sampler whose first ``n0`` outputs have exactly these means and standard deviations."""
    pattern = np.arange(n0) - (n0 - 1) / 2
    pattern /= pattern.std(ddof=1)
    means, sds = np.broadcast_arrays(np.asarray(means, float), sds)
    return lambda i, j: means[i] + sds[i] * pattern[j % n0]
