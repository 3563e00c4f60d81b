"""The model gets the cell that the user meant, or nothing runs."""

import functools
from typing import Annotated, Optional

import numpy as np
import pandas as pd
import pytest

import orchestrator as rs
from tests.toys import assert_same, select

Minutes = float


def received(alternatives, annotation=None):
    """Each alternative's cell ``x``, with its type, as a model with this annotation gets it."""
    seen = []

    def model(x, rng):
        seen.append((type(x), x))
        return rng.normal()

    if annotation is not None:
        model.__annotations__["x"] = annotation
    select(model, alternatives, stop=rs.Budget(60), allocation="equal")
    return list(dict.fromkeys(seen))


def typed(*values):
    return [(type(value), value) for value in values]


def csv(folder, *cells):
    path = folder / "plans.csv"
    path.write_text("plan,x\n" + "".join(f"p{j},{cell}\n" for j, cell in enumerate(cells)))
    return path


@pytest.mark.parametrize("words", [("True", "False", "None"), ("TRUE", "false", "none")])
def test_true_false_and_none_in_a_file_arrive_as_values(tmp_path, words):
    assert received(csv(tmp_path, *words)) == typed(True, False, None)


def test_true_false_and_none_in_a_workbook_arrive_as_values(tmp_path):
    frame = pd.DataFrame({"plan": ["a", "b", "c"], "x": [True, False, "None"]})
    frame.to_excel(tmp_path / "plans.xlsx", index=False)
    assert received(tmp_path / "plans.xlsx") == typed(True, False, None)


def test_none_among_other_labels_stays_text(tmp_path):
    assert received(csv(tmp_path, "None", "Low", "High")) == typed("None", "Low", "High")


@pytest.mark.parametrize("cells", [("True", "", "None"), ("a", "", "b"), ("1", "", "many", "2")])
def test_an_empty_cell_is_not_none(tmp_path, cells):
    with pytest.raises(rs.InputError, match="'x' is empty in row 3 of the file"):
        received(csv(tmp_path, *cells))


@pytest.mark.parametrize("levels", [[None, 5, 10], ["fifo", None], [True, None]])
def test_none_is_a_level(levels):
    grid = rs.factorial(x=levels, y=[1])
    assert received(grid) == typed(*levels)
    assert received(pd.concat([grid[1:], grid[:1]])) == typed(*levels[1:], levels[0])


@pytest.mark.parametrize("words", [("True", "False", "None"), ("TRUE", "false", "none")])
def test_existing_data_finds_its_alternatives_by_those_words(tmp_path, words):
    (tmp_path / "plans.csv").write_text("\n".join(["x", *words]))
    rows = [f"{word},{10 * j + i / 7}" for j, word in enumerate(words) for i in range(12)]
    (tmp_path / "data.csv").write_text("\n".join(["x,output", *reversed(rows)]))
    result = select(
        lambda x, rng: rng.normal(10 * [True, False, None].index(x)),
        tmp_path / "plans.csv",
        data=tmp_path / "data.csv",
        stop=rs.PGS(3),
    )
    assert result.table["mean"].tolist() == pytest.approx([0, 10, 20], abs=2)


def test_a_stored_run_with_none_goes_on(tmp_path):
    def model(x, rng):
        return rng.normal(x is None) + (x is False)

    plans, options = csv(tmp_path, "True", "False", "None"), {"stop": rs.Budget(90)}
    select(model, plans, run_dir=tmp_path / "run", max_replications=40, **options)
    resumed = select(model, plans, run_dir=tmp_path / "run", **options)
    assert_same(resumed, select(model, plans, **options))


