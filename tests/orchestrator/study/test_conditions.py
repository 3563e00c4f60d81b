"""Choices under conditions, against truths that are worked out by hand or by brute force."""

import json
import re
import tracemalloc
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import orchestrator as rs
from benchmarks.calibration import conditions as benchmark
from tests.toys import assert_same, select, shell

MEANINGS = "each", "worst", "average", "cases"
PLANS, LEVELS = rs.factorial(plan=range(4)), rs.factorial(level=range(3))
GAIN = np.array([[9.0, 9, 0], [4, 4, 4], [1, 12, 1], [3, 3, 7]])  # by plan and level
WAIT = np.array([[9.0, 9, 9], [1, 9, 9], [1, 1, 9], [1, 1, 1]])
BEST = {"each": [0, 2, 3], "worst": [1], "average": [0], "cases": [0]}
FEWEST = {"direction": "minimize", "objective": "plan"}
FEWEST["constraints"] = [rs.Constraint("wait", at_most=5, tolerance=0.5)]


def plant(plan, level, rng):
    return {
        "gain": GAIN[plan, level] + 0.3 * rng.normal(),
        "wait": WAIT[plan, level] + rng.normal(),
    }


def run(across, model=plant, table=LEVELS, weights=None, plans=PLANS, **options):
    options = {"objective": "gain", "stop": rs.PGS(0.5)} | options
    return select(model, plans, conditions=rs.Conditions(table, across, weights), **options)


def scores(seed, k=6, count=300):
    rng = np.random.default_rng(seed)
    skill, hard = rng.normal(1, 0.25, (k, 1)), rng.normal(0, 2, count)
    return 1.0 * (skill - hard + 0.5 * rng.logistic(size=(k, count)) > 0)


def on_cases(score, calls, count=None, **options):
    def model(plan, item):
        calls[plan, item] += 1
        return score[plan, item]

    cases = rs.Conditions(range(count or score.shape[1]), "cases")
    return select(model, range(len(score)), conditions=cases, **{"stop": rs.PGS(0.02)} | options)


def long_table(count=12, levels=range(3)):
    rng = np.random.default_rng(0)
    rows = [(p, c, j) for c in levels for j in range(count) for p in range(4)]
    return pd.DataFrame([{"plan": p, "level": c, "rep": j} | plant(p, c, rng) for p, c, j in rows])


def analyze(data, across, weights=None, **options):
    options = {"direction": "maximize", "objective": "gain", "stop": rs.PGS(0.5)} | options
    return rs.analyze(data, conditions=rs.Conditions(["level"], across, weights), **options)


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("across", MEANINGS)
def test_each_meaning_has_its_own_answer(across, crn):
    result = run(across, crn=crn)
    assert (result.selected, result.guaranteed) == (BEST[across], True)
    pairs = result.by_condition
    assert pairs[["plan", "level"]].to_numpy().tolist() == np.argwhere(GAIN > -1).tolist()
    assert pairs["replications"].sum() == result.replications
    np.testing.assert_allclose(pairs["mean"], GAIN.ravel(), atol=1.0)
    if across == "each":
        assert result.best == [{"plan": plan} for plan in BEST[across]]
        assert pairs[pairs["selected"]]["level"].tolist() == [0, 1, 2]
    if across == "worst":
        np.testing.assert_allclose(result.table["mean"], GAIN.min(axis=1), atol=0.4)
        assert result.table["worst_condition"][0] == "level=2"
        assert result.interval[0] < 4 < result.interval[1] < 4.5


@pytest.mark.parametrize(
    ("across", "selected"), [("each", [1, 2, 3]), ("worst", [3]), ("average", [2]), ("cases", [2])]
)
def test_limits_hold_in_each_in_all_or_on_average(across, selected):
    result = run(across, **FEWEST)
    assert (result.selected, result.guaranteed) == (selected, True)


def test_a_condition_in_which_nothing_meets_the_limit_has_no_selection():
    each, worst = (run(across, plans=PLANS[:3], **FEWEST) for across in ("each", "worst"))
    assert (each.selected, each.best[2], each.guaranteed) == ([1, 2, None], None, True)
    assert "for level=2: none" in str(each)
    assert (worst.selected, worst.guaranteed) == ([], True)


