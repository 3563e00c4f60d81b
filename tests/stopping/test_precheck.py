import numpy as np
import pytest

from stopping import Posterior, eoc, pgs
from stopping.numerics import precheck
from stopping.numerics.candidates import finalists
from tests.stopping import oracle


def near_the_end(rng, k):
    gap = rng.weibull(2, k) * 3
    gap -= gap.min()
    n = np.maximum(10, 5 * np.log(k) // (0.2 + gap) ** 2)
    return Posterior(-gap, rng.uniform(0.7, 1.3, k) / np.sqrt(n), n - 1)


def estimates_and_truths(p, delta, rng):
    at = finalists(p, delta)
    yield precheck.bad_selection(p, at, delta, rng), 1 - pgs(p, at, delta).max()
    yield precheck.opportunity_cost(p, at[0], rng), eoc(p, at[0])


@pytest.mark.parametrize("k", [2, 100, 5000])
def test_it_is_sharp_enough_to_spare_most_exact_checks(k):
    rng = np.random.default_rng(k)
    for estimate, truth in estimates_and_truths(near_the_end(rng, k), 0.2, rng):
        assert estimate.risk == pytest.approx(truth, rel=0.2)
        assert 0.6 * truth < estimate.least <= truth


def test_it_errs_toward_the_exact_check_on_nasty_posteriors():
    rng = np.random.default_rng(0)
    for k in [2, 3, 10, 300] * 10:
        p = Posterior(*oracle.nasty(rng, k))
        for estimate, truth in estimates_and_truths(p, rng.choice([0, 0.5]), rng):
            assert estimate.least <= truth + 1e-9
