"""Tables whose names or shapes mislead are read rightly, or get no guarantee."""

import re

import numpy as np
import pandas as pd
import pytest

import orchestrator as rs

GOAL = {"direction": "minimize", "stop": rs.PGS(3), "assume_normal": True}


def analyze(data, **options):
    return rs.analyze(data, **GOAL | options)


def grid(**levels):
    """Every combination of the levels, the last fastest, with a cost that favours the first."""
    frame = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    noise = np.random.default_rng(0).normal(size=len(frame))
    return frame.assign(cost=10 * pd.factorize(frame.iloc[:, 0])[0] + noise)


def columns(**means):
    rng = np.random.default_rng(0)
    return pd.DataFrame({name: rng.normal(mean, 0.3, 8) for name, mean in means.items()})


def offered(data, **options):
    """The results of the calls that a refusal lists."""
    with pytest.raises(rs.InputError) as refusal:
        analyze(data, **options)
    calls = re.findall(r"(?m)^ +(rs\.analyze.*)$", str(refusal.value))
    assert calls
    return [eval(call, {"rs": rs, "data": data}) for call in calls]


def assert_withheld(result, why):
    assert (result.guaranteed, why in result.notes[0]) == (False, True)


ROWS = grid(plan=["a", "b"], rep=range(12))
CUT = ROWS.index.isin([14, 19, 20])


def test_a_constraint_keeps_the_doubts_about_the_objective():
    frame = ROWS.assign(cost=ROWS.cost + 6 * CUT, shift=np.where(CUT, "night", "day"))
    frame["wait"] = np.cos(np.arange(24))
    limit = rs.Constraint("wait", at_most=9, tolerance=1)
    assert_withheld(analyze(frame, by="plan", objective="cost", constraints=[limit]), "'shift'")


def test_responses_are_neither_averaged_nor_compared():
    log = grid(model=["a", "b"], run=range(4), key=["val", "train"], step=range(6))
    log = log.assign(run=log.model + log.run.astype(str), value=log.pop("cost"))
    right = log.query("key == 'val'").groupby("model").value.mean().tolist()
    for said in ({}, {"replication": "run"}, {"by": "model", "replication": "run"}):
        first = offered(log, step="mean", **said)[0]
        assert first.table["mean"].tolist() == pytest.approx(right)


@pytest.mark.parametrize("by", [None, "plan"])
def test_nor_are_they_in_a_table_with_a_row_for_each_alternative(by):
    both = grid(plan=["a", "b"], metric=["wait", "price"], rep=range(5))
    summary = both.groupby(["plan", "metric"]).cost.agg(["count", "mean", "std"])
    across = both.pivot(index=["plan", "metric"], columns="rep", values="cost").add_prefix("rep")
    for data in (summary, across):
        assert 2 in [len(result.table) for result in offered(data.reset_index(), by=by)]


@pytest.mark.parametrize("name", ["Day", "Sample", "Seed", "Notes", "Status quo"])
def test_an_alternative_may_have_the_name_of_another_kind_of_column(name):
    assert analyze(columns(**{name: 5}, Night=10, Evening=12)).best == {"alternative": name}


def test_a_few_counts_that_happen_to_rise_are_not_dropped():
    counts = pd.DataFrame({"A": [3, 3, 3, 1], "B": [0, 1, 2, 3], "C": [4, 2, 1, 3]})
    assert len(analyze(counts, layout="wide").table) == 3
    assert_withheld(analyze(counts), "'B' names the replication")


@pytest.mark.parametrize(
    ("name", "cells"),
    [("exit_status", CUT * ROWS.rep), ("timeout", CUT), ("is_valid", ~CUT), ("error", CUT * 1)],
)
def test_a_status_may_be_written_as_numbers(name, cells):
    assert_withheld(analyze(ROWS.assign(**{name: cells}), objective="cost"), repr(name))


def test_a_summary_may_have_a_status_and_a_policy_the_name_of_one():
    summary = {"plan": list("abc"), "status": ["ok", "ok", "failed"], "mean": [30, 50, 0]}
    assert_withheld(analyze(pd.DataFrame(summary).assign(n=30, sd=1)), "'status'")
    assert analyze(grid(policy=["retry", "timeout"], rep=range(6))).guaranteed


def test_a_switch_that_a_tuner_drew_is_not_taken_for_an_output():
    log = ROWS.drop(columns="rep").assign(cache=np.sin(np.arange(24) ** 2) > 0)
    assert_withheld(analyze(log.assign(cost=log.cost + 6 * log.cache), objective="cost"), "'cache'")


