import numpy as np
import pytest
from scipy import stats

from stopping.beliefs.paired import PairSummaries
from tests.states import evidence_of

N = np.array([12, 30, 9, 30, 17])


def compare(table, n, **options):
    evidence = evidence_of(table, n, target="ranking", **options)
    return evidence.goal.pairs.compare(evidence)


@pytest.fixture
def sample():
    rng = np.random.default_rng(3)
    root = rng.standard_normal((5, 5)) + 1
    return rng.standard_normal((5, 1)) + root @ rng.standard_normal((5, 30)), root @ root.T


def assert_matches(comparison, mean, covariance):
    i, j = comparison.better, comparison.worse
    variance = covariance[i, i] + covariance[j, j] - 2 * covariance[i, j]
    np.testing.assert_allclose(comparison.score, mean, atol=1e-6)
    np.testing.assert_allclose(comparison.gap, mean[i] - mean[j], atol=1e-6)
    np.testing.assert_allclose(comparison.scale**2, variance, rtol=1e-5)


def test_paired_intervals_are_those_of_the_paired_t_test(sample):
    table, _ = sample
    c = compare(table, N, crn=True)
    for i, j, gap, scale, df in zip(c.better, c.worse, c.gap, c.scale, c.df, strict=True):
        n = min(N[i], N[j])
        expected = stats.ttest_rel(table[i, :n], table[j, :n]).confidence_interval()
        np.testing.assert_allclose(stats.t.interval(0.95, df, gap, scale), expected)


def test_theorem_1_is_generalised_least_squares(sample):
    table, covariance = sample
    precision, weighted = np.zeros((5, 5)), np.zeros(5)
    for column in range(30):
        seen = np.flatnonzero(column < N)
        inverse = np.linalg.inv(covariance[np.ix_(seen, seen)])
        precision[np.ix_(seen, seen)] += inverse
        weighted[seen] += inverse @ table[seen, column]
    comparison = compare(table, N, crn=True, variances=covariance)
    assert_matches(comparison, np.linalg.solve(precision, weighted), np.linalg.inv(precision))


def test_the_plug_in_follows_the_papers_recursion(sample):
    table, _ = sample
    order = np.argsort(-N, kind="stable")
    mean, spread = np.zeros(5), np.zeros((5, 5))
    for step, i in enumerate(order):
        before, n = order[:step], N[i]
        sigma, bar = np.cov(table[:, :n], bias=True), table[:, :n].mean(axis=1)
        block = np.ix_(before, before)
        beta = np.linalg.solve(sigma[block], sigma[i, before])
        mean[i] = bar[i] + beta @ (mean[before] - bar[before])
        spread[i, before] = spread[before, i] = beta @ spread[block]
        spread[i, i] = sigma[i, i] / (n - 1) + beta @ (spread - sigma / (n - 1))[block] @ beta
    comparison = compare(table, N, crn="plug-in", assume_normal=True)
    assert_matches(comparison, mean, spread)
    assert (comparison.df == 8).all()


def test_reused_summaries_equal_fresh_ones_to_the_last_bit():
    rng = np.random.default_rng(0)
    outputs = evidence_of(rng.standard_normal((40, 900)), np.full(40, 900)).outputs
    kept = PairSummaries()
    for _ in range(5):
        i, j = rng.integers(40, size=(2, 500))
        np.testing.assert_array_equal(kept.of(outputs, i, j), PairSummaries().of(outputs, i, j))
        grown = np.flatnonzero(rng.random(40) < 0.5)
        outputs.add(grown, np.full(len(grown), 3), rng.standard_normal(3 * len(grown)))


@pytest.mark.parametrize("crn", [True, "plug-in"])
def test_ten_equal_differences_are_not_certainty(crn):
    table = np.zeros((2, 10))
    table[:, 4] = 1
    comparison = compare(table, [10, 10], crn=crn)
    assert comparison.scale[0] > 0.1


def test_a_fixed_cost_does_not_hide_that_differences_are_rare():
    table = np.tile(np.random.default_rng(0).standard_normal(20), (2, 1))
    table[0, 4] += 1
    plain, shifted = (
        compare(rows, [20, 20], crn=True).scale
        for rows in (table, table + np.array([[0.3], [0.0]]))
    )
    np.testing.assert_allclose(shifted, plain)


@pytest.mark.parametrize("crn", [False, True, "plug-in", "known"])
def test_draws_have_each_differences_posterior_and_their_correlation(sample, crn):
    table, covariance = sample
    options = {"crn": True, "variances": covariance} if crn == "known" else {"crn": crn}
    evidence, count = evidence_of(table, **options), 40_000
    c = evidence.goal.pairs.compare(evidence)
    objective = evidence.objective
    draw = objective.belief.draws(objective.series, objective.posterior, c, np.arange(4))
    draws = draw(evidence.rng, count)
    if crn:
        for row, gap, scale, df in zip(draws, c.gap, c.scale, c.df, strict=True):
            assert stats.kstest((row - gap) / scale, stats.t(min(df, 1e9)).cdf).pvalue > 1e-3
    spread = {False: np.diag(table.var(axis=1)), "known": covariance}.get(crn, np.cov(table))
    contrast = np.eye(5)[c.better] - np.eye(5)[c.worse]
    wanted = contrast @ spread @ contrast.T
    wanted /= np.sqrt(np.outer(np.diag(wanted), np.diag(wanted)))
    # Independent unknown variances thin a correlation by E(1 / s)^2 / E(1 / s^2), here 0.982.
    np.testing.assert_allclose(np.corrcoef(draws), wanted, atol=0.02 + 4 / np.sqrt(count))
