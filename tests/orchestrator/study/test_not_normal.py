"""The default on outputs that are not normal. benchmarks/calibration.py has the long study."""

import numpy as np
import pytest
from scipy import stats

import orchestrator as rs
from tests import laws
from tests.harness import drawn, slippage, trial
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


def test_normal_outputs_with_an_ample_leader_are_treated_as_before():
    guarded, assumed = (
        trial(rs.PGS(0.1), drawn(30, spread=0.3), runs=5, assume_normal=assume, batch_size=50)
        for assume in (False, True)
    )
    assert guarded.replications.tolist() == assumed.replications.tolist()


def test_a_leader_among_many_normal_contenders_needs_no_thirty_replications():
    guarded, assumed = (
        trial(rs.PGS(1, 0.1), drawn(60, spread=0.5), runs=8, n0=5, assume_normal=assume)
        for assume in (False, True)
    )
    assert guarded.replications.tolist() == assumed.replications.tolist()


def test_a_clear_leader_still_gets_thirty_replications():
    for assume, least in ((False, 30), (True, 10)):
        sample = normal([9, 0, 0, 0], 1, np.random.default_rng(0))
        outcome = run(sample, 4, rs.PGS(0.1), assume_normal=assume)
        assert outcome.columns["replications"].tolist() == [least, 10, 10, 10]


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
    assert paired.worst_case is None


@pytest.mark.parametrize(("lead", "guaranteed"), [(1.2, False), (6.0, True)])
def test_a_narrow_lead_on_small_skewed_samples_is_not_yet_believed(lead, guaranteed):
    outputs = np.zeros(60)
    outputs[:6] = [1, 2, 4, 8, 12, 20]
    data = {"a": outputs + lead, "b": outputs}
    result = rs.analyze(data, direction="maximize", stop=rs.PGS(0.1))
    assert result.value > 0.95
    assert result.guaranteed == guaranteed
    assert result.table["next"].tolist() == ([0, 0] if guaranteed else [30, 30])


@pytest.mark.parametrize(("lead", "guaranteed"), [(1.1, False), (9.0, True)])
@pytest.mark.parametrize(
    "options",
    [
        {"crn": True},
        {"target": "ranking"},
        {"constraints": [rs.Constraint("x", at_least=9, tolerance=1)]},
    ],
    ids=lambda options: next(iter(options)),
)
def test_nor_is_it_under_any_other_question(options, lead, guaranteed):
    skewed = np.zeros(60)
    skewed[:6] = [-1, -2, -4, -8, -12, -20]
    rng, numbers = np.random.default_rng(0), np.tile(np.arange(60), 2)
    table = {"plan": np.repeat(["a", "b"], 60), "replication": numbers, "x": rng.normal(20, 1, 120)}
    table["y"] = np.append(skewed - skewed.mean() + lead, rng.normal(0, 0.1, 60))
    result = rs.analyze(table, direction="maximize", objective="y", stop=rs.PGS(0.1), **options)
    assert result.value > 0.95
    assert result.guaranteed == guaranteed