@pytest.mark.parametrize("across", MEANINGS[:3])
def test_a_measure_is_of_each_condition_or_of_their_mixture(across):
    def spread(plan, level, rng):  # plan 1 is steadier in every level, but moves with the level
        return rng.normal(8 * level * plan, 2 - plan)

    asked = {"objective": "sd(output)", "direction": "minimize", "plans": PLANS[:2]}
    wanted = {"each": [1, 1, 1], "worst": [1], "average": [0]}
    assert run(across, spread, **asked).selected == wanted[across]


@pytest.mark.parametrize("seed", range(5))
def test_a_rare_condition_is_met_before_anything_is_promised(seed):
    def flood(plan, level, rng):
        return 0.1 * rng.normal() - plan + 900 * plan * (level == 2)

    asked = {"plans": PLANS[:2], "objective": None, "seed": seed}
    assert run("average", flood, weights=[0.5, 0.497, 0.003], **asked).selected == [1]


def test_each_condition_gets_the_outputs_that_could_show_its_own_tail():
    """Outputs of the other conditions must not stand in for them."""
    conditions = rs.Conditions(range(12), "each")
    result = select(lambda x, c, rng: 20 * x + rng.normal(), [0, 1], conditions=conditions)
    assert (result.by_condition.groupby("condition")["replications"].sum() >= 100).all()


def test_weights_may_be_a_list_a_column_or_by_name():
    named = {"low": {"level": 0}, "mid": {"level": 1}, "high": {"level": 2}}
    results = [
        run("average", weights=[0, 1, 3]),
        run("average", table=LEVELS.assign(share=[0, 0.25, 0.75]), weights="share"),
        run("average", weights=pd.Series({2: 3, 0: 0, 1: 1})),
        run("average", table=named, weights={"high": 3, "low": 0, "mid": 1}),
    ]
    for result in results:
        assert result.selected == [3]
        assert_same(result, results[0])
        assert not result.by_condition["replications"][::3].any()


def test_the_risks_of_the_conditions_add_up():
    data = long_table(4).assign(gain=np.random.default_rng(1).normal(size=48))
    data["gain"] += 3.5 * (data["plan"] == data["level"])
    result = analyze(data, "each", by="plan", assume_normal=True, stop=rs.PGS(0.5, 0.2))
    cells = data.groupby(["plan", "level"])["gain"].agg(["mean", "sem"]).to_numpy().reshape(4, 3, 2)
    draws = stats.t.rvs(3, cells[..., 0], cells[..., 1], (400_000, 4, 3), random_state=0)
    bad = draws.max(axis=1) > draws[:, result.selected, range(3)] + 0.5
    assert bad.any(axis=1).mean() < 1 - result.value
    assert 1 - result.value == pytest.approx(bad.sum(axis=1).mean(), rel=0.1)


def test_the_risk_of_the_worst_is_a_true_bound():
    data = long_table(5).assign(gain=np.random.default_rng(2).normal(size=60))
    data["gain"] += np.where(data["plan"] == 0, 2.0, 6.0 * (data["plan"] - 1 != data["level"]))
    result = analyze(data, "worst", by="plan", assume_normal=True, stop=rs.PGS(0.3, 0.4))
    cells = data.groupby(["plan", "level"])["gain"].agg(["mean", "sem"]).to_numpy().reshape(4, 3, 2)
    worst = stats.t.rvs(4, cells[..., 0], cells[..., 1], (400_000, 4, 3), random_state=0).min(
        axis=2
    )
    bad = (worst.max(axis=1) > worst[:, result.best_index] + 0.3).mean()
    assert 0.01 < bad < 1 - result.value < 3 * bad


@pytest.mark.parametrize("across", MEANINGS)
def test_the_promise_is_kept_where_every_rival_is_bad(across):
    rows = [benchmark.risk(across, "0/1", "limit", "plain", seed) for seed in range(30)]
    assert sum(row["bad"] for row in rows) <= 4  # 1.5 are allowed, with a standard error of 1.2
    assert not any(row["unfinished"] for row in rows)


def test_only_the_leader_needs_all_its_conditions():
    auto, equal = (benchmark.worst_cost(name, 3)["replications"] for name in ("auto", "equal"))
    assert auto < equal / 3


@pytest.mark.parametrize("stop", [rs.PGS(0.02), rs.PCS(), rs.EOC(0.001), rs.Budget(5000)])
def test_no_case_is_run_twice_and_a_run_ends_when_all_are(stop):
    score, calls = scores(1), Counter()
    score[1] = score[score.mean(axis=1).argmax()]  # a tie, on which PCS would never end
    result = on_cases(score, calls, stop=stop)
    assert set(calls.values()) == {1}
    assert result.guaranteed
    assert score[result.best_index].mean() >= score.mean(axis=1).max() - 0.02
    assert "about these 300 cases" in str(result)
    assert "across='average'" in str(result)


