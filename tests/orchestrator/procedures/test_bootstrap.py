"""Bootstrap's quantile, stop and growth, on outputs whose bootstrap distribution is known."""

import math

import numpy as np
import pytest
from scipy import stats

import orchestrator as rs
from tests import papers

# A resample with B ones moves the difference by |B - 5| / sqrt(10 * 9), and B is binomial.
COIN = np.array([[0.5, 0.0] * 5, [0.0, 0.5] * 5])
STEP = 1 / math.sqrt(90)


@pytest.mark.parametrize("alpha", [0.01, 0.06, 0.16, 0.25, 0.45])
def test_the_error_is_the_quantile_of_the_binomial(alpha):
    steps = stats.binom.isf(alpha / 2, 10, 0.5) - 5
    result = papers.first_stage(COIN, rs.Bootstrap(9, alpha)).result()
    assert result.value == pytest.approx(steps * STEP)


@pytest.mark.parametrize(
    ("excess", "n"), [(0.9999, 10), (1.0001, 11), (1.3, math.ceil(9 * 1.3**2)), (3, 20)]
)
def test_it_stops_at_delta_or_grows_by_the_square_of_the_excess(excess, n):
    study = papers.first_stage(COIN, rs.Bootstrap(3 * STEP / excess, 0.06), batch_size=999)
    assert study.done == (n == 10)
    assert papers.counts(study.ask(), 2).tolist() == [n - 10] * 2


@pytest.mark.parametrize(("alpha", "resamples"), [(0.01, 2000), (0.25, 400)])
def test_twins_get_normal_errors_and_the_quantile_rests_on_enough_resamples(alpha, resamples):
    """The range of three independent normal errors passes the estimate with a beta chance."""
    outputs, runs = np.tile(papers.sample([0], 2, 10), (3, 1)), 60
    studies = (papers.first_stage(outputs, rs.Bootstrap(9, alpha), seed=s) for s in range(runs))
    errors = np.array([study.result().value for study in studies]) / (2 / math.sqrt(10))
    chances = stats.studentized_range.sf(errors, 3, np.inf)
    beyond = round(alpha * resamples)
    wanted = stats.beta(beyond, resamples + 1 - beyond)
    assert chances.mean() == pytest.approx(wanted.mean(), abs=3.3 * wanted.std() / math.sqrt(runs))
    assert chances.std() == pytest.approx(wanted.std(), rel=3.3 / math.sqrt(2 * runs))


def test_it_refuses_by_the_sample_that_the_error_points_to():
    with pytest.raises(ValueError, match=r"would need 2e\+09 replications"):
        papers.first_stage(COIN, rs.Bootstrap(3 * STEP / 1e4, 0.06))
