"""The parts of the learned prior, each against a slower way to the same number."""

import numpy as np
import pytest
from scipy import optimize, stats

from stopping.beliefs.learning import mixture, spread, surface, trees
from stopping.beliefs.learning.noise import Noise
from stopping.beliefs.learning.predictors import Predictors
from stopping.numerics.executor import InProcess
from stopping.numerics.moments import Moments


def test_no_tree_has_seen_the_outputs_that_it_predicts():
    rng = np.random.default_rng(0)
    x = rng.random((400, 1)).astype(np.float32)
    y, n, lot = 5 * x[:, 0] + rng.normal(0, 0.3, 400), np.ones(400, int), rng.permutation(400)
    columns = Predictors(("x",), x, np.array([False]))
    before = trees.predict(columns, n, y.astype(float), lot, InProcess())
    after = trees.predict(columns, n, y + 20.0 * (np.arange(400) == 7), lot, InProcess())
    assert np.std(before - 5 * x[:, 0]) < 0.25
    assert after[7] == pytest.approx(before[7], abs=1e-4)
    assert np.abs(after - before).max() > 0.5


def test_a_surface_leaves_each_alternative_out(monkeypatch):
    """Against the textbook Gaussian process, solved anew without each point."""
    monkeypatch.setattr(surface, "_LENGTHS", (0.8,))
    monkeypatch.setattr(surface, "_AMPLITUDES", np.array([2.0]))
    rng = np.random.default_rng(1)
    x, weight = rng.normal(size=(40, 2)), rng.uniform(5, 50, 40) * (np.arange(40) > 2)
    y = np.sin(x[:, 0]) + rng.normal(0, 0.2, 40)
    found = surface.fit(x, np.arange(40), y, weight, [np.zeros(40)])
    centre = np.average(y, weights=weight)
    kernel = 1 + np.exp(-np.square(x[:, None] - x).sum(axis=2) / (2 * 0.8**2))
    kernel *= 2 * np.average((y - centre) ** 2, weights=weight)
    for i in range(40):
        rest = (weight > 0) & (np.arange(40) != i)
        solved = np.linalg.solve(kernel[rest][:, rest] + np.diag(1 / weight[rest]), kernel[rest, i])
        assert found.predicted[i] == pytest.approx(centre + solved @ (y[rest] - centre), abs=1e-6)
        assert found.variance[i] == pytest.approx(kernel[i, i] - solved @ kernel[rest, i], abs=1e-6)


@pytest.mark.parametrize("true", [0.0, 0.3, 400.0])
def test_the_spread_is_taken_at_its_upper_likelihood_limit(true):
    rng = np.random.default_rng(2)
    known = rng.uniform(0.1, 2, 200)
    miss = rng.normal(0, np.sqrt(true + known))

    def fall(t):
        return -stats.norm.logpdf(miss, scale=np.sqrt(t + known)).sum()

    best = optimize.minimize_scalar(fall, bounds=(0, 1000), method="bounded")
    limit = optimize.brentq(lambda t: fall(t) - best.fun - 2, best.x, 1e5)
    assert limit <= spread.variance(miss, known, upper=True) <= 1.15 * limit


def test_a_prior_that_is_too_narrow_widens_itself():
    miss, ones = np.random.default_rng(3).normal(0, np.sqrt(10), 2000), np.ones(2000)
    narrow, right = (spread.Calibration.of(miss, v * ones, ones) for v in (1, 9))
    assert narrow.covered == pytest.approx(2 * stats.norm.cdf(1.96 / np.sqrt(5)) - 1, abs=0.035)
    assert 2.4 < narrow.widened < 3.9
    assert right.widened == 1


def test_outliers_make_the_tails_heavier():
    rng, ones = np.random.default_rng(4), np.ones(5000)
    miss = rng.normal(0, np.where(rng.random(5000) < 0.1, 4, 1))
    assert spread.shares(miss, ones, 1e-3 * ones)[-1] == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize(("unevenness", "worths"), [(0.0, (14, 30)), (0.7, (3, 3))])
def test_the_noise_is_shared_only_as_far_as_it_is_even(unevenness, worths):
    rng, order, moments = np.random.default_rng(5), np.arange(2000), Moments.empty(2000)
    sd = np.repeat(3 * rng.lognormal(-(unevenness**2), unevenness, 2000), 4)
    moments.add(order, np.full(2000, 4), rng.normal(0, sd))
    noise = Noise.of(moments, order, order)
    assert worths[0] <= noise.worth <= worths[1]
    assert noise.usual.mean() == pytest.approx(9, rel=0.2)


@pytest.mark.parametrize("loss", [False, True])
@pytest.mark.parametrize(("mean", "n"), [(0.0, 0), (-0.5, 1), (2.5, 1), (1.5, 20)])
def test_the_normal_has_the_mixtures_mean_and_its_risk_at_the_bar(mean, n, loss):
    """Against Bayes' rule on a grid, for a known variance of 1."""
    shares, bar, w = np.array([0.9, 0.09, 0.01]), 3.0, np.linspace(-40, 40, 400_001)
    stretch = max(mean**2 / (16 * 0.2), 1) if n else 1
    widths, weights = 0.2 * np.array([1, 4, 16 * stretch]), shares * [1, 1, stretch**-1.5]
    density = weights @ stats.norm.pdf(w, 0, np.sqrt(widths)[:, None])
    if n:
        density = (density + 1e-3 * stats.norm.pdf(w, bar, 2)) * stats.norm.pdf(mean, w, n**-0.5)
    density /= density.sum()
    one = np.ones(1)
    found = mixture.Mixture(
        mean=mean * one,
        n=n * one,
        variance=one,
        df=np.inf * one,
        predicted=0 * one,
        spread=0.2 * one,
        shares=shares,
        lone=(1e-3, bar, 4.0),
        lone_variance=one,
    )
    assert found.mean[0] == pytest.approx(density @ w, abs=1e-3)
    normal = stats.norm.pdf(w, found.mean[0], found.scale(bar, loss=loss)[0]) * (w[1] - w[0])
    harm = np.maximum(w - bar, 0) if loss else w > bar
    assert normal @ harm == pytest.approx(density @ harm, rel=0.03)
