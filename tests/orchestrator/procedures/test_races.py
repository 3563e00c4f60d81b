"""The races decide as their plain, one-step-at-a-time definitions do."""

import math

import numpy as np
import pytest

from orchestrator.procedures import KN, SuccessiveElimination, pairs
from tests import papers, synthetic
from tests.orchestrator.procedures.cases import table
from tests.orchestrator.procedures.definitions import hsu, intervals


def plain_kn(x, delta, alpha, *, crn, update, n0=10):
    """The winner, and the step at which each other alternative left."""
    k = len(x)
    beta = alpha / (k - 1) if crn else 1 - (1 - alpha) ** (1 / (k - 1))
    alive, left, renewal = np.arange(k), np.zeros(k, int), n0
    for r in range(n0, x.shape[1]):
        if r == renewal:
            eta = ((2 * beta) ** (-2 / (r - 1)) - 1) / 2
            h2 = 2 * eta * (r - 1)
            s2 = (x[:, None, :r] - x[:, :r]).var(axis=2, ddof=1)
            if update and not crn:
                s2 = np.add.outer(*[x[:, :r].var(axis=1, ddof=1)] * 2)
            renewal = math.ceil(1.25 * r) if update else None
        w = np.maximum(0, delta / (2 * r) * (h2 * s2[alive][:, alive] / delta**2 - r))
        mean = x[alive, :r].mean(axis=1)
        left[alive] = r
        alive = alive[(mean[:, None] >= mean - w).all(axis=1)]
        if len(alive) == 1:
            return alive[0], left
    raise AssertionError("too few outputs")


def plain_successive_elimination(x, delta, alpha):
    k = len(x)
    alive, left = np.arange(k), np.zeros(k, int)
    for n in range(1, x.shape[1]):
        radius = math.sqrt(math.log(k * n * (n + 1) / alpha) / (2 * n))
        mean = x[alive, :n].mean(axis=1)
        left[alive] = n
        if np.sort(mean)[-2] + radius <= mean.max() - radius + delta:
            return alive[mean.argmax()], left
        alive = alive[mean > mean.max() - 2 * radius]
    raise AssertionError("too few outputs")


def assert_same_race(x, stop, expected, **options):
    winner, left = expected
    one_by_one = synthetic.run(table(x), len(x), stop, batch_size=1, **options)
    assert one_by_one.selected == (winner,)
    assert one_by_one.columns["replications"].tolist() == left.tolist()
    assert synthetic.run(table(x), len(x), stop, batch_size=300, **options).selected == (winner,)


@pytest.mark.parametrize("tabulated", [1024, 4])
@pytest.mark.parametrize("update", [False, True])
@pytest.mark.parametrize("crn", [False, True])
def test_kn(crn, update, tabulated, monkeypatch):
    monkeypatch.setattr(pairs, "_TABULATED", tabulated)
    for seed in range(2):
        rng = np.random.default_rng(seed)
        noise = rng.standard_normal((30, 2000)) + crn * rng.standard_normal(2000)
        x = rng.normal(0, 0.2, (30, 1)) + rng.uniform(0.5, 1, (30, 1)) * noise
        expected = plain_kn(x, 0.5, 0.05, crn=crn, update=update)
        assert_same_race(x, KN(0.5, update_variances=update), expected, crn=crn)


def test_kn_screens_more_alternatives_than_a_matrix_could_hold(monkeypatch):
    k, largest, variances = 12_000, [], pairs.PairVariances.variances
    monkeypatch.setattr(
        pairs.PairVariances,
        "variances",
        lambda self, rows: largest.append(len(rows) * len(self.left)) or variances(self, rows),
    )
    sample = synthetic.normal(-np.arange(k) / 2, 1, np.random.default_rng(0))
    assert synthetic.run(sample, k, KN(0.5)).selected == (0,)
    assert max(largest) < k * k / 100


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(("k", "alpha", "n0"), [(2, 0.05, 10), (6, 0.3, 5)])
def test_kn_eliminates_exactly_at_the_edge_of_the_triangle(k, alpha, n0, known, crn):
    outputs = papers.sample(np.zeros(k), np.linspace(1, 2, k), n0)
    beta = alpha / (k - 1) if crn else 1 - (1 - alpha) ** (1 / (k - 1))
    h2, covariance, options = (n0 - 1) * ((2 * beta) ** (-2 / (n0 - 1)) - 1), np.cov(outputs), {}
    if known:
        h2, covariance = -2 * math.log(2 * beta), np.diag(np.arange(1.0, k + 1)) + 0.7 * crn
        covariance[0, 1] = covariance[1, 0] = 0.3 * crn
        options["variances"] = covariance if crn else np.diag(covariance)
    variance = covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1]
    edge = (h2 * variance / (2 * 0.2) - n0 * 0.2 / 2) / n0
    outputs[2:] -= 1000
    for factor, left in ((0.9999, 2), (1.0001, 1)):
        outputs[1] -= outputs[1].mean() + factor * edge
        assert (
            papers.first_stage(outputs, KN(0.2, alpha), crn=crn, **options).result().value == left
        )


@pytest.mark.parametrize(
    ("outputs", "options", "variance"),
    [
        pytest.param(papers.sample([0, 0], [2, 0], 10), {}, 4 + 4 / 2, id="one borrows the mean"),
        pytest.param(np.tile(papers.sample([0], 2, 10), (2, 1)), {"crn": True}, 4 + 4, id="twins"),
        pytest.param(np.zeros((2, 10)), {"crn": True, "variances": [2, 3]}, 2 + 3, id="given"),
    ],
)
def test_kn_takes_what_has_not_varied_to_be_independent(outputs, options, variance):
    edge = (9 * (0.1 ** (-2 / 9) - 1) * variance / (2 * 0.2) - 10 * 0.2 / 2) / 10
    for factor in (0.9999, 1.0001):
        apart = outputs + np.c_[[factor * edge, 0]]
        assert papers.first_stage(apart, KN(0.2), **options).done == (factor > 1)


def test_kn_closes_its_triangle_by_a_known_covariance():
    covariance = np.array([[1, 0.99], [0.99, 1]])
    result = papers.run(np.zeros((2, 99)), KN(0.05), crn=True, variances=covariance, batch_size=1)
    assert result.replications == 2 * math.ceil(-2 * math.log(2 * 0.05) * 0.02 / 0.05**2)


def test_successive_elimination():
    for seed in range(2):
        rng = np.random.default_rng(seed)
        x = 1.0 * (rng.random((8, 3000)) < rng.random((8, 1)))
        expected = plain_successive_elimination(x, 0.3, 0.05)
        assert_same_race(x, SuccessiveElimination(0.3, bounds=(0, 1)), expected)


@pytest.mark.parametrize(("sign", "direction"), [(1, "maximize"), (-1, "minimize")])
def test_successive_eliminations_intervals_are_hoeffdings_bands(sign, direction):
    means, stop = np.array([0.9, 0.5, -1]), SuccessiveElimination(0.7, 0.2, bounds=(-1, 1))
    result = papers.run(sign * np.tile(np.c_[means], 999), stop, direction=direction)
    n = result.table["replications"].to_numpy()
    radius = 2 * np.sqrt(np.log(3 * n * (n + 1) / 0.2) / (2 * n))
    assert intervals(result, sign) == pytest.approx(hsu(means - radius, means + radius))