def test_the_error_of_a_mean_shrinks_as_the_cases_run_out():
    score = np.random.default_rng(0).normal(size=(2, 50))
    result = on_cases(score, calls := Counter(), stop=rs.Budget(80), allocation="equal", n0=40)
    seen = [item for plan, item in calls if plan == 0]
    assert result.table["stderr"][0] == pytest.approx(stats.sem(score[0, seen]) * 0.2**0.5)
    plain = on_cases(score, calls, stop=rs.Budget(80), n0=40, assume_normal=True).compare(0)
    half = stats.t.ppf(0.975, 39) * stats.sem(score[1, seen] - score[0, seen]) * 0.2**0.5
    assert plain["high"][0] - plain["difference"][0] == pytest.approx(half)


@pytest.mark.parametrize("count", [1, 2, 5, 40])
@pytest.mark.parametrize("measure", [None, "median(output)", "quantile(output, 0.99)"])
def test_all_cases_give_a_certain_answer_however_few_or_alike(count, measure):
    score = np.arange(3.0)[:, None] * 1e-3 + np.zeros(count)
    result = on_cases(score, Counter(), objective=measure)
    assert (result.selected, result.guaranteed, result.value) == ([2], True, 1.0)
    assert result.interval == pytest.approx((2e-3, 2e-3))


@pytest.mark.parametrize("wide", [False, True])
def test_a_complete_table_of_cases_is_certain(wide):
    score = scores(2)
    data = pd.DataFrame(score.T, columns=list("abcdef")).rename_axis("level").reset_index()
    data = data if wide else data.melt("level", var_name="prompt", value_name="score")
    result = analyze(data, "cases", objective=None, stop=rs.PGS(1e-4))
    assert (result.best_index, result.guaranteed) == (score.mean(axis=1).argmax(), True)
    assert "certain" in str(result)
    np.testing.assert_allclose(result.table["mean"], score.mean(axis=1))


def test_a_mean_of_all_cases_may_lie_exactly_at_a_limit():
    def model(plan, item):
        return {"late": 0.1 * (item % 3 == 0 or plan == 0) * (plan < 2) * 3}

    limit = rs.Constraint("late", at_most=0.1, tolerance=0)
    asked = FEWEST | {"constraints": [limit]}
    for count in range(30, 60, 3):
        assert run("cases", model, range(count), **asked).selected == [1]


def test_a_part_of_the_cases_says_which_to_run_next():
    score = scores(3)
    data = pd.DataFrame(score.T, columns=list("abcdef")).rename_axis("level").reset_index()
    data = data.melt("level", var_name="prompt", value_name="score")
    part = data[(data["level"] % 10 == 0) | (data["prompt"] == "a")]
    result = analyze(part, "cases", objective=None, stop=rs.PGS(0.02))
    pairs = result.by_condition
    assert not result.guaranteed
    assert pairs["next"].sum() == result.table["next"].sum() > 0
    assert (pairs["next"] + pairs["replications"]).max() == 1
    assert "random part" in " ".join(result.notes)


@pytest.mark.parametrize("across", MEANINGS[:3])
def test_analyze_has_the_same_answers(across):
    result = analyze(long_table(60).sample(frac=1, random_state=0), across)
    found = [best["plan"] for best in (result.best if across == "each" else [result.best])]
    levels = result.by_condition["level"][: len(found)].tolist() if across == "each" else [0]
    assert (found, result.guaranteed) == ([BEST[across][c] for c in levels], True)
    pairs = result.by_condition
    np.testing.assert_allclose(pairs["mean"], GAIN[pairs["plan"], pairs["level"]], atol=0.2)


def test_an_average_follows_the_weights_and_not_the_rows():
    lopsided = pd.concat([long_table(40, [0, 1]), long_table(400, [2])])
    assert analyze(lopsided, "average", by="plan").selected == [0]
    assert analyze(long_table(60), "average", [0, 1, 3], by="plan").selected == [3]
    assert "left out" in " ".join(analyze(lopsided, "average", by="plan").notes)


