"""The sample sizes, screening and intervals of the procedures that work in stages."""

import math

import numpy as np
import pytest
from scipy import stats

import orchestrator as rs
from orchestrator.procedures.nsgs import screen
from tests import papers
from tests.orchestrator.procedures.definitions import hsu, intervals, rinott

SDS = np.array([0.1, 1.0, 2.0, 3.1, 1.4])


def sizes(result):
    return result.table["replications"].tolist()


@pytest.mark.parametrize(("k", "alpha", "n0"), [(2, 0.05, 10), (5, 0.05, 10), (4, 0.2, 4)])
def test_rinott_sizes_the_second_stage_from_the_first(k, alpha, n0):
    outputs = papers.continued(papers.sample(np.zeros(k), SDS[:k], n0), 0, 999)
    wanted = np.ceil((rinott(k, alpha, n0 - 1) * SDS[:k] / 0.6) ** 2)
    result = papers.run(outputs, rs.Rinott(0.6, alpha), n0=n0)
    assert sizes(result) == np.maximum(wanted, n0).tolist()


@pytest.mark.parametrize("procedure", [rs.Rinott, rs.Bechhofer])
@pytest.mark.parametrize(("k", "alpha"), [(2, 0.05), (5, 0.01)])
def test_known_variances_need_one_stage_with_bechhofers_constant(procedure, k, alpha):
    wanted = np.ceil((rinott(k, alpha, math.inf) * SDS[:k] / 0.6) ** 2)
    result = papers.run(np.zeros((k, 999)), procedure(0.6, alpha), variances=SDS[:k] ** 2)
    assert sizes(result) == np.maximum(wanted, 3).tolist()


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(("alpha", "n0"), [(0.05, 10), (0.2, 5)])
def test_nsgs_gives_half_of_alpha_to_screening_and_half_to_rinott(alpha, n0, known):
    df, sds = math.inf if known else n0 - 1, np.array([1.0, 1.5, 2.0, 1.2, 0.9])
    t = stats.t.ppf((1 - alpha / 2) ** (1 / 4), df)
    means = -t * np.sqrt((sds[0] ** 2 + sds**2) / n0) * [0, 0.9999, 1.0001, 1.0001, 0.9999]
    outputs = papers.continued(papers.sample(means, sds, n0), [0, 1, 9, 9, 0], 999)
    options = {"variances": sds**2} if known else {}
    result = papers.run(outputs, rs.NSGS(0.5, alpha), n0=n0, **options)
    wanted = np.ceil((rinott(5, alpha / 2, df) * sds / 0.5) ** 2)
    assert sizes(result) == np.where([1, 1, 0, 0, 1], wanted, n0).tolist()
    assert result.selected == [1]

    mean = result.table["mean"].to_numpy()[[0, 1, 4]]
    assert intervals(result)[:, [0, 1, 4]] == pytest.approx(hsu(mean, mean + 0.5))
    assert np.isnan(intervals(result)[0, 2:4]).all()
    assert intervals(result)[1, 2:4].tolist() == [0, 0]


def test_nsgs_needs_a_second_stage_for_two_survivors_and_none_for_one():
    two = papers.run(papers.continued(papers.sample([9, 9, 0], 1, 10), 9, 999), rs.NSGS(0.5))
    assert sizes(two) == [math.ceil((rinott(3, 0.025, 9) / 0.5) ** 2)] * 2 + [10]
    one = papers.run(papers.sample([0, 9, 0], 1, 10), rs.NSGS(0.5))
    assert (one.selected, one.replications, one.guaranteed) == ([1], 30, True)


def test_screening_equals_all_pairs():
    rng = np.random.default_rng(0)
    mean, margin = rng.integers(12, size=300) / 2, rng.integers(1, 9, size=300) / 3
    beaten = mean - mean[:, None] > np.hypot(margin, margin[:, None])
    assert screen(mean, margin).tolist() == np.flatnonzero(~beaten.any(axis=1)).tolist()


@pytest.mark.parametrize(("k", "alpha"), [(3, 0.05), (6, 0.3)])
def test_hoeffding_takes_the_published_sample(k, alpha):
    result = papers.run(np.zeros((k, 999)), rs.Hoeffding(0.4, alpha, bounds=(-1, 1)))
    assert sizes(result) == [math.ceil(2 * (2 / 0.4) ** 2 * math.log(2 * k / alpha))] * k


@pytest.mark.parametrize(
    ("k", "alpha", "survivors"), [(2, 0.05, [2]), (4, 0.2, [4, 2]), (5, 0.05, [5, 3, 2])]
)
def test_median_elimination_spreads_delta_and_alpha_over_its_stages(k, alpha, survivors):
    stages = range(len(survivors))
    wanted = np.zeros(k, int)
    for stage, left in enumerate(survivors):
        tolerance = 1.5 * 0.75**stage / sum(0.75**s for s in stages)
        risk = alpha * 0.5**stage / sum(0.5**s for s in stages)
        wanted[-left:] += math.ceil(2 * (2 / tolerance) ** 2 * math.log(3 / risk))
    outputs = np.tile(np.arange(k)[:, None] / k, 999)
    result = papers.run(outputs, rs.MedianElimination(1.5, alpha, bounds=(-1, 1)))
    assert (result.selected, sizes(result)) == ([k - 1], wanted.tolist())


def test_median_elimination_halves_on_fresh_outputs_alone():
    stop, outputs = rs.MedianElimination(0.9, bounds=(0, 1)), np.tile(np.c_[:5] / 5, 999)
    last_stage = sizes(papers.run(outputs, stop))[2]
    outputs[3:, last_stage:] = [[0.501], [0.5]]
    assert papers.run(outputs, stop).selected == [3]


@pytest.mark.parametrize(
    "stop", [rs.Rinott(0.3), rs.Bootstrap(0.3), rs.Hoeffding(0.3, bounds=(-1, 1))], ids=repr
)
@pytest.mark.parametrize(("sign", "direction"), [(1, "maximize"), (-1, "minimize")])
@pytest.mark.parametrize("means", [[0.3, 0.45, 0.5, -0.4], [0.1, 0.15, 0.5, -0.4]])
def test_intervals_are_hsus_with_a_width_of_delta(stop, sign, direction, means):
    outputs = papers.continued(papers.sample(means, 0.1, 10), means, 999)
    result = papers.run(sign * outputs, stop, direction=direction)
    assert intervals(result, sign) == pytest.approx(hsu(means, np.add(means, 0.3)))
