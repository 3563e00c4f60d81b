"""Faults that showed only where two features met. Each test stands for its kind."""

import shutil

import numpy as np
import pandas as pd
import pytest

import orchestrator as rs
from orchestrator.cli.terminal import what_next
from tests.toys import assert_same, noisy, select

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("vectorise", [lambda model: model, rs.vectorized])
@pytest.mark.parametrize("size", [3, 10, 49])
def test_the_mean_of_equal_calls_is_exactly_their_value(size, vectorise):
    def model(x, price, rng):
        return {"y": 10 * x + rng.normal(size=np.shape(x)), "spend": price}

    rows, prices = [{"x": x, "price": p} for x, p in enumerate([0.1, 0.3, 0.7])], [0.1, 0.3, 0.7]
    limit = rs.Constraint("spend", at_most=0.3, tolerance=0)
    result = select(
        vectorise(model), rows, objective="y", constraints=[limit], stop=rs.PGS(1), batch_means=size
    )
    assert (result.best_index, result.table["spend_mean"].tolist()) == (1, prices)


def giving_up(x, rng):
    return np.where(rng.random(np.shape(x)) < 0.3, np.nan, x + rng.normal(size=np.shape(x)))


@pytest.mark.parametrize("model", [giving_up, rs.vectorized(giving_up)])
def test_a_skipped_call_is_tried_again_without_the_rest_of_its_mean(model, tmp_path):
    result = select(
        model, range(3), stop=rs.PGS(1), on_error="skip", batch_means=50, run_dir=tmp_path
    )
    table, calls = result.table, 50 * result.replications
    assert (result.best, table["excluded"].any()) == (2, False)
    assert table["failures"].sum() == pytest.approx(
        calls * 3 / 7, abs=4 * np.sqrt(calls * 0.3) / 0.7
    )
    assert (table["mean"] - [0, 1, 2]).abs().max() < 4 / np.sqrt(500)


def test_rerun_passes_over_as_many_failed_calls_as_it_is_told(tmp_path):
    select(giving_up, range(3), stop=rs.PGS(1), on_error="skip", batch_means=9, run_dir=tmp_path)
    failed = len(rs.outputs(tmp_path, failed=True).query("alternative == replication == 0"))
    again = {"seed": 1, "batch_means": 9}
    assert (
        rs.rerun(giving_up, range(3), 0, 0, attempt=failed, **again)
        == rs.outputs(tmp_path)["output"][0]
    )
    with pytest.raises(rs.ModelError, match="returned nan"):
        rs.rerun(giving_up, range(3), 0, 0, attempt=failed - 1, **again)


@pytest.mark.parametrize("options", [{"variances": 100 + np.eye(2) / 4}, {"stop": rs.KN(0.5)}])
@pytest.mark.parametrize("risk", [0, 0.3])
def test_a_promise_that_trusts_the_pairing_is_withdrawn_once_a_skip_breaks_it(
    options, risk, tmp_path
):
    def model(x, rng):
        shared, own, lot = rng.normal(0, 10), rng.normal(0, 0.5, 2)[x], rng.random(2)[x]
        return np.nan if lot < risk else x + shared + own

    options = {"stop": rs.PGS(0.5), "crn": True, "on_error": "skip", "run_dir": tmp_path} | options
    for result in (select(model, range(2), **options), rs.load(tmp_path)):
        assert (result.guaranteed, result.reason) == (
            (False, "withdrawn") if risk else (True, "rule")
        )
    assert select(model, range(2), **options | {"stop": rs.PGS(3), "variances": None}).guaranteed


class Plan:
    def __init__(self, name, chance, remark=""):
        self.name, self._chance, self._remark = name, chance, remark


def lottery(plan, rng):
    return float(rng.random() < plan._chance)


@pytest.mark.parametrize("rows", [range(31), range(29), range(29, -1, -1)], ids=str)
def test_an_object_that_changed_does_not_keep_its_outputs_when_other_rows_change_too(
    rows, tmp_path
):
    def run(rows, chance, remark=""):
        plans = [Plan(f"p{i}", 0.1 if i else chance, remark) for i in rows]
        return select(lottery, plans, stop=rs.PGS(0.05), seed=0, run_dir=tmp_path)

    before = run(range(30), 0.3)
    with pytest.raises(rs.InputError, match="have changed"):
        run(rows, 0.28)
    after = run(rows, 0.3, "a change that the model does not read")
    assert after.table["replications"][rows.index(0)] >= before.table["replications"][0]


