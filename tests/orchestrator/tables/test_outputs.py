import numpy as np
import pandas as pd
import pytest

from orchestrator.tables import aligning
from orchestrator.tables.outputs import read_outputs
from stopping.validation import InputError

RNG = np.random.default_rng(5)
DATA = {name: RNG.normal(10, 2, n) for name, n in (("fifo", 6), ("lifo", 4), ("edd", 5))}
LONG = pd.DataFrame(
    [(name, r + 1, y) for name, ys in DATA.items() for r, y in enumerate(ys)],
    columns=["rule", "rep", "cost"],
)
WIDE = pd.DataFrame({name: pd.Series(ys) for name, ys in DATA.items()})
STATS = LONG.groupby("rule", sort=False)["cost"]
STORED = pd.DataFrame(
    {
        "alternative": LONG["rule"].map({"fifo": 2, "lifo": 0, "edd": 1}),
        "replication": LONG["rep"] - 1,
        "output": LONG["cost"],
        "lost": RNG.integers(0, 2, 15),
    }
)
GRID = pd.DataFrame(
    [(s, big, r) for s in (20, 30) for big in (50, 60) for r in range(5)], columns=["s", "S", "run"]
).assign(cost=RNG.normal(size=20), lost=RNG.integers(0, 3, 20))

LAYOUTS = {
    "dict": DATA,
    "long": LONG,
    "long without numbers": LONG[["cost", "rule"]],
    "long, interleaved": LONG.sort_values("rep", kind="stable"),
    "long, running number": LONG.assign(rep=range(15)),
    "long with a parameter": LONG.assign(speed=LONG["rule"].map({"fifo": 1, "lifo": 2, "edd": 2})),
    "long with seeds": LONG.assign(seed=RNG.integers(0, 2**32, 15)),
    "long with dates": LONG.assign(Date=LONG["rep"].map("May {}".format))[["Date", "rule", "cost"]],
    "long with an average": pd.concat(
        [LONG[["rule", "cost"]], pd.DataFrame({"rule": ["Average"], "cost": [9.0]})]
    ),
    "long as records": LONG.to_dict("records"),
    "long with an index": LONG.set_index(["rule", "rep"]),
    "wide": WIDE,
    "wide with numbers": WIDE.assign(**{"Replication #": range(1, 7)}),
    "wide with remarks": WIDE.assign(checked="yes", notes=list("aabbcd")),
    "wide with days": WIDE.rename_axis("day").reset_index(),
    "wide with named runs": WIDE.rename(index="Run {}".format),
    "wide with statistics": pd.concat([WIDE, WIDE.agg(["mean", "std"])]).reset_index(names="rep"),
    "rows": WIDE.T.add_prefix("rep ").reset_index(names="rule"),
    "rows with a mean": WIDE.T.assign(Mean=WIDE.mean()).reset_index(names="Scenario"),
    "summary": STATS.agg(["count", "mean", "std"]),
    "summary of a frame": LONG.groupby("rule", sort=False)[["cost"]].agg(["count", "mean", "std"]),
    "description": STATS.describe(),
    "summary with variances": STATS.agg(N="count", Average="mean", Variance="var").reset_index(),
    "summary with errors": STATS.agg(replications="count", mean="mean", stderr="sem"),
    "summary with units": STATS.agg(**{"n": "count", "Mean (h)": "mean", "Std. Dev. (h)": "std"}),
    "summary of a named output": STATS.agg(n="count", cost_mean="mean", cost_std_dev="std"),
    "summary as dicts": STATS.agg(n="count", mean="mean", sd="std").to_dict("index"),
}


def summarize(data, **options):
    outputs = read_outputs(data, **options)
    return outputs.alternatives, outputs.moments


def align(alternatives, data, **options):
    return aligning.align(alternatives, data, **options).moments


def check(moments, samples):
    assert moments.n.tolist() == [len(ys) for ys in samples]
    assert moments.mean == pytest.approx([np.mean(ys) if len(ys) else 0 for ys in samples])
    assert moments.m2 == pytest.approx([np.var(ys) * len(ys) if len(ys) else 0 for ys in samples])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_moments(layout, tmp_path):
    sources = [LAYOUTS[layout]]
    if isinstance(data := sources[0], pd.DataFrame) and data.columns.nlevels == 1:
        data.to_csv(tmp_path / "a.csv", index=data.index.inferred_type != "integer", sep=";")
        sources.append(tmp_path / "a.csv")
    for source in sources:
        alternatives, moments = summarize(source)
        assert alternatives.iloc[:, 0].tolist() == list(DATA)
        check(moments, DATA.values())


