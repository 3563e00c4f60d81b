"""Files shaped like other tools' exports are read rightly, or refused with the cause."""

import datetime
import io
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.chart import BarChart, Reference
from scipy import stats

from orchestrator.tables.files.reading import read_table
from orchestrator.tables.outputs import read_outputs
from stopping.validation import InputError

RNG = np.random.default_rng(22)
NAMES = ["north", "south", "east"]
Y = (RNG.normal(0, 2, (3, 7)) + np.array([[31], [35], [33]])).round(3)
WIDE = pd.DataFrame(Y.T, columns=NAMES)
LONG = pd.DataFrame(
    {"site": np.repeat(NAMES, 7), "rep": np.tile(np.arange(1, 8), 3), "delay": Y.ravel()}
)
PATHS = RNG.normal(20, 3, (3, 4, 6)).round(3)  # alternative, replication, step
TRACE = pd.DataFrame(
    [(4 * a + r, r, t, 10 * a + 10, PATHS[a, r, t]) for a, r, t in np.ndindex(PATHS.shape)],
    columns=["RunId", "iteration", "Step", "beds", "load"],
)
PREAMBLE = (
    '"BehaviorSpace results (NetLogo 6.3.0)"\n"Ward.nlogo"\n"beds"\n"03/04/2025 10:00:00"\n'
    '"min-pxcor","max-pxcor","min-pycor","max-pycor"\n"0","9","0","9"\n'
)


@pytest.fixture
def saved(tmp_path):
    """Text, rows of a workbook, or a DataFrame, as a file."""

    def saved(content, name="outputs.csv"):
        path = tmp_path / name
        if isinstance(content, list):
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(path)
        else:
            path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return path

    return saved


def check(outputs, samples=Y):
    assert outputs.moments.n.tolist() == [len(ys) for ys in samples]
    assert outputs.moments.mean == pytest.approx([np.mean(ys) for ys in samples])
    assert outputs.moments.m2 == pytest.approx([np.var(ys) * len(ys) for ys in samples])


def netlogo(frame):
    frame = frame.rename(columns={"RunId": "[run number]", "Step": "[step]"})
    return PREAMBLE + frame[["[run number]", "beds", "[step]", "load"]].to_csv(
        index=False, quoting=1
    )


def with_agents(frame):
    agents = frame.merge(pd.DataFrame({"AgentID": [1, 2, 3]}), how="cross")
    return agents.assign(wealth=np.random.default_rng(1).integers(0, 5, len(agents)))


UNNUMBERED = TRACE.drop(columns="RunId")
STEPPED = {
    "mesa": TRACE.to_csv(),
    "mesa with agents": with_agents(TRACE),
    "mesa sorted by step": TRACE.sort_values("Step", kind="stable"),
    "mesa with a count": TRACE.assign(full=(TRACE["load"] > 20).astype(int)),
    "netlogo": netlogo(TRACE),
    "netlogo in parallel": netlogo(TRACE.sort_values(["iteration", "Step"], kind="stable")),
    "ticks": UNNUMBERED.rename(columns={"Step": "tick", "iteration": "seed"}),
    "days": UNNUMBERED.rename(columns={"Step": "day", "iteration": "rep"}),
    "dates": UNNUMBERED.assign(Step=TRACE["Step"].map("2025-03-1{}".format)).rename(
        columns={"Step": "date"}
    ),
    "another language": UNNUMBERED.rename(columns={"Step": "Zeitpunkt"}),
    "another language, with runs": TRACE.rename(columns={"Step": "paso"}).drop(columns="iteration"),
    "times of events": UNNUMBERED.assign(Step=TRACE["Step"] + RNG.random(72)).rename(
        columns={"Step": "time"}
    ),
    "no numbers of runs": TRACE[["beds", "Step", "load"]],
    "unknown numbers of runs": TRACE.drop(columns="iteration").rename(columns={"RunId": "sim"}),
}


