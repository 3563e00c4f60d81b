"""Estimates against NumPy and SciPy, and their standard errors against simulation."""

import numpy as np
import pytest
from scipy import stats

from stopping.numerics import linearised


def stderr(found):
    return found.deviations.std(ddof=1) / np.sqrt(len(found.deviations))


@pytest.mark.parametrize("seed", range(30))
def test_estimates_are_numpys_and_deviations_have_no_mean(seed):
    rng = np.random.default_rng(seed)
    n, p = 20 * int(rng.integers(1, 20)), rng.integers(1, 20) / 20
    x = [rng.lognormal(size=n), 1.0 * rng.poisson(2, n), 1e9 + rng.normal(size=n)][seed % 3]
    b, ordered = rng.uniform(1, 2, n), np.sort(x)
    tail = ordered[round(n * p) :] if p >= 0.5 else ordered[: round(n * p)]
    for found, expected in (
        (linearised.quantile(x, p), np.quantile(x, p)),
        (linearised.tail_mean(x, p), tail.mean()),
        (linearised.sd(x), stats.tstd(x)),
        (linearised.ratio(x, b), x.sum() / b.sum()),
    ):
        assert found.estimate == pytest.approx(expected, rel=1e-11, abs=1e-12)
        assert abs(found.deviations.mean()) <= 1e-9 * found.deviations.std()


@pytest.mark.parametrize(
    "of",
    [
        lambda x: linearised.quantile(x, 0.5),
        lambda x: linearised.quantile(x, 0.05),
        lambda x: linearised.tail_mean(x, 0.9),
        lambda x: linearised.tail_mean(x, 0.1),
        linearised.sd,
        lambda x: linearised.ratio(x * x, x),
    ],
)
def test_a_standard_error_is_the_spread_of_the_estimate_or_a_little_more(of):
    found = [of(x) for x in np.random.default_rng(1).gamma(4, size=(400, 2000))]
    share = np.mean([stderr(each) for each in found]) / np.std([each.estimate for each in found])
    assert 1 - 3 / np.sqrt(2 * 400) < share < 1.5


@pytest.mark.parametrize("below", [52, 55, 58, 61, 64])
@pytest.mark.parametrize("noise", [0.0, 0.001])
def test_a_median_beside_a_jump_gives_the_other_side_its_binomial_chance(below, noise):
    x = (np.arange(100) >= below) + noise * np.random.default_rng(0).normal(size=100)
    chance = stats.norm.sf(0.99 / stderr(linearised.quantile(x, 0.5)))
    assert chance >= min(stats.binom.sf(below, 100, 0.5), 0.05) * 0.9


def test_a_spreads_variance_is_raised_by_two_of_its_standard_errors():
    """For normal outputs var(s) is 1 / (2 n), and that is estimated with a kurtosis of 15."""
    n = 20_000
    x = stats.norm.ppf((np.arange(n) + 0.5) / n)
    assert 2 * n * stderr(linearised.sd(x)) ** 2 == pytest.approx(1 + 2 * np.sqrt(15 / n), abs=0.01)


def test_ties_and_two_values_never_have_an_error_of_zero():
    x = np.tile([0.0, 1.0], 500)
    for found in (linearised.quantile(x, 0.9), linearised.tail_mean(x, 0.9), linearised.sd(x)):
        assert 1e-6 < stderr(found) < 0.01
    barely = np.repeat([0.0, 1.0], [89, 11])  # the true tail may well hold zeros
    assert stderr(linearised.tail_mean(barely, 0.9)) > 0.2


def test_the_error_that_pairing_leaves_is_not_understated():
    """The two lie on the same side of their medians nearly always, and still differ by noise."""
    rng, errors, stated = np.random.default_rng(2), [], []
    for _ in range(400):
        x = rng.normal(size=60) + 0.03 * rng.normal(size=(2, 60))
        a, b = (linearised.quantile(np.round(row, 1), 0.5) for row in x)
        paired = stderr(a._replace(deviations=a.deviations - b.deviations))
        errors.append(a.estimate - b.estimate)
        stated.append(np.hypot(paired, np.hypot(a.unshared, b.unshared)))
    assert (np.abs(errors) > 2 * np.array(stated)).sum() <= stats.binom.isf(0.01, 400, 0.05)


def test_pairing_cancels_little_of_a_quantiles_error_where_one_gap_decides_it():
    smooth = linearised.quantile(np.linspace(0, 1, 10_000), 0.5)
    split = linearised.quantile(np.append(np.linspace(0, 1, 5_010), np.linspace(9, 10, 4_990)), 0.5)
    assert 0.02 < smooth.unshared / stderr(smooth) < 0.15
    assert split.unshared == pytest.approx(stderr(split))


def test_a_tail_that_begins_with_ties_keeps_the_error_of_where_it_begins():
    """Of 100 outputs 11 are 10. With 9 of them, the mean of the top ten would be 9."""
    found = linearised.tail_mean(np.repeat([0.0, 10.0, 10.001], [89, 10, 1]), 0.9)
    assert stderr(found) > 1
