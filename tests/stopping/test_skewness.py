import numpy as np
import pytest
from scipy import stats

from stopping.numerics import borrowing, skewness
from stopping.numerics.moments import Moments


def moments_of(rows):
    moments = Moments.empty(len(rows))
    moments.add(np.arange(len(rows)), np.array([len(row) for row in rows]), np.concatenate(rows))
    return moments


def test_the_skewness_is_scipys():
    outputs = np.random.default_rng(0).lognormal(size=(4, 12))
    assert skewness.of(moments_of(outputs)) == pytest.approx(stats.skew(outputs, 1, bias=False))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_common_skewness_is_clear(sign):
    outputs = sign * np.random.default_rng(0).standard_exponential((30, 10))
    assert skewness.is_clear(moments_of(outputs))


def test_rare_events_on_either_side_are_clear():
    outputs = np.random.default_rng(0).normal(size=(30, 10))
    outputs[:3, 0], outputs[3:6, 0] = 50, -50
    assert skewness.is_clear(moments_of(outputs))


@pytest.mark.parametrize("shape", [(2, 3), (2, 10), (20, 10), (500, 5), (20, 300)])
def test_normal_outputs_rarely_look_skewed(shape):
    rng = np.random.default_rng(0)
    assert sum(skewness.is_clear(moments_of(rng.normal(size=shape))) for _ in range(200)) <= 4


@pytest.mark.filterwarnings("error")
def test_huge_outputs_are_passed_over():
    assert not skewness.is_clear(moments_of(1e120 * np.random.default_rng(0).normal(size=(3, 10))))


@pytest.mark.parametrize("zeros", [1, 500])
def test_what_is_borrowed_does_not_shrink_with_the_number_of_borrowers(zeros):
    moments = moments_of([[0.0, 0, 0, 4], [0.0, 4, 0, 0], *[[0.0] * 4] * zeros])
    assert borrowing.variances(moments, assume_normal=False)[-1] == pytest.approx(4)


def test_a_constant_borrows_from_its_peers_and_not_from_penalties():
    moments = moments_of([[-1e6, 0, -1e6]] * 3 + [[-11.0, -10, -9], [-15.0] * 3])
    assert borrowing.variances(moments, assume_normal=False)[-1] == pytest.approx(1)