def test_an_object_that_comes_back_changed_is_noticed(tmp_path):
    options = {"stop": rs.PGS(0.1), "run_dir": tmp_path}
    select(lottery, [Plan("a", 0.9), Plan("b", 0.5), Plan("c", 0.1)], **options)
    select(lottery, [Plan("b", 0.5), Plan("c", 0.1)], **options)
    with pytest.raises(rs.InputError, match="have changed"):
        select(lottery, [Plan("a", 0.6), Plan("b", 0.5), Plan("c", 0.1)], **options)


@pytest.mark.parametrize("on_error", ["stop", "exclude"])
def test_a_former_objective_may_be_missing(on_error, tmp_path):
    def model(x, rng):
        return {"y": np.nan if x == 3 else x + rng.normal(), "z": 10 * x + rng.normal()}

    options = {"stop": rs.PGS(1), "on_error": on_error, "run_dir": tmp_path}
    select(model, range(3 if on_error == "stop" else 4), objective="y", **options)
    result = select(model, range(4), objective="z", **options)
    assert (result.best, result.guaranteed) == (3, True)
    assert rs.outputs(tmp_path).query("alternative == 3")["y"].isna().all()
    with pytest.raises(rs.InputError, match="have no number for 'y'"):
        select(model, range(4), objective="y", **options)


def test_a_limited_output_may_fail_though_a_column_has_its_name():
    def model(x, rng):
        return {"y": 10 * x + rng.normal(), "c": np.nan if rng.random() < 0.1 else rng.normal()}

    options = {"objective": "y", "constraints": [rs.Constraint("c", at_most=5, tolerance=1)]}
    options |= {"stop": rs.PGS(1), "on_error": "skip"}
    with_column = select(model, [{"x": x, "c": 9} for x in range(3)], **options)
    without = select(model, [{"x": x} for x in range(3)], **options)
    pd.testing.assert_frame_equal(with_column.table.drop(columns="c"), without.table)


def test_a_question_of_columns_alone_is_answered():
    limit = rs.Constraint("n", at_most=2, tolerance=0)
    rows = [{"n": n, "gain": n} for n in range(4)]
    result = select(
        lambda n, rng: {"w": rng.normal()},
        rows,
        objective="gain",
        constraints=[limit],
        stop=rs.PGS(0.5),
    )
    assert (result.best_index, result.guaranteed) == (2, True)


@pytest.mark.parametrize("later", [[3, 2, 1, 0], [9, 0, 1, 2, 3], [0, 1, 2, 3]], ids=str)
def test_a_lower_limit_undoes_nothing_and_simulates_nothing(later, tmp_path):
    options = {"stop": rs.PGS(0.1), "run_dir": tmp_path}
    before = select(lambda x, rng: 0.1 * x + rng.normal(), [0, 1, 2, 3], **options)
    stored, options = len(rs.outputs(tmp_path)), options | {"stop": rs.PGS(0.05)}
    after = select(lambda x, rng: 0.1 * x + rng.normal(), later, **options, max_replications=20)
    assert (after.replications, len(rs.outputs(tmp_path))) == (before.replications, stored)


@pytest.mark.parametrize("name", ["n0", "batch_size", "batch_means"])
def test_a_round_that_no_memory_holds_is_refused(name):
    with pytest.raises(rs.InputError, match="the limit is"):
        select(max_replications=100, **{name: 10**10})


def test_a_budget_bounds_any_batch_size():
    assert select(stop=rs.Budget(200), batch_size=10**10).replications == 200


def test_a_comparison_is_the_same_in_memory_and_from_the_folder(tmp_path):
    def model(x, rng):
        return {"y": rng.normal(), "output": rng.normal()}

    data = pd.DataFrame({"alternative": [0, 1] * 10, "y": np.random.default_rng(0).normal(size=20)})
    options = {"objective": "y", "data": data, "run_dir": tmp_path}
    for limit, names in ((20, ["y"]), (None, ["y", "output"])):
        result = select(model, range(3), stop=rs.Budget(30), max_replications=limit, **options)
        assert result.compare(0)["output"].unique().tolist() == names
        pd.testing.assert_frame_equal(result.compare(0), rs.load(tmp_path).compare(0))


