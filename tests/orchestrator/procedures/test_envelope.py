"""Envelope's bands, its split of alpha and its stop, against their definitions."""

import math

import numpy as np
import pytest

import orchestrator as rs
from orchestrator.procedures.bands import Band
from tests import papers
from tests.orchestrator.procedures.definitions import band_width, hsu, intervals


def limits(means, sds, n, alpha, n0, known):
    rivals = len(means) - 1
    odds = math.log(alpha / rivals) / math.log(alpha)  # of the upper bands' risk to the rest
    upper_risk = alpha * odds / (1 + odds)
    below = band_width((alpha - upper_risk) / rivals, n0, n, known=known)
    return means - sds * below, means + sds * band_width(upper_risk, n0, n, known=known)


def shortfalls(lower, upper):
    return np.array([np.delete(upper, i).max() - lower[i] for i in range(len(lower))])


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(("risk", "n0"), [(0.05, 3), (0.1, 10), (1e-5, 30)])
def test_a_band_is_lais_with_villes_bound_at_its_risk(risk, n0, known):
    n = np.array([n0, 2 * n0, 10_000])
    wanted = band_width(risk, n0, n, known=known)
    assert Band(risk, n0, known=known).width(n) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(("k", "alpha", "n0"), [(2, 0.05, 10), (30, 0.05, 10), (5, 0.2, 4)])
def test_it_stops_just_when_the_possible_shortfall_is_below_delta(k, alpha, n0, known):
    means, sds = np.linspace(0, 0.5, k), np.linspace(1, 2, k)
    possible = shortfalls(*limits(means, sds, n0, alpha, n0, known))
    options = {"variances": sds**2} if known else {}
    for factor in (0.9999, 1.0001):
        stop = rs.Envelope(factor * possible.min(), alpha)
        result = papers.first_stage(papers.sample(means, sds, n0), stop, **options).result()
        assert result.value == pytest.approx(possible.min(), rel=1e-6)
        assert (result.selected, result.guaranteed) == ([possible.argmin()], factor > 1)


@pytest.mark.parametrize(("sign", "direction"), [(1, "maximize"), (-1, "minimize")])
def test_a_run_ends_with_each_band_at_its_own_sample_size(sign, direction):
    outputs = np.random.default_rng(0).normal(np.c_[[0, 0.9, 1, -3]], 1, (4, 5000))
    result = papers.run(sign * outputs, rs.Envelope(0.5), direction=direction)
    n = result.table["replications"].to_numpy()
    rows = [row[:count] for row, count in zip(outputs, n, strict=True)]
    means, sds = np.array([(row.mean(), row.std(ddof=1)) for row in rows]).T
    lower, upper = limits(means, sds, n, 0.05, 10, known=False)
    assert len(set(n)) > 2
    assert result.value == pytest.approx(shortfalls(lower, upper).min(), rel=1e-6)
    assert result.value < 0.5
    assert intervals(result, sign) == pytest.approx(hsu(lower, upper), rel=1e-6)


@pytest.mark.parametrize("costs", [[1, 1, 1, 1], [9, 1, 1, 1], [1, 9, 9, 9]])
def test_on_steady_means_it_costs_little_more_than_the_cheapest_bar(costs):
    """The lead is clear. In a near tie, a cheap rival's narrow band can take it, at some cost."""
    means, n = np.array([0, -0.2, -0.3, -1]), np.arange(10, 20_000)
    lower, upper = limits(np.c_[means], 1, n, 0.05, 10, known=True)
    cheapest = min(
        np.dot(costs, [n[lower[0] > bar - 0.4][0], *(n[row < bar][0] for row in upper[1:])])
        for bar in np.linspace(0, 0.35, 50)
    )
    outputs = np.tile(np.c_[means], len(n))
    result = papers.run(outputs, rs.Envelope(0.4), variances=1, costs=costs)
    assert np.dot(costs, result.table["replications"]) == pytest.approx(cheapest, rel=0.1)
