"""What holds for every named allocation."""

import numpy as np
import pytest

from orchestrator.allocation import NAMES, named
from stopping.rules.budget import Budget
from stopping.rules.eoc import EOC
from stopping.rules.knowledge_gradient import KnowledgeGradient
from stopping.rules.pgs import PCS, PGS
from stopping.rules.value_of_information import ValueOfInformation
from stopping.validation import InputError
from tests.harness import Instance, drawn, trial
from tests.states import evidence, stack
from tests.synthetic import normal, run

ADAPTIVE = [name for name in NAMES if name not in ("equal", "dpw", "greedy-ocba")]
PRICED = [name for name in ADAPTIVE if name != "thompson"]
HARD = {
    "two": ([0, 1], 1, 3),
    "all tied": ([2, 2, 2, 2], 1, 10),
    "far apart": ([0, -1e9, -1e30], 1, 10_000),
    "exact leader": ([1, 0, 0.5], [0, 1, 1], 10),
    "exact rivals": ([1, 0, 1], [1, 0, 0], 10),
    "all exact": ([1, 1, 0], 0, 10),
    "wild scales": ([0, 1, 2], [1e-120, 1, 1e120], 5),
    "wild sizes": ([0, 0.01, 0.02], 1, [3, 10**9, 50]),
}


def plan(name, state, size, delta=0.1):
    return named(name, stack(2, {None: EOC(1), 0: PCS()}.get(delta) or PGS(delta)).goal)(
        state, size
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize("name", ADAPTIVE)
def test_a_round_is_filled_exactly(name, case):
    for known in (False, True):
        for delta in (None, 0.0, 0.1):
            for size in (1, 8, 20_001):
                counts = plan(name, evidence(*HARD[case], known=known), size, delta)
                assert (counts.dtype, counts.sum()) == (np.int64, size)
                assert counts.min() >= 0


@pytest.mark.parametrize("name", ADAPTIVE)
@pytest.mark.parametrize("delta", [None, 0.25])
def test_units_do_not_matter(name, delta):
    means, sds = np.array([0.0, 0.3, 0.7, 1.0]), np.array([2.0, 1.1, 1.7, 1.3])
    plans = [
        plan(name, evidence(unit * means, unit * sds, 10), 50, delta and unit * delta).tolist()
        for unit in (2.0**-400, 1.0, 2.0**400)
    ]
    assert plans[0] == plans[1] == plans[2]


@pytest.mark.parametrize("name", ADAPTIVE)
def test_pending_replications_count(name):
    counts = plan(name, evidence([1, 0.5, 0.5], 1, 10, pending=[0, 200, 0]), 100)
    assert counts[1] < counts[2] / 2


@pytest.mark.parametrize("name", PRICED)
def test_the_dearer_of_two_equals_gets_less(name):
    counts = plan(name, evidence([1, 0.5, 0.5], 1, 10, costs=[1, 25, 1]), 100)
    assert counts[1] < counts[2]


@pytest.mark.parametrize("name", ADAPTIVE)
def test_a_mean_known_exactly_is_not_sampled(name):
    assert plan(name, evidence([1, 0.9, 0.5], [0, 1, 1], 10, known=True), 40)[0] == 0


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "stop", [PCS(), EOC(0.02), Budget(150), KnowledgeGradient(1e-3), ValueOfInformation(1e-3)]
)
def test_any_rule_ends(name, stop):
    for variances in (None, 1.0):
        sample = normal([0, 0.2, 0.7], 1, np.random.default_rng(1))
        outcome = run(sample, 3, stop, allocation=name, variances=variances, limit=20_000)
        assert outcome.reason == "rule"


@pytest.mark.parametrize("name", NAMES)
def test_promise_is_kept(name):
    trial(PGS(0.3, 0.1), drawn(6), runs=60, allocation=name, batch_size=16).assert_risk(0.1)


def test_auto_beats_equal_allocation():
    auto, equal = (
        trial(PGS(0.2), drawn(50), runs=8, allocation=name, batch_size=32).replications
        for name in ("auto", "equal")
    )
    assert auto.mean() < equal.mean() / 2


@pytest.mark.parametrize("prior", ["reference", "empirical"])
def test_auto_is_not_fooled_by_runs_of_equal_outputs(prior):
    def successes(rng):
        return Instance(1 - rng.uniform(0.01, 0.2, 20), None)

    trial(PGS(0.01), successes, runs=20, batch_size=100, prior=prior).assert_risk(0.08)


def test_an_unknown_name_lists_the_known():
    with pytest.raises(InputError, match=r"'ocab'.*thompson, ocba"):
        run(None, 2, PCS(), allocation="ocab")
