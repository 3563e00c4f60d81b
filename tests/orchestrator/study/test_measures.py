"""Measures other than a mean, as users meet them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import orchestrator as rs
from tests.toys import assert_same, select, shell

pytestmark = pytest.mark.filterwarnings("ignore:The first stage grew")

PLANS = {"steady": {"plan": 0}, "risky": {"plan": 1}, "poor": {"plan": 2}}
LEAST = {"direction": "minimize", "stop": rs.PGS(0.2)}
TRUTH = {  # the best, and NumPy's estimate
    "median(x)": ("risky", lambda d: d["x"].median()),
    "quantile(x, 0.9)": ("steady", lambda d: d["x"].quantile(0.9)),
    "tail_mean(x, 0.2)": ("risky", None),
    "sd(x)": ("steady", lambda d: d["x"].std()),
    "ratio(x, served)": ("poor", lambda d: d["x"].sum() / d["served"].sum()),
}
MODEL = """
def simulate(plan, rng):
    u, z = rng.random(), rng.normal(size=3)[plan]
    x = [3 + 0.2 * z, 1 + 0.2 * z + 9 * (u < 0.25), 4 + z][plan]
    return {"x": x, "served": 1 + 3 * plan * (plan > 1) + u}
"""
exec(MODEL, namespace := {})
model = namespace["simulate"]


def used(result, folder):
    outputs = rs.outputs(folder)
    rows = outputs["replication"] < outputs["alternative"].map(result.table["replications"])
    return outputs[rows]


def table(count, seed=0):
    rng = np.random.default_rng(seed)
    rows = [{"plan": p, "run": j, **model(p, rng)} for p in range(3) for j in range(count)]
    return pd.DataFrame(rows)


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("measure", TRUTH)
def test_each_selects_its_own_best_and_is_named(measure, crn, tmp_path):
    (best, estimate), asked = TRUTH[measure], LEAST | {"objective": measure, "crn": crn}
    select(model, PLANS, run_dir=tmp_path, max_replications=45, **asked)
    result = select(model, PLANS, run_dir=tmp_path, **asked)
    assert_same(result, select(model, PLANS, **asked))
    assert_same(result, rs.load(tmp_path))
    assert (result.best, result.guaranteed, result.worst_case) == (best, True, None)
    assert f"its {measure} is within" in str(result)
    assert [name for name in result.table if "mean" in name.replace("tail_mean", "")] == [
        "served_mean",
        "x_mean",
    ]
    groups = used(result, tmp_path).groupby("alternative")
    assert result.table["x_mean"].tolist() == pytest.approx(groups["x"].mean().tolist())
    if estimate:
        assert result.table[measure].tolist() == pytest.approx(groups.apply(estimate).tolist())


def test_a_limit_and_a_trade_off_of_mean_against_spread():
    limit = rs.Constraint("quantile(x, 0.9)", at_most=7, tolerance=0.5)
    result = select(model, PLANS, objective="median(x)", constraints=[limit], **LEAST)
    assert (result.best, result.guaranteed) == ("steady", True)
    assert "quantile(x, 0.9) at most 7" in str(result)
    ways, deltas = {"x": "maximize", "sd(x)": "minimize"}, {"x": 0.2, "sd(x)": 0.2}
    front = select(model, PLANS, direction=ways, stop=rs.PGS(deltas))
    assert front.selected == [2, 0]
    assert front.table["sd(x)"].tolist() == pytest.approx([0.2, 3.9, 1.0], rel=0.3)


def test_a_ratio_counts_busy_days_for_more_and_may_divide_by_a_column():
    def day(staff, rng):
        calls = rng.choice([10, 100])
        return {"calls": calls, "late": rng.binomial(calls, calls / 1000 / staff)}

    staff = rs.factorial(staff=[1, 2, 4])  # the daily share is 5.5% for one, of all calls 9.2%
    limit = rs.Constraint("ratio(late, calls)", at_most=0.07, tolerance=0.01)
    assert select(day, staff, objective="staff", constraints=[limit], **LEAST).best_index == 1
    result = select(day, staff, objective="ratio(calls, staff)", **LEAST)
    assert result.table["ratio(calls, staff)"].tolist() == pytest.approx(
        (result.table["calls_mean"] / [1, 2, 4]).tolist()
    )
    assert result.compare(0)["output"].tolist()[:3] == ["ratio(calls, staff)", "calls", "late"]


def test_the_first_stage_grows_and_says_so():
    with pytest.warns(UserWarning, match="grew from 10 to 500 replications"):
        result = select(objective="quantile(output, 0.99)", stop=rs.PGS(5))
    assert result.table["replications"].min() == 500
    early = select(objective="quantile(output, 0.99)", max_replications=400)
    assert (early.guaranteed, early.interval) == (False, None)


def test_it_grows_until_a_rare_denominator_is_clear_of_zero():
    def rare(mu, rng):
        faults = float(rng.random() < 0.05)
        return {"hours": faults * (mu + rng.random()), "faults": faults}

    result = select(rare, [0, 5], objective="ratio(hours, faults)")
    assert (result.best_index, result.guaranteed) == (1, True)
    assert (result.table["faults_mean"] * result.table["replications"]).min() >= 15


def test_a_stored_run_takes_another_measure_and_repeats_no_replication(tmp_path):
    calls = []

    def counted(plan, seed):
        calls.append(seed)
        return model(plan, np.random.default_rng(seed))["x"]

    how = {"run_dir": tmp_path, "audit": False, "accept_model_change": True}
    select(counted, PLANS, **LEAST, **how)
    for objective, best in (("median(output)", "risky"), ("sd(output)", "steady")):
        assert select(counted, PLANS, objective=objective, **LEAST, **how).best == best
    assert len(calls) == len(set(calls)) == len(rs.outputs(tmp_path))


@pytest.mark.parametrize("crn", [False, True])
def test_counts_near_a_jump_are_rarely_misjudged(crn):
    """The medians are 1 and 0, though the two differ in only one output of six."""

    @rs.vectorized
    def flips(share, seed):
        return 1.0 * ((seed * 0.6180339887 + np.sin(seed) * 1e4) % 1 < share)

    asked = {"objective": "median(output)", "stop": rs.PGS(0.9), "crn": crn, "audit": False}
    results = [select(flips, [0.42, 0.58], seed=seed, **asked) for seed in range(40)]
    assert all(result.guaranteed for result in results)
    assert sum(result.best_index == 0 for result in results) <= stats.binom.isf(0.01, 40, 0.05)


def test_an_analysis_compares_measures_in_the_replications_that_both_have():
    data = table(120).query("plan != 2 or run < 80")
    result = rs.analyze(data, objective="quantile(x, 0.9)", crn=True, by="plan", **LEAST)
    found = result.compare(0).query("output == 'quantile(x, 0.9)'")
    x = data.pivot(index="run", columns="plan", values="x")
    expected = [np.diff(x[[0, p]].dropna().quantile(0.9))[0] for p in (1, 2)]
    assert found["difference"].tolist() == pytest.approx(expected)
    true = np.array([10 + 0.2 * stats.norm.ppf(0.6), 4 + stats.norm.ppf(0.9)]) - 3.256
    assert ((found["low"] < true) & (true < found["high"])).all()


@pytest.mark.parametrize("measure", ["tail_mean(x, 0.9)", "sd(x)", "quantile(x, 0.9)"])
def test_a_longer_sample_never_hides_that_it_is_worse_in_every_replication(measure):
    for seed in range(25):
        x = 30 * np.random.default_rng(seed).exponential(size=330)
        sides = {"a": x, "b": 1.002 * x[:300] + 0.1} if seed % 2 else {"a": x[:300], "b": 1.002 * x}
        data = pd.DataFrame({name: pd.Series(values) for name, values in sides.items()})
        asked = {"objective": measure.replace("x", "output"), "stop": rs.PGS(0.01), "crn": True}
        assert rs.analyze(data, direction="minimize", **asked).best_index == 0


def test_a_share_of_a_spread_is_not_refused_as_a_share_of_zero():
    stop = rs.Precision({"sd(output)": 0.5}, relative=True)
    assert select(lambda mu, rng: rng.lognormal(mu), [0, 1, 2], stop=stop).guaranteed


def test_a_run_with_a_zero_denominator_opens_and_goes_on_without_that_alternative(tmp_path):
    def model(mu, rng):
        return {"a": rng.normal(5), "b": rng.normal(mu)}

    asked = {"objective": "ratio(a, b)", "run_dir": tmp_path, "stop": rs.PGS(0.5)}
    with pytest.raises(rs.InputError, match="alternative 1: the mean of its denominator"):
        select(model, [3, 0, 6], **asked)
    assert not rs.load(tmp_path).guaranteed
    assert select(model, [3, 6], **asked).best == 3


def test_an_analysis_reads_lists_and_wide_tables_and_asks_for_more_of_a_short_one():
    wide = table(60).pivot(index="run", columns="plan", values="x").rename(columns="plan {}".format)
    for data in (wide, wide.to_dict("list")):
        result = rs.analyze(data, objective="median(output)", **LEAST)
        assert result.table["median(output)"].tolist() == pytest.approx(wide.median().tolist())
    with pytest.raises(rs.InputError, match="'wait'"):
        rs.analyze(wide.to_dict("list"), objective="median(wait)", **LEAST)
    short = rs.analyze(table(12), objective="ratio(x, served)", **LEAST)
    assert (short.guaranteed, short.table["next"].tolist()) == (False, [18] * 3)


def test_ask_and_tell_give_what_select_does():
    study = rs.Study(PLANS, objective="sd(x)", seed=1, **LEAST)
    while not study.done:
        for request in study.ask():
            study.tell(request, model(request.index, request.rng))
    assert_same(study.result(), select(model, PLANS, objective="sd(x)", **LEAST))


@pytest.mark.parametrize("options", [{}, {"stop": rs.KN(0.2)}, {"on_error": "exclude"}])
@pytest.mark.parametrize("name", ["sd(x)", "quantile(w,90)"])
def test_an_output_of_the_same_name_wins(name, options, tmp_path):
    def both(mu, rng, name=name):
        return {name: mu + rng.normal(), "x": rng.normal(0, 2 - mu)}

    plain = select(lambda mu, rng: both(mu, rng, "y"), objective="y", **options)
    for _ in range(2):
        assert_same(plain, select(both, objective=name, run_dir=tmp_path, **options))
    assert_same(plain, rs.load(tmp_path))
    assert rs.rerun(both, [0.0], 0, 0, seed=1, objective=name) == rs.outputs(tmp_path)["output"][0]


def test_it_wins_in_a_table_and_in_ask_and_tell():
    data = table(12).assign(**{"sd(x)": lambda d: d["served"]})
    result = rs.analyze(data, objective="sd(x)", by="plan", **LEAST)
    assert result.table["mean"].tolist() == pytest.approx(data.groupby("plan")["served"].mean())
    study = rs.Study([0, 1], objective="sd(x)", seed=1, **LEAST)
    while not study.done:
        for request in study.ask():
            study.tell(request, {"sd(x)": request.rng.normal(-request.index), "x": request.index})
    assert "Selected 1" in str(study.result())
    assert "its mean" in str(study.result())


@pytest.mark.parametrize(
    ("objective", "said"),
    [
        ("quantile(x, 95)", "above 0 and below 1. For a percentile, write 0.95"),
        ("tail_mean(x, 0)", "above 0 and below 1"),
        ("quantile(x, nan)", "above 0 and below 1"),
        ("quantile(x)", r"written like quantile\(x, 0.9\)"),
        ("quantile(x, __import__('os').getpid())", "written like"),
        ("ratio(x)", r"written like ratio\(a, b\)"),
        ("median(wait)", "reads 'wait', which is not one of them"),
        ("median(output)", "'output' is ambiguous"),
        ("ratio(x, noise)", "denominator 'noise' may be zero"),
        ("ratio(x, never)", "denominator 'never' may be zero"),
        ("quantile(x, 0.999999999)", "less extreme quantile"),
    ],
)
def test_bad_input_is_refused_with_its_cause(objective, said):
    def more(plan, rng):
        return model(plan, rng) | {"noise": rng.normal(), "never": 0}

    with pytest.raises((rs.InputError, rs.ModelError), match=said):
        select(more, PLANS, objective=objective, **LEAST)


def test_too_few_outputs_are_refused_in_a_file_and_in_a_budget():
    with pytest.raises(rs.InputError, match="it has 49 outputs, and needs 50"):
        rs.analyze(table(49), objective="quantile(x, 0.9)", **LEAST)
    summary = table(60).groupby("plan")["x"].agg(["mean", "std", "count"])
    with pytest.raises(rs.InputError, match="needs each replication's output"):
        rs.analyze(summary, objective="median(output)", **LEAST)
    with pytest.raises(rs.InputError, match=r"needs 50 replications .* budget of 100"):
        select(model, PLANS, objective="quantile(x, 0.9)", stop=rs.Budget(100))


def test_ample_data_of_means_never_passes_for_a_measure():
    data = {name: np.random.default_rng(i).normal(5 * i, 1, 99) for i, name in enumerate(PLANS)}
    with pytest.raises(rs.InputError, match="keeps only the means"):
        select(model, PLANS, objective="median(x)", data=data, **LEAST)


def test_the_report_names_and_marks_the_measure(tmp_path):
    result = select(model, PLANS, objective="quantile(x, 0.9)", **LEAST)
    marks = [line for line in result.plot("spread").axes[0].lines if line.get_marker() == "D"]
    assert sorted(mark.get_xdata()[0] for mark in marks) == sorted(result.table["quantile(x, 0.9)"])
    page = result.report(tmp_path / "report.html").read_text()
    assert "90th percentile of x" in page
    assert '"col">Mean</th>' not in page


def test_the_command_line_runs_on_workers_and_resumes_with_other_measures(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)

    def answer(*words):
        done = shell(*words, "--json", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    start = "run", "model.py", "--factor", "plan=0..2", "--out", "run", "--seed", 1, "--workers", 2
    first = answer(*start, "--minimize", "--objective", "quantile(x, 0.9)", "--delta", 0.2)
    here = select(model, rs.factorial(plan=range(3)), objective="quantile(x, 0.9)", **LEAST)
    assert first["sentence"] == str(here)
    widths = "ratio(x, served)=0.5,median(x)=0.5"
    then = answer("resume", "run", "--workers", 0, "--precision", widths)
    assert (then["best"], then["guaranteed"]) == (None, True)
    assert "ratio(x, served) " in then["sentence"]


def clinic(nurses, rng):
    return {"wait": rng.gamma(9, 1 / nurses), "busy": rng.normal(2 / nurses, 0.01), "beds": 7}


def test_precision_estimates_several_measures_without_a_direction(tmp_path):
    widths = {"wait": 0.05, "busy": 0.002, "sd(wait)": 0.2, "beds": 0.1}
    asked = {"direction": None, "stop": rs.Precision(widths, relative=True), "run_dir": tmp_path}
    result = select(clinic, [{"nurses": 3}], **asked)
    assert (result.guaranteed, result.best, result.selected) == (True, None, [])
    assert str(result).startswith(
        f"Estimates after {result.replications:,} replications: mean wait"
    )
    assert "Selected" not in str(result) + result.report(tmp_path / "report.html").read_text()
    row = result.table.iloc[0]
    for (name, share), true in zip(widths.items(), (3, 2 / 3, 1, 7), strict=True):
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        assert low <= true <= high <= low + 2 * share * true
    assert_same(result, rs.load(tmp_path))
    assert str(result) == str(rs.load(tmp_path))


def test_the_measures_share_alpha():
    rows = pd.DataFrame(np.random.default_rng(1).normal(size=(200, 3)), columns=["a", "b", "c"])
    data = rows.assign(plan=np.repeat(["one", "two"], 100))
    result = rs.analyze(data, stop=rs.Precision(dict.fromkeys("abc", 1)), by="plan")
    expected = stats.ttest_1samp(rows["c"][:100], 0).confidence_interval(1 - 0.05 / 6)
    assert result.table.loc[0, ["c_low", "c_high"]].tolist() == pytest.approx(list(expected))


@pytest.mark.parametrize("crn", [False, True])
def test_differences_from_a_baseline_in_several_measures(crn):
    stop = rs.Precision({"busy": 0.01, "median(wait)": 0.4}, baseline=0)
    result = select(clinic, rs.factorial(nurses=[3, 6]), direction=None, stop=stop, crn=crn)
    low, high = result.table.loc[1, ["median(wait)_low", "median(wait)_high"]]
    assert low < -stats.gamma(9).median() / 6 < high < low + 0.8
    assert str(result).startswith("Differences from nurses=3")


def test_only_precision_needs_no_direction():
    with pytest.raises(rs.InputError, match="Say which is better"):
        select(direction=None)
    with pytest.raises(rs.InputError, match="no half-width for the objective 'busy'"):
        select(clinic, [1], objective="busy", stop=rs.Precision({"wait": 1}))
