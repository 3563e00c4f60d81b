"""``data=rs.outputs(old_run)`` goes to the same alternatives, wherever they now stand."""

from dataclasses import dataclass

import pandas as pd
import pytest

import orchestrator as rs
from tests.toys import select

pytestmark = pytest.mark.filterwarnings("ignore:The alternatives have other positions")


@dataclass
class Plan:
    size: float


KINDS = {
    "rows": (lambda n: {"size": n}, lambda size, rng: rng.normal(100 * size)),
    "numbers": (lambda n: n, lambda x, rng: rng.normal(100 * x)),
    "lists": (lambda n: [n], lambda x, rng: rng.normal(100 * x[0])),
    "objects": (Plan, lambda x, rng: rng.normal(100 * x.size)),
}


def run(sizes, kind="rows", **options):
    make, model = KINDS[kind]
    return select(model, [make(n) for n in sizes], stop=rs.Budget(60), **options)


def assert_matched(data, sizes, kind="rows"):
    """The data's outputs are marked by 20 more, so that they show where they went."""
    result = run(sizes, kind, data=data.assign(output=data["output"] + 20))
    for size, mean in zip(sizes, result.table["mean"], strict=True):
        assert -2 < mean - 100 * size < (22 if size in (1, 2, 3) else 2)
    assert (result.table["mean"] - [100 * size for size in sizes] > 2).sum() == 3


@pytest.fixture
def old(tmp_path):
    run([1, 2, 3], run_dir=tmp_path / "old")
    return rs.outputs(tmp_path / "old")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sizes", [[0.5, 1, 2, 3], [3, 1, 2], [1, 2, 3, 4]])
def test_outputs_follow_their_alternatives(tmp_path, kind, sizes):
    run([1, 2, 3], kind, run_dir=tmp_path)
    assert_matched(rs.outputs(tmp_path), sizes, kind)


@pytest.mark.filterwarnings("ignore:This run has the seed")
def test_they_do_after_filtering_parquet_or_a_join(old, tmp_path):
    old[old["replication"] > 0].to_parquet(tmp_path / "old.parquet")
    assert_matched(pd.read_parquet(tmp_path / "old.parquet"), [0, 3, 1, 2])
    old.assign(size=old["alternative"] + 1).to_csv(tmp_path / "old.csv", index=False)
    assert_matched(pd.read_csv(tmp_path / "old.csv"), [0, 3, 1, 2])


@pytest.mark.parametrize("kept", [10, 1000])
def test_outputs_that_the_user_has_renumbered_stay_where_they_are(old, kept):
    data = old[old["replication"] < kept].eval("alternative = 2 - alternative")
    result = run([3, 2, 1], data=data)
    assert result.table["mean"].tolist() == pytest.approx([300, 200, 100], abs=2)


@pytest.mark.parametrize(
    ("sizes", "said"),
    [([1, 5, 3], r"1 of the run .*\(size=2\) is not among"), ([2, 1, 2, 3], "cannot be told")],
)
def test_outputs_that_fit_no_single_alternative_are_refused(old, sizes, said):
    with pytest.raises(rs.InputError, match=said):
        run(sizes, data=old)


def test_bare_positions_for_fewer_alternatives_get_a_warning(old, tmp_path):
    old.to_csv(tmp_path / "old.csv", index=False)
    with pytest.warns(UserWarning, match="only numbers its alternatives"):
        run([0, 1, 2, 3], data=tmp_path / "old.csv")


def two_outputs(size, rng):
    return {"gain": rng.normal(100 * size), "wait": rng.normal(-100 * size)}


def on_two(sizes, **options):
    rows = [{"size": n} for n in sizes]
    return select(two_outputs, rows, **{"objective": "gain", "stop": rs.Budget(60)} | options)


@pytest.mark.parametrize("sizes", [[3, 2, 1], [0, 1, 2, 3]])
def test_outputs_that_go_by_their_own_names_follow_their_alternatives(tmp_path, sizes):
    on_two([1, 2, 3], constraints=[rs.Constraint("wait", at_most=0, tolerance=1)], run_dir=tmp_path)
    data = rs.outputs(tmp_path)
    for objective, unit in (("gain", 100), ("wait", -100)):
        means = on_two(sizes, data=data, objective=objective).table["mean"]
        assert means.tolist() == pytest.approx([unit * size for size in sizes], abs=2)
    analysed = rs.analyze(data, direction="maximize", objective="gain", stop=rs.PGS(1))
    means = on_two(sizes, data=analysed).table["mean"]
    assert means.tolist() == pytest.approx([100 * size for size in sizes], abs=2)