def test_stored_outputs_keep_their_positions():
    alternatives, moments = summarize(STORED)
    assert alternatives.to_dict("list") == {"alternative": [0, 1, 2]}
    check(moments, [DATA["lifo"], DATA["edd"], DATA["fifo"]])


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (["s", "S", "cost"], {}),
        (["cost", "run", "S", "s"], {}),
        (["lost", "s", "S", "run", "cost"], {"objective": "Cost"}),
        (["s", "S", "cost", "lost"], {"objective": "cost"}),
        (["s", "S", "cost"], {"by": "s,S"}),
    ],
)
def test_several_columns_name_an_alternative(columns, options):
    for frame in (GRID, GRID.sort_values("run", kind="stable")):
        alternatives, moments = summarize(frame[columns], **options)
        assert alternatives[["s", "S"]].values.tolist() == [[20, 50], [20, 60], [30, 50], [30, 60]]
        check(moments, GRID["cost"].to_numpy().reshape(4, 5))


@pytest.mark.parametrize("rows", [10, 200])
def test_counts_are_not_taken_for_labels(rows):
    frame = pd.DataFrame(np.random.default_rng(rows).integers(0, 2, (rows, 3)), columns=list("ABC"))
    check(summarize(frame)[1], frame.to_numpy().T)


def test_a_summary_of_several_outputs_needs_its_objective():
    frame = STATS.agg(n="count", **{"Mean cost": "mean", "SE of cost": "sem"})
    frame = frame.assign(wait_mean=[1.0, 2.0, 3.0], wait_sd=1.0)
    with pytest.raises(InputError, match="several means"):
        summarize(frame)
    for objective in ("cost", "Mean cost"):
        alternatives, moments = summarize(frame, objective=objective)
        assert list(alternatives) == ["rule"]
        check(moments, DATA.values())


@pytest.mark.parametrize("other", ["mean", "cost_mean"])
def test_a_spread_that_may_be_of_another_mean_is_a_doubt(other):
    frame = pd.DataFrame({"plan": list("ABC"), "n": 10, "sd": 0.01, "wait_mean": [30, 31, 35.0]})
    assert not read_outputs(frame, objective="wait", layout="summary").doubts
    frame[other] = [0.5, 0.6, 0.7]
    (doubt,) = read_outputs(frame, objective="wait", layout="summary").doubts
    assert f"may be that of {other!r}" in doubt.problem
    assert not read_outputs(frame.assign(wait_sd=5.0), objective="wait").doubts


def test_a_parameter_called_n_beside_the_count_is_a_doubt():
    frame = pd.DataFrame({"plan": list("ABC"), "n": [1000, 2000, 3000], "count": 5})
    frame = frame.assign(mean=[30, 31, 35.0], std=5.0)
    (doubt,) = read_outputs(frame).doubts
    ((_, options),) = doubt.readings
    settled = read_outputs(frame, **options)
    assert (settled.moments.n.tolist(), settled.doubts) == ([5, 5, 5], ())
    assert not read_outputs(frame.rename(columns={"count": "replications"})).doubts
    assert not read_outputs(frame.assign(n=5)).doubts


def test_parameters_called_n_mean_and_sd_are_no_summary():
    frame = GRID[["s", "S", "cost"]].rename(columns={"s": "n", "S": "mean"}).assign(sd=1)
    check(summarize(frame)[1], GRID["cost"].to_numpy().reshape(4, 5))


def test_a_short_run_of_whole_outputs_is_not_taken_for_numbering():
    frame = pd.DataFrame({"A": [1, 2, 3], "B": [4, 5, 7], "Design": [2.5, 9.0, 4.0]})
    check(summarize(frame)[1], frame.to_numpy().T)


def test_crossed_columns_need_by_unless_one_counts():
    frame = pd.DataFrame({"lap": [1, 2, 3] * 2, "size": [5] * 3 + [6] * 3, "y": RNG.normal(size=6)})
    assert summarize(frame)[0].to_dict("list") == {"size": [5, 6]}
    with pytest.raises(InputError, match="'by': "):
        summarize(frame.assign(lap=10 * frame["lap"]))


def test_parameters_may_have_the_names_of_statistics_or_times():
    summary = GRID.groupby(["s", "S"])["cost"].describe().rename_axis(["lower", "upper"])
    assert list(summarize(summary)[0]) == ["lower", "upper"]
    days = GRID[["s", "S", "run", "cost"]].rename(columns={"s": "day"})
    assert list(summarize(days)[0]) == ["day", "S"]


def test_a_bare_array_needs_its_layout():
    array = RNG.normal(size=(3, 4))
    with pytest.raises(InputError, match="'layout': 'rows'"):
        summarize(array)
    check(summarize(array, layout="rows")[1], array)
    check(summarize(array, layout="wide")[1], array.T)


def spoil(frame, row, column, value):
    frame = frame.astype({column: object})
    frame.loc[row, column] = value
    return frame


