"""What the benchmarks of the papers compute for themselves, against independent values."""

import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks import pluck, slack

SCALE = np.array([[4.0, 2.0, -1.0], [2.0, 3.0, 0.5], [-1.0, 0.5, 5.0]])


def test_plucks_update_keeps_two_expectations_of_the_true_posterior():
    """Draws from the prior, weighted by the likelihood of the output."""
    prior, output, rng = (
        pluck.Belief(np.array([0.0, 1, 2]), SCALE, 6, 2),
        4.0,
        np.random.default_rng(0),
    )
    precisions = stats.wishart.rvs(prior.gamma, np.linalg.inv(SCALE), 100_000, rng)
    covariances = np.linalg.inv(precisions)
    errors = np.linalg.cholesky(covariances / prior.q) @ rng.standard_normal((100_000, 3, 1))
    means = prior.theta + errors[..., 0]
    weights = stats.norm.pdf(output, means[:, 1], np.sqrt(covariances[:, 1, 1]))
    weights /= weights.sum()
    after = prior.updated(1, output)
    claimed = np.append(after.theta, after.gamma * np.linalg.inv(after.scale))
    misses = np.hstack((means, precisions.reshape(-1, 9))) - claimed
    assert (np.abs(weights @ misses) < 4 * np.sqrt(weights**2 @ misses**2)).all()


@pytest.mark.parametrize("theta", [[0.0, 0.3, 0.5], [0.0, 0.0, 0.2], [0.0, 0.0, 0.0]])
def test_plucks_value_is_the_expected_rise_of_the_best_mean(theta):
    belief = pluck.Belief(np.array(theta), SCALE, 6, 2)
    for i, value in enumerate(np.exp(belief.log_values())):
        output = stats.t(4, theta[i], np.sqrt(SCALE[i, i] * (1 + 1 / 2) / 4))
        grid = np.linspace(-60, 60, 2001)
        best = [belief.updated(i, y).theta.max() - max(theta) for y in grid]
        assert value == pytest.approx(integrate.trapezoid(best * output.pdf(grid), grid), rel=2e-3)


def test_the_slack_of_the_bounds_on_ppgs_has_the_papers_closed_form():
    """With Bechhofer's h for 10 alternatives at 0.95, which is Dunnett's one-sided 2.42."""
    tail = stats.norm.sf(2.42)
    expected = [1 - 9 * tail, (1 - tail) ** 9]
    assert slack.bounds("pPGS", 10, 0.95) == pytest.approx(expected, abs=1e-3)
