"""What needs no workers: the fingerprint of a stored run, rare global draws, and repeats."""

import importlib
import random

import numpy as np
import pytest

import orchestrator as rs
from tests.toys import assert_same, select
from workers.call import global_generators

SHOP = """
    import prices
    DEMAND, SETTINGS, calls = 1, {"beds": 1}, 0
    class g:
        nurses = 1
    def cost(x, rng):
        global calls
        calls += 1
        return rng.normal(x * DEMAND * SETTINGS["beds"] * g.nurses * prices.TAX + 10)
"""


@pytest.fixture
def shop(modules):
    return modules(prices="TAX = 1", shop=SHOP)


def stored(model, folder):
    return select(model, [1, 2], stop=rs.Budget(30), run_dir=folder / "run")


@pytest.mark.parametrize("setting", ["DEMAND", "SETTINGS['beds']", "g.nurses", "prices.TAX"])
def test_a_changed_setting_is_named(shop, tmp_path, setting):
    first = stored(shop.cost, tmp_path)
    assert_same(first, stored(shop.cost, tmp_path))  # although it has counted its calls
    exec(f"{setting} = 3", vars(shop))
    with pytest.raises(rs.InputError) as refusal:
        stored(shop.cost, tmp_path)
    assert f"it differs in {setting})" in str(refusal.value)


def test_the_code_that_ran_is_recorded_and_not_the_edited_file(shop, modules, tmp_path):
    modules(shop=SHOP.replace("+ 10", "+ 200"))
    assert stored(shop.cost, tmp_path).table["mean"].max() < 20
    with pytest.raises(rs.InputError, match="have changed"):
        stored(importlib.reload(shop).cost, tmp_path)


def test_the_fingerprint_does_not_depend_on_the_bytecode(shop, tmp_path):
    """The value was taken under Python 3.11, 3.12 and 3.13 alike."""
    from tests.toys import fingerprint

    pinned = "cbe6436aec569808644b0e9a37540b63"
    assert fingerprint(shop.cost) == pinned


def test_a_rare_global_draw_is_the_one_that_seeding_gives(tmp_path):
    def model(x, rng):
        return rng.normal(x) + (random.random() if rng.random() < 0.002 else 0)

    select(model, [1, 2], stop=rs.Budget(6000), run_dir=tmp_path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(global_generators, "_NEGLIGIBLE_AFTER", 0.0)  # every call is seeded
        select(model, [1, 2], stop=rs.Budget(6000), run_dir=tmp_path / "seeded")
    assert rs.outputs(tmp_path).equals(rs.outputs(tmp_path / "seeded"))


def test_the_callers_generators_are_left_as_they_were():
    before = random.getstate()
    select(lambda x, rng: random.gauss(x, 1), [1, 2], stop=rs.Budget(30))
    assert random.getstate() == before


def test_replications_that_repeat_each_other_are_noted():
    def model(x, seed):
        return np.random.default_rng(seed % 50).normal(x)

    with pytest.warns(UserWarning, match="Replications repeat each other exactly"):
        select(model, [1, 2], stop=rs.Budget(200))


@pytest.mark.parametrize("scale", [1, 1 / 7, 0.35, np.pi])
def test_counts_may_repeat(scale):
    result = select(lambda x, rng: scale * rng.poisson(10 * x), [1, 2], stop=rs.Budget(200))
    assert not any("repeat" in note for note in result.notes)


@pytest.mark.parametrize(
    "held",
    ["np.random.normal", "ft2font"],
)
def test_compiled_classes_are_not_taken_for_the_users(modules, tmp_path, held):
    """Cython and pybind11 name modules that do not exist, or none."""
    from orchestrator.model.dependencies import Dependencies

    source = f"""
        import numpy as np
        from matplotlib import ft2font
        class g:
            held = {held}
        def cost(x, rng):
            return rng.normal(x) if g.held else g.held.FT2Font
    """
    depot = modules(depot=source)
    assert list(Dependencies(depot.cost).classes) == [depot.g]
    assert_same(stored(depot.cost, tmp_path), stored(depot.cost, tmp_path))
