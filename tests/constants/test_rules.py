"""Each rule stops just past its threshold, and not just short of it."""

import numpy as np
import pytest

import orchestrator as rs
from tests import papers
from tests.constants import formulas
from tests.constants.formulas import COSTS, MEANS, SDS, N
from tests.stopping import oracle

CLEAR = MEANS + np.array([0, 1, 0, 0, 0])  # the leader's risks are near the usual thresholds
SHORT, PAST = 0.9999, 1.0001
DELTAS = {"PGS": 0.2, "PCS": 0.0, "EOC": None}


def rule(name, risk, **options):
    return rs.PGS(0.2, risk, **options) if name == "PGS" else getattr(rs, name)(risk, **options)


def exact_risk(p, i, delta):
    return oracle.eoc(p, i) if delta is None else 1 - oracle.pgs(p, i, delta)


def risk_of(result, name):
    return result.value if name == "EOC" else 1 - result.value


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("precheck", [False, True])
@pytest.mark.parametrize("name", DELTAS)
def test_the_exact_check(name, precheck, known):
    risk = exact_risk(formulas.reference(CLEAR, SDS, N, known=known), 1, DELTAS[name])
    for factor in (SHORT, PAST):
        stop = rule(name, factor * risk, precheck=precheck)
        result = papers.analyze(CLEAR, SDS, N, stop, **formulas.variances(SDS, known))
        assert (result.selected, result.guaranteed) == ([1], factor > 1)
        assert risk_of(result, name) == pytest.approx(risk, rel=1e-5)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("check", ["bonferroni", "slepian"])
@pytest.mark.parametrize("name", DELTAS)
def test_a_check_by_a_bound(name, check, known):
    p = formulas.reference(CLEAR, SDS, N, known=known)
    bound = formulas.bound(p, 1, DELTAS[name], check)
    for factor in (SHORT, PAST):
        stop = rule(name, factor * bound, check=check)
        result = papers.analyze(CLEAR, SDS, N, stop, **formulas.variances(SDS, known))
        assert (result.reason == "rule") == (factor > 1)


@pytest.mark.parametrize("check", ["bonferroni", "slepian"])
@pytest.mark.parametrize("name", DELTAS)
def test_welchs_approximation_guarantees_nothing_that_the_exact_value_denies(name, check):
    p = formulas.reference([2.0, 0.0], 1, 4)
    bound, exact = formulas.bound(p, 0, DELTAS[name], check), exact_risk(p, 0, DELTAS[name])
    assert bound < SHORT * exact
    for factor in (SHORT, PAST):
        result = papers.analyze(p.mean, 1, 4, rule(name, factor * exact, check=check))
        assert (result.guaranteed, result.approximate) == (factor > 1, factor < 1)


@pytest.mark.parametrize("name", DELTAS)
def test_a_confidence_makes_the_monte_carlo_check_wait(name):
    """At this level the bound is seven standard errors, or some 25%, above the estimate."""
    risk = 1.15 * exact_risk(formulas.reference([0.7, 0], 1, 10), 0, DELTAS[name])
    for confidence in (None, 1 - 1e-12):
        stop = rule(name, risk, check="monte-carlo", confidence=confidence)
        assert papers.analyze([0.7, 0], 1, 10, stop).guaranteed == (confidence is None)


def test_the_monte_carlo_check_draws_enough_to_expect_twenty_bad_selections():
    """The true risk is just over alpha, so a stop is unconfirmed and reports its estimate."""
    outputs = papers.sample([1.375, 0], 1, 10)
    stop = rs.PCS(0.001, check="monte-carlo", precheck=False)
    results = [papers.first_stage(outputs, stop, variances=1, seed=s).result() for s in range(30)]
    assert not any(result.guaranteed for result in results)
    bad = np.array([(1 - result.value) * 20_000 for result in results if result.approximate])
    assert bad == pytest.approx(bad.round())
    assert np.gcd.reduce(bad.round().astype(int)) == 1


