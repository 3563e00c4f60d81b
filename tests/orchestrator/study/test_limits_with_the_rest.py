"""Constraints beside a target, existing data, known variances, a relative delta and an own rule."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import orchestrator as rs
from tests.questions import drawn, trial
from tests.toys import assert_same, select, shell

ROWS = [{"x": x, "price": 10 - x} for x in range(6)]
WAIT = rs.Constraint("wait", at_most=35, tolerance=1)


def model(x, rng):
    return {"y": 100 + 10 * x + rng.normal(), "wait": 10 * x + rng.normal()}


def run(model=model, rows=ROWS, **options):
    return select(
        model, rows, **{"objective": "y", "constraints": [WAIT], "stop": rs.PGS(1)} | options
    )


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ({"best": 3}, {}),
        ({"best": 3}, {"crn": True}),
        ({"best": 7}, {}),  # often more than meet the limit
        ({"relative": True, "level": -10.0}, {}),
        ({}, {"variances": 1.0}),
    ],
    ids=str,
)
def test_the_promise_is_kept(shape, options):
    runs = trial(drawn(10, **shape), runs=60, batch_size=120, **options)
    assert runs.guaranteed.all()
    runs.assert_risk(0.05, catches=0.25)


@pytest.mark.parametrize(
    ("target", "selected", "said"),
    [
        (2, [3, 2], "these are the best 2 in mean y to within 1, among the alternatives that have"),
        (5, [3, 2, 1, 0], "4 alternatives have mean wait at most 35, and no other does so with 1"),
        ("ranking", [3, 2, 1, 0], "of those, these are the best 4, in this order"),
        ("median", [2], "of those, it has rank 2 in mean y"),
        (rs.Ranks([3]), [1], "it has rank 3 in mean y"),
        (rs.Ranks([5]), [], "Selected none: .* 4 alternatives have"),
    ],
)
def test_ranks_are_among_those_that_meet_the_limits(target, selected, said):
    result = run(target=target)
    assert (result.selected, result.guaranteed) == (selected, True)
    assert pd.Series([str(result)]).str.contains(said).all(), result


@pytest.mark.parametrize("target", [2, 4, "ranking", rs.Ranks([2])], ids=str)
def test_the_stated_probability_is_at_most_that_of_draws_from_the_posterior(target):
    def close(x, rng):
        return {"y": 0.4 * x + rng.normal(), "wait": 34 + 0.4 * x + rng.normal()}

    limit = rs.Constraint("wait", at_most=35, tolerance=0.3)
    result = run(
        close, target=target, constraints=[limit], stop=rs.PGS(0.2, 0.2), assume_normal=True
    )
    table, rng = result.table, np.random.default_rng(0)
    y, wait = (
        stats.t(table["replications"] - 1, table[f"{n}mean"], table[f"{n}stderr"]).rvs(
            (40_000, 6), rng
        )
        for n in ("", "wait_")
    )
    members = table.sort_values("rank").index[
        : 2 if isinstance(target, rs.Ranks) else len(result.selected)
    ]
    rest, own = table.index.difference(members), y[:, members]
    bad = (wait[:, members] > 35).any(axis=1)
    has_room = target == "ranking" or (target == 4 and len(members) < 4)
    beats = has_room | (y[:, rest] > own.min(axis=1, keepdims=True) + 0.2)
    bad |= (beats & (wait[:, rest] <= 34.7)).any(axis=1)
    if not isinstance(target, int):
        bad |= (own > np.minimum.accumulate(own, axis=1) + 0.2).any(axis=1)
    assert 0.3 * (1 - result.value) < bad.mean() < 1 - result.value + 0.006


def test_a_relative_delta_is_a_share_of_a_mean_that_meets_the_limits():
    def model(x, rng):
        return {"y": [100, 101, 10_000][x] + 5 * rng.normal(), "wait": 30 * (x // 2) + 10}

    result = run(model, ROWS[:3], stop=rs.PGS(0.02, relative=True))
    assert "by more than 2%" in str(result)
    assert result.guaranteed
    assert result.table["stderr"][result.best_index] < 2  # 2% of 10,000 would have needed nothing


def test_a_relative_delta_needs_no_sign_if_nothing_meets_the_limits_or_the_objective_is_exact():
    rule = rs.PGS(0.02, relative=True)
    none = run(lambda x, rng: {"y": rng.normal(), "wait": 50 + rng.normal()}, stop=rule)
    free = run(stop=rule, objective="x", direction="minimize")
    assert (none.selected, none.guaranteed, free.selected, free.guaranteed) == ([], True, [0], True)


def test_known_variances_describe_the_objective_alone():
    table = run(variances=4.0).table
    assert table["stderr"].to_numpy() == pytest.approx(2 / np.sqrt(table["replications"]))
    with pytest.raises(rs.InputError, match="'price' is a column"):
        run(variances=4.0, objective="price")


def test_a_rule_of_your_own_stops_and_the_limits_select():
    result = run(stop=lambda state: bool(state.replications.sum() >= 100))
    assert (result.selected, result.guaranteed, result.replications) == ([3], False, 100)
    assert result.table["p_feasible"].round().tolist() == [1, 1, 1, 1, 0, 0]


@pytest.fixture
def earlier():
    rng = np.random.default_rng(0)
    return pd.DataFrame([{"x": x, **model(x, rng)} for x in (2, 3, 4) for _ in range(40)])


def test_a_run_starts_from_every_output_of_the_question(earlier):
    result, means = run(data=earlier), earlier.groupby("x").mean()
    assert (result.selected, result.guaranteed) == ([3], True)
    assert result.table["replications"].tolist() == [10, 10, 40, 40, 40, 10]
    assert result.table.loc[2:4, ["mean", "wait_mean"]].to_numpy() == pytest.approx(
        means.to_numpy()
    )
    question = {"direction": "maximize", "objective": "y", "constraints": [WAIT], "stop": rs.PGS(1)}
    assert_same(run(data=rs.analyze(earlier, **question)), result)
    assert run(data=earlier.assign(price=10 - earlier["x"]), objective="price").selected == [0]


def test_data_that_lacks_an_output_of_the_question_is_refused(earlier):
    plain = rs.analyze(earlier, direction="maximize", objective="y", stop=rs.PGS(1))
    unnamed = earlier[["x", "y"]].rename(columns={"y": "output"})
    holed = earlier.assign(wait=earlier["wait"].where(earlier.index != 7))
    for data in (earlier[["x", "y"]], unnamed, plain, {2: [1.0, 2.0, 4.0]}, holed):
        with pytest.raises(rs.InputError, match="existing data cannot be used"):
            run(data=data)


def test_a_column_does_not_stand_in_for_an_output_that_the_data_lacks(earlier):
    rows = [{"x": x, "wait": 0} for x in range(6)]
    with pytest.raises(rs.InputError, match="'wait' is missing from a replication"):
        run(rows=rows, data=earlier[["x", "y"]])


def test_the_outputs_of_a_plain_run_start_a_constrained_one(tmp_path):
    first = run(constraints=[], run_dir=tmp_path)
    result = run(data=rs.outputs(tmp_path), seed=2)
    assert result.selected == [3]
    assert result.table["wait_mean"][5] == pytest.approx(first.table["wait_mean"][5], abs=0.5)
    assert result.table["replications"][5] >= first.table["replications"][5]


def test_the_command_line_starts_from_data_and_resumes(earlier, tmp_path):
    source = 'def simulate(x, rng):\n    return {"y": 100 + 10 * x + rng.normal(), "wait": 10 * x + rng.normal()}'  # noqa: E501
    (tmp_path / "model.py").write_text(source)
    earlier.to_csv(tmp_path / "data.csv", index=False)
    first = "run model.py --factor x=0..5 --maximize --objective y --delta 1 --workers 0 --out run"
    more = "--at-most wait=35 --tolerance wait=1 --data data.csv --target 2"
    assert shell(*first.split(), *more.split(), cwd=tmp_path).returncode == 0
    assert shell("resume", "run", "--at-most", "wait=45", cwd=tmp_path).returncode == 0
    assert rs.load(tmp_path / "run").selected == [4, 3]


def test_nor_does_it_where_the_data_alone_would_meet_the_rule():
    rows, rng = [{"x": x, "wait": x} for x in (1, 3, 5)], np.random.default_rng(0)
    data = pd.DataFrame([{"x": x, **model(x, rng)} for x in (1, 3, 5) for _ in range(40)])
    assert run(rows=rows, data=data).best["x"] == 3
    with pytest.raises(rs.InputError, match=r"'wait' is missing.* also in any existing data"):
        run(rows=rows, data=data.drop(columns="wait"))


def test_a_run_from_data_may_drop_a_limit_and_take_it_up_again(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame([{"x": x, **model(x, rng)} for x in (1, 3) for _ in range(20)])
    found = [run(data=data, constraints=c, run_dir=tmp_path) for c in ([WAIT], [], [WAIT])]
    assert [result.best_index for result in found] == [3, 5, 3]


def test_a_runs_own_outputs_are_in_no_doubt_though_one_is_constant(tmp_path):
    def paid(x, rng):
        return model(x, rng) | {"wage": 3.0 * x}

    run(paid, run_dir=tmp_path)
    for limits in ([WAIT], []):
        assert run(paid, data=rs.outputs(tmp_path), seed=2, constraints=limits).guaranteed


def test_without_a_posterior_ranks_are_still_among_those_that_meet_the_limits():
    def fixed(x):
        return {"y": x, "wait": 15 * x}

    assert run(fixed, target="median").selected == [1]
    assert "Too few means meet the limits" in str(run(fixed, target=rs.Ranks([4])))


def test_a_target_of_all_asks_which_meet_the_limits():
    result = run(target=6)
    assert (result.selected, result.guaranteed) == ([3, 2, 1, 0], True)


def test_of_many_alternatives_just_over_a_limit_none_passes_by_luck():
    """Were each given a fixed share of the risk, about half of these runs would select one."""

    @rs.vectorized
    def model(price, rng):
        return {"w": rng.normal(np.where(price < 300, 0.03, -1))}

    limit, bad = rs.Constraint("w", at_most=0, tolerance=0.4), 0
    asked = {"objective": "price", "direction": "minimize", "constraints": [limit]}
    for seed in range(16):
        how = {"seed": seed, "workers": 0, "progress": False, "batch_size": 200}
        result = rs.select(model, rs.factorial(price=range(301)), stop=rs.PGS(0.5), **asked, **how)
        bad += result.best_index < 300
    assert bad <= 3