def test_a_run_that_gave_up_still_compares_those_that_remain():
    with pytest.raises(rs.ModelError) as caught:
        select(
            lambda x, rng: rng.normal(x) if x else np.nan,
            range(3),
            stop=rs.Precision(1, baseline=0),
            on_error="exclude",
        )
    assert caught.value.result.compare(1)["difference"].notna().tolist() == [False, True]


def test_a_result_does_not_read_the_outputs_of_another_run_in_its_folder(tmp_path):
    options = {"stop": rs.PGS(0.5), "run_dir": tmp_path / "run"}
    expected = select(**options).compare(0)
    kept, replaced = rs.load(tmp_path / "run"), rs.load(tmp_path / "run")
    select(**options | {"stop": rs.PGS(0.1)})
    pd.testing.assert_frame_equal(kept.compare(0), expected)
    shutil.rmtree(tmp_path / "run")
    select(lambda mu, rng: -noisy(mu, rng), **options)
    with pytest.raises(rs.InputError, match="has changed since this result"):
        replaced.compare(0)


def test_an_output_and_a_column_of_ours_both_keep_a_name(tmp_path):
    def model(x, rng):
        return {"y": 10 * x + rng.normal(), "adjusted": 5000.0}

    result = select(model, range(3), objective="y", crn=True, stop=rs.PGS(1), run_dir=tmp_path)
    assert result.table.loc[2, ["adjusted_mean", "rs_adjusted_mean"]].tolist() == pytest.approx(
        [5000, 20], abs=2
    )
    assert_same(rs.load(tmp_path), result)


def test_names_stay_text_and_a_printed_command_can_be_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "wait\x1b[2J"
    result = select(
        lambda x, rng: {"y": x + rng.normal(), name: 0.0},
        range(2),
        objective="y",
        constraints=[rs.Constraint(name, at_most=5, tolerance=1)],
        stop=rs.PGS(1),
        run_dir="./-r3",
    )
    assert result.notes
    assert "\x1b" not in str(result) + "".join(result.notes)
    assert what_next(result).endswith("report ./-r3")


@pytest.mark.parametrize("shared", ["crn", "average", "cases"])
def test_a_limit_is_not_believed_on_a_few_shared_scenarios_when_the_objective_is_a_column(shared):
    """All 40 plans have met the same ten days, so they are no witnesses for each other."""
    days = None if shared == "crn" else rs.Conditions(rs.factorial(day=range(400)), shared)
    result = rs.select(
        lambda staff, layout, rng, day=0: {"wait": 60 / staff + rng.normal(0, 0.3)},
        rs.factorial(staff=[8, 20], layout=range(20)),
        objective="staff",
        direction="minimize",
        constraints=[rs.Constraint("wait", at_most=5, tolerance=0.8)],
        stop=rs.PGS(0.5),
        crn=days is None,
        conditions=days,
        seed=1,
        workers=0,
        progress=False,
    )
    assert result.guaranteed
    assert result.table["replications"][result.best_index] >= 50


def test_a_median_of_cases_that_the_last_few_can_still_move_is_not_guaranteed():
    """With 49 fours and 47 fives in, four more fives among the last five would make it 5."""
    scores = np.random.default_rng(0).permutation([4.0] * 49 + [5.0] * 47).tolist()
    seen = {}

    def model(cost, item):
        return {"x": (scores + [5.0] * 5)[seen.setdefault(item, len(seen))] if cost == 1 else 0.0}

    result = rs.select(
        model,
        rs.factorial(cost=[1, 2]),
        objective="cost",
        direction="minimize",
        constraints=[rs.Constraint("median(x)", at_most=4.5, tolerance=0.4)],
        conditions=rs.Conditions(range(101), "cases"),
        stop=rs.PGS(0.5),
        n0=96,
        seed=1,
        workers=0,
        progress=False,
    )
    assert (result.guaranteed, result.best) == (True, {"cost": 2})


