"""Normal outputs: on problems from the prior, on random ones, and on the hardest."""

import re

import numpy as np

from benchmarks import rpi
from stopping.beliefs.priors import NormalGamma
from stopping.rules.eoc import EOC
from stopping.rules.pgs import PGS
from tests.harness import Instance, slippage, trial

PRIOR = NormalGamma(mean=0.0, weight=4.0, shape=3.0, rate=3.0)


def from_prior(rng):
    sds = rng.gamma(PRIOR.shape, 1 / PRIOR.rate, 10) ** -0.5
    return Instance(rng.normal(PRIOR.mean, sds / PRIOR.weight**0.5), sds)


def from_prior_of_means(rng):
    return Instance(rng.normal(PRIOR.mean, 1 / PRIOR.weight**0.5, 10), 1.0)


def close_means(rng):
    return Instance(rng.normal(0, 0.05, 3), 1.0)


def cases():
    """(name, rule, instances, runs, options)."""
    drawn = {"prior": PRIOR, "n0": 5, "assume_normal": True}
    known = {"prior": NormalGamma(mean=0.0, weight=4.0), "n0": 5, "variances": 1.0}
    yield "from the prior", PGS(0.1, 0.1), from_prior, 1500, drawn
    yield "from the prior", EOC(0.05), from_prior, 1500, drawn
    yield "from the prior, known variances", PGS(0.1, 0.1), from_prior_of_means, 1500, known
    for name in rpi.SCALES:
        yield name, rpi.RULES["pPGS"], rpi.instances(name), 150, {"n0": rpi.N0}
    yield "close means", PGS(0.01), close_means, 200, {}
    for k in (2, 20):
        yield f"hardest, k = {k}", PGS(0.25), slippage(k, 0.25), 400, {}
    for k in (2, 5):
        yield f"hardest, k = {k}", PGS(0.02), slippage(k, 0.02), 200, {}


def measure(rule, instances, runs, seed, options):
    """Per run: the risk stated and met, the replications, and whether ``worst_case`` failed."""
    outcomes = []

    def is_bad(means, outcome):
        outcomes.append(outcome)
        return means.max() - means[outcome.selected[0]] >= (outcome.delta or 0) * (1 - 1e-9)

    result = trial(rule, instances, runs=runs, seed=seed, is_bad=is_bad, **options)
    value = np.array([outcome.value for outcome in outcomes])
    beyond = result.loss > [outcome.worst_case for outcome in outcomes]
    stated, met = (value, result.loss) if isinstance(rule, EOC) else (1 - value, result.bad)
    return stated, met, result.replications, beyond


def main(cells):
    rpi.header("instances", "rule", "runs", "stated", "realised", "replications", "beyond")
    for seed, (name, rule, instances, runs, options) in enumerate(cases(), start=300):
        if not re.search(cells.only, name):
            continue
        runs = max(runs * cells.runs // 200, 2)
        stated, met, replications, beyond = measure(rule, instances, runs, seed, options)
        what = f"EOC({rule.beta})" if isinstance(rule, EOC) else f"PGS({rule.delta}, {rule.alpha})"
        rpi.row(
            *(name, what, f"{runs:,}", f"{stated.mean():.3f}", rpi.shown(met, 3)),
            *(rpi.shown(replications), f"{beyond.mean():.1%}"),
        )