@pytest.mark.parametrize("numbered", [False, True])
def test_rows_that_are_sorted_by_their_outputs_do_not_look_paired(numbered):
    data = long_table(30).assign(gain=np.random.default_rng(3).normal(size=360))
    data = data[["plan", "level", "gain", *["rep"] * numbered]].sort_values("gain")
    assert analyze(data, "average", by="plan", stop=rs.PGS(0.02)).value < 0.8


def test_an_average_refuses_seeds_that_its_conditions_share():
    for data, crn in ((long_table(), True), (long_table().rename(columns={"rep": "seed"}), False)):
        with pytest.raises(rs.InputError, match="was used in several conditions"):
            analyze(data, "average", by="plan", crn=crn)


def test_empty_cells_of_a_wide_table_are_cases_still_to_run():
    data = pd.DataFrame(scores(5, 3, 40).T, columns=list("abc")).rename_axis("level").reset_index()
    data.loc[30:, list("abc")], data.loc[7, "b"] = np.nan, np.nan
    result = analyze(data, "cases", objective=None, stop=rs.PGS(1e-3))
    assert result.table["replications"].tolist() == [30, 29, 30]
    assert "these 40 cases" in str(result)
    assert "certain" not in str(result)


def test_a_budget_that_cannot_meet_every_condition_claims_nothing():
    weights = [0.5, 0.49, 0.01]
    short, ample = (run("average", weights=weights, stop=rs.Budget(n)) for n in (60, 500))
    assert (short.interval, np.isnan(short.value)) == (None, True)
    assert "100 replications of an alternative to meet every condition" in str(short)
    with pytest.warns(UserWarning, match="no interval"):
        assert short.compare(0)["low"].isna().all()
    assert (ample.replications, ample.by_condition["replications"].min()) == (500, 1)


def test_a_run_that_tolerates_failures_takes_other_weights(tmp_path):
    for weights, best in (([3, 1, 0.5], 0), ([0, 1, 3], 3)):
        assert run("average", weights=weights, on_error="skip", run_dir=tmp_path).selected == [best]
    asked = {"direction": "maximize", "objective": "output", "stop": rs.PGS(0.5)}
    conditions = rs.Conditions("condition", "average")
    again = rs.analyze(rs.outputs(tmp_path), conditions=conditions, **asked)
    assert set(again.by_condition["condition"]) == {1, 2}


def test_a_vectorised_model_runs_no_case_again_in_a_changed_run(tmp_path):
    score, calls = scores(6), Counter()

    @rs.vectorized
    def model(plan, item):
        calls.update(zip(plan.tolist(), item.tolist(), strict=True))
        return score[plan, item]

    for k, count in ((4, 100), (5, 100), (5, 120)):
        how = {"run_dir": tmp_path, "accept_model_change": True, "stop": rs.PGS(0.02)}
        select(model, range(k), conditions=rs.Conditions(range(count), "cases"), **how)
    assert set(calls.values()) == {1}


def test_stored_outputs_are_analysed_only_with_their_conditions(tmp_path):
    run("worst", run_dir=tmp_path)
    outputs, asked = rs.outputs(tmp_path), {"direction": "maximize", "stop": rs.PGS(0.5)}
    asked["objective"] = "output"
    assert not rs.analyze(outputs, **asked).guaranteed
    assert rs.analyze(
        outputs, conditions=rs.Conditions("condition", "worst"), **asked
    ).selected == [1]


@pytest.mark.parametrize("across", MEANINGS)
def test_a_stored_run_takes_further_conditions_and_repeats_nothing(across, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)

        def model(plan, level, seed):
            with open("calls", "a") as file:
                print(plan, level, seed, file=file)
            return plant(plan, level, np.random.default_rng(seed))

        how = {"run_dir": "run", "audit": False, "accept_model_change": True}
        assert run(across, model, LEVELS[:2], **how).selected[0] == 0
        turned = {"each": "worst", "worst": "each"}.get(across, across)
        for meaning in (across, turned):
            result = run(meaning, model, **how)
            assert result.selected == BEST[meaning]
        calls = (tmp_path / "calls").read_text().splitlines()
        outputs = rs.outputs("run")
        assert len(calls) == len(set(calls)) == len(outputs)
        truth = GAIN[outputs["alternative"], outputs["condition"]]
        np.testing.assert_allclose(outputs["output"], truth, atol=1.5)
        pd.testing.assert_frame_equal(rs.load("run").by_condition, result.by_condition)


