import numpy as np
import pytest

from stopping.numerics import borrowing
from stopping.numerics.history import History
from stopping.numerics.moments import Moments


def batches(rng, k, offset=0.0):
    for _ in range(20):
        at = np.sort(rng.choice(k, rng.integers(1, k + 1), replace=False))
        count = rng.integers(1, 9, len(at))
        yield at, count, offset + rng.exponential(size=count.sum())


@pytest.mark.parametrize("offset", [0.0, 1e9])
def test_moments_and_history_agree_with_the_outputs_themselves(offset):
    moments, history, rows = Moments.empty(6), History(6), [[] for _ in range(6)]
    for at, count, outputs in batches(np.random.default_rng(0), 6, offset):
        moments.add(at, count, outputs)
        history.add(at, count, outputs)
        for i, output in zip(np.repeat(at, count), outputs, strict=True):
            rows[i].append(output)
    for i, row in enumerate(rows):
        centred = np.array(row) - offset
        assert history.row(i).tolist() == row
        assert moments.mean[i] - offset == pytest.approx(centred.mean(), abs=1e-6)
        assert moments.variance()[i] == pytest.approx(centred.var(ddof=1), rel=1e-6)
        assert moments.m3[i] == pytest.approx(((centred - centred.mean()) ** 3).sum(), rel=1e-4)


def test_equal_outputs_borrow_the_pooled_variance():
    moments = Moments.empty(2)
    for _ in range(2):
        moments.add(np.array([0, 1]), np.array([3, 3]), np.array([0.1, 0.1, 0.1, 1, 2, 3]))
    assert moments.m2[0] == 0
    assert borrowing.variances(moments, assume_normal=True) == pytest.approx([4 / 10, 4 / 5])


def test_a_noisy_penalty_is_not_pooled():
    moments = Moments.empty(3)
    moments.add(np.arange(3), np.full(3, 3), np.array([0, 0, 0, 1, 2, 3, 1e9, 5e9, 9e9]))
    assert borrowing.variances(moments, assume_normal=True)[0] == pytest.approx(2 / 4)