@pytest.mark.parametrize(
    ("annotation", "cells", "expected"),
    [
        (int, ("2.0", "3"), (2, 3)),
        (int, ("007", "12"), (7, 12)),
        (float, ("2", "3"), (2.0, 3.0)),
        (bool, ("0", "1"), (False, True)),
        (bool, ("No", "yes"), (False, True)),
        (int | None, ("5", "None", "10"), (5, None, 10)),
        (Optional[float], ("None", "none", "2"), (None, 2.0)),  # noqa: UP045
        ("Minutes", ("2", "3"), (2.0, 3.0)),
        ("Optional[bool]", ("yes", "None"), (True, None)),
        (Annotated[float, "km/h"], ("2", "3"), (2.0, 3.0)),
        (int, ("3.0000000000000004", "2"), (3, 2)),
        (str, ("None", "True"), ("None", "True")),
        (int | float, ("2", "3"), (2, 3)),
        (int | str, ("2", "auto", "3"), (2, "auto", 3)),
        ("NeverImported", ("2", "3"), (2, 3)),
        (np.ndarray, ("2", "3"), (2, 3)),
    ],
)
def test_an_annotated_parameter_gets_its_type(tmp_path, annotation, cells, expected):
    assert received(csv(tmp_path, *cells), annotation) == typed(*expected)


def test_a_plain_list_is_converted_too():
    assert received([1, 2], float) == typed(1.0, 2.0)
    assert received([2**70, 2**63, 1.0], int) == typed(2**70, 2**63, 1)


@pytest.mark.parametrize(
    ("annotation", "cell"),
    [(int, "2.5"), (int, "inf"), (float, "fast"), (float, "None"), (bool, "2"), (bool, "maybe")],
)
def test_a_cell_of_another_type_is_refused_with_its_row_and_column(tmp_path, annotation, cell):
    with pytest.raises(rs.InputError, match=f"column 'x' has '?{cell}'? in row 3 of the file"):
        received(csv(tmp_path, "1", cell, "0"), annotation)


@pytest.mark.parametrize("value", ["#DIV/0!", "#N/A", "#NAME?", "#WERT!", "#¡REF!", "Err:502"])
@pytest.mark.parametrize("model", [lambda x, rng: 1 / 0, lambda row, rng: 1 / 0])
def test_an_error_value_is_refused_without_an_annotation(tmp_path, value, model):
    with pytest.raises(rs.InputError, match=r"column 'x' has .* row 3 .* error value"):
        select(model, csv(tmp_path, "1.5", value, "2.5"))


def test_labels_that_begin_like_error_values_pass(tmp_path):
    assert received(csv(tmp_path, "#1", "#ff0000", "#NEW")) == typed("#1", "#ff0000", "#NEW")


def test_annotations_are_found_through_a_class_and_a_partial(tmp_path):
    class Depot:
        def __init__(self, days):
            pass

        def __call__(self, x: "Minutes", rng):
            return rng.normal()

    with pytest.raises(rs.InputError, match="the model takes a number"):
        select(functools.partial(Depot, days=3), csv(tmp_path, "1", "fast", "2"))


def test_a_parameter_for_a_number_does_not_get_a_whole_row():
    def model(n: int, rng):
        return rng.normal()

    with pytest.raises(rs.InputError, match="'n' matches no column"):
        select(model, [{"servers": 1}, {"servers": 2}])


def test_false_that_stays_text_is_warned_of(tmp_path, recwarn):
    plans = csv(tmp_path, "True", "False", "auto")
    received(plans, str)
    assert not [w for w in recwarn if "takes as true" in str(w.message)]
    with pytest.warns(UserWarning, match="'x' has the text 'False', which Python takes as true"):
        received(plans)
    with pytest.warns(UserWarning, match="'x' has the text 'None'"):
        received(csv(tmp_path, "None", "5", "10"))
    with pytest.warns(UserWarning, match="'x' has the text 'no'"):
        select(lambda rng, x=False: rng.normal(), csv(tmp_path, "yes", "no"), stop=rs.Budget(20))


def test_a_model_that_takes_the_whole_alternative_has_its_cells_checked_too(tmp_path):
    def model(row, rng):
        return rng.normal()

    words = ["True", "False", "auto"]
    for plans in (csv(tmp_path, *words), [{"x": word} for word in words], words):
        with pytest.warns(UserWarning, match="has the text 'False'"):
            select(model, plans, stop=rs.Budget(30))
    with pytest.raises(rs.InputError, match=r"column 'x' has '#DIV/0!' in row 2"):
        select(model, [{"x": 1}, {"x": "#DIV/0!"}])
