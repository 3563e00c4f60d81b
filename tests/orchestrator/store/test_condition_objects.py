"""Objects among the conditions are part of the model, and further ones may still be added."""

import numpy as np
import pytest

import orchestrator as rs
from tests.toys import select

MEANINGS = "each", "worst", "average", "cases"
GROWTH = 1


class Scenario:
    def __init__(self, name, level):
        self.name, self._level = name, level

    def demand(self):
        return self._level * GROWTH


class Counting(Scenario):
    """The model writes to it, so no digest can tell whether it has changed."""

    calls = 0

    def demand(self):
        self.calls += 1
        return self._level


def cost(capacity, scenario, rng):
    return -abs(capacity - scenario.demand()) + rng.normal(0, 0.5)


def run(folder, across, levels, kind=Scenario, model=cost):
    table = [{"scenario": kind(f"s{at}", level)} for at, level in enumerate(levels)]
    conditions, plans = rs.Conditions(table, across), rs.factorial(capacity=[10, 20, 40])
    return select(model, plans, conditions=conditions, stop=rs.PGS(2), run_dir=folder, audit=False)


@pytest.mark.parametrize("across", MEANINGS)
def test_a_changed_method_global_or_private_attribute_is_refused(tmp_path, monkeypatch, across):
    first = run(tmp_path, across, [9, 10, 11])
    assert str(run(tmp_path, across, [9, 10, 11])) == str(first)
    with pytest.raises(rs.InputError, match="have changed"):
        run(tmp_path, across, [9, 40, 11])
    for change in ((f"{__name__}.GROWTH", 4), (Scenario, "demand", lambda self: 40)):
        with monkeypatch.context() as patch:
            patch.setattr(*change)
            for levels in ([9, 10, 11], [9, 10, 11, 12]):
                with pytest.raises(rs.InputError, match="have changed"):
                    run(tmp_path, across, levels)


@pytest.mark.parametrize("kind", [Scenario, Counting])
@pytest.mark.parametrize("across", MEANINGS)
def test_a_condition_may_be_added_but_hides_no_change_in_another(tmp_path, across, kind):
    levels = np.linspace(9, 11, 8).tolist()
    run(tmp_path, across, levels, kind)
    for at in range(8):
        with pytest.raises(rs.InputError, match="have changed"):
            run(tmp_path, across, [*levels[:at], 40.0, *levels[at + 1 :], 12], kind)
    assert run(tmp_path, across, [*levels, 12], kind).guaranteed
