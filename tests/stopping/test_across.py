import numpy as np
import pytest
from scipy import stats

from stopping.across import Across, Order


def weighted(weights):
    return Across("average", len(weights), np.array(weights) / np.sum(weights))


def test_the_cases_come_once_each_and_any_is_as_likely_to_be_first():
    orders = np.array([Order(Across("cases", 7), seed).of(np.arange(7))[0] for seed in range(2100)])
    assert (np.sort(orders) == np.arange(7)).all()
    for place in (0, 3):
        assert stats.chisquare(np.bincount(orders[:, place])).pvalue > 0.001


@pytest.mark.parametrize("seed", range(8))
def test_any_first_replications_follow_the_weights_and_all_are_met_in_time(seed):
    rng = np.random.default_rng(seed)
    across = weighted([*rng.uniform(0.02, 1, 5), 0])
    condition, visit = Order(across, seed).of(np.arange(3000))
    counts = np.cumsum(condition[:, None] == np.arange(6), axis=0)
    due = np.arange(1, 3001)[:, None] * across.weights
    assert (np.abs(counts - due) <= 1 + 5 * across.weights).all()
    assert np.array_equal(visit, counts[np.arange(3000), condition] - 1)
    assert set(condition[: int(across.to_meet_all)]) == set(condition) == set(range(5))


@pytest.mark.parametrize("across", [Across("average", 5), weighted([1, 5, 2, 0.1, 3])])
def test_an_order_does_not_depend_on_what_was_asked_before_and_can_be_inverted(across):
    whole, stepwise = Order(across, 3), Order(across, 3)
    condition, visit = whole.of(np.arange(500))
    assert [stepwise.of(np.array([j]))[0][0] for j in range(500)] == condition.tolist()
    assert whole.replication(condition, visit, 400).tolist() == [*range(400), *[-1] * 100]


def test_a_visit_keeps_its_random_numbers_when_conditions_are_added():
    def streams(across, count):
        order, j = Order(across, 5), np.arange(count)
        return dict(zip(zip(*order.of(j), strict=True), order.streams(j)[1], strict=True))

    before = streams(weighted([1, 2, 3]), 60)
    assert before.items() <= streams(weighted([2, 2, 1, 4]), 600).items()
    assert len(set(before.values())) == 60