TRACE = grid(plan=["a", "b"], rep=range(4), epoch=range(6))
DATES = pd.Timestamp("2031-03-10") + pd.to_timedelta(TRACE.epoch, "D")
UNTIMED = TRACE.drop(columns="epoch")
CLOCKS = {
    "newest first": UNTIMED.assign(date=DATES)[::-1],
    "dates as text": UNTIMED.assign(date=DATES.astype(str))[::-1],
    "day first": UNTIMED.assign(date=DATES.dt.strftime("%d/%m/%Y"))[::-1],
    "beside a duration": TRACE.assign(time=20 + np.arange(48) ** 2 % 5),
    "beside a time that jumps": TRACE.assign(time=TRACE.epoch * 5 % 7),
    "days and hours": UNTIMED.assign(day=TRACE.epoch // 3, hour=TRACE.epoch % 3),
    "iterations": TRACE.sort_values(["plan", "epoch"]).rename(columns={"epoch": "iteration"}),
}


@pytest.mark.parametrize("form", CLOCKS)
def test_the_last_step_is_the_latest(form):
    table = analyze(CLOCKS[form], objective="cost", step="last").table.sort_values("plan")
    assert table["mean"].tolist() == pytest.approx(TRACE[5::6].groupby("plan").cost.mean())


def test_iterations_of_one_seed_are_no_replications():
    assert_withheld(analyze(grid(plan=["a", "b"], seed=[1], iteration=range(30))), "'iteration'")


def test_a_step_that_finds_no_steps_does_not_make_them_a_setting_in_silence():
    frame = grid(plan=["a", "b"], Zeit=[100, 200, 300], rep=range(4))
    assert_withheld(analyze(frame, step="mean"), "No steps were found")


@pytest.mark.parametrize("name", ["cust_id", "CallID", "passenger"])
def test_customers_have_many_names(name):
    assert_withheld(analyze(grid(plan=["a", "b"], **{name: range(50)})), repr(name))


def validated(score):
    return dict(columns(fit_time=1, score_time=1, test_score=score).items())


FOLDS = {
    **{name: grid(plan=["a", "b"], **{name: range(6)}) for name in ("outer_fold", "split_idx")},
    "a parameter": grid(params_plan=["a", "b"], params_fold=range(6)),
    "caret": grid(plan=["a", "b"], Resample=[f"Fold0{j}.Rep1" for j in range(6)]),
    "labels of rows": columns(a=1, b=9).rename(index="Fold {}".format),
    "cross_validate": validated(9),
}


@pytest.mark.parametrize("form", FOLDS)
def test_folds_have_many_names(form):
    assert_withheld(analyze(FOLDS[form]), "not independent")


def test_the_validations_of_several_models_are_folds():
    data = {"a": validated(1), "b": validated(9)}
    data = {name: {key: np.array(x) for key, x in found.items()} for name, found in data.items()}
    assert_withheld(offered(data)[-1], "not independent")


def test_a_dict_may_hold_the_columns_of_a_table():
    assert analyze(grid(policy=[7, 8], r=range(6)).drop(columns="r").to_dict("list")).best == {
        "policy": 7
    }


def test_a_search_keeps_the_columns_that_were_added_to_it():
    long = grid(param_C=[1, 10], dataset=list("pqrstu"), fold=range(5))
    search = long.pivot(index=["param_C", "dataset"], columns="fold", values="cost")
    search = search.rename(columns="split{}_test_score".format).reset_index()
    result = analyze(search, replication="dataset", step="mean")
    assert (result.guaranteed, result.table["replications"].tolist()) == (True, [6, 6])
    assert {2, 12} <= {len(result.table) for result in offered(search)}


def test_a_trial_that_drew_the_same_seed_again_counts_once():
    trials = grid(params_plan=["a", "b"], params_seed=range(5)).rename(columns={"cost": "value"})
    trials = pd.concat([trials, trials[2:7]], ignore_index=True).reset_index(names="number")
    assert analyze(trials).table["replications"].tolist() == [5, 5]


def test_a_run_does_not_ignore_a_condition_of_its_data():
    data = ROWS.assign(demand=np.where(ROWS.plan == "a", "low", "high"))
    plans = [{"plan": "a"}, {"plan": "b"}]
    with pytest.warns(UserWarning, match="also differ in 'demand'"):
        assert not rs.Study(plans, data=data, **GOAL).result().guaranteed
    assert rs.Study(plans, data=analyze(data, by="plan"), **GOAL).result().guaranteed


def test_a_numbered_alternative_may_be_called_max():
    across = columns(a=10, b=11, c=12, d=5).T.add_prefix("d").set_axis([1, 2, 3, "max"])
    assert analyze(across.reset_index(names="window"), layout="rows").best == {"window": "max"}


@pytest.mark.parametrize("name", ["B-A", "B - A", "Saving"])
def test_a_column_that_is_called_a_difference_and_is_one_is_skipped(name):
    wide = columns(A=10, B=12, C=14)
    assert len(analyze(wide.assign(**{name: wide.B - wide.A})).table) == 3


def test_a_word_among_the_numbers_of_runs_is_no_replication():
    def ending_in(label):
        wide = columns(A=10, B=20).set_axis(range(1, 9))
        return analyze(pd.concat([wide, wide.max().to_frame(label).T]).reset_index(names="Run"))

    assert ending_in("Average wait").replications == ending_in("Worst").replications == 16
    assert_withheld(ending_in("Target"), "row 9")


@pytest.mark.parametrize("names", [["A", "B", "C"], ["Plan 1", "Plan 2", "Plan 3"]])
def test_columns_that_are_named_as_alternatives_may_be_on_any_scale(names):
    assert analyze(columns(a=3, b=50, c=900).set_axis(names, axis="columns")).guaranteed


def test_the_only_setting_may_have_the_name_of_a_step_or_an_entity():
    times = grid(time=[0, 10, 20, 30, 40], rep=range(5)).drop(columns="rep")
    for data in (times, grid(agent_id=["ppo", "dqn"], seed=range(5))):
        result = analyze(data, objective="cost")
        assert (list(result.best.values()), result.guaranteed) == ([data.iloc[0, 0]], True)
