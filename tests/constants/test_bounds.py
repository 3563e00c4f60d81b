"""The bounds, the Monte Carlo estimators and the precheck, against their formulas."""

import math

import numpy as np
import pytest
from scipy import stats

from stopping import Posterior, eoc, pgs
from stopping.numerics import bounds, monte_carlo, precheck
from tests.constants import formulas
from tests.constants.formulas import MEANS, SDS, N
from tests.stopping import oracle

LEAD = np.array([0])


def posterior(known=False):
    return Posterior(**vars(formulas.reference(2 * MEANS, SDS, N, known=known)))


def crowd(k, gap):
    """A leader with many weak rivals, which together carry the risk."""
    means = np.append(0, -gap - np.linspace(0, 1, k - 1))
    return Posterior(means, np.append(0.2, np.ones(k - 1)), 30)


@pytest.mark.parametrize(("z", "df"), [(-1.0, 2.5), (0.3, 4), (3.0, 30), (1.0, np.inf)])
def test_the_formulas_psi_is_the_integral_of_the_tail(z, df):
    assert formulas.psi(z, df) == pytest.approx(formulas.integral(lambda x: stats.t.sf(x, df), z))


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("method", ["bonferroni", "slepian"])
@pytest.mark.parametrize("i", [1, 2], ids=["the leader", "a rival"])
def test_the_bounds_are_eckman_and_hendersons(i, method, known):
    p = posterior(known)
    for delta in (0.0, 0.4):
        wanted = 1 - formulas.bound(p, i, delta, method)
        assert pgs(p, i, delta, method) == pytest.approx(wanted, abs=1e-9)
    assert eoc(p, i, method) == pytest.approx(formulas.bound(p, i, None, method), rel=2e-6)


@pytest.mark.parametrize(
    ("scale", "df", "true"),
    [(1, np.inf, True), ([1, 0], [np.inf, 4], True), (1, [np.inf, 4], False), (1, 999, False)],
)
def test_the_bounds_are_true_only_if_every_posterior_is_normal(scale, df, true):
    assert bounds.are_true(Posterior([0, 1], scale, df)) == true


@pytest.mark.parametrize("confidence", [0.6, 0.99])
def test_a_simulated_ppgs_is_bounded_by_clopper_and_pearson_on_ten_thousand_draws(confidence):
    share, bound = (
        monte_carlo.pgs(posterior(), np.array([1]), 0.4, np.random.default_rng(0), confidence=c)[0]
        for c in (None, confidence)
    )
    good = round(share * 10_000)
    assert share == good / 10_000
    assert stats.binom.sf(good - 1, 10_000, bound) == pytest.approx(1 - confidence)


def test_a_simulated_peoc_is_bounded_by_its_standard_error_on_ten_thousand_draws():
    p = Posterior([0, 0], math.sqrt(0.5))  # the shortfall is max(Z, 0)
    mean, bound = (monte_carlo.eoc(p, np.random.default_rng(0), c) for c in (None, 0.99))
    error = math.sqrt((1 / 2 - 1 / (2 * math.pi)) / 10_000)
    assert mean == pytest.approx(stats.norm.pdf(0), abs=3.3 * error)
    assert bound - mean == pytest.approx(stats.norm.ppf(0.99) * error, rel=0.04)


def test_simulation_counts_weak_rivals_in_full():
    p, draws = crowd(400, 3.0), 100_000
    truth = pgs(p, 0, 0.1)
    share = monte_carlo.pgs(p, LEAD, 0.1, np.random.default_rng(0), draws)[0]
    assert 0.5 < truth < 0.9
    assert share == pytest.approx(truth, abs=3.3 * math.sqrt(truth * (1 - truth) / draws))


def prechecks(p, leader, runs):
    """Rows of estimates and of least values, for the risk at delta 0.1 and then for pEOC."""
    rng = np.random.default_rng(0)
    risk = [precheck.bad_selection(p, np.array([leader]), 0.1, rng) for _ in range(runs)]
    cost = [precheck.opportunity_cost(p, leader, rng) for _ in range(runs)]
    return np.transpose(risk), np.transpose(cost)


@pytest.mark.parametrize(
    "p",
    [posterior(), posterior(known=True), Posterior([0, 0.1, -1], [0.5, 0.03, 1], 9)],
    ids=["t", "normal", "a narrow leader"],
)
def test_a_precheck_of_few_alternatives_is_close_and_its_least_is_below_the_truth(p):
    truths = 1 - oracle.pgs(p, 1, 0.1), oracle.eoc(p, 1)
    for (estimates, least), truth in zip(prechecks(p, 1, 20), truths, strict=True):
        assert estimates == pytest.approx(truth, rel=0.01)  # the table of tails is right to 1%
        assert 0.85 * truth < least.min() <= least.max() < truth


def test_a_precheck_of_a_sample_of_the_rivals_is_unbiased_and_allows_for_its_error():
    rng, k = np.random.default_rng(0), 3000
    scales = np.append(1, rng.uniform(0.05, 1, k - 1))
    p = Posterior(np.append(0, -rng.uniform(4, 5, k - 1)), scales, 30)
    truths = 1 - pgs(p, 0, 0.1), eoc(p, 0)
    for (estimates, least), truth in zip(prechecks(p, 0, 100), truths, strict=True):
        allowed = 0.01 * truth + 3.3 * stats.sem(estimates)
        assert estimates.mean() == pytest.approx(truth, abs=allowed)
        assert (0.97 * estimates - least).mean() > 2 * estimates.std()
        assert least.max() < truth
