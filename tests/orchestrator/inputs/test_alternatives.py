import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import orchestrator as rs
from orchestrator.cli import factors

HERE = {"direction": "maximize", "stop": rs.PGS(0.5), "seed": 1, "workers": 0, "progress": False}
CHANGES = {"as is": {}, "more a": {"a": 5}, "less b": {"b": -3}}


class Plan:
    def __init__(self, size):
        self.size = size


def rows(frame):
    return list(frame.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("where", "keep"),
    [
        (None, lambda a, b, c, d: True),
        (lambda c, a: a < c or a == 3, lambda a, b, c, d: a < c or a == 3),
        (lambda b: b in "y", lambda a, b, c, d: b == "y"),
        (lambda **row: row["a"] != row["c"], lambda a, b, c, d: a != c),
    ],
)
def test_factorial_is_the_filtered_product(where, keep):
    table = rs.factorial({"a": range(4)}, b=["x", "y"], c=iter([2, 0.5, 1]), d="one", where=where)
    every = itertools.product(range(4), "xy", [2, 0.5, 1], ["one"])
    assert repr(rows(table)) == repr([row for row in every if keep(*row)])


def test_a_filter_can_bring_a_huge_grid_within_the_limit():
    grid = {"a": range(100), "b": range(100), "c": range(10_000)}
    assert len(rs.factorial(grid, where=lambda a, b: a + b == 1)) == 20_000


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"a": range(10**4), "b": range(10**4)}, "100,000,000 combinations"),
        ({"a": range(10**30)}, "more than 50,000,000 levels"),
        ({"a": range(9), "b": range(10**7), "where": lambda a: a > 1}, "70,000,000"),
        ({"a": range(10**4), "b": range(10**4), "where": lambda a, b: a < b}, "where takes"),
        ({"a": []}, "no levels"),
        ({"a": [1, 2, 1]}, "level 1 twice"),
        ({"a": {1, 2}}, "no order"),
        ({"a": [1], "where": lambda b: b}, "takes 'b'"),
        ({"a": [1], "where": lambda a: a > 1}, "every combination"),
        ({"a": [1, 0], "where": lambda a: 1 / a}, "failed for {'a': 0}"),
    ],
)
def test_bad_factors_are_refused_before_anything_large_is_made(given, said):
    factorial = rs.factorial
    tracemalloc.start()
    try:
        with pytest.raises(rs.InputError, match=said):
            factorial(**given)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_factors_as_flags():
    table = factors.table(["a=0.1..0.3:0.1", "b=5..1:-2,8", "c=007,true,1e-3"], "b > 10 * a + 2.5")
    every = itertools.product([0.1, 0.2, 0.3], [5, 3, 1, 8], ["007", True, 0.001])
    assert rows(table) == [row for row in every if row[1] > 10 * row[0] + 2.5]


@pytest.mark.parametrize(
    "spec", ["a", "a=1:5", "a=1-5", "a=range(1,5)", "a=1,,2", "a=5..1", "a=1.."]
)
def test_a_range_in_another_notation_is_not_taken_for_text(spec):
    with pytest.raises(rs.InputError, match=r"LOW\.\.HIGH|step"):
        factors.table([spec], None)


def test_a_dict_of_lists_names_both_readings():
    with pytest.raises(
        rs.InputError, match=r"9 alternatives.*factorial.*3 alternatives.*DataFrame"
    ):
        rs.select(lambda a, b: a, {"a": [1, 2, 3], "b": [1, 2, 3]}, **HERE)


@pytest.mark.parametrize(
    "model",
    [
        lambda rng, a=1, b=2: rng.normal(a + b, 0.01),
        lambda rng, **row: rng.normal(row.get("a", 1) + row.get("b", 2), 0.01),
        lambda row, rng: rng.normal(row.get("a", 1) + row.get("b", 2), 0.01),
    ],
)
def test_named_rows_leave_the_rest_to_the_model(model, tmp_path):
    result = rs.select(model, CHANGES, run_dir=tmp_path, **HERE)
    assert result.table["mean"].tolist() == pytest.approx([3, 7, -2], abs=0.02)
    for found in (result, rs.load(tmp_path)):
        assert found.best == "more a"
        assert str(found).startswith("Selected more a:")
        assert found.table["alternative"].tolist() == list(CHANGES)


def test_a_misspelt_change_is_refused():
    with pytest.raises(rs.InputError, match="'less b' sets 'b'"):
        rs.select(lambda rng, a=1, bb=2: rng.normal(), CHANGES, **HERE)


def test_named_objects_resume_under_the_names_last_given(tmp_path):
    def run(names, **options):
        plans = {name: Plan(size) for size, name in enumerate(names)}
        model = lambda plan, rng: rng.normal(plan.size)  # noqa: E731
        return rs.select(model, plans, run_dir=tmp_path, **HERE, **options)

    run("xy", max_replications=5)
    assert run("yx").best == "x"
    assert run("xy").best == rs.load(tmp_path).best == "y"
    assert "Plan" not in rs.load(tmp_path).table.to_string()


def test_an_export_has_no_memory_addresses(tmp_path):
    result = rs.select(lambda plan, rng: rng.normal(plan.size), [Plan(1), Plan(5)], **HERE)
    names = pd.read_csv(result.export(tmp_path / "t.csv"))["alternative"]
    assert names.tolist() == ["Plan(size=1)", "Plan(size=5)"]


def test_data_and_requests_go_by_name():
    study = rs.Study(CHANGES, direction="maximize", stop=rs.PGS(1), data={"as is": range(10)})
    assert {(r.name, str(r.alternative)) for r in study.ask()} == {
        ("more a", "{'a': 5}"),
        ("less b", "{'b': -3}"),
    }


class Scenario:
    """As treat-sim's: many settings, and seeds that the model replaces in each replication."""

    def __init__(self, beds):
        self.beds, self.nurses, self.seeds = beds, 3, np.random.SeedSequence().spawn(3)


def test_large_objects_with_drawn_seeds_resume_and_are_named_by_how_they_differ(tmp_path):
    def run(*beds, **options):
        model = lambda scenario, rng: rng.normal(scenario.beds)  # noqa: E731
        return rs.select(model, list(map(Scenario, beds)), run_dir=tmp_path, **HERE, **options)

    run(1, 4, max_replications=5)
    assert str(run(1, 4)).startswith("Selected Scenario(beds=4): ")
    assert rs.load(tmp_path).best == "Scenario(beds=4)"
    with pytest.raises(rs.InputError, match="other alternatives"):
        run(2, 5)


def test_drawn_seeds_that_the_model_uses_still_count_as_a_change(tmp_path):
    def model(scenario, rng):
        return rng.normal(scenario.seeds[0].entropy / 2**128)

    options = HERE | {"run_dir": tmp_path, "max_replications": 5}
    rs.select(model, [Scenario(1), Scenario(2)], **options)
    with pytest.raises(rs.InputError, match="no longer gives those outputs"):
        rs.select(model, [Scenario(1), Scenario(2)], **options)
