"""The one statistical harness: run a rule on many seeded instances, and hold it to its promise.

    trial(PGS(delta=0.5), drawn(10), runs=200, allocation="ocba").assert_risk(0.05)
    trial(KN(delta=1.0), slippage(10, 1.0, correlation=0.5), runs=200, crn=True).assert_risk(0.05)
    trial(EOC(beta=0.1), drawn(10), runs=200).assert_loss(0.1)

Benchmarks use it too. Larger is better in every instance; ``direction="minimize"`` turns the
outputs' sign, so the same alternatives stay good.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from tests import synthetic

LEVEL = 1e-3  # the chance that an assertion fails a rule whose risk is exactly as stated


@dataclass(frozen=True, eq=False)
class Instance:
    """True means, and outputs around them: normal ones, or 0/1 if ``sds`` is None.

    ``correlation`` ties outputs with the same replication number, as common random numbers do. It
    is a matrix, or one number r for all pairs; a negative r gives (-1)^(i - j) |r|.
    """

    means: np.ndarray
    sds: np.ndarray | float | None = 1.0
    correlation: np.ndarray | float = 0.0

    def sampler(self, rng):
        """Outputs for arrays of (alternative, replication)."""
        means = np.asarray(self.means, float)
        z = noise(len(means), self.correlation, rng)
        if self.sds is None:
            cut = stats.norm.ppf(means)
            return lambda i, j: (z(i, j) < cut[i]).astype(float)
        sds = np.broadcast_to(np.asarray(self.sds, float), means.shape)
        return lambda i, j: means[i] + sds[i] * z(i, j)


def noise(k, correlation, rng):
    """Standard normal noise: factors shared within a replication, and a part of its own."""
    if np.ndim(correlation) == 2:
        values, vectors = np.linalg.eigh(correlation)
        loadings, own = vectors * np.sqrt(np.maximum(values, 0)), 0.0
    elif correlation == 0:
        return lambda i, _: rng.standard_normal(len(i))
    else:
        signs = np.sign(correlation) ** np.arange(k)
        loadings, own = math.sqrt(abs(correlation)) * signs[:, None], 1 - abs(correlation)
    factors = np.empty((0, loadings.shape[1]))

    def draw(i, j):
        nonlocal factors
        if j.max() >= len(factors):
            more = rng.standard_normal((2 * j.max() + 2 - len(factors), factors.shape[1]))
            factors = np.concatenate((factors, more))
        shared = np.einsum("rf,rf->r", loadings[i], factors[j])
        return shared + math.sqrt(own) * rng.standard_normal(len(i))

    return draw


def slippage(k, delta, *, sds=1.0, correlation=0.0, base=0.0):
    """The hardest case: one alternative is ``delta`` ahead, and every other choice is bad.

    The best takes a random position in each run, so that no way of breaking ties is favoured and
    it meets each of unequal ``sds``.
    """

    def draw(rng):
        means = np.full(k, float(base))
        means[rng.integers(k)] += delta
        return Instance(means, sds, correlation)

    return draw


def drawn(k, *, spread=1.0, sds=None, correlation=0.0):
    """Instances with means from N(0, spread^2); variances, unless given, are chi-square(4) / 4."""

    def draw(rng):
        means = spread * rng.standard_normal(k)
        return Instance(
            means, np.sqrt(rng.chisquare(4, k) / 4) if sds is None else sds, correlation
        )

    return draw


@dataclass(frozen=True, eq=False)
class Trial:
    """One entry a run."""

    bad: np.ndarray
    loss: np.ndarray  # the best mean less that of the first selected
    replications: np.ndarray
    guaranteed: np.ndarray

    def assert_risk(self, alpha, *, catches=None):
        """The rate of bad selections is within sampling error of ``alpha``, or below.

        There must be runs enough to fail, nine times in ten, a rule whose risk is ``catches``.
        """
        runs, bad = len(self.bad), int(self.bad.sum())
        allowed = int(stats.binom.isf(LEVEL, runs, alpha))
        assert allowed < runs, f"{runs} runs are too few for this check ever to fail"
        if catches is not None:
            power = stats.binom.sf(allowed, runs, catches)
            assert power >= 0.9, f"{runs} runs catch a risk of {catches} with chance {power:.2f}"
        assert bad <= allowed, f"{bad} bad selections in {runs}; alpha {alpha} allows {allowed}"

    def assert_risk_reaches(self, alpha):
        """The rate of bad selections is within sampling error of ``alpha``, or above."""
        runs, bad = len(self.bad), int(self.bad.sum())
        fewest = int(stats.binom.ppf(LEVEL, runs, alpha))
        assert fewest > 0, f"{runs} runs are too few for this check ever to fail"
        assert bad >= fewest, f"only {bad} bad selections in {runs}; alpha {alpha} needs {fewest}"

    def assert_loss(self, beta):
        """The mean opportunity cost is within sampling error of ``beta``, or below."""
        mean, error = estimate(self.loss)
        allowed = beta + stats.norm.isf(LEVEL) * error
        assert mean <= allowed, f"a mean loss of {mean:.4g}; beta {beta} allows {allowed:.4g}"


def estimate(values):
    """The mean of ``values`` and its standard error."""
    values = np.asarray(values, float)
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))


def trial(stop, instances, *, runs, seed=0, is_bad=None, **options):
    """Run ``stop`` on ``runs`` instances; ``options`` go to ``synthetic.run``.

    ``instances`` is an ``Instance``, or a function from a generator to one. A selection is bad if
    it is the rule's delta or more behind the best, unless ``is_bad(means, outcome)`` says
    otherwise. Run r of a seed has the same instance whatever the rule.
    """
    sign = -1.0 if options.get("direction") == "minimize" else 1.0
    rows = []
    for run in range(runs):
        rng = np.random.default_rng([seed, run])
        instance = instances(rng) if callable(instances) else instances
        means, sample = np.asarray(instance.means, float), instance.sampler(rng)
        outcome = synthetic.run(
            lambda i, j, sample=sample: sign * sample(i, j),
            len(means),
            stop,
            seed=int(rng.integers(2**32)),
            **options,
        )
        loss = means.max() - means[outcome.selected[0]]
        bad = _behind(loss, outcome.delta) if is_bad is None else is_bad(means, outcome)
        rows.append((bool(bad), loss, outcome.replications, outcome.guaranteed))
    return Trial(*map(np.array, zip(*rows, strict=True)))


def _behind(loss, delta):
    """Exactly delta behind is bad, and rounding must not excuse it."""
    return loss > 0 and loss >= (delta or 0.0) * (1 - 1e-9)