def test_data_of_another_output_is_not_taken_for_the_objective(tmp_path):
    on_two([1, 2, 3], run_dir=tmp_path)
    stored = rs.outputs(tmp_path)
    table = pd.DataFrame(
        {"size": stored.alternative + 1, "gain": stored.output, "wait": stored.wait}
    )
    gains = rs.analyze(table, direction="maximize", objective="gain", stop=rs.PGS(1))
    for data, said in [
        (stored.drop(columns="wait"), "objective was 'gain', and has no 'wait'"),
        (gains, "analysis of 'gain', but the objective is 'wait'"),
        (table.loc[table["size"] == 3, ["size", "gain"]], "names 'wait', but"),
    ]:
        with pytest.raises(rs.InputError, match=said):
            on_two([1, 2, 3], data=data, objective="wait")
    renamed = table[["size", "gain"]].rename(columns={"gain": "Profit"})
    with pytest.warns(UserWarning, match="'Profit' of data is taken to be the model's 'gain'"):
        on_two([1, 2, 3], data=rs.analyze(renamed, direction="maximize", stop=rs.PGS(1)))


def test_a_run_from_data_refuses_a_question_about_another_output(tmp_path):
    options = {"data": {0: [101.0, 99.0, 100.5]}, "run_dir": tmp_path}
    on_two([1, 2], **options)
    with pytest.raises(rs.InputError, match="existing data of 'gain' alone"):
        on_two([1, 2], objective="wait", **options)


def test_the_same_seed_does_not_make_the_data_again_unnoticed(old, tmp_path):
    rows, options = [{"size": n} for n in (1, 2, 3)], {"stop": rs.Budget(200)}
    select(KINDS["rows"][1], rows, data=old, run_dir=tmp_path / "new", **options)
    later = rs.outputs(tmp_path / "new")
    with pytest.raises(rs.InputError, match="count them twice"):
        run([1, 2, 3], data=later[later.replication < 30])
    with pytest.warns(UserWarning, match="may make 3 of those 57 outputs again"):
        run([1, 2, 3], data=old[old.replication > 0])
    assert run([1, 2, 3], data=later, seed=2).replications >= len(later)


def test_data_whose_outputs_move_apart_gets_a_warning(tmp_path):
    def model(x, rng):
        return x * rng.normal()

    select(model, [-1, 1], stop=rs.Budget(100), crn=True, run_dir=tmp_path)
    with pytest.warns(UserWarning, match="correlation of -1.00.*understates the risk"):
        select(model, [-1, 1], stop=rs.Budget(120), data=rs.outputs(tmp_path))


@pytest.mark.filterwarnings("ignore:Replication")
def test_an_analysis_of_a_run_with_failures_says_so(tmp_path):
    def model(x, rng):
        return rng.normal(x) if x < 9 or rng.random() < 0.9 else None

    select(model, [1, 2, 9], n0=60, on_error="exclude", run_dir=tmp_path)
    result = rs.analyze(rs.outputs(tmp_path), direction="maximize", stop=rs.PGS(0.1))
    assert any("conditional on success" in note for note in result.notes)


def test_a_column_that_a_run_lacked_had_the_models_default(tmp_path):
    def clinic(rng, nurses=2, rooms=3):
        return rng.normal(100 * nurses + 10 * rooms)

    select(clinic, rs.factorial(nurses=[2, 4]), n0=50, run_dir=tmp_path)
    data = rs.outputs(tmp_path)
    table = select(clinic, rs.factorial(rooms=[9, 3], nurses=[4, 2]), data=data).table
    assert table["replications"].tolist()[2:] == [50, 50]
    assert table["mean"].tolist() == pytest.approx([490, 290, 430, 230], abs=2)
    for plans in (rs.factorial(rooms=[2, 4]), rs.factorial(nurses=[2, 4], rooms=[9])):
        with pytest.raises(rs.InputError, match="is not among these"):
            select(clinic, plans, data=data)
    with pytest.warns(UserWarning, match="had no 'rooms'"):
        rs.Study(plans, direction="maximize", stop=rs.PGS(1), data=data)


def test_edited_outputs_are_not_taken_for_renumbered_ones(tmp_path):
    def model(rate, rng):
        return float(rng.random() < rate)

    select(model, [0.1, 0.5, 0.9], n0=50, run_dir=tmp_path)
    failures = rs.outputs(tmp_path).eval("output = 1 - output")
    with pytest.warns(UserWarning, match="were moved with them"):
        result = select(model, [0.9, 0.5, 0.1], data=failures, stop=rs.Budget(150))
    assert result.table["mean"].tolist() == pytest.approx([0.1, 0.5, 0.9], abs=0.2)