@pytest.mark.parametrize("form", STEPPED)
def test_steps_are_not_replications(saved, form):
    path = saved(STEPPED[form])
    for by in (None, "beds"):
        with pytest.raises(InputError, match=r"(?s)Each run has several rows.*'step': 'last'"):
            read_outputs(path, objective="load", by=by)
        last = read_outputs(path, objective="load", by=by, step="last")
        assert last.alternatives["beds"].tolist() == [10, 20, 30]
        check(last, PATHS[:, :, -1])
        check(read_outputs(path, objective="load", by=by, step="mean"), PATHS.mean(axis=2))


def test_runs_of_unequal_length_are_mentioned_and_repeated_steps_refused():
    assert "from 4 to 5" in read_outputs(TRACE[:-1], step="last").cautions[0]
    with pytest.raises(InputError, match="listed twice"):
        read_outputs(pd.concat([TRACE, TRACE]), step="last")


def test_a_last_step_needs_no_option_and_agents_are_no_replications(saved):
    last = TRACE[TRACE["Step"] == 5]
    for content in (last.to_csv(), netlogo(last), with_agents(last)):
        check(read_outputs(saved(content), objective="load"), PATHS[:, :, -1])
    with pytest.raises(InputError, match=r"several rows.*'AgentID'"):
        read_outputs(with_agents(last), objective="wealth")


def figures(ys):
    half = stats.sem(ys) * stats.t.ppf(0.975, len(ys) - 1)
    return [np.mean(ys), np.std(ys, ddof=1), half]


def long_with(rows_after):
    blocks = [
        [*([name, r, y] for r, y in enumerate(ys, 1)), *rows_after(name, ys)]
        for name, ys in zip(NAMES, Y, strict=True)
    ]
    return pd.DataFrame([row for block in blocks for row in block], columns=list(LONG))


FOOTER = pd.DataFrame(np.transpose([figures(ys) for ys in Y]), columns=NAMES)
NUMBERED = WIDE.set_axis(range(1, 8))
ACROSS = WIDE.T.add_prefix("rep ")
EXTRAS = {
    "unknown labels": pd.concat([NUMBERED, FOOTER.set_axis(["MW", "Abw.", "±"])]).to_csv(
        index_label="Lauf"
    ),
    "no labels": pd.concat([WIDE, FOOTER]),
    "no labels, rounded": pd.concat([WIDE, FOOTER.round(2)]),
    "the mean alone": pd.concat([WIDE, FOOTER[:1]]),
    "extremes first": pd.concat([WIDE, WIDE.agg(["min", "max", "mean"])]),
    "above the outputs": pd.concat([FOOTER[:2], WIDE]),
    "after each group": long_with(lambda n, ys: [[n, "avg.", ys.mean()], [n, "CI 95", 1.5]]),
    "unnumbered": long_with(lambda n, ys: [[n, None, ys.mean()]]),
    "subtotals": long_with(lambda n, ys: [[f"{n} total", None, ys.sum()]]).drop(columns="rep"),
    "means as a group": long_with(lambda n, ys: [["Moyenne", None, ys.mean()]]).drop(columns="rep"),
    "means at the end": pd.concat([LONG, LONG.groupby("site", as_index=False)["delay"].mean()]),
    "a pivot table": pd.concat([NUMBERED, WIDE.sum().to_frame("Grand Total").T])
    .assign(**{"Grand Total": lambda frame: frame.sum(axis=1)})
    .to_csv(index_label="Row Labels"),
    "a standard error alone": pd.concat([WIDE, WIDE.agg(["sem"])]),
    "a percentile": pd.concat([NUMBERED, WIDE.quantile([0.9]).set_axis(["P90"])]).to_csv(
        index_label="run"
    ),
    "extremes after a gap": WIDE.to_csv(index=False)
    + "\n"
    + WIDE.agg(["min", "max"]).to_csv(index=False, header=False),
    "across, with a mean": WIDE.T.assign(Mittel=WIDE.mean()).to_csv(index_label="scenario"),
    "filtered row names": WIDE.set_axis([2, 3, 5, 8, 9, 14, 20]).to_csv(),
    "shuffled row names": WIDE.set_axis([31, 36, 30, 33, 38, 29, 34]).to_csv(),
    "joined row names": WIDE.set_axis([0, 1, 2, 3, 0, 1, 2]).to_csv(),
    "saved twice": pd.read_csv(io.StringIO(WIDE.set_axis([4, 2, 9, 1, 7, 5, 3]).to_csv())).to_csv(),
    "a numbering last": WIDE.assign(essai=range(101, 108)),
    "a numbering with gaps": WIDE.set_axis([1, 2, 4, 5, 6, 9, 10]).to_csv(index_label="Lauf"),
}

