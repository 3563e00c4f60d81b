"""The harness passes a procedure that is right, and fails one that is not."""

import math

import numpy as np
import pytest

import orchestrator as rs
from tests.harness import Instance, drawn, slippage, trial

DELTA, ALPHA = 0.4, 0.2


def bechhofer(instances, *, told, runs=200, **options):
    """It is exact on two alternatives if the variance that it is ``told`` is the true one, 1."""
    stop = rs.Bechhofer(DELTA, ALPHA)
    return trial(stop, instances, runs=runs, variances=told, batch_size=999, **options)


@pytest.mark.parametrize("direction", ["maximize", "minimize"])
def test_a_right_procedure_passes(direction):
    result = bechhofer(slippage(2, DELTA), told=1, direction=direction)
    result.assert_risk(ALPHA, catches=0.35)
    result.assert_risk_reaches(ALPHA)


def test_a_wrong_procedure_fails():
    result = bechhofer(slippage(10, DELTA, base=0.3), told=0.2)
    assert result.guaranteed.all()
    with pytest.raises(AssertionError, match="bad selections"):
        result.assert_risk(ALPHA)


def test_a_wasteful_procedure_fails():
    with pytest.raises(AssertionError, match=r"only \d+ bad selections"):
        bechhofer(slippage(2, DELTA), told=6, runs=100).assert_risk_reaches(ALPHA)


def test_too_few_runs_fail():
    result = bechhofer(slippage(2, DELTA), told=1, runs=10)
    with pytest.raises(AssertionError, match=r"catch a risk of 0\.4 with chance 0\.05"):
        result.assert_risk(ALPHA, catches=0.4)
    with pytest.raises(AssertionError, match="too few"):
        result.assert_risk_reaches(ALPHA)


def test_a_loss_above_beta_fails():
    result = bechhofer(drawn(10, spread=0.5), told=0.01, runs=100)
    result.assert_loss(0.5)
    with pytest.raises(AssertionError, match="mean loss"):
        result.assert_loss(0.02)


@pytest.mark.parametrize(
    ("correlation", "expected"),
    [(0.0, 0.0), (0.7, 0.7), (-0.7, -0.7), (np.array([[1, 0.4], [0.4, 1]]), 0.4)],
)
def test_outputs_of_one_replication_have_the_correlation(correlation, expected):
    n = 4000
    sample = Instance(np.zeros(2), [1.0, 3.0], correlation).sampler(np.random.default_rng(0))
    first, second = (sample(np.full(n, i), np.arange(n)) for i in (0, 1))
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(expected, abs=4 / math.sqrt(n))
    assert second.std() == pytest.approx(3, rel=4 / math.sqrt(2 * n))