SUMMARY = STATS.agg(n="count", mean="mean", sd="std").reset_index()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (GRID, {}, "(?s)'cost', 'lost'.*'objective': 'lost'"),
        (LONG, {"objective": "time"}, "'time'.*'rule', 'rep', 'cost'"),
        (LONG, {"by": "cost", "objective": "cost"}, "both"),
        (LONG, {"layout": "tall"}, "layout must be"),
        (WIDE, {"layout": "wide", "by": "fifo"}, "no meaning"),
        (spoil(LONG, 3, "cost", "#DIV/0!"), {}, "row 4 has '#DIV/0!' in column 'cost'"),
        (spoil(LONG, 3, "cost", np.inf), {}, "row 4 has inf"),
        (spoil(LONG, 3, "cost", None), {}, "row 4 is empty"),
        (spoil(LONG, 3, "rule", None), {}, "row 4 is empty .* 'rule'"),
        (LONG.assign(cost=LONG["cost"].map("{} h".format)), {}, "row 1 has .* without units"),
        (spoil(LONG, 3, "rule", "FIFO"), {}, "row 4 has 'FIFO' .* other rows have 'fifo'"),
        (WIDE.assign(edd="12 h"), {}, "row 1 has '12 h'"),
        (pd.concat([LONG, LONG[:1]]), {}, "row 16 .* as row 1 does"),
        (spoil(WIDE, 1, "lifo", None), {}, "row 2 is empty .* 'lifo'"),
        (spoil(WIDE, 1, "fifo", "crashed"), {}, "row 2 has 'crashed'"),
        (SUMMARY.drop(columns="n"), {}, "number of replications"),
        (SUMMARY.drop(columns="sd"), {}, "standard deviation"),
        (spoil(SUMMARY, 1, "n", 2.5), {}, "row 2 has 2.5"),
        (spoil(SUMMARY, 1, "sd", -1), {}, "row 2 has -1"),
        (spoil(SUMMARY, 1, "rule", "fifo"), {}, "one row"),
        ({"a": [1, float("nan")]}, {}, r"data\['a'\]\[1\] is nan"),
        ({"a": 1.0}, {}, "list of outputs"),
        ({"a": [1e200, -1e200]}, {}, "variance overflows"),
        ({}, {}, "empty"),
        (3, {}, "must be a DataFrame"),
    ],
)
def test_bad_outputs_are_named(data, options, message):
    with pytest.raises(InputError, match=message):
        summarize(data, **options)


def test_messages_give_the_row_of_the_file(tmp_path):
    (tmp_path / "a.csv").write_text("Title\n\nrule,cost\na,1\na,2\n\nb,n/a\nb,4\n")
    with pytest.raises(InputError, match="row 7 has 'n/a'"):
        summarize(tmp_path / "a.csv")


RULES = pd.DataFrame({"Rule": ["lifo", "edd", "fifo", "new"], "speed": [1, 2, 1, 2]})
IN_ORDER = [DATA["lifo"], DATA["edd"], DATA["fifo"], []]


@pytest.mark.parametrize(
    "data",
    [
        DATA,
        LONG,
        WIDE,
        SUMMARY,
        STORED,
        LONG.rename(columns={"rule": "scenario"}),
        {2: DATA["fifo"], 1: DATA["edd"], 0: DATA["lifo"]},
    ],
)
def test_align_by_column_label_or_position(data):
    check(align(RULES, data), IN_ORDER)


def test_align_by_several_columns_with_the_objective_of_the_run():
    policies = pd.DataFrame({"s": [30.0, 10, 20, 20, 30], "S": [60, 50, 50, 60, 50]})
    samples = GRID["cost"].to_numpy().reshape(4, 5)
    check(align(policies, GRID, objective="cost"), [samples[3], [], *samples[:3]])
    for data in (STORED, WIDE, SUMMARY):
        check(align(RULES, data, objective="cost"), IN_ORDER)
    with pytest.raises(InputError, match="names 'wait'"):
        align(RULES, LONG, objective="wait")


def test_align_plain_numbers():
    servers = pd.DataFrame({"alternative": [2, 1, 3, 4]})
    check(align(servers, {1: [5, 6], 2: [7, 9]}), [[7, 9], [5, 6], [], []])
    check(align(servers, STORED), IN_ORDER)
    check(align(pd.DataFrame({"alternative": [2, 1, 0]}), {0: [5, 6]}), [[], [], [5, 6]])


def test_align_refuses_numbers_that_may_be_values_or_positions():
    values = pd.DataFrame({"alternative": [2, 1, 0]})
    with pytest.raises(InputError, match="own values or their positions"):
        align(values, STORED)
    check(align(values, STORED.rename(columns={"replication": "run"})), IN_ORDER[2::-1])
    check(align(values[::-1], STORED), IN_ORDER[:3])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"fifo": [1, 2], "spt": [3, 4]}, "'spt', which is not among"),
        (LONG.replace("edd", "spt"), "'spt', which is not among"),
        (pd.DataFrame({"speed": [1, 1], "cost": [3.0, 4.0]}), "fits several"),
        ({0: [1, 2], 9: [3, 4]}, "not among"),
    ],
)
def test_align_refuses_what_it_cannot_place(data, message):
    with pytest.raises(InputError, match=message):
        align(RULES, data)
