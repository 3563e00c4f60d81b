"""Columns that never reach the model."""

import pytest

import orchestrator as rs
from tests.toys import select

pytestmark = pytest.mark.filterwarnings("error")


def clinic(rng, nurses=2, rooms=3):
    return rng.normal(nurses + rooms)


@pytest.mark.parametrize(
    "plans",
    [
        rs.factorial(nurse=[1, 2]),
        rs.factorial(rooms=[1, 2], Nurse=[1, 2]),
        {"few": {"nures": 1}, "many": {"nures": 5}},
        rs.factorial(nurse=[1, 2], rooms=range(100_000)),
    ],
)
def test_a_misspelt_factor_is_refused(plans):
    with pytest.raises(rs.InputError, match="never reaches the model, whose parameter 'nurses'"):
        select(clinic, plans, max_replications=100)


@pytest.mark.parametrize(
    ("plans", "said"),
    [
        (rs.factorial(rooms=[1, 2], shift=["day", "night"]), "differ only in 'shift'"),
        ([{"rooms": 1, "nurse": 1}, {"rooms": 2, "nurse": 5}], "'nurses' keeps its default"),
    ],
)
def test_a_column_that_may_be_a_slip_gets_a_warning(plans, said):
    with pytest.warns(UserWarning, match=said):
        select(clinic, plans, stop=rs.PGS(1))


def test_labels_and_columns_of_the_question_get_none():
    labelled = [{"plan": name, "rooms": n, "tags": [n]} for n, name in enumerate("abc")]
    assert select(clinic, labelled, stop=rs.PGS(0.5)).best_index == 2
    priced, limit = rs.factorial(price=[1, 2]), rs.Constraint("price", at_most=1, tolerance=0)
    result = select(lambda rng: {"y": rng.normal()}, priced, objective="y", constraints=[limit])
    assert result.best_index == 0


def test_nor_do_costs_or_labels_that_resemble_a_parameter():
    def model(rooms, rng, costs=1.0, service_time=1.0):
        return rng.normal(rooms)

    plans = [{"rooms": n, "cost": n, "service_tier": f"tier {n}"} for n in (1, 2)]
    assert select(model, plans, costs="cost").best_index == 1