def test_further_cases_give_what_a_new_run_would(tmp_path):
    score, calls = scores(4), Counter()
    how = {"run_dir": tmp_path, "accept_model_change": True}
    on_cases(score, calls, 100, **how)
    assert_same(on_cases(score, calls, **how), on_cases(score, Counter()))
    assert set(calls.values()) == {1}


def test_a_stored_run_refuses_conditions_that_its_outputs_do_not_fit(tmp_path):
    before = run("average", run_dir=tmp_path)
    for across, table, words in (
        ("worst", LEVELS, "across='average', and this call has across='worst'"),
        ("average", LEVELS[::-1], "position 0 is now changed"),
        ("average", LEVELS[:2], "position 2 is now changed"),
    ):
        with pytest.raises(rs.InputError, match=words):
            run(across, table=table, run_dir=tmp_path)
    assert_same(rs.load(tmp_path), before)


def test_listed_plans_keep_their_own_outputs_when_they_move(tmp_path):
    def model(choice, level, rng):
        return plant(choice, level, rng)

    run("each", model, plans=[0, 1, 2], run_dir=tmp_path)
    moved = run("each", model, LEVELS[::-1], plans=[3, 2, 0], run_dir=tmp_path)
    assert moved.best == [3, 2, 0]
    np.testing.assert_allclose(moved.by_condition["mean"], GAIN[[3, 2, 0], ::-1].ravel(), atol=0.5)


FORMS = {
    "two lists": (lambda a, b, rng: plant(a, b, rng), range(4), [0, 1, 2]),
    "named": (lambda condition, a, rng: plant(a, condition, rng), range(4), [0, 1, 2]),
    "one row": (lambda row, rng: plant(**row, rng=rng), PLANS, LEVELS),
    "two rows": (lambda a, b, rng: plant(a.pop("plan"), b.pop("level"), rng), PLANS, LEVELS),
    "row and column": (lambda a, level, rng: plant(a["plan"], level, rng), PLANS, LEVELS),
    "changed cell": (lambda plan, b, rng: plant(plan, b.pop(), rng), PLANS, [[0], [1], [2]]),
    "keywords": (lambda rng, **both: plant(**both, rng=rng), PLANS, LEVELS),
}


@pytest.mark.parametrize("across", ["each", "average"])
@pytest.mark.parametrize("form", FORMS)
def test_conditions_reach_the_model_as_alternatives_do(form, across):
    model, plans, table = FORMS[form]
    result, plain = run(across, model, table, plans=plans), run(across)
    assert result.by_condition["mean"].equals(plain.by_condition["mean"])


@pytest.mark.parametrize("across", MEANINGS)
def test_a_study_by_hand_is_the_same_run(across):
    asked = {"direction": "maximize", "objective": "gain", "stop": rs.PGS(0.5), "seed": 1}
    study = rs.Study(PLANS, conditions=rs.Conditions(LEVELS, across), **asked)
    while not study.done:
        for request in study.ask():
            assert request.condition == {"level": request.condition_index}
            study.tell(request, plant(**request.alternative, rng=request.rng))
    assert_same(study.result(), run(across))


@pytest.mark.parametrize("across", MEANINGS)
def test_a_failure_names_its_condition_and_can_be_run_again_or_excluded(across):
    def model(plan, level, rng):
        if (plan, level) == (BEST[across][0], 2):
            raise ValueError("jammed")
        return plant(plan, level, rng)

    with pytest.raises(rs.ModelError, match=r"in condition 2 \(level=2\) failed") as caught:
        run(across, model)
    assert (caught.value.alternative, caught.value.condition) == (BEST[across][0], 2)
    names = {"orchestrator": rs, "model": model, "alternatives": PLANS}
    names["conditions"] = rs.Conditions(LEVELS, across)
    with pytest.raises(ValueError, match="jammed"):
        eval(re.search(r"orchestrator\.rerun.*", str(caught.value))[0], names)
    with pytest.warns(UserWarning, match="jammed"):
        result = run(across, model, on_error="exclude")
    assert result.guaranteed
    assert result.table["excluded"].tolist() == [plan == BEST[across][0] for plan in range(4)]
    assert BEST[across][0] not in result.selected


def test_comparisons_are_within_each_condition():
    found = run("worst", crn=True).compare(1).query("output == 'gain'")
    assert found["condition"].tolist() == [0, 1, 2] * 3
    np.testing.assert_allclose(found["difference"], (GAIN - GAIN[1])[[0, 2, 3]].ravel())