def test_outputs_that_were_all_zero_get_no_interval_of_no_width():
    stop = rs.Envelope(0.01, bounds=(0, 1))
    here = {"direction": "minimize", "seed": 1, "workers": 0, "progress": False}
    result = rs.select(lambda p, rng: float(rng.random() < p), [1e-6, 2e-6], stop=stop, **here)
    assert (result.guaranteed, result.interval) == (True, None)


def _crashes_late(x, rng, c=0):
    if x == 2 and rng.random() < 0.002:
        raise RuntimeError("jammed")
    return float(np.clip(rng.normal(0.1 + 0.4 * x, 0.05), 0, 1))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("how", ["KN", "Envelope", "weights"])
def test_a_run_that_starts_over_keeps_its_exclusions(how, tmp_path):
    def call(stop, weights, xs=(0, 1, 2)):
        over = (
            rs.Conditions(rs.factorial(c=[0, 1]), "average", weights) if how == "weights" else None
        )
        here = {"direction": "maximize", "seed": 1, "workers": 0, "progress": False}
        options = {"on_error": "exclude", "run_dir": tmp_path, "conditions": over} | here
        table = rs.factorial(x=xs)
        return rs.select(_crashes_late, table, stop=stop, **options | options_of(stop))

    def options_of(stop):
        return {"allocation": "equal"} if isinstance(stop, rs.Budget) else {}

    assert call(rs.Budget(9000), [1, 1]).table["excluded"].tolist() == [False, False, True]
    stop = rs.PGS(0.1) if how == "weights" else getattr(rs, how)(0.1)
    for xs in ((0, 1, 2), (2, 0, 1)):
        result = call(stop, [1, 2], xs)
        assert (result.best, result.guaranteed) == ({"x": 1}, True)
        assert "Excluded for failing" in str(result)
    (tmp_path / "result.json").unlink()
    assert rs.load(tmp_path).best == {"x": 1}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_stored_outputs_outside_new_bounds_are_refused(tmp_path):
    def model(x, rng):
        return -2000.0 if x and rng.random() < 0.002 else 0.3 + 0.6 * x + 0.05 * rng.random()

    here = {
        "direction": "maximize",
        "seed": 1,
        "workers": 0,
        "progress": False,
        "run_dir": tmp_path,
    }
    first = rs.select(model, [0, 1], stop=rs.Budget(6000), allocation="equal", **here)
    with pytest.raises(rs.InputError, match="Earlier in this run, the model returned -2000"):
        rs.select(model, [0, 1], stop=rs.Envelope(0.2, bounds=(0, 1)), **here)
    assert str(rs.load(tmp_path)) == str(first)


def test_a_measure_of_averaged_rows_says_so():
    rng = np.random.default_rng(0)
    rows = rs.factorial(plan=["a", "b"], run=range(60), step=range(5))
    rows["wait"] = rng.exponential(size=len(rows))
    asked = {"direction": "minimize", "stop": rs.PGS(1), "by": ["plan"], "replication": "run"}
    result = rs.analyze(rows, objective="quantile(wait, 0.9)", step="mean", **asked)
    assert any("is of each run's mean" in note for note in result.notes)


