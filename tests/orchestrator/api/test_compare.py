"""Differences from a baseline, and paired outputs in an analysis, against SciPy."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import orchestrator as rs
from orchestrator.study import ledger
from tests.toys import select

PLANS = {"as is": {"x": 0}, "more": {"x": 1}, "most": {"x": 1.2}}
GOAL = {"direction": "maximize", "stop": rs.PGS(0.05)}


def model(x, rng):
    common, *own = rng.normal(size=21)
    y = x + 5 * common + own[int(10 * x)]
    return {
        "y": y,
        "z": own[int(10 * x) + 1] - x,
        "gappy": y * y if own[int(10 * x) + 2] < 1 else None,
    }


def interval(a, b, level, paired):
    if paired:
        both = pd.concat([a, b], axis=1).dropna()
        test = stats.ttest_rel(both.iloc[:, 0], both.iloc[:, 1])
    else:
        test = stats.ttest_ind(a.dropna(), b.dropna(), equal_var=False)
    return pytest.approx(tuple(test.confidence_interval(level)))


@pytest.mark.parametrize("crn", [True, False])
@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_intervals_are_scipys_on_the_outputs_that_were_used(crn, direction, tmp_path):
    options = {"objective": "y", "crn": crn, "direction": direction, "run_dir": tmp_path}
    options["assume_normal"] = True
    select(model, PLANS, stop=rs.Budget(200), **options)
    result = select(model, PLANS, max_replications=150, stop=rs.PGS(1e-3, 1e-9), **options)
    outputs = rs.outputs(tmp_path).rename(columns={"output": "y"}).set_index("replication")
    used = [
        outputs[outputs["alternative"] == i][:n] for i, n in enumerate(result.table["replications"])
    ]
    found = result.compare("more", alpha=0.1)
    assert list(found) == ["alternative", "output", "difference", "low", "high"]
    assert found["alternative"].tolist() == ["as is"] * 3 + ["most"] * 3
    for row in found.itertuples():
        sides = used[list(PLANS).index(row.alternative)][row.output], used[1][row.output]
        assert (row.low, row.high) == interval(*sides, 1 - 0.1 / 6, crn)
    assert "posterior" in found.attrs["meaning"]
    for same in (rs.load(tmp_path), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(same.compare(1, 0.1), found)


def test_a_run_too_long_to_keep_compares_from_its_folder(monkeypatch, tmp_path):
    options = {"stop": rs.Budget(90), "data": {0: [0.1, 2.0, -1.0]}}
    expected = select(**options).compare(0)
    monkeypatch.setattr(ledger, "MOST_KEPT", 60)
    pd.testing.assert_frame_equal(select(run_dir=tmp_path, **options).compare(0), expected)
    with pytest.raises(rs.InputError, match="run_dir"):
        select(**options).compare(0)


@pytest.mark.parametrize("baseline", [2, "2", {"a": 2, "b": "x"}, "a=2.0,b=x", "a=2, b=x"])
@pytest.mark.filterwarnings("ignore:Some alternatives differ only")
def test_a_row_is_named_by_its_position_or_its_values(baseline):
    grid = rs.factorial(a=[1, 2], b=["x", "y"])
    found = select(lambda a, rng: rng.normal(a), grid, stop=rs.Budget(40)).compare(baseline)
    assert found["alternative"].tolist() == ["a=1, b=x", "a=1, b=y", "a=2, b=y"]


@pytest.mark.parametrize(
    ("baseline", "said"),
    [("as it is", "Did you mean 'as is'"), (3, "from 0 to 2"), (-1, "from 0"), (None, "name")],
)
def test_an_unknown_baseline_is_refused(baseline, said):
    with pytest.raises(rs.InputError, match=said):
        select(model, PLANS, objective="y", stop=rs.Budget(30)).compare(baseline)


def test_a_number_that_is_also_a_name_is_a_position_with_a_warning():
    result = rs.analyze({1: [1, 2, 3], 2: [2, 3, 5], 3: [4, 5, 7]}, **GOAL)
    with pytest.warns(UserWarning, match="give '1'"):
        assert result.compare(1)["alternative"].tolist() == [1, 3]
    assert result.compare("1")["alternative"].tolist() == [2, 3]


def width(result):
    found = result.compare(0)
    return (found["high"] - found["low"]).to_numpy()


def test_normal_outputs_of_unequal_noise_keep_students_intervals():
    data = dict(enumerate(np.random.default_rng(1).normal(0, np.c_[[1, 3, 30]], (3, 30))))
    default, assumed = (rs.analyze(data, assume_normal=a, **GOAL) for a in (False, True))
    assert width(default).tolist() == width(assumed).tolist()


@pytest.mark.parametrize("crn", [False, True])
def test_intervals_cover_a_rare_loss_that_some_have_shown(crn):
    """Under crn the loss mostly hits all three at once, so the differences do not show it."""
    rates, runs, missed = np.array([0.03, 0.05, 0.06]), 60, {False: 0, True: 0}
    for seed, assume in itertools.product(range(runs), missed):
        rng = np.random.default_rng(seed)
        outputs = 100 * (rng.random((1 if crn else 3, 70)) < rates[:, None]) + rng.normal(
            size=(3, 70)
        )
        result = rs.analyze(dict(enumerate(outputs)), crn=crn, assume_normal=assume, **GOAL)
        found, true = result.compare(0), 100 * (rates[1:] - rates[0])
        missed[assume] += ((true < found["low"]) | (true > found["high"])).any()
    assert missed[False] <= stats.binom.isf(0.01, runs, 0.05)
    assert missed[True] > (stats.binom.isf(0.01, runs, 0.05) if crn else missed[False])


def missed_of(runs, draw, true, **options):
    missed = 0
    for seed in range(runs):
        data = dict(enumerate(draw(np.random.default_rng(seed))))
        found = rs.analyze(data, **options, **GOAL).compare(0)
        missed += ((true < found["low"]) | (true > found["high"])).any()
    return missed


def test_intervals_cover_a_skewness_that_small_samples_show_only_together():
    sd = np.r_[0.01, np.ones(19)]

    def draw(rng):
        return sd[:, None] * rng.standard_exponential((20, 10))

    assert missed_of(100, draw, sd[1:] - sd[0]) <= stats.binom.isf(0.01, 100, 0.05)


def test_differences_that_are_mostly_equal_may_hide_a_large_one():
    def draw(rng):
        base, u = 100 * rng.normal(size=12), rng.random(12)
        return base, base + 7 + (u < 0.2) * rng.normal(size=12) + (u > 0.95) * 200

    assert missed_of(40, draw, 17.0, crn=True) <= stats.binom.isf(0.01, 40, 0.05)


def test_intervals_allow_for_sample_sizes_that_followed_the_outputs():
    def even(x, rng):
        return x + rng.uniform(-3, 3)

    result = select(even, [0, 0.1], stop=rs.PGS(0.1), direction="maximize")
    n, scale = result.table["replications"], np.hypot(*result.table["stderr"])
    doublings = np.log2(n.max() / 10)
    assert doublings > 3
    assert width(result) == pytest.approx(2 * stats.norm.isf(0.025 / (1 + doublings)) * scale, 0.01)


def test_a_summary_gives_welchs_intervals():
    summary = pd.DataFrame({"name": ["a", "b"], "n": [9, 9], "mean": [1, 3.0], "sd": [2, 2.0]})
    found = rs.analyze(summary, **GOAL).compare("a")
    assert found["high"][0] == pytest.approx(2 + stats.t.ppf(0.975, 16) * (8 / 9) ** 0.5)
    with pytest.raises(rs.InputError, match="summary"):
        rs.analyze(summary, crn=True, **GOAL)


RNG = np.random.default_rng(2)
WIDE = pd.DataFrame(
    5 * RNG.normal(size=(20, 1)) + RNG.normal([0, 0.5, 1], 1, (20, 3)), columns=list("ABC")
)
LONG = WIDE.rename_axis("replication").reset_index().melt("replication", None, "scenario", "wait")
LONG["cost"] = 100 + LONG["wait"] + RNG.normal(size=60)
SHUFFLED = LONG.sample(frac=1, random_state=1)
STACKED = SHUFFLED.melt(["scenario", "replication"], var_name="response")
SEEDED = SHUFFLED.assign(seed=SHUFFLED["replication"] * 7919 + 11)
SEEDED["replication"] = SEEDED.groupby("scenario").cumcount()


@pytest.mark.parametrize(
    "data",
    [WIDE, WIDE.to_dict("list"), WIDE.T.add_prefix("rep"), SHUFFLED, STACKED, SEEDED],
    ids=["wide", "dict", "rows", "long", "stacked", "by seed"],
)
def test_an_analysis_pairs_every_layout(data):
    several = "scenario" in data
    result = rs.analyze(data, crn=True, objective="wait" if several else None, **GOAL)
    risk = sum(
        stats.ttest_1samp(WIDE["C"] - WIDE[other], -0.05, alternative="greater").pvalue
        for other in "AB"
    )
    assert result.value == pytest.approx(1 - risk)
    assert "Paired by" in result.reading
    found = result.compare("A").query("alternative == 'B'").set_index("output")
    if several:
        cost = LONG.pivot(index="replication", columns="scenario", values="cost")
        assert tuple(found.loc["cost", ["low", "high"]]) == interval(
            cost["B"], cost["A"], 1 - 0.05 / 4, True
        )
    else:
        assert tuple(found.loc["output", ["low", "high"]]) == interval(
            WIDE["B"], WIDE["A"], 0.975, True
        )


def test_missing_replications_never_shift_the_pairs():
    gappy = LONG.drop([3, 25])  # A lacks 3, and B lacks 5
    result = rs.analyze(gappy, crn=True, objective="wait", **GOAL)
    assert any("1 of the 58 outputs were left out" in note for note in result.notes)
    difference = (WIDE["B"] - WIDE["A"]).drop([3, 5]).mean()
    assert result.compare("A")["difference"][0] == pytest.approx(difference)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (LONG[["scenario", "wait"]], "needs a column"),
        (LONG.drop(columns="cost").assign(seed=range(100, 160)), "own random numbers"),
        (WIDE.apply(np.sort), "order of size"),
    ],
)
def test_what_cannot_be_paired_is_refused(data, said):
    with pytest.raises(rs.InputError, match=said):
        rs.analyze(data, crn=True, **GOAL)


def test_correlation_is_noticed_with_what_pairing_would_give():
    note = next(note for note in rs.analyze(WIDE, **GOAL).notes if "crn=True" in note)
    assert str(rs.analyze(WIDE, crn=True, **GOAL)).partition(": ")[2] in note
    for seed in range(20):
        apart = dict(enumerate(np.random.default_rng(seed).normal(size=(3, 8))))
        assert "crn" not in str(rs.analyze(apart, **GOAL).notes)


def test_paired_outputs_serve_constraints_but_no_procedure():
    limit = [rs.Constraint("cost", at_most=1000, tolerance=1)]
    result = rs.analyze(LONG, crn=True, objective="wait", constraints=limit, **GOAL)
    assert result.value == pytest.approx(rs.analyze(WIDE, crn=True, **GOAL).value, abs=1e-3)
    with pytest.raises(rs.InputError, match="existing data"):
        rs.analyze(WIDE, crn=True, direction="maximize", stop=rs.KN(1))


def test_a_stored_comparison_follows_reordered_alternatives(tmp_path):
    options = {"objective": "y", "crn": True, "stop": rs.Budget(30), "run_dir": tmp_path}
    before = select(model, PLANS, **options).compare("as is").query("output == 'y'")
    select(model, dict(reversed(PLANS.items())), **options)
    after = rs.load(tmp_path).compare("as is").query("output == 'y'")
    assert after["low"].tolist() == pytest.approx(before["low"].tolist()[::-1])