def test_the_report_says_where_the_choice_changes(tmp_path):
    levels = {"<b>low</b>": {"level": 0}, "mid": {"level": 1}, "high": {"level": 2}}
    page = run("worst", table=levels, crn=True).report(tmp_path / "r.html").read_text()
    section = page.split("Where does the choice change?")[1].split("</section>")[0]
    assert (
        "in 0 of the 3 conditions. Its largest loss is 8, against plan=2, in the condition mid"
        in section
    )
    rows = [re.findall(r"<td>(.*?)</td>", row) for row in section.split("<tr")[2:]]
    assert [(row[0], float(row[-1])) for row in rows] == [
        ("plan=0", 5),
        ("plan=2", 8),
        ("plan=3", 3),
    ]
    assert "<b>" not in page


def test_a_thousand_plans_on_many_cases_never_build_their_product():
    tracemalloc.start()
    conditions = rs.Conditions(range(100_000), "cases")
    study = rs.Study(range(1000), conditions=conditions, direction="maximize", stop=rs.PGS(1))
    assert len({request.condition for request in study.ask(30)}) == 10
    with pytest.raises(rs.InputError, match="the limit is 2,000,000 such pairs"):
        select(plant, range(1000), conditions=rs.Conditions(range(100_000), "worst"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e7


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: run("best"), "across must be"),
        (lambda: select(conditions=LEVELS), "conditions must be Conditions"),
        (lambda: run("each", table=[]), "no conditions"),
        (lambda: run("each", table=[{"Plan": 1}]), "'Plan' is a column of both"),
        (lambda: run("each", lambda plan, rng: 1.0), "would never reach the model"),
        (lambda: run("worst", weights=[1, 2, 3]), "Weights are for across='average'"),
        (lambda: run("average", weights=[1, 2]), "there are 3 conditions"),
        (lambda: run("average", weights=[1, -2, 1]), "not negative, but that of level=1 is -2"),
        (lambda: run("average", weights=pd.Series([1, 2, 3], [7, 8, 9])), "conditions are named"),
        (lambda: run("average", table=LEVELS[::-1], weights=pd.Series([1, 2, 3])), "or a dict"),
        (lambda: run("average", weights=[0, 0, 0]), "All the weights are 0"),
        (lambda: run("average", weights=[1, 1, 1e-12]), "to meet the rarest condition"),
        (
            lambda: analyze(long_table().query("plan + level < 5"), "each", by="plan"),
            "none of plan=3, under",
        ),
        (lambda: analyze(long_table(), "cases", replication="rep"), "more than one output"),
        (lambda: analyze(long_table().rename(columns={"level": "x"}), "each"), "level"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, words):
    with pytest.raises(rs.InputError, match=words):
        call()


def test_the_command_line_on_workers(tmp_path):
    model = (
        f"def simulate(plan, level, rng):\n    return {GAIN.tolist()}[plan][level] + rng.normal()\n"
    )
    (tmp_path / "model.py").write_text(model)
    (tmp_path / "levels.csv").write_text("level;share\n0;0,5\n1;0,25\n2;0,25\n")

    def answer(*words):
        done = shell(*words, "--json", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)["selected"]

    start = "run", "model.py", "--factor", "plan=0..3", "--maximize", "--delta", 0.5, "--seed", 1
    assert answer(
        *start, "--conditions", "level=0,1", "--across", "each", "--out", "a", "--workers", 0
    ) == [0, 2]
    assert answer("resume", "a", "--conditions", "levels.csv", "--across", "worst") == [1]
    outputs = rs.outputs(tmp_path / "a")
    again = shell("rerun", "a", 3, 4, "--condition", 2, cwd=tmp_path).stdout
    assert [float(again)] == outputs.query(
        "alternative == 3 and condition == 2 and replication == 4"
    )["output"].tolist()
    outputs.to_csv(tmp_path / "outputs.csv", index=False)
    asked = "--maximize", "--budget", 200, "--conditions", "condition", "--across", "each"
    assert answer("analyze", "outputs.csv", *asked) == BEST["each"]
    weighted = "--conditions", "levels.csv", "--across", "average", "--weights", "share"
    assert answer(*start, *weighted, "--out", "b", "--workers", 2) == [0]
    here = select(
        lambda plan, level, rng: GAIN[plan, level] + rng.normal(),
        PLANS,
        conditions=rs.Conditions(LEVELS, "average", [2, 1, 1]),
        stop=rs.PGS(0.5),
    )
    assert_same(rs.load(tmp_path / "b"), here)