# Only their values show these to be statistics.
NAMED_ROWS = {
    "labels on them alone": pd.concat(
        [WIDE.set_axis([""] * 7), FOOTER.set_axis(list("abc"))]
    ).to_csv(),
    "numbered on": long_with(lambda n, ys: [[n, 8, ys.mean()], [n, 9, ys.std(ddof=1)]]),
}
NAMED_ALTERNATIVES = {
    "a total": WIDE.assign(alle=WIDE.sum(axis=1)),
    "a total among them": WIDE.assign(alle=WIDE.sum(axis=1))[["north", "alle", "south", "east"]],
    "a total first": WIDE.assign(alle=WIDE.sum(axis=1))[["alle", *NAMES]],
    "a mean and a best": WIDE.assign(mid=WIDE.mean(axis=1).round(2), best=WIDE.min(axis=1)),
    "a difference": WIDE.assign(gain=WIDE["south"] - WIDE["north"]),
    "a total as a group": pd.concat(
        [LONG, LONG.groupby("rep", as_index=False)["delay"].sum().assign(site="all")]
    ),
    "across, with a total": pd.concat([ACROSS, ACROSS.sum().to_frame("all").T]).to_csv(),
    "a pooled summary": pd.concat([LONG, LONG.assign(site="all")])
    .groupby("site", sort=False)["delay"]
    .agg(["count", "mean", "std"])
    .to_csv(),
}
CALLED = {
    "alle": "Total",
    "all": "Grand Total",
    "mid": "Average",
    "best": "Min",
    "gain": "Difference",
}


@pytest.mark.parametrize("form", NAMED_ROWS)
def test_rows_with_labels_of_their_own_are_counted_and_doubted(saved, form):
    outputs = read_outputs(saved(NAMED_ROWS[form]))
    assert outputs.moments.n.min() > 7
    assert "look like statistics" in outputs.doubts[-1].problem


@pytest.mark.parametrize("form", NAMED_ALTERNATIVES)
def test_an_alternative_is_skipped_as_a_statistic_only_if_it_is_called_one(saved, form):
    path = saved(NAMED_ALTERNATIVES[form])
    outputs = read_outputs(path)
    extra = set(outputs.alternatives.iloc[:, 0]) - set(NAMES)
    assert {name for name in CALLED if repr(name) in str(outputs.cautions)} == extra != set()
    renamed = re.sub(r"\b(alle?|mid|best|gain)\b", lambda name: CALLED[name[0]], path.read_text())
    check(read_outputs(saved(renamed)))


@pytest.mark.parametrize("form", EXTRAS)
def test_statistics_and_numberings_are_skipped_and_said_to_be(saved, form):
    outputs = read_outputs(saved(EXTRAS[form]))
    assert outputs.alternatives.iloc[:, 0].tolist() == NAMES
    check(outputs)
    assert "Skipped: nothing" not in outputs.reading


def test_jaamsim(saved):
    text = "Scenario\tReplication\t[Crew].Size\t[Q].Time/1[h]\t\t[Q].Lost\t\n"
    for s, ys in enumerate(Y, 1):
        text += "".join(f"{s}\t{r}\t{s + 4}.0\t{y}\t\t0.0\t\n" for r, y in enumerate(ys, 1))
        text += f"{s}\t\t{s + 4}.0\t{ys.mean()}\t{figures(ys)[2]}\t0.0\t0.0\n\n"
    outputs = read_outputs(saved(text, "ward.dat"))
    check(outputs)
    assert outputs.alternatives.to_dict("list") == {"Scenario": [1, 2, 3], "[Crew].Size": [5, 6, 7]}
    assert "rows 9, 18, 27 (statistics" in outputs.reading


