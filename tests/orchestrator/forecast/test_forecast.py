"""What ``Result.forecast`` says, against closed forms and against what runs then take."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import orchestrator as rs
from orchestrator.cli import app
from orchestrator.forecast import play as playing
from orchestrator.forecast.outputs import made_up_for
from orchestrator.result import findings_of
from tests.toys import noisy, select

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

BOWL = [-0.02 * (x - 6) ** 2 for x in range(12)]


def pilot_of(result):
    return findings_of(result).answer.pilot


def test_the_table_begins_with_the_runs_own_delta_and_grows_as_delta_shrinks():
    table = select(noisy, BOWL, max_replications=200).forecast()
    assert list(table) == ["delta", "replications", "low", "high", "cpu_seconds"]
    assert table["delta"].tolist() == [0.1, 0.4, 0.2, 0.05]
    assert table.sort_values("delta")["replications"].is_monotonic_decreasing
    assert table.eval("0 <= low < replications < high").all()
    assert (table["cpu_seconds"] > 0).all()


def test_the_range_mostly_holds_what_the_run_then_takes():
    held = []
    for seed in range(20):
        options = {"seed": seed, "stop": rs.PGS(0.2), "audit": False}
        row = select(noisy, BOWL, max_replications=120, **options).forecast([0.2]).iloc[0]
        true = select(noisy, BOWL, **options).replications - 120
        held.append((row["low"] <= true <= row["high"], row["high"] / row["low"]))
    share, span = np.mean(held, axis=0)[0], np.median(held, axis=0)[1]
    assert share >= 0.8 - 2 * np.sqrt(0.8 * 0.2 / 20)
    assert span < 10


@pytest.mark.parametrize("half_width", [0.1, 0.002])
def test_precision_takes_what_the_normal_formula_says(half_width):
    """The finer one is far beyond what a play may hold, so it goes by batches."""
    options = {"stop": rs.Precision(0.001), "assume_normal": True, "n0": 300}
    pilot = select(noisy, [0.0, 1.0], max_replications=600, **options)
    variances = pilot.table["stderr"] ** 2 * 300
    needed = (stats.norm.isf(0.05 / 4) / half_width) ** 2 * variances.sum()
    found = pilot.forecast([half_width])["replications"][0]
    assert found + 600 == pytest.approx(needed, rel=0.15)


def test_pairing_is_carried_into_the_forecast():
    def model(mu, rng):
        return mu + 10 * rng.standard_normal() + mu * rng.standard_normal()

    row = select(model, crn=True, max_replications=60).forecast([0.1]).iloc[0]
    true = select(model, crn=True).replications - 60
    assert row["low"] <= true <= row["high"] < 1000  # unpaired, it takes tens of thousands


def test_paired_outputs_that_are_made_up_keep_their_ties():
    def capped(mu, rng):
        return min(mu, 0.8) * rng.exponential()

    pilot = pilot_of(select(capped, crn=True, max_replications=50))
    made = made_up_for(pilot.measures["output"], pilot.n, None, np.random.default_rng(0), 1)
    rows = [made.of(np.full(200, i), np.arange(200)) for i in range(5)]
    np.testing.assert_allclose(rows[3], rows[4])
    assert np.corrcoef(rows[1], rows[4])[0, 1] > 0.99


@pytest.mark.parametrize(
    "stop", [rs.Budget(777), rs.Rinott(0.3), rs.Hoeffding(2.0, bounds=(-9, 9))], ids=repr
)
def test_what_the_rule_has_fixed_is_exact(stop):
    row = select(stop=stop, max_replications=100).forecast().iloc[0]
    assert row["low"] == row["high"] == select(stop=stop).replications - 100


def test_a_bounded_rule_is_forecast_far_beyond_a_plays_size():
    pilot = select(stop=rs.Hoeffding(2.0, bounds=(-9, 9)), max_replications=100)
    coarse, fine = pilot.forecast([2.0, 0.02])["replications"] + 100
    assert fine == pytest.approx(1e4 * coarse, rel=0.01)


def test_a_finished_run_has_nothing_left_at_its_own_delta():
    table = select(stop=rs.PGS(0.3)).forecast([0.3, 0.03])
    assert table["high"][0] == 0 < table["replications"][1]


def test_a_pilot_on_a_budget_is_forecast_for_a_guarantee():
    table = select(stop=rs.Budget(100)).forecast()
    assert np.isnan(table["delta"][0])
    assert (table["delta"][1:] > 0).sum() == 3


def test_a_first_stage_that_was_cut_short_is_counted():
    table = select(noisy, BOWL, max_replications=35, stop=rs.PGS(10)).forecast([10])
    assert table["low"][0] >= 120 - 35


def test_a_part_stands_for_many_alternatives():
    many = np.random.default_rng(0).normal(size=4000)
    model = rs.vectorized(lambda mu, rng: mu + rng.standard_normal(len(mu)))
    options = {"stop": rs.PGS(0.2), "audit": False}
    pilot = select(model, pd.DataFrame({"mu": many}), max_replications=40_000, **options)
    small = pilot_of(pilot)
    assert len(small.n) <= 400
    assert small.stands_for.sum() == 4000
    true = select(model, pd.DataFrame({"mu": many}), **options).replications - 40_000
    assert true / 3 < pilot.forecast([0.2])["replications"][0] < 3 * true


def test_a_play_that_does_not_end_is_infinite(monkeypatch):
    monkeypatch.setattr(playing, "_TRIES", 1)
    table = select(stop=rs.Precision(1e-4), max_replications=50).forecast([1e-4])
    assert np.isinf(table[["replications", "low", "high"]]).all(axis=None)


def test_cpu_time_goes_by_the_costs_of_those_that_will_run():
    options = {"alternatives": [-9.0, -9.0, 1.0, 1.05], "max_replications": 40}

    def each(costs):
        pilot = select(costs=costs, allocation="thompson", **options)
        row, effort = pilot.forecast([0.1]).iloc[0], findings_of(pilot).answer.effort
        return row["cpu_seconds"] / row["replications"] / (effort.busy_seconds / 40)

    assert each([1, 1, 9, 9]) == pytest.approx(9 / 5, rel=0.05)


def test_a_stored_run_and_the_command_give_the_same(tmp_path):
    pilot = select(run_dir=tmp_path, max_replications=50)
    expected = pilot.forecast([0.2, 0.3])
    loaded = pickle.loads(pickle.dumps(rs.load(tmp_path)))
    pd.testing.assert_frame_equal(loaded.forecast([0.2, 0.3]), expected)
    words = ["forecast", str(tmp_path), "--delta", "0.2", "--delta", "0.3"]
    rows = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)["forecast"]
    pd.testing.assert_frame_equal(pd.DataFrame(rows), expected)
    assert "80% range" in CliRunner().invoke(app, words).stdout
    select(run_dir=tmp_path, max_replications=80)
    with pytest.raises(rs.InputError, match="has changed since"):
        loaded.forecast()


def test_existing_outputs_and_an_own_rule_can_be_forecast_from():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.normal(0, 1, 20), "b": rng.normal(0.1, 1, 20)})
    table = rs.analyze(data, direction="maximize", stop=rs.PGS(0.05)).forecast()
    assert table["replications"][0] > 50
    assert table["cpu_seconds"].isna().all()
    own = select(stop=lambda state: True)
    assert pickle.loads(pickle.dumps(own)).forecast([0.05])["replications"][0] > 50


@pytest.mark.parametrize(
    ("deltas", "message"),
    [([], "from 1 to"), ([-1], "delta"), ("wide", "delta"), ([{"a": 1}], "direction for each")],
)
def test_bad_deltas_are_named(deltas, message):
    with pytest.raises(rs.InputError, match=message):
        select(max_replications=50).forecast(deltas)


def test_without_ground_it_says_why():
    with pytest.raises(rs.InputError, match="three outputs"):
        select(max_replications=2).forecast()
    with pytest.raises(rs.InputError, match="outputs that vary"):
        select(lambda mu: mu).forecast()
    with pytest.raises(rs.InputError, match="still exploring"):
        select(noisy, rs.Space(mu=rs.Real(0, 1)), max_replications=50).forecast()
