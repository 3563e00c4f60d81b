import numpy as np
import pytest

from stopping import skewness
from tests.states import evidence_of


def notes(outputs):
    return skewness.notes(evidence_of(outputs))


@pytest.mark.parametrize("sign", [1, -1])
def test_small_skewed_samples_warn(sign):
    (note,) = notes(sign * np.random.default_rng(0).lognormal(size=(30, 10)))
    assert "batch_means" in note
    assert "n0=" in note


def test_large_samples_and_batch_means_do_not():
    outputs = np.random.default_rng(0).standard_exponential((30, 1000))
    assert notes(outputs) == notes(outputs.reshape(30, 10, 100).mean(axis=2)) == ()


def test_hopeless_alternatives_do_not_count():
    rng = np.random.default_rng(0)
    assert notes(np.vstack([rng.normal(99, 1, (2, 10)), rng.lognormal(size=(50, 10))])) == ()


@pytest.mark.parametrize("shape", [(2, 3), (2, 10), (20, 10), (500, 5)])
def test_normal_outputs_rarely_warn(shape):
    rng = np.random.default_rng(0)
    assert sum(len(notes(rng.normal(size=shape))) for _ in range(200)) <= 4


@pytest.mark.filterwarnings("error")
def test_equal_and_huge_outputs_are_passed_over():
    assert notes(np.ones((3, 10))) == ()
    assert notes(1e120 * np.random.default_rng(0).normal(size=(3, 10))) == ()
