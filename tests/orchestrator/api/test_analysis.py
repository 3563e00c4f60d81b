import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import orchestrator as rs

RNG = np.random.default_rng(0)
DATA = {"old": RNG.normal(10, 2, 12), "new": RNG.normal(9.5, 1, 8)}


def test_it_agrees_with_quadrature_and_says_what_to_run_next():
    result = rs.analyze(DATA, direction="minimize", stop=rs.PGS(0.1, 0.01), batch_size=30)
    old, new = (stats.t(len(x) - 1, x.mean(), stats.sem(x)) for x in DATA.values())
    expected = integrate.quad(lambda w: new.pdf(w) * old.sf(w - 0.1), -np.inf, np.inf)[0]
    assert result.table["pgs"][1] == pytest.approx(expected, abs=1e-6)
    assert (result.guaranteed, result.replications, result.table["next"].sum()) == (False, 20, 30)


def test_a_guarantee_that_holds_needs_nothing_more():
    result = rs.analyze(DATA, direction="minimize", stop=rs.PGS(3))
    assert (result.guaranteed, result.table["next"].sum()) == (True, 0)


def test_a_summary_gives_the_result_of_its_outputs():
    summary = pd.DataFrame(
        [
            {"name": name, "n": len(x), "mean": x.mean(), "sd": x.std(ddof=1)}
            for name, x in DATA.items()
        ]
    )
    one, other = (rs.analyze(d, direction="maximize", stop=rs.EOC(0.01)) for d in (DATA, summary))
    assert one.value == pytest.approx(other.value)


def test_too_few_outputs_are_topped_up_first():
    result = rs.analyze(DATA | {"rare": [3.0]}, direction="minimize", stop=rs.PGS(1))
    assert (result.guaranteed, result.table["next"].tolist()) == (False, [0, 0, 2])


STACKED = pd.DataFrame(
    [
        (x, r, kpi, size * (x + RNG.normal()))
        for x in (1, 2)
        for r in range(12)
        for kpi, size in (("wait", 1), ("cost", 100))
    ],
    columns=["x", "replication", "response", "value"],
)


def test_how_the_data_was_read_is_on_the_result_and_in_the_report(tmp_path):
    result = rs.analyze(STACKED, direction="minimize", stop=rs.PGS(1), objective="wait")
    assert "named by 'x'. Output: 'value', where 'response' is 'wait'" in result.reading
    assert "Replications: 12 each. Skipped: 24 rows" in result.reading
    result.report(tmp_path / "report.html")
    assert "Replications: 12 each" in (tmp_path / "report.html").read_text()


def test_a_run_starts_from_what_analyze_read(tmp_path):
    options = {"direction": "minimize", "stop": rs.PGS(5), "assume_normal": True}
    read = rs.analyze(STACKED, where={"response": "wait"}, **options)
    result = rs.select(
        lambda x, rng: rng.normal(x),
        [{"x": 1}, {"x": 2}],
        data=read,
        workers=0,
        run_dir=tmp_path,
        progress=False,
        **options,
    )
    assert result.table["mean"].tolist() == pytest.approx(read.table["mean"].tolist())
    assert rs.load(tmp_path).reading == result.reading == read.reading


def _paired(replications):
    rng = np.random.default_rng(1)
    shared = rng.normal(size=replications)
    return {name: shared + rng.normal(i, 0.3, replications) for i, name in enumerate("abcde")}


def test_the_plug_in_posterior_takes_more_than_three_alternatives():
    options = {"direction": "maximize", "stop": rs.PGS(0.1), "crn": "plug-in"}
    ample = rs.analyze(_paired(40), **options)
    assert str(ample).startswith("Selected e: with about")
    assert ample.table["next"].sum() == 0
    short = rs.analyze(_paired(4), **options)
    assert not short.guaranteed
    assert short.table["next"].tolist() == [1] * 5


@pytest.mark.filterwarnings("ignore:.*never varied")
def test_an_analysis_never_advises_an_n0_which_it_does_not_take():
    options = {"direction": "maximize", "stop": rs.PGS(0.5)}
    (note,) = rs.analyze({"a": [0.0] * 40, "e": _paired(40)["e"]}, **options).notes
    assert note.endswith("simulate it more.")
    assert "needs more replications" in str(rs.analyze({"a": [2] * 9, "b": [3] * 9}, **options))
    with pytest.raises(rs.InputError, match=r"takes 15\. Raise the budget\.$"):
        rs.analyze(_paired(40), direction="maximize", stop=rs.Budget(10))


@pytest.mark.parametrize("layout", [None, "wide"])
def test_the_description_of_a_wide_table_is_a_summary(tmp_path, layout):
    wide = pd.DataFrame({name: pd.Series(outputs) for name, outputs in DATA.items()})
    described = wide.assign(replication=range(12)).describe(percentiles=[0.1, 0.975])
    described.to_csv(tmp_path / "described.csv")
    options = {"direction": "minimize", "stop": rs.PGS(0.5), "assume_normal": True}
    expected = rs.analyze(DATA, **options).table
    for data in (described, tmp_path / "described.csv"):
        pd.testing.assert_frame_equal(rs.analyze(data, layout=layout, **options).table, expected)


def _with_a_limit(late, **options):
    table = pd.DataFrame({"x": np.repeat([1, 2], 40), "replication": np.tile(range(40), 2)})
    table["cost"], table["Late"] = np.random.default_rng(1).normal(table["x"]), late
    limit = rs.Constraint("late", at_most=5, tolerance=1)
    asked = {"direction": "minimize", "objective": "cost", "stop": rs.PGS(1)}
    return rs.analyze(table, constraints=[limit], **asked, **options)


@pytest.mark.parametrize("late", [0.0, np.random.default_rng(2).normal(size=80)])
def test_paired_outputs_may_have_a_limit_on_any_column(late):
    assert _with_a_limit(late, crn=True).best == {"x": 1}


def test_the_reading_does_not_call_the_objective_skipped():
    assert "not used" not in _with_a_limit(np.random.default_rng(2).normal(size=80)).reading


def test_an_exported_table_is_named_by_the_alternatives_alone(tmp_path):
    path = _with_a_limit(np.random.default_rng(2).normal(5, size=80)).export(tmp_path / "all.csv")
    assert rs.analyze(path, direction="minimize", stop=rs.PGS(1)).best == {"x": 1}