def r_table(frame, separator=" ", quote='"'):
    header = separator.join(f"{quote}{name}{quote}" for name in frame)
    return (
        header
        + "\n"
        + frame.set_axis(map(str, range(1, len(frame) + 1))).to_csv(
            sep=separator, header=False, quoting=2 if quote else 0
        )
    )


SPELLINGS = {
    "write.table": r_table(WIDE),
    "write.table, long": r_table(LONG),
    "write.table, tabs": r_table(LONG, "\t"),
    "write.table, commas": r_table(WIDE, ","),
    "write.table, no quotes": r_table(LONG, quote=""),
    "write.table, decimal comma": r_table(WIDE).replace(".", ","),
    "lines in quotes": "".join(f'"{line}"\n' for line in LONG.to_csv(index=False).splitlines()),
    "lines in cells": [[line] for line in WIDE.to_csv(index=False, sep=";").splitlines()],
    "numbers as text": [NAMES, *([str(y).replace(".", ",") for y in row] for row in Y.T / 1)],
    "lists": json.dumps(
        [{"n": n, "codes": [0] * 7, "s": list(y)} for n, y in zip(NAMES, Y, strict=True)]
    ),
}
SPELLINGS["numbers as text"][1][0] += "0"  # the one cell that shows the comma to be decimal


@pytest.mark.parametrize("form", SPELLINGS)
def test_other_spellings_of_a_table(saved, form):
    outputs = read_outputs(saved(SPELLINGS[form], "outputs.txt"))
    assert outputs.alternatives.iloc[:, 0].tolist() == NAMES
    check(outputs)


def test_na_pads_a_column_but_leaves_no_gap(saved):
    short = WIDE.assign(south=WIDE["south"][:3])
    for options in ({}, {"sep": ";", "decimal": ","}):
        check(read_outputs(saved(short.to_csv(na_rep="NA", **options))), [Y[0], Y[1, :3], Y[2]])
    with pytest.raises(InputError, match=r"row 2 .* 'south'"):
        read_outputs(saved(short[::-1].to_csv(na_rep="NA")))


def stacked(label, value, scale=30):
    both = LONG.assign(cost=scale * LONG["delay"] + RNG.normal(size=21))
    return both.melt(["site", "rep"], var_name=label, value_name=value)


@pytest.mark.parametrize(
    ("label", "value", "scale"),
    [("variable", "value", 1), ("KPI", "Result", 1), ("name", "value", 2), ("Größe", "Wert", 30)],
)
def test_stacked_responses_do_not_compete(label, value, scale):
    frame = stacked(label, value, scale)
    for data in (frame, frame.sort_values(["rep"], kind="stable")):
        for by in (None, "site"):
            with pytest.raises(InputError, match=f"which value of '{label}'"):
                read_outputs(data, by=by)
            check(read_outputs(data, by=by, objective="delay"))
            check(read_outputs(data, by=by, where={label: "delay"}))
    assert len(read_outputs(frame, by=["site", label]).alternatives) == 6


def test_a_label_that_may_be_a_response_or_a_setting_is_doubted():
    (doubt,) = read_outputs(stacked("what", "minutes", 1)).doubts
    assert "'what' was read as part of the alternative" in doubt.problem


def test_an_output_without_its_number_is_counted_with_a_note():
    outputs = read_outputs(WIDE.set_axis([*range(1, 7), None]).reset_index(names="run"))
    check(outputs)
    assert "row 7 have no replication's number" in outputs.cautions[0]


def test_a_column_of_seeds_is_no_alternative():
    frame = WIDE.set_axis(RNG.integers(10**5, 10**6, 7)).reset_index(names="Start")
    with pytest.raises(InputError, match="'Start' names the replication"):
        read_outputs(frame)
    check(read_outputs(frame, replication="Start"))


