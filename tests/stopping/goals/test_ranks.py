import numpy as np
import pytest
from scipy import stats

from orchestrator.allocation import NAMES
from orchestrator.study.core import StudyCore
from orchestrator.study.settings import Settings
from stopping.rules.budget import Budget
from stopping.rules.eoc import EOC
from stopping.rules.knowledge_gradient import KnowledgeGradient
from stopping.rules.pgs import PCS, PGS
from stopping.targets import Ranks, Target
from stopping.validation import InputError
from tests import synthetic
from tests.harness import Instance, drawn, trial
from tests.states import evidence_of, stack


def run(instance, stop, **options):
    sample = instance.sampler(np.random.default_rng(0))
    return synthetic.run(sample, len(instance.means), stop, **{"limit": 30_000} | options)


@pytest.mark.parametrize("correlation", [-0.9, 0.7])
def test_the_default_keeps_its_promise(correlation):
    instances = drawn(8, spread=0.5, correlation=correlation)
    result = trial(PGS(0.2, 0.1), instances, runs=80, crn=True, batch_size=60)
    result.assert_risk(0.1)
    assert result.guaranteed.all()


def test_the_default_keeps_its_promise_of_opportunity_cost():
    instances = drawn(8, spread=0.5, correlation=0.5)
    trial(EOC(0.02), instances, runs=80, crn=True, batch_size=60).assert_loss(0.02)


@pytest.mark.parametrize("crn", [False, True])
def test_an_ordered_subset_keeps_its_promise(crn):
    def is_bad(means, outcome):
        rest = np.delete(means, outcome.selected).max()
        placed = np.append(means[list(outcome.selected)], rest)
        return (placed - np.minimum.accumulate(placed)).max() > 0.25

    options = {"crn": crn, "target": Ranks([1, 2, 3], ordered=True), "batch_size": 100}
    instances = drawn(6, correlation=0.5 * crn)
    result = trial(PGS(0.25, 0.1), instances, runs=50, is_bad=is_bad, **options)
    result.assert_risk(0.1)
    assert result.guaranteed.all()


def test_rare_failures_on_common_numbers_keep_the_promise():
    def instances(rng):
        return Instance(rng.uniform(0.8, 0.99, 10), None, 1.0)

    result = trial(PGS(0.01), instances, runs=60, crn=True, n0=20, batch_size=200)
    judged = result.guaranteed  # the others saw no failure at all, and said so
    assert judged.sum() > 45
    result.bad[~judged] = False
    result.assert_risk(0.05)


@pytest.mark.parametrize("direction", ["maximize", "minimize"])
@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize(
    ("target", "ranks"), [(2, [1, 2]), ("median", [3]), ("ranking", [1, 2, 3, 4, 5])]
)
def test_the_selection_is_in_rank_order(target, ranks, crn, direction):
    means = np.array([4.0, 0.0, 8.0, 2.0, 6.0])
    outcome = run(Instance(means), PCS(0.001), target=target, crn=crn, direction=direction)
    order = np.argsort(means if direction == "minimize" else -means)
    assert outcome.selected == tuple(order[np.array(ranks) - 1])
    assert list(outcome.columns["rank"][order]) == [1, 2, 3, 4, 5]
    assert ("pgs" in outcome.columns) == ("eoc" in outcome.columns) == (not crn)


@pytest.mark.parametrize(
    ("options", "guaranteed"),
    [
        ({"crn": True}, True),
        ({"crn": True, "variances": 0.5 + 0.5 * np.eye(4)}, True),
        ({"crn": "plug-in"}, False),
        ({"crn": "marginal"}, False),
        ({"target": 2}, True),
    ],
)
@pytest.mark.parametrize("stop", [PGS(0.1), EOC(0.01)])
def test_only_true_bounds_are_guaranteed(stop, options, guaranteed):
    outcome = run(Instance(np.arange(4) / 3, 1.0, 0.5 * ("crn" in options)), stop, **options)
    assert outcome.reason == "rule"
    assert (outcome.guaranteed, outcome.approximate) == (guaranteed, not guaranteed)


@pytest.mark.parametrize("posterior", [True, "plug-in", "marginal", "known"])
@pytest.mark.parametrize("stop", [PGS(0.1), EOC(0.02), PCS()])
def test_duplicates_perfect_correlation_and_constants_end(stop, posterior):
    sds = np.array([1.0, 1.0, 1.0, 2.0, 0.0])
    options = {"variances": np.outer(sds, sds)} if posterior == "known" else {}
    crn = posterior == "known" or posterior
    instance = Instance(np.array([1.0, 1.0, 0.5, 0.0, 0.0]), sds, 1.0)
    outcome = run(instance, stop, crn=crn, batch_size=100, **options)
    assert outcome.reason == "rule"
    assert outcome.selected[0] in (0, 1)
    if stop == PCS() and posterior is True:
        assert not outcome.guaranteed
        assert "tied" in outcome.notes[0]
        assert "but for a tie" in outcome.promise


