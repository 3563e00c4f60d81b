"""Each allocation against its definition, worked out another way."""

import numpy as np
import pytest
from scipy import optimize, stats

from orchestrator.allocation.auto import Auto
from orchestrator.allocation.knowledge_gradient import LargestGradient
from orchestrator.allocation.ocba import OCBA
from orchestrator.allocation.thompson import Thompson
from orchestrator.allocation.value_of_information import Constrained, within_budget
from stopping.goals.information import Standings, log_demand, log_gradient
from stopping.rules.budget import Budget
from tests.states import evidence, opening
from tests.synthetic import run

# Chick and Inoue (1998), Table 2: costs of five inventory policies after ten replications.
COSTS, SDS = np.array([123.86, 122.70, 124.48, 132.36, 145.19]), [4.11, 2.01, 2.54, 2.80, 3.03]


def test_chick_and_inoues_table_2():
    options = {"allocation": "zero-one", "direction": "minimize", "batch_size": 100}
    outcome = run(opening(COSTS, SDS), 5, Budget(150), **options)
    assert (outcome.columns["replications"] - 10).tolist() == [42, 30, 28, 0, 0]
    assert len(outcome.trace) == 2


def test_table_1_solves_the_constrained_problem():
    demand, n = np.array([5.0, 3.0, 1.0, 0.2]), np.array([10.0, 30.0, 4.0, 10.0])
    solved = optimize.minimize(
        lambda r: 100 * (demand**2 / (n + r)).sum(),
        np.full(4, 10.0),
        bounds=[(0, None)] * 4,
        constraints={"type": "eq", "fun": lambda r: r.sum() - 40},
        tol=1e-12,
    )
    assert within_budget(demand, n, 40) == pytest.approx(solved.x, abs=1e-3)


@pytest.mark.parametrize("loss", ["zero-one", "opportunity-cost"])
def test_demand_minimises_cost_plus_loss_when_replications_are_cheap(loss):
    gap, variance, costs = np.array([0.3, 0.8]), np.array([1, 4, 2.25]), np.array([1, 3, 0.5]) / 1e9

    def total(log_n):
        moved = variance / 10 - variance / np.exp(log_n)
        scale = np.sqrt(moved[0] + moved[1:])
        tail = stats.norm.sf(gap / scale)
        gain = tail if loss == "zero-one" else scale * stats.norm.pdf(gap / scale) - gap * tail
        return costs @ np.exp(log_n) - gain.sum()

    options = {"xatol": 1e-5, "fatol": 1e-16}
    solved = optimize.minimize(total, np.full(3, 9.0), method="Nelder-Mead", options=options)
    outlook = Standings.of(evidence([0, *-gap], variance**0.5, 10, known=True))
    assert log_demand(outlook, costs, loss) == pytest.approx(solved.x, abs=2e-3)


def test_two_alternatives_are_balanced_by_deviation_and_cost():
    state = evidence([0, 0.05], [1, 3], 100, known=True, costs=[4, 1])
    for allocation in (Constrained("zero-one"), Constrained("opportunity-cost")):
        assert (100 + allocation(state, 6800)).tolist() == [1000, 6000]
    n = np.array([100, 100])
    for _ in range(100):
        n += Auto(0.1)(evidence([0, 0.05], [1, 3], n, known=True, costs=[4, 1]), 68)
    assert n == pytest.approx([1000, 6000], rel=0.01)


def test_gradient_is_the_expected_rise_of_the_best_mean():
    means, sds, n = np.array([1.0, 0.9, 0.5]), np.array([1.0, 2.0, 3.0]), np.array([8, 6, 7])
    rng, state = np.random.default_rng(0), evidence(means, sds, n)
    gradient = np.exp(log_gradient(Standings.of(state)))
    for i in range(3):
        sd = sds[i] * np.sqrt((n[i] - 1) / rng.chisquare(n[i] - 1, 200_000))
        output = rng.normal(rng.normal(means[i], sd / np.sqrt(n[i])), sd)
        rise = np.maximum((n[i] * means[i] + output) / (n[i] + 1), np.delete(means, i).max()) - 1
        assert abs(rise.mean() - gradient[i]) < 4 * stats.sem(rise)
    assert LargestGradient()(state, 1).argmax() == gradient.argmax()


@pytest.mark.parametrize("delta", [None, 0.3])
def test_ocba_picks_the_replication_that_best_improves_its_bound(delta):
    def bound(means, sds, n):
        own, best = sds**2 / n, means.argmax()
        both = own + own[best]
        df = both**2 / (own**2 / (n - 1) + own[best] ** 2 / (n[best] - 1))
        t = (means[best] - means + (delta or 0)) / both**0.5
        if delta:
            return np.delete(stats.t.cdf(t, df), best).prod()
        loss = (df + t * t) / (df - 1) * stats.t.pdf(t, df) - t * stats.t.sf(t, df)
        return -np.delete(both**0.5 * loss, best).sum()

    rng = np.random.default_rng(0)
    for _ in range(30):
        means, sds, n = rng.normal(size=5), rng.uniform(1, 3, 5), rng.integers(4, 30, 5)
        wanted = np.argmax([bound(means, sds, n + extra) for extra in np.eye(5)])
        assert OCBA(delta)(evidence(means, sds, n), 1).argmax() == wanted


@pytest.mark.parametrize("size", [4_000, 40_000], ids=["outright", "by points"])
def test_thompson_samples_in_proportion_to_ppcs(size):
    state = evidence([0, 0.3, 0.5, 0.55, -1], [1, 2, 1, 0.01, 3], [5, 10, 30, 10, 3])
    p, draws = state.posterior, 200_000
    drawn = p.mean + p.scale * np.random.default_rng(1).standard_t(p.df, (draws, 5))
    table = [Thompson()(state, size), np.bincount(drawn.argmax(axis=1))]
    assert stats.chi2_contingency(table).pvalue > 1e-3


def test_auto_does_not_depend_on_where_blocks_end():
    rng = np.random.default_rng(0)
    means, sds = rng.normal(size=20_000), rng.uniform(1, 3, 20_000)
    forward = Auto(0.1)(evidence(means, sds, 10), 4000)
    backward = Auto(0.1)(evidence(means[::-1], sds[::-1], 10), 4000)
    assert forward.tolist() == backward[::-1].tolist()
