"""Proxies, curves and shards, which only large posteriors reach."""

import numpy as np
import pytest
from scipy import special, stats

from stopping import Posterior, ToleranceError, eoc, pgs
from stopping.numerics.grid import build, cells, terms

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

K = 12_000


def posterior(kind):
    rng = np.random.default_rng(7)
    mean, scale = rng.normal(0, 5, K), np.sqrt(rng.chisquare(4, K))
    if kind == "late in a run":
        gap = 5 * rng.weibull(2, K)
        n = np.maximum(10, 30 // (0.1 + gap - gap.min()) ** 2)
        return Posterior(-gap, rng.uniform(0.7, 1.3, K) / np.sqrt(n), n - 1)
    df = {"t": 9, "normal": np.inf, "distinct": np.exp(rng.uniform(1, 6, K))}[kind]
    return Posterior(mean, scale, df)


def brute_force(p, i, delta):
    """pPGS and pEOC by the trapezoid rule in asinh z, which converges geometrically."""
    v, step = np.linspace(-4, 15, 191, retstep=True)
    w, weight = p.mean[i] + p.scale[i] * np.sinh(v), np.cosh(v) * step
    mean, scale, df = (np.delete(x, i) for x in (p.mean, p.scale, p.df))
    good, best = (
        np.array([special.stdtr(df, (x + shift - mean) / scale).prod() for x in w])
        for shift in (delta, 0)
    )
    own = stats.t(p.df[i])
    return (
        weight @ (own.pdf(np.sinh(v)) * good),
        weight @ (own.cdf(np.sinh(v)) * (1 - best)) * p.scale[i],
    )


@pytest.mark.parametrize("kind", ["t", "normal", "distinct", "late in a run"])
def test_a_large_posterior_against_brute_force(kind, monkeypatch):
    monkeypatch.setattr(terms, "SHARD", K // 2)
    p = posterior(kind)
    best = int(p.mean.argmax())
    chance, cost = brute_force(p, best, 0.1)
    assert pgs(p, best, 0.1) == pytest.approx(chance, abs=1e-7)
    assert eoc(p, best) == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("delta", [0, 3, 30])
@pytest.mark.parametrize("kind", ["t", "normal"])
def test_interpolated_values_equal_those_integrated_one_by_one(kind, delta):
    p, some = posterior(kind), np.arange(0, K, 40)
    assert pgs(p, range(K), delta)[some] == pytest.approx(pgs(p, some, delta), abs=1e-8)


def test_coarse_proxies_are_noticed_and_never_used(monkeypatch):
    p = posterior("t")
    expected = eoc(p, 0), pgs(p, p.mean.argmax(), 1)
    monkeypatch.setattr(cells, "_SIDES", cells._SIDES * 100)
    assert (eoc(p, 0), pgs(p, p.mean.argmax(), 1)) == pytest.approx(expected, abs=1e-8)
    monkeypatch.setattr(build, "_CELLS", (1.0,))
    with pytest.raises(ToleranceError, match="does not converge"):
        pgs(p, 0, 1)
