"""Budget, KnowledgeGradient and ValueOfInformation."""

import math

import numpy as np
import pytest
from scipy import stats

import stopping
from orchestrator.allocation import NAMES
from stopping.rules.budget import Budget
from stopping.rules.knowledge_gradient import KnowledgeGradient
from stopping.rules.pgs import PGS
from stopping.rules.value_of_information import ValueOfInformation
from stopping.validation import InputError
from tests.states import opening
from tests.synthetic import normal, run
from tests.toys import assert_same, select


def close(stop, **options):
    return run(normal([0, 0.1, 0.2], 1, np.random.default_rng(3)), 3, stop, **options)


@pytest.mark.parametrize("stop", [Budget(60), KnowledgeGradient(1e-3), ValueOfInformation(1e-3)])
def test_nothing_is_promised_and_the_peoc_is_reported(stop):
    outcome = close(stop)
    table = outcome.columns
    posterior = stopping.Posterior(table["mean"], table["stderr"], table["replications"] - 1)
    assert outcome.value == pytest.approx(stopping.eoc(posterior, outcome.selected[0]))
    assert (outcome.reason, outcome.guaranteed, outcome.threshold) == ("rule", False, None)
    assert "promises no threshold" in outcome.promise


def test_a_limit_does_not_claim_that_the_budget_was_spent():
    assert "spent" not in close(Budget(1000), limit=50).promise


@pytest.mark.parametrize("allocation", NAMES)
@pytest.mark.parametrize("budget", [30, 31, 77])
def test_a_budget_is_spent_exactly(allocation, budget):
    assert close(Budget(budget), allocation=allocation).replications == budget


def test_the_gradient_rule_stops_where_gain_meets_cost():
    step = 2 / math.sqrt(10 * 11)
    gain = stats.t(9, -0.3, step).expect(lambda x: x, lb=0)

    def stops_at_once(cost, **options):
        sample = opening([0, 0.3], [2, 1])
        return run(sample, 2, KnowledgeGradient(cost), limit=21, **options).replications == 20

    assert stops_at_once(1.001 * gain)
    assert not stops_at_once(0.999 * gain)
    assert stops_at_once(0.501 * gain, costs=[2, 1])
    assert not stops_at_once(0.499 * gain, costs=[2, 1])
    assert stops_at_once(lambda n: 1.001 * gain * n**2 / 41)
    assert not stops_at_once(lambda n: 0.999 * gain * n**2 / 41)


@pytest.mark.parametrize("costs", [None, [0.5, 3, 1.25]])
def test_a_linear_function_is_a_linear_cost(costs):
    linear = close(KnowledgeGradient(1e-5), costs=costs)
    assert linear.replications > 30
    assert close(KnowledgeGradient(lambda n: 1e-5 * n), costs=costs).trace == linear.trace
    assert (
        close(KnowledgeGradient(1e-5), costs=costs, allocation="knowledge-gradient").trace
        == linear.trace
    )


def test_an_infinite_cost_is_a_budget():
    stop = KnowledgeGradient(lambda total: 0 if total <= 203 else math.inf)
    assert close(stop).replications == 203
    costs = np.array([0.5, 3, 1.25])
    assert 200 < costs @ close(stop, costs=costs).columns["replications"] <= 203


def test_a_cost_may_overflow():
    assert close(KnowledgeGradient(lambda n: 1e-9 * math.exp(n / 5))).reason == "rule"


def test_two_stages_follow_theorem_4():
    precision, variances, costs = 10 / 5, np.array([4, 1]), np.array([1e-4, 3e-4])
    gamma = precision**1.5 * 0.5 * stats.norm.pdf(precision**0.5 * 0.5)
    stop = ValueOfInformation(1e-4, loss="zero-one", two_stage=True)
    outcome = run(opening([0, 0.5], [2, 1]), 2, stop, variances=variances, costs=[1, 3])
    wanted = np.sqrt(gamma * variances / (2 * costs))
    assert outcome.columns["replications"].tolist() == np.rint(wanted).tolist()
    assert len(outcome.trace) == 2


@pytest.mark.parametrize("rule", [KnowledgeGradient, ValueOfInformation])
def test_cheaper_replications_buy_more(rule):
    assert 30 == close(rule(1.0)).replications < close(rule(1e-5)).replications


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Budget(29), "first stage"),
        (lambda: Budget(50.5), "whole number"),
        (lambda: KnowledgeGradient(0), "above 0"),
        (lambda: KnowledgeGradient(lambda n: None), "must return a number"),
        (lambda: KnowledgeGradient(lambda n: math.nan), "must return a number"),
        (lambda: KnowledgeGradient(lambda n: 1 / n), "falls"),
        (lambda: KnowledgeGradient(lambda n: math.inf), "first stage"),
        (lambda: ValueOfInformation(1, loss="linear"), "zero-one"),
        (lambda: ValueOfInformation(1e-30, two_stage=True), "Raise the cost"),
    ],
)
def test_bad_settings_are_explained(make, message):
    with pytest.raises(InputError, match=message):
        close(make())


@pytest.mark.parametrize("allocation", NAMES)
@pytest.mark.parametrize("costs", [[0.1, 0.1, 0.1], [0.5, 3, 1.25], [1, 1, 40]])
def test_a_budget_by_cost_is_spent_down_to_the_cheapest_replication(allocation, costs):
    for total in np.sum(costs) * np.array([10, 10.3, 37.7]):
        outcome = close(Budget(total, by_cost=True), costs=costs, allocation=allocation)
        left = total - outcome.columns["replications"] @ costs
        assert outcome.reason == "rule"
        assert -1e-9 < left < min(costs) - 1e-9


def test_two_stages_on_a_budget_by_cost_follow_corollary_5():
    """Two alternatives end with sizes in proportion to deviation over the root of cost."""
    options = {"costs": [4, 1], "variances": [1, 9], "allocation": "zero-one", "batch_size": 10**6}
    outcome = run(opening([0, 0.05], [1, 3]), 2, Budget(10_000, by_cost=True), **options)
    assert outcome.columns["replications"] == pytest.approx([1000, 6000], abs=3)


def test_a_budget_by_cost_needs_costs_and_a_first_stage():
    with pytest.raises(InputError, match="needs costs"):
        close(Budget(100, by_cost=True))
    with pytest.raises(InputError, match="first stage, which takes 60"):
        close(Budget(59.5, by_cost=True), costs=2)


@pytest.mark.parametrize("first", [PGS(0.01), ValueOfInformation(1e-3, two_stage=True)], ids=str)
def test_a_resumed_run_gets_its_second_stage_once(first, tmp_path):
    stop = ValueOfInformation(1e-6, two_stage=True)
    before = select(stop=first, run_dir=tmp_path / "a", max_replications=100)
    select(stop=first, run_dir=tmp_path / "b", max_replications=100)
    whole = select(stop=stop, run_dir=tmp_path / "a")
    assert whole.replications > 10 * before.replications
    cut = select(stop=stop, run_dir=tmp_path / "b", max_replications=whole.replications // 2)
    assert cut.reason == "max_replications"
    assert_same(select(stop=stop, run_dir=tmp_path / "b"), whole)
