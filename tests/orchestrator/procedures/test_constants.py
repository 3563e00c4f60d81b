"""Constants and bands, against published tables and simulation."""

import math

import numpy as np
import pytest
from scipy import stats

from orchestrator.procedures.bands import Band
from orchestrator.procedures.constants import rinott
from tests.harness import LEVEL
from tests.orchestrator.procedures import definitions


@pytest.mark.parametrize(
    ("confidence", "n0", "k", "published"),
    [  # Banks, Carson, Nelson and Nicol, Discrete-Event System Simulation, 5th edition, Table A.12
        (0.90, 5, 2, 2.291),
        (0.90, 20, 10, 3.437),
        (0.95, 5, 10, 5.797),
        (0.95, 10, 2, 2.614),
        (0.95, 10, 8, 4.106),
        (0.95, 20, 10, 3.875),
        (0.95, 50, 2, 2.373),
        (0.975, 10, 8, 4.635),
    ],
)
def test_rinott_matches_the_table(confidence, n0, k, published):
    assert rinott(k, 1 - confidence, n0 - 1) == pytest.approx(published, rel=5e-4)


@pytest.mark.parametrize("df", [3, 9, 60, math.inf])
@pytest.mark.parametrize(("k", "alpha"), [(3, 0.2), (40, 0.01)])
def test_constants_solve_their_equations(k, alpha, df):
    assert rinott(k, alpha, df) == pytest.approx(definitions.rinott(k, alpha, df), rel=1e-6)


@pytest.mark.parametrize(("k", "df"), [(300, 2), (300, 9), (300, math.inf)])
def test_constants_give_their_risk_beyond_the_tables(k, df):
    rng, runs = np.random.default_rng(0), 5000
    z = rng.standard_normal((runs, k))
    if math.isinf(df):
        errors = z[:, 1:] - z[:, :1]
    else:
        spread = df / rng.chisquare(df, (runs, k))
        errors = z[:, 1:] * np.sqrt(spread[:, 1:] + spread[:, :1])
    low, high = stats.binom.interval(1 - LEVEL, runs, 0.2)
    assert low <= (errors.max(axis=1) > rinott(k, 0.2, df)).sum() <= high


@pytest.mark.parametrize("alpha", [0.5, 0.05, 1e-12])
def test_two_alternatives_of_known_variance_have_a_closed_form(alpha):
    assert rinott(2, alpha, math.inf) == pytest.approx(2**0.5 * stats.norm.isf(alpha), abs=1e-7)


@pytest.mark.parametrize(("m", "known"), [(3, False), (10, False), (10, True)])
def test_a_band_is_ever_crossed_at_most_at_its_risk_and_not_far_less(m, known):
    runs, risk, n = 4000, 0.1, np.arange(1, 1001)
    outputs = np.random.default_rng(m).standard_normal((runs, len(n)))
    mean = (outputs.cumsum(axis=1) / n)[:, m - 1 :]
    squares, n = (outputs**2).cumsum(axis=1)[:, m - 1 :], n[m - 1 :]
    sd = 1 if known else np.sqrt((squares - n * mean**2) / (n - 1))
    crossed = (mean >= sd * Band(risk, m, known=known).width(n)).any(axis=1).sum()
    assert runs * risk / 2 < crossed <= stats.binom.isf(LEVEL, runs, risk)


@pytest.mark.parametrize("m", [3, 10, 5000])
def test_size_inverts_width_at_a_tiny_risk(m):
    band, n = Band(1e-12, m, known=False), np.array([2.0, 50.0, 1e4]) * m
    assert band.size(3 * band.width(n), np.array(3.0)) == pytest.approx(n, rel=0.01)
