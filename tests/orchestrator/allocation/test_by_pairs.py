import numpy as np
import pytest
from scipy import stats

from orchestrator import allocation
from orchestrator.allocation.auto_pairs import AutoPairs
from orchestrator.allocation.shares import apportion
from stopping.rules.eoc import EOC
from stopping.rules.pgs import PCS, PGS
from tests.harness import Instance, estimate, trial
from tests.states import evidence_of

NAMES = ["auto", "dpw", "greedy-ocba"]
ADAPTIVE = [name for name in allocation.NAMES if name != "equal"]
NOISE = np.random.default_rng(5).standard_normal((4, 40))
NOISE = (NOISE - NOISE.mean(axis=1, keepdims=True)) / NOISE.std(axis=1, ddof=1, keepdims=True)


def allocate(name, table, size, *, n=None, **options):
    evidence = evidence_of(table, n, **options)
    goal = evidence.goal
    plan = AutoPairs(goal.aim.delta) if name == "auto" else allocation.named(name, goal)
    return plan(evidence, size)


def test_largest_remainders():
    assert list(apportion(np.array([0.46, 0.0, 0.27, 0.27]), 4)) == [2, 0, 1, 1]
    assert list(apportion(np.zeros(2), 4)) == [2, 2]


def test_dpw_follows_its_formula():
    gaps, sds = np.array([0, 0.3, 0.4, 0.5]), np.array([1.0, 2.0, 1.0, 1.0])
    own = sds**2 / 40
    both = own[0] + own[1:]
    risk = stats.t.sf(gaps[1:] / np.sqrt(both), 39 * both**2 / (own[0] ** 2 + own[1:] ** 2))
    risk[risk < 0.05 / 3] = 0
    weights = np.append((risk * own[0] / both).max(), risk * own[1:] / both)
    counts = allocate("dpw", sds[:, None] * NOISE - gaps[:, None], 1004, assume_normal=True)
    np.testing.assert_allclose(counts, 1 + 1000 * weights / weights.sum(), atol=1)


@pytest.mark.parametrize("name", NAMES)
def test_pending_replications_and_costs_count(name):
    table = NOISE[:3] + np.array([[0.3], [0], [0]])
    even = allocate(name, table, 25)
    assert abs(even[1] - even[2]) <= 1
    assert allocate(name, table, 25, pending=[0, 100, 0])[1] < even[1]
    assert allocate(name, table, 25, costs=[1, 20, 1])[1] < even[1]


@pytest.mark.parametrize("name", ADAPTIVE)
def test_a_paired_difference_grows_on_its_shorter_side(name):
    assert list(allocate(name, NOISE[:2], 8, n=[40, 15], crn=True)) == [0, 8]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ADAPTIVE)
@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("stop", [PCS(), PGS(1e9), EOC(0.1)])
@pytest.mark.parametrize("gap", [0.0, 1e12])
def test_a_round_is_always_filled(name, crn, stop, gap):
    table = NOISE[[0, 0, 1]] + gap * np.arange(3)[:, None]
    for size in (1, 1000):
        counts = allocate(name, table, size, stop=stop, crn=crn)
        assert counts.sum() == size
        assert counts.min() >= 0


@pytest.mark.parametrize("options", [{}, {"crn": True, "target": 2}])
def test_each_needs_fewer_replications_than_equal(options):
    instance = Instance(-(np.arange(12.0) ** 2) / 8, 1.5, 0.5 * bool(options))

    def needed(name):
        return trial(PGS(0.1), instance, runs=12, allocation=name, batch_size=100, **options)

    equal = np.log(needed("equal").replications)
    for name in NAMES:
        saving, error = estimate(equal - np.log(needed(name).replications))
        assert saving > 2 * error
