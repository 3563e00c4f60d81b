"""What the posterior rules promise, against what they deliver.

python -m benchmarks.calibration [SHARE_OF_THE_RUNS]
"""

import sys
from dataclasses import dataclass

import numpy as np

from benchmarks import rpi
from stopping.beliefs.priors import NormalGamma
from stopping.rules.eoc import EOC
from stopping.rules.pgs import PGS
from tests.harness import Instance, estimate, slippage, trial

PRIOR = NormalGamma(mean=0.0, weight=4.0, shape=3.0, rate=3.0)


def from_prior(rng):
    sds = rng.gamma(PRIOR.shape, 1 / PRIOR.rate, 10) ** -0.5
    return Instance(rng.normal(PRIOR.mean, sds / PRIOR.weight**0.5), sds)


def from_prior_of_means(rng):
    return Instance(rng.normal(PRIOR.mean, 1 / PRIOR.weight**0.5, 10), 1.0)


@dataclass(frozen=True)
class Skewed:
    """Costs to minimise: the mean of ``batch`` draws, each a mean times noise of mean 1."""

    means: np.ndarray  # negative, as the harness maximises
    law: str
    batch: int

    def sampler(self, rng):
        def sample(i, _):
            size = (len(i), self.batch)
            if self.law == "0/1":
                return -(rng.random(size) < -self.means[i, None]).mean(axis=1)
            if self.law == "exponential":
                return self.means[i] * rng.standard_exponential(size).mean(axis=1)
            return self.means[i] * rng.lognormal(-(1.25**2) / 2, 1.25, size).mean(axis=1)

        return sample


def skewed(law, batch=1):
    low, high, k = (0.01, 0.2, 20) if law == "0/1" else (1.0, 2.0, 10)
    return lambda rng: Skewed(-rng.uniform(low, high, k), law, batch)


def cases():
    """(name, rule, instances, runs, options)."""
    drawn = {"prior": PRIOR, "n0": 5}
    known = {"prior": NormalGamma(mean=0.0, weight=4.0), "n0": 5, "variances": 1.0}
    yield "from the prior", PGS(0.1, 0.1), from_prior, 1500, drawn
    yield "from the prior", EOC(0.05), from_prior, 1500, drawn
    yield "from the prior, known variances", PGS(0.1, 0.1), from_prior_of_means, 1500, known
    for name in rpi.SCALES:
        yield name, rpi.RULES["pPGS"], rpi.instances(name), 150, {"n0": rpi.N0}
    yield "exponential", PGS(0.2), skewed("exponential"), 400, {}
    yield "lognormal", PGS(0.2), skewed("lognormal"), 400, {}
    yield "lognormal, batches of 20", PGS(0.2), skewed("lognormal", 20), 400, {}
    yield "0/1", PGS(0.01), skewed("0/1"), 400, {}
    yield "0/1, batches of 20", PGS(0.01), skewed("0/1", 20), 400, {}
    for k in (2, 20):
        yield f"worst case, k = {k}", PGS(0.25), slippage(k, 0.25), 400, {}


def measure(rule, instances, runs, seed, options):
    """Per run: the risk stated and met, the replications, and whether skewness was warned of."""
    outcomes = []

    def is_bad(means, outcome):
        outcomes.append(outcome)
        return means.max() - means[outcome.selected[0]] >= (outcome.delta or 0) * (1 - 1e-9)

    result = trial(rule, instances, runs=runs, seed=seed, is_bad=is_bad, **options)
    value = np.array([outcome.value for outcome in outcomes])
    warned = [any("skewed" in note for note in outcome.notes) for outcome in outcomes]
    stated, met = (value, result.loss) if isinstance(rule, EOC) else (1 - value, result.bad)
    return stated, met, result.replications, warned


def main(share):
    rpi.header("instances", "rule", "runs", "stated", "realised", "replications", "warned")
    canvas, axes = rpi.figure(1, width=7.5)
    for seed, (name, rule, instances, runs, options) in enumerate(cases(), start=300):
        runs = max(int(share * runs), 2)
        stated, met, replications, warned = measure(rule, instances, runs, seed, options)
        what = f"EOC({rule.beta})" if isinstance(rule, EOC) else f"PGS({rule.delta}, {rule.alpha})"
        rpi.row(
            *(name, what, f"{runs:,}", f"{stated.mean():.3f}", rpi.shown(met, 3)),
            *(rpi.shown(replications), f"{np.mean(warned):.0%}"),
        )
        mean, error = np.array(estimate(met)) / stated.mean()
        axes.barh(name + ", EOC" * isinstance(rule, EOC), mean, xerr=2 * error, color="C0")
    axes.axvline(1, color="grey", lw=0.7)
    axes.set(xlabel="realised risk / stated risk (± 2 standard errors)", xlim=(0, None))
    axes.invert_yaxis()
    canvas.savefig(rpi.IMAGES / "calibration.png", dpi=90)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 1.0)
