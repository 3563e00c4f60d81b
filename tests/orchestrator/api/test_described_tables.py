"""``analyze`` reads a table as it is described, and asks or withholds its guarantee if in doubt."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_classification
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeClassifier
from typer.testing import CliRunner

import orchestrator as rs
from orchestrator.cli import app

GOAL = {"direction": "minimize", "stop": rs.PGS(3), "assume_normal": True}
FLAGS = "--minimize --delta 3 --assume-normal"


def analyze(data, **options):
    return rs.analyze(data, **GOAL | options)


def grid(seed=0, /, **levels):
    """Every combination of the levels, the last fastest, with a cost that favours the first."""
    frame = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    noise = np.random.default_rng(seed).normal(size=len(frame))
    return frame.assign(cost=10 * pd.factorize(frame.iloc[:, 0])[0] + noise)


def visits(seed=0, run="exp"):
    """A row for each customer. Those of one run share most of their noise."""
    rng = np.random.default_rng(seed)
    rows = [
        (plan, number, level + day + rng.normal())
        for plan, level in (("north", 0), ("south", 40))
        for number, day in enumerate(rng.normal(0, 5, 6))
        for _ in range(rng.integers(15, 25))
    ]
    frame = pd.DataFrame(rows, columns=["plan", run, "cost"])
    return frame.assign(id=[f"c{i}" for i in range(len(frame))])


def trials():
    """As Optuna writes them. A pruned trial has its cost so far, and a failed one has none."""
    frame = grid(params_servers=[3, 1], params_rule=["a", "b"], r=range(8)).drop(columns="r")
    frame = frame.rename(columns={"cost": "value"}).assign(state="COMPLETE")
    frame.loc[[20, 21], ["value", "state"]] = -500.0, "PRUNED"
    frame.loc[30, ["value", "state"]] = np.nan, "FAIL"
    frame["duration"] = pd.to_timedelta(np.arange(32) % 3, "s")
    return frame.reset_index(names="number")


def assert_withheld(result, column):
    assert (result.guaranteed, result.worst_case) == (False, None)
    assert str(result).startswith("No guarantee")
    assert repr(column) in result.notes[0]


@pytest.mark.parametrize("combined", [np.add, np.minimum, np.subtract])
@pytest.mark.parametrize("seed", range(3))
def test_a_plan_that_follows_from_two_others_is_compared(combined, seed):
    a, b = np.random.default_rng(seed).normal([[-10], [-9]], 2, (2, 30)).round(2)
    wide = pd.DataFrame({"first": a, "second": b, "both": combined(a, b)})
    for data in (wide, wide.melt(var_name="plan")):
        result = analyze(data)
        assert result.table["mean"].tolist() == pytest.approx(wide.mean().tolist())
        assert result.guaranteed
        assert "'both' follow from" in result.notes[0]


@pytest.mark.parametrize("names", [["mean", "median", "knn"], ["knn", "min", "max"], [1, 2, "max"]])
def test_alternatives_may_have_the_names_of_statistics(names):
    long = grid(fill=names, rep=range(6))
    wide = long.pivot(index="rep", columns="fill", values="cost")[names]
    across = wide.T.add_prefix("rep").reset_index()
    for data in (long, long.sample(frac=1, random_state=1), wide, across):
        assert sorted(analyze(data).table["replications"]) == [6, 6, 6]


@pytest.mark.parametrize("names", [["iris", "range", "n", "wine"], ["P89", "P90", "P91", "P92"]])
def test_so_may_replications(names):
    result = analyze(grid(plan=["a", "b"], item=names), replication="item")
    assert result.table["replications"].tolist() == [4, 4]


@pytest.mark.parametrize("names", [["5%", "10%", "15%"], ["n=1", "n=2", "n=3"]])
def test_a_setting_in_a_label_is_no_statistic(names):
    wide = pd.DataFrame(np.outer(np.sqrt(range(9))[::-1], [1, 2, 3]), columns=names)
    assert analyze(wide).table["alternative"].tolist() == names


@pytest.mark.parametrize("name", ["seed", "step", "status", "notes", "metric", "Unnamed: 0"])
def test_a_column_plays_the_part_that_it_is_given_whatever_its_name(name):
    frame = grid(plan=[0, 1, 2], number=range(6))
    for option, column in (("by", "plan"), ("replication", "number"), ("objective", "cost")):
        said = {"by": "plan", "replication": "number", "objective": "cost"} | {option: name}
        result = analyze(frame.rename(columns={column: name}), **said)
        assert result.table["mean"].tolist() == pytest.approx(frame.groupby("plan").cost.mean())
        assert result.guaranteed


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shuffled", [False, True])
def test_the_customers_of_a_run_are_averaged_or_give_no_guarantee(seed, shuffled):
    frame = visits(seed).sample(frac=1, random_state=seed) if shuffled else visits(seed)
    assert_withheld(analyze(frame, by="plan", objective="cost"), "exp")
    assert_withheld(analyze(frame, objective="cost"), "exp")
    means = frame.groupby(["plan", "exp"]).cost.mean().groupby("plan")
    for by in (None, "plan"):
        result = analyze(frame, by=by, objective="cost", replication="exp", step="mean")
        table = result.table.set_index("plan").sort_index()
        assert table["mean"].tolist() == pytest.approx(means.mean().tolist())
        assert table["stderr"].tolist() == pytest.approx(means.sem().tolist())
        assert result.guaranteed


@pytest.mark.parametrize("name", ["customer_id", "epoch"])
def test_the_customers_or_steps_of_a_single_run_give_no_guarantee(name):
    assert_withheld(analyze(grid(plan=["a", "b"], **{name: range(50)})), name)


def test_a_run_that_is_named_by_text_is_not_taken_for_a_setting_in_silence():
    frame = visits()
    for names in (frame["exp"], frame.groupby(["plan", "exp"]).ngroup()):
        assert_withheld(analyze(frame.assign(exp=names.map("world {}".format))), "exp")


def test_a_parameter_that_a_tuner_drew_is_not_taken_for_an_output():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"solver": rng.choice(["a", "b"], 90)})
    log["depth"] = rng.choice([2, 4, 8], 90, p=[0.7, 0.15, 0.15])
    log["cost"] = rng.normal(log["depth"])
    assert_withheld(analyze(log, by="solver", objective="cost"), "depth")


@pytest.mark.parametrize("name", ["agent", "period"])
def test_step_averages_over_no_setting(name):
    frame = grid(**{name: [20, 10]}, seed=range(4), step=range(6))
    means = analyze(frame, step="mean").table["mean"]
    assert means.tolist() == pytest.approx(frame.groupby(name, sort=False).cost.mean())


@pytest.mark.parametrize("by", [None, "plan"])
def test_columns_that_follow_the_steps_do_not_hide_them(by):
    frame = grid(plan=["a", "b"], rep=range(4), step=range(6))
    frame["arrived"] = 3 * frame["step"] + np.random.default_rng(0).integers(0, 3, 48)
    frame["phase"] = np.where(frame["step"] < 3, "warm-up", "steady")
    means = analyze(frame, by=by, objective="cost", step="last").table["mean"]
    assert means.tolist() == pytest.approx(frame.query("step == 5").groupby("plan").cost.mean())


def test_step_is_heeded_in_any_order_of_rows_and_for_runs_of_any_length():
    frame = grid(plan=["a", "b"], rep=range(4), epoch=[100, 200, 300]).drop([2, 17])
    expected = frame.groupby(["plan", "rep"]).cost.last().groupby("plan").mean()
    for data in (frame.sort_values("epoch", kind="stable"), frame.drop(columns="rep")):
        assert analyze(data, step="last").table["mean"].tolist() == pytest.approx(expected)


ROWS = grid(plan=["a", "b"], rep=range(12))
CUT = ROWS.index.isin([14, 19, 20])


def test_a_step_that_has_no_effect_is_mentioned():
    assert "had no effect" in analyze(ROWS, step="mean").notes[0]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("status", np.where(CUT, "short", "full")),
        ("exit_code", CUT * 137),
        ("converged", ~CUT),
        ("ending", np.where(CUT, "crashed", "fine")),
        ("Ausgang", np.where(CUT, "Abbruch", "fertig")),
        ("message", np.where(CUT, "out of memory", None)),
    ],
)
def test_a_status_rules_out_a_guarantee_until_it_is_accounted_for(name, cells):
    frame = ROWS.assign(cost=ROWS.cost - 6 * CUT, **{name: cells})
    said = {"by": "plan", "objective": "cost"}
    assert_withheld(analyze(frame, replication="rep", **said), name)
    assert analyze(frame, replication=["rep", name], **said).guaranteed


def test_a_label_without_bearing_on_the_outputs_is_ignored_with_that_reason():
    result = analyze(ROWS.assign(host=np.random.default_rng(1).choice(["x", "y"], 24), days=30))
    assert result.guaranteed
    assert "'host' (no sign that the outputs depend on it); column 'days' (one" in result.reading


def test_a_further_factor_is_not_pooled_in_silence():
    frame = grid(plan=["a", "b"], load=[0.5, 0.9], rep=range(6))
    for data in (frame, frame.drop(columns="rep")):
        assert_withheld(analyze(data, by="plan", objective="cost"), "load")


@pytest.mark.parametrize("score", ["value", "cost"])
def test_the_columns_of_a_log_are_no_alternatives(score):
    rng = np.random.default_rng(0)
    log = {"trial": range(9), score: rng.normal(900, 9, 9), "sweeps": rng.permutation(9) + 20}
    with pytest.raises(rs.InputError, match="'sweeps'"):
        analyze(pd.DataFrame(log))


@pytest.mark.parametrize("name", ["dataset", "Aufgabe"])
def test_any_column_can_pair_outputs(name):
    frame = grid(plan=["a", "b"], **{name: list("pqrstuvw")})
    frame["cost"] += 50 * np.sin(pd.factorize(frame[name])[0])
    wide = frame.pivot(index=name, columns="plan", values="cost").reset_index(drop=True)
    result = analyze(frame.sample(frac=1, random_state=0), by="plan", replication=name, crn=True)
    assert result.value == pytest.approx(analyze(wide, crn=True).value)
    assert (result.guaranteed, f"Paired by: {name!r}" in result.reading) == (True, True)


def test_scikit_learns_results_are_read_fold_by_fold_without_a_guarantee(tmp_path):
    levels = [{"max_depth": [1, None]}, {"criterion": ["entropy"], "min_samples_leaf": [5, 9]}]
    search = GridSearchCV(DecisionTreeClassifier(random_state=0), levels, cv=4)
    results = search.fit(*make_classification(80, random_state=0)).cv_results_
    pd.DataFrame(results).to_csv(tmp_path / "search.csv")
    for data in (results, tmp_path / "search.csv"):
        for options in ({}, {"layout": "rows"}, {"objective": "mean_test_score", "crn": True}):
            result = analyze(data, direction="maximize", **options)
            assert result.table["mean"].tolist() == pytest.approx(results["mean_test_score"])
            assert result.table["replications"].tolist() == [4] * 4
            assert (result.guaranteed, "not independent" in result.notes[0]) == (False, True)


def test_folds_give_a_guarantee_only_when_averaged_within_their_data_sets():
    frame = grid(plan=["a", "b"], dataset=list("pqrstu"), fold=range(5))
    assert "not independent" in analyze(frame, where={"dataset": "p"}).notes[0]
    result = analyze(frame, replication="dataset", step="mean", crn=True)
    assert (result.guaranteed, result.table["replications"].tolist()) == (True, [6, 6])


def test_optunas_trials_count_only_if_complete():
    result = analyze(trials())
    assert_withheld(result, "state")
    assert (result.best["params_servers"], result.replications) == (3, 29)
    complete = {"where": {"state": "COMPLETE"}}
    assert analyze(trials(), **complete).guaranteed
    assert_withheld(analyze(trials(), by="params_servers", **complete), "params_rule")


AWKWARD = "it's $HOME, [b]or\nnot"
UNCLEAR = {
    "steps": (grid(plan=["a", "b"], rep=range(4), step=range(6)), {}),
    "steps and two outputs": (
        grid(plan=["a", "b"], rep=range(4), tick=range(6)).assign(wait=np.sqrt(range(48))),
        {},
    ),
    "customers": (visits(run="replication"), {"by": "plan"}),
    "two labels": (grid(policy=[10, 11, 12], scenario=range(5)), {}),
    "responses": (
        grid(plan=["a", "b"], rep=range(5), metric=[AWKWARD, "-x"]).rename(columns={"cost": "y"}),
        {},
    ),
    "a failure without an output": (
        ROWS.assign(cost=ROWS.cost.mask(CUT), status=np.where(CUT, "failed", "ok")),
        {},
    ),
    "a setting among replications": (
        pd.DataFrame(
            {"plan": list("abc"), "desks": [4, 2, 3], "am": [2.5, 1, 3], "pm": [1.5, 2, 3]}
        ),
        {"layout": "rows"},
    ),
    "awkward names": (ROWS.assign(**{AWKWARD: np.sqrt(range(24))}), {}),
    "no pairs": (grid(plan=["a", "b"], Aufgabe=list("pqrst")), {"by": "plan", "crn": True}),
    "an option too many": (
        pd.DataFrame({"a": np.sqrt(range(6)), "b": np.cos(range(6))}),
        {"layout": "wide", "objective": "a"},
    ),
}


@pytest.mark.parametrize("form", UNCLEAR)
def test_every_call_and_command_that_a_refusal_offers_works(form, tmp_path):
    (frame, options), path = UNCLEAR[form], tmp_path / "my runs.csv"
    frame.to_csv(path, index=False)
    for data in (frame, path):
        with pytest.raises(rs.InputError) as refusal:
            analyze(data, **options)
        calls = re.findall(r"(?m)^ +(rs\.analyze.*)$", str(refusal.value))
        assert calls
        for call in calls:
            assert eval(call, {"rs": rs, "data": frame}).table["replications"].min() > 1
    flags = " ".join(f"--{name} {value}".removesuffix(" True") for name, value in options.items())
    refused = CliRunner().invoke(app, ["analyze", str(path), *f"{FLAGS} {flags}".split()])
    commands = re.findall(r"(?m)^ +orchestrator (.*)$", refused.stderr)
    assert (refused.exit_code, len(commands)) == (2, len(calls))
    for command in commands:
        assert CliRunner().invoke(app, shlex.split(command)).exit_code in (0, 3)


def test_a_doubt_offers_options_that_settle_it_and_shows_in_the_exit_code(tmp_path):
    visits().to_csv(path := tmp_path / "visits.csv", index=False)
    start = ["analyze", str(path), *FLAGS.split()]
    doubted = CliRunner().invoke(app, [*start, "--by", "plan"])
    assert (doubted.exit_code, doubted.stdout.startswith("No guarantee")) == (3, True)
    arguments, flags = re.search(r"(?m)^    (.*) \((--.*)\)$", doubted.stderr).groups()
    assert CliRunner().invoke(app, start + shlex.split(flags)).exit_code == 0
    assert analyze(path, **eval(f"dict({arguments})")).replications == 12


def model(plan, rng):
    return rng.normal(40 * (plan == "south"))


PLANS = [{"plan": "north"}, {"plan": "south"}]
RUN = {"workers": 0, "progress": False, "seed": 1, **GOAL}


@pytest.mark.parametrize("analysed", [False, True])
def test_a_run_from_doubtful_data_has_no_guarantee_also_when_stored(tmp_path, analysed):
    data = analyze(visits(), by="plan") if analysed else visits()
    with pytest.warns(UserWarning, match="may depend on 'exp'"):
        result = rs.select(model, PLANS, data=data, run_dir=tmp_path, **RUN)
    with pytest.warns(UserWarning, match="may depend on 'exp'"):
        study = rs.Study(PLANS, data=data, **GOAL)
    for found in (result, rs.load(tmp_path), study.result()):
        assert (found.guaranteed, found.reason) == (False, "withdrawn")
        assert str(found).startswith("No guarantee")
    page = result.report(tmp_path / "report.html").read_text()
    assert ("Nothing is guaranteed" in page, "Guarantee met" in page) == (True, False)


def test_a_run_offers_the_analysis_that_reads_its_data():
    data = visits(run="replication")
    with pytest.raises(rs.InputError) as refusal:
        rs.select(model, PLANS, data=data, **RUN)
    call = re.search(r"data=(rs\.analyze.*)", str(refusal.value))[1]
    result = rs.select(model, PLANS, data=eval(call, {"rs": rs, "data": data}), **RUN)
    assert (result.guaranteed, "Replications: 6 each" in result.reading) == (True, True)


def test_the_commands_of_a_run_keep_a_doubt_and_take_the_flags_that_settle_it(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.py").write_text("def simulate(plan, rng):\n    return rng.normal()\n")
    pd.DataFrame(PLANS).to_csv("plans.csv", index=False)
    visits().to_csv("visits.csv", index=False)
    start = f"run m.py plans.csv {FLAGS} --workers 0 --seed 1 --data visits.csv".split()
    for words in ([*start, "--out", "a"], ["resume", "a"]):
        done = CliRunner().invoke(app, words)
        assert (done.exit_code, done.stdout.startswith("No guarantee")) == (3, True)
    settled = CliRunner().invoke(app, [*start, "--replication", "exp", "--step", "mean"])
    assert (settled.exit_code, "Replications: 6 each" in settled.stdout) == (0, True)


@pytest.mark.parametrize("seed", range(20))
def test_a_plain_design_reads_the_same_in_any_order_of_rows_and_columns(seed):
    rng = np.random.default_rng(seed)
    factors = [{"policy": list("abc")}, {"s": [10, 20], "S": [50, 60, 70]}][seed % 2]
    frame = grid(seed, **factors, **{["rep", "seed", "run"][seed % 3]: range(rng.integers(4, 9))})
    expected = sorted(frame.groupby(list(factors)).cost.mean())
    frame = frame.assign(busy=rng.random(len(frame)), horizon=480)
    frame = frame.sample(frac=1, random_state=seed)[rng.permutation(frame.columns)]
    result = analyze(frame, objective="cost")
    assert sorted(result.table["mean"]) == pytest.approx(expected)
    assert "doubt" not in result.reading
    assert all(repr(name) in result.reading for name in frame)
