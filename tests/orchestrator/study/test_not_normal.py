"""The default on outputs that are not normal. benchmarks/calibration has the long study."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import orchestrator as rs
from tests import laws
from tests.harness import Instance, drawn, slippage, trial
from tests.states import opening
from tests.synthetic import normal, run

QUICK = {"batch_size": 200}


@pytest.mark.parametrize(
    ("direction", "options"),
    [
        ("minimize", {}),
        ("maximize", {}),
        ("minimize", {"crn": True}),
        ("minimize", {"prior": "empirical"}),
    ],
    ids=str,
)
def test_a_rare_event_does_not_break_the_promise(direction, options):
    instances = laws.instances("rare loss", 20, direction, crn="crn" in options)
    trial(rs.PGS(1), instances, runs=40, **QUICK, **options).assert_risk(0.05, catches=0.3)


def test_it_does_if_the_outputs_are_assumed_normal():
    instances = laws.instances("rare loss", 20, "minimize")
    trial(rs.PGS(1), instances, runs=40, assume_normal=True, **QUICK).assert_risk_reaches(0.5)


def test_the_expected_loss_holds_too():
    instances = laws.instances("rare loss", 20, "minimize")
    trial(rs.EOC(0.2), instances, runs=30, **QUICK).assert_loss(0.2)


def test_and_so_does_a_subset():
    def is_bad(means, outcome):
        chosen = list(outcome.selected)
        return np.delete(means, chosen).max() > means[chosen].min() + 1

    instances = laws.instances("rare loss", 10, "minimize")
    trial(rs.PGS(1), instances, runs=25, target=2, is_bad=is_bad, **QUICK).assert_risk(0.05)


def test_a_crowd_of_normal_outputs_costs_next_to_nothing():
    guarded, assumed = (
        trial(rs.PGS(1, 0.1), drawn(60, spread=0.5), runs=20, n0=5, assume_normal=assume)
        for assume in (False, True)
    )
    assert guarded.replications.sum() <= 1.05 * assumed.replications.sum()


@pytest.mark.parametrize(
    ("k", "crn", "most"), [(2, False, [50, 50]), (12, False, [30, 10]), (12, True, [50, 50])]
)
def test_a_clear_leader_gets_thirty_replications_and_the_run_a_hundred_scenarios_or_outputs(
    k, crn, most
):
    for assume, expected in ((False, most), (True, [10, 10])):
        sample = normal(9.0 * (np.arange(k) == 0), 1, np.random.default_rng(0))
        counts = run(sample, k, rs.PGS(0.1), assume_normal=assume, crn=crn).counts
        assert [counts[0], counts[1:].max()] == expected


@pytest.mark.parametrize("crn", [False, True])
def test_a_best_that_is_much_noisier_than_the_rest_is_not_dropped(crn):
    instance = Instance(np.r_[0.3, -0.1 * np.arange(9)], np.r_[3, [0.3] * 9], 0.5 * crn)
    trial(rs.PGS(0.2), instance, runs=90, crn=crn, batch_size=30).assert_risk(0.05, catches=0.2)


def test_one_rough_lead_cannot_take_the_whole_risk():
    """At 3% it is within alpha. But its error is ten times delta, and it is one of 12."""
    means = np.r_[0, -0.018, [-9] * 10]
    for assume, delta, done in ((True, 0.001, True), (False, 0.001, False), (False, 0.018, True)):
        sample = opening(means + (delta > 0.01) * np.r_[0, 0.018, [0] * 10], 0.1, 200)
        outcome = run(sample, 12, rs.PGS(delta), n0=200, limit=2400, assume_normal=assume)
        assert 0.95 < outcome.value < 0.98
        assert outcome.guaranteed == done


def test_a_winner_that_never_varied_gets_more_and_says_what_could_hide():
    outcome = run(normal([9, 0], [0, 1], np.random.default_rng(0)), 2, rs.PGS(0.1))
    assert outcome.guaranteed
    assert outcome.columns["replications"][0] == 300
    rate = stats.beta.ppf(0.95, 1, 300)  # Clopper and Pearson's limit
    assert f"1 in {int(1 / rate)} " in outcome.notes[0]


@pytest.mark.parametrize("crn", [False, True])
def test_a_constant_beside_penalties_is_settled_quickly(crn):
    rng = np.random.default_rng(0)
    level, sd = np.array([-1, -2, -3, -10, -11, -15.0]), np.array([1, 1, 1, 1, 1, 0.0])
    rate = np.array([0.7, 0.6, 0.5, 0, 0, 0])
    z, u = rng.standard_normal(10**5), rng.random(10**5)

    def sample(i, j):
        at = j if crn else rng.integers(10**5, size=len(j))
        return level[i] + sd[i] * z[at] - 1e6 * (u[at] < rate[i])

    outcome = run(sample, 6, rs.PGS(0.5), crn=crn, limit=20_000)
    assert (outcome.guaranteed, outcome.selected) == (True, (3,))


@pytest.mark.parametrize("stop", [rs.KN(2), rs.Envelope(2), rs.NSGS(2), rs.Rinott(2)], ids=str)
def test_a_procedure_names_its_assumption_and_notes_where_it_fails(stop):
    rng = np.random.default_rng(0)
    skewed = run(lambda i, _: rng.lognormal(size=len(i)), 20, stop)
    assert skewed.promise.endswith("if the outputs are normal")
    assert "skewed" in skewed.notes[0]
    assert not run(normal(np.zeros(20), 1, rng), 20, stop).notes


def test_an_analysis_of_a_small_normal_sample_keeps_its_verdict_with_a_caution():
    rng = np.random.default_rng(0)
    data = {"a": rng.normal(5, 1, 8), "b": rng.normal(0, 1, 8)}
    default, assumed = (
        rs.analyze(data, direction="maximize", stop=rs.PGS(0.5), assume_normal=assume)
        for assume in (False, True)
    )
    assert (default.guaranteed, default.value) == (True, assumed.value)
    assert "only 8 replications" in default.notes[0]


def test_an_analysis_does_not_trust_a_leader_that_missed_the_tail():
    rng = np.random.default_rng(0)
    data = {f"plan {i}": rng.normal(3, 0.1, 100 if i else 12) for i in range(8)}
    for i in range(1, 8):
        data[f"plan {i}"][:8] += 100
    options = {"direction": "minimize", "stop": rs.PGS(1)}
    assert rs.analyze(data, assume_normal=True, **options).guaranteed
    result = rs.analyze(data, **options)
    assert not result.guaranteed
    assert result.table["next"][0] > 0


def test_the_worst_case_holds_on_the_hardest_problem():
    def is_bad(means, outcome):
        return means.max() - means[outcome.selected[0]] > outcome.worst_case

    result = trial(rs.PGS(0.05, 0.2), slippage(3, 0.3), runs=150, is_bad=is_bad, batch_size=50)
    result.assert_risk(0.2)


def test_the_worst_case_is_shown_in_words(tmp_path):
    options = {"direction": "maximize", "stop": rs.PGS(0.3), "workers": 0, "progress": False}
    result = rs.select(lambda x, rng: rng.normal(x), [0, 0.2, 0.4], seed=1, **options)
    assert 0.3 < result.worst_case < 3
    assert (
        "Worst case: whatever the true means are" in result.report(tmp_path / "r.html").read_text()
    )
    paired = rs.select(lambda x, rng: rng.normal(x, 1 + x), [0, 1], seed=1, crn=True, **options)
    assert 0 <= paired.worst_case < 3
    assert "beats this one" in paired.report(tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"crn": True},
        {"crn": "plug-in"},
        {"crn": "marginal"},
        {"prior": "empirical"},
        {"target": "ranking"},
        {"constraints": [rs.Constraint("x", at_least=9, tolerance=1)]},
    ],
    ids=str,
)
def test_a_leader_with_a_rare_loss_is_doubted_under_any_question(options):
    skewed = np.zeros(60)
    skewed[:6] = [-1, -2, -4, -8, -12, -20]
    rng, numbers = np.random.default_rng(0), np.tile(np.arange(60), 2)
    table = {"plan": np.repeat(["a", "b"], 60), "replication": numbers, "x": rng.normal(20, 1, 120)}
    table["y"] = np.append(skewed - skewed.mean() + 0.75, rng.normal(0, 0.1, 60))
    asked = {"direction": "maximize", "objective": "y", "stop": rs.PGS(0.1), **options}
    default, assumed = (rs.analyze(table, assume_normal=a, **asked) for a in (False, True))
    assert default.value < 0.95 < assumed.value
    assert not default.guaranteed


def downtime(rate, residue=0.0, **options):
    """The cheapest of eight levels. The first breaks its limit by an outage at ``rate``."""

    @rs.vectorized
    def model(level, rng):
        outage = (level == 1) * (rng.random(len(level)) < rate)
        return {
            "cost": rng.normal(10 * level),
            "down": rng.normal(level, residue) + 1000.0 * outage,
        }

    limit = rs.Constraint("down", at_most=8, tolerance=1)
    asked = {
        "direction": "minimize",
        "objective": "cost",
        "constraints": [limit],
        "stop": rs.PGS(2),
    }
    how = {"workers": 0, "progress": False, "audit": False, "batch_size": 100}
    return rs.select(model, rs.factorial(level=range(1, 9)), **asked, **how, **options)


@pytest.mark.filterwarnings("ignore:down")
@pytest.mark.parametrize("residue", [0, 1e-14])
def test_a_limit_on_an_output_that_has_not_varied_yet_is_not_taken_as_exact(residue):
    default, assumed = (
        [downtime(0.02, residue, seed=seed, assume_normal=a).best_index for seed in range(8)]
        for a in (False, True)
    )
    assert default == [1] * 8
    assert assumed.count(0) >= 4


def test_one_that_never_does_is_believed_after_300_replications_with_a_note():
    with pytest.warns(UserWarning, match="down: No alternative's outputs varied.* 300 replic"):
        result = downtime(0.0, seed=1)
    assert (result.guaranteed, result.best_index) == (True, 0)


@pytest.mark.filterwarnings("ignore:.*varied")
def test_it_searches_for_an_event_before_it_says_that_nothing_meets_a_limit():
    rng = np.random.default_rng(0)
    asked = {"objective": "y", "constraints": [rs.Constraint("won", at_least=1.5, tolerance=0.5)]}

    def sample(i, j):
        return {"y": rng.normal(size=len(i)), "won": 100.0 * (i == 1) * (j > 150) * (j % 10 == 0)}

    assert run(sample, 2, rs.PGS(0.5), batch_size=50, **asked).selected == (1,)


@pytest.mark.parametrize(
    ("by", "guaranteed", "note"),
    [
        (["plan", "short"], True, "rests on only"),
        ("plan", False, "add it to by"),
        (None, True, "fixed property"),
    ],
)
def test_an_analysis_takes_a_steady_limited_column_as_by_says(by, guaranteed, note):
    table = {"plan": np.repeat(["a", "b"], 5), "short": np.repeat([0, 1], 5)}
    table["y"] = np.random.default_rng(0).normal(np.repeat([10, 0], 5))
    asked = {"objective": "y", "constraints": [rs.Constraint("short", at_most=0.5, tolerance=0.1)]}
    result = rs.analyze(pd.DataFrame(table), by=by, direction="maximize", stop=rs.PGS(0.5), **asked)
    assert (result.best_index, result.guaranteed) == (0, guaranteed)
    assert note in " ".join(result.notes)
