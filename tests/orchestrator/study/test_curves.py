"""Outputs that are rows of numbers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import orchestrator as rs
from tests.toys import assert_same, select

DAYS = pd.date_range("2026-03-01", periods=4)
ASKED = {"objective": "y", "stop": rs.PGS(0.3)}


def ward(mu, rng):
    y, buffer = mu + rng.normal(), rng.poisson(5, 3)
    return {
        "y": y,
        "first": buffer[0],
        "counts": buffer,
        "by day": pd.Series([y, np.nan if y > 1 else y, 2 * y, 0.5], DAYS),
        "rarely": [y, y] if y > 1.5 else None,
    }


def test_means_and_bands_are_scipys_and_survive_a_resume(tmp_path):
    select(ward, run_dir=tmp_path, max_replications=33, **ASKED)
    result = select(ward, run_dir=tmp_path, **ASKED)
    assert_same(result, select(lambda mu, rng: dict(list(ward(mu, rng).items())[:2]), **ASKED))
    rows = rs.outputs(tmp_path).query("alternative == 4")[: result.table["replications"][4]]
    y, found = rows["output"], result.curve("by day")[-4:]
    assert found["index"].tolist() == list(DAYS)
    for (_, point), x in zip(found[:3].iterrows(), (y, y[y <= 1], 2 * y), strict=True):
        expected = x.mean(), *stats.ttest_1samp(x, 0).confidence_interval()
        assert point[["mean", "low", "high"]].tolist() == pytest.approx(expected)
    assert result.curve("counts")["mean"][::3].tolist() == pytest.approx(result.table["first_mean"])
    assert result.curve("rarely")["mean"].iloc[-1] == pytest.approx(y[y > 1.5].mean())
    for name in ("counts", "by day", "rarely"):
        pd.testing.assert_frame_equal(result.curve(name), rs.load(tmp_path).curve(name))
    assert "<h2>Curves</h2>" in rs.load(tmp_path).report(tmp_path / "report.html").read_text()


def test_workers_and_ask_and_tell_give_the_same_curves():
    here = select(ward, **ASKED)
    there = select(ward, workers=2, **ASKED)
    study = rs.Study(here.table[["mu"]], direction="maximize", seed=1, **ASKED)
    while not study.done:
        for request in study.ask():
            study.tell(request, ward(request.alternative["mu"], request.rng))
    for other in (there, study.result()):
        pd.testing.assert_frame_equal(here.curve("by day"), other.curve("by day"), check_exact=True)


@pytest.mark.parametrize("options", [{}, {"batch_means": 3}, {"on_error": "skip"}])
@pytest.mark.parametrize("vectorise", [False, True])
def test_a_curve_is_averaged_as_the_numbers_in_it_are(vectorise, options):
    def model(mu, rng):
        y = mu + rng.normal(size=np.shape(mu))
        y = np.where((y < -1) & ("on_error" in options), np.nan, y)[()]
        return {"y": y, "line": np.stack([y, 3 * y], axis=-1)}

    result = select(rs.vectorized(model) if vectorise else model, **ASKED, **options)
    assert result.curve("line")["mean"][1::2].tolist() == pytest.approx(3 * result.table["mean"])


def test_a_vectorised_model_keeps_its_labels_and_must_not_change_them():
    def model(lines):
        return rs.vectorized(lambda mu, rng: {"y": rng.normal(mu), "c": lines(mu)})

    result = select(model(lambda mu: pd.DataFrame({"a": mu, "b": 2 * mu})), **ASKED)
    assert result.curve("c")[-2:][["index", "mean"]].to_numpy().tolist() == [["a", 1], ["b", 2]]
    with pytest.raises(rs.ModelError, match="another index"):
        select(model(lambda mu: [pd.Series([1, 9], ["a", "b" if m else "c"]) for m in mu]), **ASKED)


def test_counts_are_stored_in_a_byte_each_and_a_reused_buffer_is_copied(tmp_path):
    buffer = np.zeros(5000)

    def model(mu, rng):
        buffer[:] = rng.poisson(9, 5000)
        return {"y": mu + rng.normal(), "last": buffer[-1], "counts": buffer}

    select(model, run_dir=tmp_path, objective="y", stop=rs.Budget(60))
    assert (tmp_path / "journal.bin").stat().st_size < 1.1 * 60 * 5000
    result = rs.load(tmp_path)
    last = result.curve("counts").query("index == 4999")["mean"]
    assert last.tolist() == pytest.approx(result.table["last_mean"])
    assert len(result.plot("curves").axes[0].lines[0].get_xdata()) <= 500


@pytest.mark.parametrize(
    ("curve", "said"),
    [
        (lambda mu, u: np.zeros(2 + (u < 0.2)), "a curve's length must never change"),
        (lambda mu, u: np.zeros(3 if mu else 2), "3 numbers for 'c', where another call gave 2"),
        (lambda mu, u: np.zeros(3 if mu else 1), "3 numbers for 'c', where another call gave 1"),
        (lambda mu, u: pd.Series([1, 2], list("ab" if u < 0.5 else "ba")), "another index"),
        (lambda mu, u: np.zeros((2, 2)), "a curve has one dimension"),
        (lambda mu, u: ["1", "2"], "not one row of numbers"),
        (lambda mu, u: [1e200, 1], "beyond the limit"),
        (lambda mu, u: np.zeros(1_000_001), "the limit for a curve"),
    ],
)
@pytest.mark.parametrize("batch_means", [1, 4])
def test_a_bad_curve_is_an_error(curve, said, batch_means):
    def model(mu, rng):
        return {"y": mu + rng.normal(), "c": curve(mu, rng.random())}

    with pytest.raises(rs.ModelError, match=said):
        select(model, objective="y", stop=rs.Budget(50), batch_means=batch_means)


def test_a_run_that_stopped_for_a_curve_opens_and_can_go_on_without_it(tmp_path):
    def model(mu, rng):
        return {"y": mu + rng.normal(), "c": np.zeros(2 + (mu > 0))}

    with pytest.raises(rs.ModelError, match="Replication 0 of alternative 1"):
        select(model, run_dir=tmp_path, **ASKED)
    assert not rs.load(tmp_path).guaranteed
    with pytest.warns(UserWarning, match="length must never change"):
        result = select(model, run_dir=tmp_path, on_error="exclude", **ASKED)
    assert result.guaranteed
    assert not result.table["excluded"].any()
    with pytest.raises(rs.InputError, match="has no mean, as the model returned 3 numbers"):
        result.curve("c")


def test_a_curve_is_no_objective_and_must_exist_and_keep_its_length_when_told():
    with pytest.raises(rs.ModelError, match="a curve can be shown, but not asked about"):
        select(ward, objective="counts")
    with pytest.raises(rs.InputError, match=r"no curve 'y'. Its curves are \['counts'"):
        select(ward, **ASKED).curve("y")
    study = rs.Study([0, 1], direction="maximize", **ASKED)
    first, second = study.ask(2)
    study.tell(first, {"y": 1, "c": [1, 2]})
    with pytest.raises(rs.InputError, match=r"length must never change.*Nothing was changed"):
        study.tell(second, {"y": 1, "c": [1, 2, 3]})
    study.tell(second, {"y": 1, "c": [1, 2]})
