"""Görder and Kolonko (2018), sections 6.4 to 6.6: uniform means, KN++ and PLUCK.

python -m benchmarks.crn_rivals [uniform|kn|pluck] [RUNS]
"""

import sys

import numpy as np
from scipy import stats

from benchmarks import crn_study, pluck, rpi
from benchmarks.crn_study import DELTA, RANKED, K
from orchestrator.procedures import KN
from tests.harness import Instance, trial

LIMIT = 120_000  # replications of a run, as in the paper
PLUCK_LIMIT = 2_000
CORRELATIONS = (-0.5, 0.0, 0.5, 0.9)
BAYES_RS = "plug-in, DPW"
# Each target, and the gaps between neighbours in rank that it must resolve.
TARGETS = {"best one": (1, [0]), "best ten": (10, [9]), "ranked ten": (RANKED, range(10))}


def uniform_means(rng):
    """On 0 to 100, no two nearer than DELTA, and the best first."""
    while True:
        means = -np.sort(rng.uniform(0, 100, K))
        if -np.diff(means).max() >= DELTA:
            return means


def with_uniform_means(gaps, correlation):
    """The paper's delta is DELTA times the least of the gaps. Here that gap is the unit."""

    def draw(rng):
        means, sds = uniform_means(rng), crn_study.deviations(rng)
        unit = -np.diff(means)[list(gaps)].max()
        return Instance(means / unit, sds / unit, correlation)

    return draw


def with_means(means, correlation):
    def draw(rng):
        drawn = uniform_means(rng) if means is None else -np.array(means, float)
        return Instance(drawn, crn_study.deviations(rng), correlation)

    return draw


def totals(name, trials):
    """A line on all of a method's runs."""
    bad = np.concatenate([t.bad for t in trials])
    capped = np.concatenate([t.replications for t in trials]) >= LIMIT
    print(f"{name}: {bad.sum()} of {len(bad)} selections wrong, {capped.sum()} runs at the limit")


def uniform(runs):
    methods = ("equal", BAYES_RS, "plug-in, GreedyOCBA", "paired, auto")
    rpi.header("target", "correlation", *methods)
    rows = []
    for name, (target, gaps) in TARGETS.items():
        for correlation in CORRELATIONS:
            instances = with_uniform_means(gaps, correlation)
            rows.append([crn_study.solve(target, instances, m, runs, limit=LIMIT) for m in methods])
            rpi.row(name, f"{correlation:g}", *(rpi.shown(t.replications) for t in rows[-1]))
    for method, trials in zip(methods, zip(*rows, strict=True), strict=True):
        totals(method, trials)


def kn(runs):
    cases = {
        "unfavourable": crn_study.CASES["best one"][1],
        "increasing": range(K),
        "uniform": None,
    }
    deltas = (10 * DELTA, DELTA)
    methods = (BAYES_RS, *(f"KN++, delta {delta:g}" for delta in deltas))
    options = {"n0": K, "crn": True, "assume_normal": True, "limit": LIMIT, "batch_size": K}
    rpi.header("means", "correlation", *methods)
    rows = []
    for name, means in cases.items():
        for correlation in CORRELATIONS:
            instances = with_means(means, correlation)
            ours = with_uniform_means([0], correlation) if means is None else instances
            row = [crn_study.solve(1, ours, BAYES_RS, runs, limit=LIMIT)]
            for delta in deltas:
                rule = KN(delta, update_variances=True)
                row.append(
                    trial(rule, instances, runs=runs, is_bad=crn_study.is_wrong(1), **options)
                )
            rows.append(row)
            rpi.row(name, f"{correlation:g}", *(rpi.shown(t.replications) for t in row))
    for method, trials in zip(methods, zip(*rows, strict=True), strict=True):
        totals(method, trials)


def from_prior(theta, rng):
    """PLUCK's prior, and an instance drawn from it.

    The paper says only that Gamma is Wishart with a random scale matrix. Here it has K + 1 degrees
    of freedom, and its mean is a covariance matrix of section 6.1, of a random correlation.
    """
    r, sds = rng.choice(crn_study.CORRELATIONS), crn_study.deviations(rng)
    signs = np.where(r < 0, -1.0, 1.0) ** np.arange(K)
    mean = np.outer(sds, sds) * np.where(np.eye(K), 1, abs(r) * np.outer(signs, signs))
    scale = stats.wishart.rvs(K + 1, mean / (K + 1), random_state=rng)
    covariance = stats.invwishart.rvs(K + 1, scale, random_state=rng)
    sds = np.sqrt(np.diag(covariance))
    means = rng.multivariate_normal(theta, covariance, method="cholesky")
    return pluck.Belief(theta, scale, K + 1, 1), Instance(
        means, sds, covariance / np.outer(sds, sds)
    )


def against_pluck(runs):
    priors = {"increasing": 0.2 * np.arange(K), "unfavourable": 0.2 * (np.arange(K) == K - 1)}
    rpi.header(
        *("prior means", "method", "median replications", "done after one"),
        *(f"done within {PLUCK_LIMIT:,}", f"done within {LIMIT:,}", "bad selections"),
    )
    for seed, (name, theta) in enumerate(priors.items()):
        drawn = [from_prior(theta, np.random.default_rng([seed, run])) for run in range(runs)]
        rng, instances = np.random.default_rng(seed), (instance for _, instance in drawn)
        steps = [pluck.run(b, i.means, i.sds, DELTA, PLUCK_LIMIT, rng) or np.inf for b, i in drawn]
        ours = crn_study.solve(1, lambda _, left=instances: next(left), BAYES_RS, runs, limit=LIMIT)
        for method, counts in (("PLUCK", np.array(steps)), (BAYES_RS, ours.replications)):
            done = (counts <= 1).sum(), (counts <= PLUCK_LIMIT).sum()
            rest = (
                ("", "")
                if method == "PLUCK"
                else ((counts < LIMIT).sum(), (ours.loss >= DELTA).sum())
            )
            rpi.row(name, method, f"{np.median(counts):,.0f}", *done, *rest)


if __name__ == "__main__":
    for name, part, runs in (
        ("uniform", uniform, 100),
        ("kn", kn, 40),
        ("pluck", against_pluck, 100),
    ):
        if sys.argv[1:2] in ([], [name]):
            part(int(sys.argv[2]) if sys.argv[2:] else runs)
