import numpy as np
import pytest

from stopping import Posterior, pgs
from stopping.numerics.candidates import candidates, finalists


@pytest.mark.parametrize("seed", range(20))
def test_no_alternative_that_meets_the_rule_best_is_dropped(seed):
    rng = np.random.default_rng(seed)
    p = Posterior(rng.uniform(0, 1.5, 12), rng.uniform(0.01, 0.4, 12))
    chance, kept = pgs(p, range(12), 1.0), candidates(p, 1.0, 0.5)
    assert kept[0] == finalists(p, 1.0)[0] == p.mean.argmax()
    assert chance.argmax() in kept


@pytest.mark.parametrize("delta", [0, 2, 4])
def test_it_equals_the_quadratic_definition(delta):
    rng = np.random.default_rng(delta)
    mean, scale = rng.integers(0, 9, 60) / 2, rng.permutation(60) + 1.0

    def dominated(i):
        return any(mean[i] <= mean[j] - delta / 2 and scale[i] < scale[j] for j in range(60))

    expected = {i for i in range(60) if mean[i] >= mean.max() - delta and not dominated(i)}
    assert set(candidates(Posterior(mean, scale), delta, 0.5)) == expected


def test_of_exact_ties_one_stays():
    assert candidates(Posterior([0, 1, 1, 1], 1), 0, 0.05).tolist() == [1]