QUIET = {"direction": "maximize", "seed": 1, "workers": 0, "progress": False}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_posterior_rule_goes_on_from_all_that_a_run_has_used(tmp_path):
    def call(stop):
        return rs.select(_crashes_late, [2, 0, 1], stop=stop, **options).table

    options = {"on_error": "exclude", "run_dir": tmp_path} | QUIET
    first = call(rs.Hoeffding(0.05, bounds=(0, 1)))
    assert first["excluded"][0]
    for _ in range(2):
        again = call(rs.PGS(0.3))
        assert again["excluded"][0]
        assert (again["replications"] >= first["replications"])[1:].all()
        assert call(rs.KN(0.3))["excluded"][0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_race_goes_on_from_where_it_stands_under_another_rule(tmp_path):
    def call(delta):
        space, options = rs.Space(x=rs.Real(0, 1)), {"run_dir": tmp_path} | QUIET
        return rs.select(
            lambda x, rng: rng.normal(-9 * (x - 0.4) ** 2), space, stop=delta, **options
        )

    first, second = call(rs.PGS(0.2)), call(rs.PGS(2))
    assert (second.table["replications"][: len(first.table)] >= first.table["replications"]).all()
    assert str(call(rs.PGS(2))) == str(second)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_run_that_earlier_failures_leave_hopeless_says_so(tmp_path):
    def call(stop, count, xs):
        over = rs.Conditions(rs.factorial(c=range(count)), "average")
        options = {"on_error": "exclude", "run_dir": tmp_path, "conditions": over} | QUIET
        return rs.select(_crashes_late, rs.factorial(x=xs), stop=stop, **options)

    assert call(rs.Precision(0.002), 2, [2, 1, 0]).table["excluded"][0]
    with pytest.raises(rs.ModelError, match="An earlier call met"):
        call(rs.Precision(0.1, baseline=0), 3, [2, 1, 0])


@pytest.mark.parametrize("form", ["{}", "week {}"])
def test_steps_that_are_written_as_text_go_by_their_numbers(form):
    rows = rs.factorial(plan=["a", "b"], run=range(30), step=range(12))
    noise = np.random.default_rng(0).normal(0, 0.1, len(rows))
    rows["y"] = np.where(rows["plan"] == "a", 10.0, rows["step"]) + noise
    rows["step"] = rows["step"].map(form.format)
    rows = rows.sort_values(["plan", "run", "step"])
    asked = {"direction": "maximize", "stop": rs.PGS(0.1), "by": ["plan"], "replication": "run"}
    assert rs.analyze(rows, objective="y", step="last", **asked).best == {"plan": "b"}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_procedure_that_starts_over_under_the_same_rule_loses_nothing(tmp_path):
    def call(stop, objective):
        options = {"objective": objective, "stop": stop, "run_dir": tmp_path} | QUIET
        model = lambda x, rng: {"y": rng.normal(), "z": rng.normal(9 * x)}  # noqa: E731
        return rs.select(model, [0, 1], **options).table["replications"]

    first = call(rs.Envelope(0.2), "y")
    assert call(rs.Envelope(0.2), "z").sum() < first.sum() / 2
    assert (call(rs.PGS(2), "y") >= first).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_excluded_row_that_goes_and_comes_back_is_still_excluded(tmp_path):
    def call(stop, xs):
        options = {"on_error": "exclude", "run_dir": tmp_path} | QUIET
        return rs.select(_crashes_late, rs.factorial(x=xs), stop=stop, **options)

    assert call(rs.Precision(0.002), [0, 1, 2]).table["excluded"][2]
    call(rs.PGS(0.1), [0, 1])
    assert call(rs.Envelope(0.1), [0, 1, 2]).best == {"x": 1}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_search_that_is_cut_short_while_it_catches_up_keeps_its_race(tmp_path):
    def call(stop, **more):
        space, options = rs.Space(x=rs.Real(0, 1)), {"run_dir": tmp_path} | QUIET | more
        return rs.select(
            lambda x, rng: rng.normal(-9 * (x - 0.4) ** 2), space, stop=stop, **options
        )

    first = call(rs.PGS(0.2)).table["replications"]
    call(rs.Envelope(0.3), max_replications=70)
    assert (call(rs.PGS(2)).table["replications"][: len(first)] >= first).all()


def test_the_median_of_two_is_refused_in_a_trade_off_too():
    with pytest.raises(rs.InputError, match="ranks need one order"):
        rs.Study([0, 1], direction=dict.fromkeys("ab", "maximize"), stop=rs.PCS(), target="median")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("limit", [{"max_seconds": 1e-9}, {"max_replications": 30}], ids=str)
def test_a_procedure_that_is_cut_short_after_a_kill_forgets_nothing(limit, tmp_path):
    def call(stop, **more):
        return rs.select(lambda x, rng: rng.normal(), [0, 1], stop=stop, **options, **more)

    options = {"run_dir": tmp_path} | QUIET
    first = call(rs.Envelope(0.01), max_replications=3000)
    (tmp_path / "result.json").unlink()
    assert call(rs.Envelope(0.01), **limit).replications < first.replications
    assert call(rs.PGS(2)).replications >= first.replications