@pytest.mark.parametrize(
    ("means", "sds"),
    [([0.1, 0.08, 0.05, 0], [1, 0.7, 0.4, 0.05]), ([0.003, 0.002, 0.001, 0], [0.9, 0.8, 0.7, 0.7])],
)
def test_pgs_selects_the_best_mean_among_those_that_meet_it(means, sds):
    p = formulas.reference(means, sds, 10, known=True)
    risks = np.array([exact_risk(p, i, 0.6) for i in range(4)])
    chosen = set()
    for alpha in PAST * risks:
        result = papers.analyze(means, sds, 10, rs.PGS(0.6, alpha), variances=np.square(sds))
        assert (result.selected, result.guaranteed) == ([np.argmax(risks <= alpha)], True)
        chosen.add(result.best_index)
    assert len(chosen) > 1


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("costs", [np.ones(5), COSTS], ids=["equal costs", "unequal costs"])
def test_the_knowledge_gradient_stops_where_no_gain_exceeds_its_cost(costs, known):
    gain, spent = formulas.gradient(MEANS, SDS, N, known=known), costs @ N
    linear = (gain / costs).max()
    square = (gain / ((spent + costs) ** 2 - spent**2)).max()
    for factor in (SHORT, PAST):
        for cost in (factor * linear, lambda total, c=factor * square: c * total**2):
            stop, options = rs.KnowledgeGradient(cost), formulas.variances(SDS, known)
            result = papers.analyze(MEANS, SDS, N, stop, costs=costs, **options)
            assert (result.reason == "rule", result.guaranteed) == (factor > 1, False)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("loss", ["opportunity-cost", "zero-one"])
def test_value_of_information_buys_chick_and_inoues_second_stage(loss, known):
    stop = rs.ValueOfInformation(1e-6, loss=loss, two_stage=True)
    result = papers.analyze(MEANS, SDS, N, stop, costs=COSTS, **formulas.variances(SDS, known))
    wanted = formulas.demand(MEANS, SDS, N, 1e-6 * COSTS, loss, known=known) - N
    assert result.table["next"].tolist() == wanted.round().tolist()


@pytest.mark.parametrize("loss", ["opportunity-cost", "zero-one"])
def test_value_of_information_stops_when_less_than_half_a_replication_is_lacking(loss):
    cost = (formulas.demand(MEANS, SDS, N, COSTS, loss) / (N + 0.5)).max() ** 2
    for factor in (SHORT, PAST):
        stop = rs.ValueOfInformation(factor * cost, loss=loss)
        result = papers.analyze(MEANS, SDS, N, stop, costs=COSTS)
        assert (result.reason == "rule", result.guaranteed) == (factor > 1, False)


def test_a_budget_reports_the_exact_peoc():
    result = papers.analyze(MEANS, SDS, N, rs.Budget(N.sum()))
    assert result.reason == "rule"
    assert result.value == pytest.approx(oracle.eoc(formulas.reference(MEANS, SDS, N), 1))


@pytest.mark.parametrize(
    "allocation",
    [
        *("auto", "equal", "thompson", "ocba", "zero-one", "opportunity-cost"),
        *("knowledge-gradient", "dpw", "greedy-ocba"),
    ],
)
def test_under_any_allocation_a_run_ends_on_the_ppgs_of_its_own_outputs(allocation):
    """A posterior does not depend on how outputs were allocated, so this is the whole promise."""
    outputs = np.random.default_rng(0).normal(np.c_[MEANS], np.c_[SDS], (5, 3000))
    result = papers.run(outputs, rs.PGS(0.2, 0.1), allocation=allocation, batch_size=16)
    n = result.table["replications"].to_numpy()
    rows = [row[:count] for row, count in zip(outputs, n, strict=True)]
    p = formulas.reference([row.mean() for row in rows], [row.std(ddof=1) for row in rows], n)
    assert n.sum() > 50
    assert result.guaranteed
    assert 0.9 <= result.value == pytest.approx(oracle.pgs(p, result.best_index, 0.2), abs=1e-7)