@pytest.mark.parametrize("options", [{"crn": True}, {"crn": "plug-in"}, {"target": 2}])
def test_units_change_nothing(options):
    def outcome(unit, offset=0.0):
        instance = Instance(offset + unit * np.arange(5) / 4, unit, 0.5 * ("crn" in options))
        return run(instance, PGS(0.1 * unit), batch_size=40, **options)

    plain = outcome(1.0)
    for other in (outcome(2.0**-200), outcome(2.0**200), outcome(1.0, 1e7)):
        assert (other.selected, other.replications) == (plain.selected, plain.replications)


@pytest.mark.parametrize("crn", [False, True])
def test_a_budget_is_spent_and_promises_no_threshold(crn):
    outcome = run(Instance(np.arange(5.0)), Budget(133), crn=crn, target=2)
    assert (outcome.replications, outcome.selected) == (133, (4, 3))
    assert not outcome.guaranteed


def test_a_limit_gives_the_present_selection_without_a_guarantee():
    outcome = run(Instance(np.zeros(30)), PCS(), target=10, limit=400)
    assert len(outcome.selected) == 10
    assert not outcome.guaranteed
    assert 0 <= outcome.value < 0.95


def test_a_replayed_run_ends_the_same():
    table = np.random.default_rng(2).standard_normal((7, 5000))
    table = table[:6] + table[6] + np.arange(6)[:, None] / 5
    settings = Settings(
        k=6, direction="maximize", stop=PGS(0.05), seed=0, batch_size=30, crn=True, target=2
    )

    def finish(stored):
        study, steps = StudyCore(settings), []
        while not study.done:
            round_ = study.rounds[0]
            synthetic.fill(round_, table[round_.rows(0, round_.size)])
            if stored:
                study.advance(stored.pop(0))
            else:
                steps.append(study.advance())
        return study.finish("unfinished"), steps

    whole, steps = finish([])
    assert finish(steps[: len(steps) // 2])[0].trace == whole.trace


def test_thousands_of_alternatives_need_only_ten_replications_each():
    means = np.random.default_rng(0).normal(0, 2, 3000)
    outcome = run(Instance(means, 1.0, 0.8), PGS(0.3), crn=True, limit=10**6)
    assert outcome.guaranteed
    assert means[outcome.selected[0]] > means.max() - 0.3
    assert np.median(outcome.columns["replications"]) == 10


@pytest.mark.parametrize(
    ("stop", "options", "words"),
    [
        (PCS(), {"crn": "yes"}, "crn must be"),
        (PCS(), {"crn": 1}, "crn must be"),
        (PCS(), {"crn": "plug-in", "n0": 3}, "n0 of at least"),
        (PCS(), {"crn": True, "variances": 1.0}, "covariance matrix"),
        (PCS(), {"crn": True, "variances": 2 * np.eye(4) - 1}, "negative eigenvalue"),
        (PCS(), {"crn": True, "variances": np.tri(4)}, "not symmetric"),
    ],
)
def test_what_has_no_meaning_is_refused(stop, options, words):
    with pytest.raises(InputError, match=words):
        run(Instance(np.arange(4.0)), stop, **options)


def test_huge_targets_are_refused_or_thinned():
    for changes in ({"crn": True, "target": 1000}, {"target": "ranking"}):
        with pytest.raises(InputError, match="limit"):
            stack(57_624, **changes)
    assert Target.of(20_000, 57_624).pair_count > 10**8
    assert not stack(57_624, target=20_000).goal.pairs.complete


@pytest.mark.parametrize("stop", [PGS(0.3), Budget(300)])
def test_a_huge_penalty_in_first_place_leaves_the_others_in_order(stop):
    instance = Instance(np.array([-1e30, 0.0, 2.0, 1.0]), np.array([0.0, 1, 1, 1]), 0.5)
    outcome = run(instance, stop, crn=True, allocation="equal", limit=2000)
    assert (outcome.reason, outcome.selected) == ("rule", (2,))
    assert outcome.columns["rank"].tolist() == [4, 3, 1, 2]


@pytest.mark.parametrize("crn", [True, "plug-in"])
def test_a_noisy_penalty_lends_no_jump_to_duplicates(crn):
    noise = np.random.default_rng(0).standard_normal((2, 5000))
    outputs = np.array([noise[0], noise[0], -1e9 * (9 + noise[1])])
    outcome = synthetic.run(lambda i, j: outputs[i, j], 3, PGS(0.3), crn=crn, limit=2000)
    assert outcome.reason == "rule"


PAIRED = {"crn": True}, {"target": 3}, {"crn": True, "target": "median"}, {"crn": "plug-in"}


@pytest.mark.parametrize("allocation", NAMES)
@pytest.mark.parametrize("options", PAIRED, ids=str)
def test_every_allocation_ends_and_spares_the_hopeless(allocation, options):
    means = np.array([9.0, 8.7, 8.3, 8.0, 7.6, 0.0, -1.0])
    instance = Instance(means, 1.5, 0.5 * ("crn" in options))
    options = {"allocation": allocation, "batch_size": 20, "assume_normal": True, **options}
    outcome = run(instance, PGS(0.15), **options)
    assert outcome.reason == "rule"
    counts = outcome.columns["replications"]
    # The knowledge gradient of a t tail falls only as a power, also for the single best.
    most = 12 if allocation == "knowledge-gradient" else 10
    assert allocation == "equal" or counts[-1] <= most < counts.max()


def test_thompson_goes_to_the_cut_and_not_to_the_best():
    instance = Instance(np.array([20.0, 1.0, 0.9, -20.0]))
    outcome = run(instance, Budget(400), target=2, allocation="thompson")
    assert outcome.columns["replications"][[0, 3]].tolist() == [10, 10]


@pytest.mark.parametrize("options", PAIRED, ids=str)
def test_a_rule_of_ones_own_selects_the_target(options):
    outcome = run(
        Instance(np.arange(5.0) * 3), lambda s: bool(s.replications.sum() > 70), **options
    )
    assert outcome.selected == {None: (4,), 3: (4, 3, 2), "median": (2,)}[options.get("target")]
    assert (outcome.reason, outcome.guaranteed) == ("rule", False)
    assert outcome.columns["rank"].tolist() == [5, 4, 3, 2, 1]


def test_the_gradient_under_crn_is_that_of_the_paired_difference():
    table = np.random.default_rng(1).standard_normal((2, 20))
    table[1] += table[0] * 3
    table[0] *= 3.5
    difference = table[0, :12] - table[1, :12]
    step = difference.std(ddof=1) / np.sqrt(12 * 13)
    gain = stats.t(11, -abs(difference.mean()), step).expect(lambda x: x, lb=0)
    for factor in (0.999, 1.001):
        stop = KnowledgeGradient(factor * gain)
        evidence = evidence_of(table, [20, 12], crn=True, stop=stop)
        assert stop.decide(evidence).stop == (factor > 1)


def test_the_gradient_under_crn_buys_more_when_replications_are_cheap():
    instance = Instance(np.array([0, 0.05, 0.1]), 1.0, 0.5)
    dear, cheap = (run(instance, KnowledgeGradient(c), crn=True) for c in (1, 1e-12))
    assert 30 == dear.replications < cheap.replications
    assert cheap.reason == "rule"


@pytest.mark.parametrize("delta", [0.05, None])
def test_monte_carlo_under_crn_finds_the_joint_risk_that_the_sum_overstates(delta):
    """Five rivals that move almost as one are hardly more of a threat than one of them."""
    covariance = np.eye(6)
    covariance[1:, 1:] = 0.9 + 0.1 * np.eye(5)
    table = np.repeat([[0.0]] + [[-0.7]] * 5, 10, axis=1)
    contrast = np.eye(6)[1:] - np.eye(6)[0]
    spread = contrast @ covariance @ contrast.T / 10
    lead = np.random.default_rng(0).multivariate_normal([-0.7] * 5, spread, 400_000).max(axis=1)
    losses = np.maximum(lead, 0) if delta is None else lead > delta
    truth, error = losses.mean(), losses.std() / np.sqrt(10_000)

    def verdict(limit, check):
        stop = EOC(limit, check=check) if delta is None else PGS(delta, limit, check=check)
        return stop.decide(evidence_of(table, crn=True, variances=covariance, stop=stop))

    drawn = verdict(1.5 * truth, "monte-carlo")
    assert (drawn.stop, drawn.approximate, drawn.guaranteed) == (True, True, False)
    assert drawn.risk.value == pytest.approx(truth, abs=4 * error)
    assert not verdict(1.5 * truth, "exact").stop
    assert not verdict(0.8 * truth, "monte-carlo").stop
    assert verdict(0.49, "monte-carlo").guaranteed