TWICE = pd.concat([LONG, LONG])
HIDDEN_FACTOR = pd.concat([LONG, LONG.assign(delay=LONG["delay"] + 5)])
GRID = pd.DataFrame(
    {"name": NAMES, "crew": [2, 3, 4], "cost": [410.5, 388.1, 420], "wait": Y[:, 0]}
)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (TWICE.to_csv(), {}, "listed twice: row 23 .* as row 2"),
        (TWICE.reset_index(drop=True).to_csv(), {"by": "site"}, "listed twice"),
        (TWICE.drop(columns="rep"), {}, "listed twice.*row 23 repeats row 2"),
        (TWICE.assign(rep=range(42)), {}, "listed twice"),
        (pd.concat([LONG, LONG[:7]]).drop(columns="rep"), {}, "listed twice"),
        (pd.concat([WIDE, WIDE]), {}, "listed twice"),
        (WIDE.loc[WIDE.index.repeat(2)], {}, "listed twice"),
        (HIDDEN_FACTOR.assign(run=[f"r-{i}" for i in range(42)]), {}, "listed twice.*'rep'"),
        (WIDE.rename_axis("time").to_csv(), {}, "Steps are not replications"),
        (GRID, {}, "one row for each.*no spread.*replications are needed"),
        (GRID, {"layout": "rows"}, "replications are needed"),
        (GRID, {"by": "name"}, "replications are needed"),
        (GRID.assign(Replications=10), {}, "replications are needed"),
        (PREAMBLE + '"[run number]","1","2"\n"beds","4","5"\n', {}, "table output"),
        ("run,type,module,name,attrname,attrvalue,value\nr,scalar,a,b,,,1\n", {}, "CSV-S"),
        ([NAMES, *([datetime.timedelta(minutes=y) for y in row] for row in Y.T)], {}, "are times"),
        (
            LONG.assign(
                site=LONG["site"].map(NAMES.index), delay=[f"0:{i + 10}:05" for i in range(21)]
            ),
            {},
            "are times",
        ),
        (LONG, {"where": {"site": "west"}}, "has only 'north', 'south', 'east'"),
        (LONG, {"where": {"place": "east"}}, "names 'place'"),
        (LONG, {"step": "first"}, "step must be"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(saved, content, options, message):
    with pytest.raises(InputError, match=message):
        read_outputs(saved(content), **options)


def test_text_in_a_workbook_shows_its_own_decimal_mark(saved):
    rows = [["rate", "budget", "share"], ["0,75", "2.500", 0.125], [1.5, "40.000", 1.375]]
    expected = {"rate": [0.75, 1.5], "budget": [2500, 40000], "share": [0.125, 1.375]}
    assert read_table(saved(rows, "a.xlsx")).to_dict("list") == expected


def test_chart_sheets_are_ignored_and_hidden_rows_mentioned(saved):
    path = saved([NAMES, *Y.T.tolist()], "a.xlsx")
    book = openpyxl.load_workbook(path)
    book.active.row_dimensions[3].hidden = True
    chart = BarChart()
    chart.add_data(Reference(book.active, 1, 1, 3, 8))
    book.create_chartsheet("Picture", 0).add_chart(chart)
    book.save(path)
    outputs = read_outputs(path)
    check(outputs)
    assert "hidden rows, which were read like the others: 3." in outputs.cautions[0]


def test_each_output_keeps_its_replication_and_the_rest_of_its_row():
    frame = LONG.assign(seed=LONG["rep"] * 11, cost=2 * LONG["delay"]).sample(
        frac=1, random_state=1
    )
    samples = read_outputs(frame, objective="delay").samples
    rows = frame.set_index("delay").loc[samples.values]
    assert samples.numbering.to_dict("list") == rows[["rep", "seed"]].to_dict("list")
    assert samples.others["cost"].tolist() == (2 * samples.values).tolist()


DRAWS = {
    "normal": lambda rng, shape: rng.normal(10, 2, shape),
    "rounded": lambda rng, shape: rng.normal(10, 2, shape).round(1),
    "counts": lambda rng, shape: rng.poisson(6, shape),
    "zero or one": lambda rng, shape: rng.integers(0, 2, shape),
    "rare losses": lambda rng, shape: 2500 * rng.poisson(0.4, shape),
    "shares": lambda rng, shape: rng.integers(0, 7, shape) / 6,
    "constant": lambda rng, shape: np.ones(shape) * np.arange(1, shape[0] + 1)[:, None],
    "common numbers, scaled": lambda rng, shape: np.outer(
        np.arange(1, shape[0] + 1), rng.exponential(size=shape[1])
    ),
    "common numbers": lambda rng, shape: rng.normal(size=shape[1]) + np.arange(shape[0])[:, None],
}


@pytest.mark.parametrize("kind", DRAWS)
def test_plain_outputs_are_all_counted(kind):
    rng = np.random.default_rng(list(DRAWS).index(kind))
    for _ in range(12):
        k, n = rng.integers(2, 6), rng.integers(3, 15)
        ys = DRAWS[kind](rng, (k, n))
        wide = pd.DataFrame(ys.T, columns=list("abcde")[:k])
        check(read_outputs(wide, layout="wide"), ys)
        check(read_outputs(wide.melt(var_name="policy", value_name="cost")), ys)


@pytest.mark.parametrize("factor", ["period", "time", "step", "shift"])
@pytest.mark.parametrize("order", [["policy", "x", "rep"], ["rep", "policy", "x"]])
def test_a_second_factor_is_no_step_and_no_response(factor, order):
    levels = {"policy": ["a", "b"], "x": [5, 10, 15], "rep": range(4)}
    levels["x"] = ["early", "late", "night"] if factor == "shift" else levels["x"]
    frame = pd.MultiIndex.from_product([levels[n] for n in order], names=order).to_frame(
        index=False
    )
    frame = frame.rename(columns={"x": factor}).assign(value=RNG.normal(9, 1, 24))
    assert read_outputs(frame).moments.n.tolist() == [4] * 6


def test_small_counts_are_not_taken_for_their_own_statistics():
    for seed in range(40):
        counts = np.random.default_rng(seed).poisson(3.5, (20, 5))
        read = read_outputs(pd.DataFrame(counts, columns=list("ABCDE")), layout="wide")
        assert (read.moments.n.tolist(), read.cautions, read.doubts) == ([20] * 5, (), ())


@pytest.mark.parametrize("statistic", [np.sum, np.mean])
@pytest.mark.parametrize("rate", [0.3, 4])
def test_an_unlabelled_total_or_mean_below_counts_is_skipped(statistic, rate):
    counts = np.random.default_rng(1).poisson(rate, (20, 4))
    table = pd.DataFrame(np.vstack([counts, statistic(counts, axis=0)]), columns=list("ABCD"))
    assert read_outputs(table, layout="wide").moments.n.tolist() == [20] * 4


def test_a_rare_label_that_holds_a_common_one_gets_a_note():
    table = pd.DataFrame({"policy": ["**A**"] + ["A"] * 5 + ["B"] * 6, "cost": np.sqrt(range(12))})
    assert "other rows have 'A'" in read_outputs(table).cautions[0]


def test_last_outputs_that_equal_different_statistics_are_outputs():
    # By chance, A ends in the mean of its other outputs, and B in their variance.
    table = pd.DataFrame(
        {"A": [5.57, 2.5, 3.38, 0.14, 2.17, 2.75], "B": [4.02, 2.95, 4.01, 1.33, 3.84, 1.32]}
    )
    assert read_outputs(table, layout="wide").moments.n.tolist() == [6, 6]


def test_what_looks_like_statistics_in_one_of_many_equal_columns_only_gets_a_note():
    outputs = np.random.default_rng(3).normal(9, 1, (12, 5))
    outputs[-1, 2] = outputs[:-1, 2].mean()
    read = read_outputs(pd.DataFrame(outputs, columns=list("ABCDE")), layout="wide")
    assert read.moments.n.tolist() == [12] * 5
    assert "look like statistics" in read.doubts[0].problem
