"""The kinds of model, and what they may return, through ``select`` in this process."""

import functools
import random
import sys

import numpy as np
import pandas as pd
import pytest

import orchestrator as rs
from tests.toys import MEANS, assert_same, noisy, select


class Callable:
    def __call__(self, mu, rng):
        return noisy(mu, rng)


class Built:
    builds = 0

    def __init__(self, shift=0.0):
        Built.builds += 1
        self.shift = shift

    def __call__(self, mu, rng):
        return noisy(mu, rng) + self.shift


@pytest.mark.parametrize(
    "model",
    [
        Callable(),
        Callable().__call__,
        functools.partial(lambda scale, mu, rng: scale * noisy(mu, rng), 1.0),
        lambda row, rng: noisy(row.pop("mu"), rng),
        lambda rng, mu, /: noisy(mu, rng),
        lambda rng, **cells: noisy(cells["mu"], rng),
        lambda MU, rng, unused=3: np.float64(noisy(MU, rng)),
        lambda mu, rng: {"only": np.array([noisy(mu, rng)])},
    ],
)
def test_every_form_of_one_model_gives_one_result(model):
    assert_same(select(model), select())


def test_a_class_is_built_once():
    Built.builds = 0
    assert_same(select(functools.partial(Built, shift=0.0)), select())
    assert Built.builds == 1


def test_cells_arrive_as_plain_values():
    seen = set()

    def model(s, S, flag, name, seed):
        seen.add(tuple(map(type, (s, S, flag, name, seed))))
        return random.Random(seed).random()

    table = pd.DataFrame({"s": [1, 2], "S": [1.5, 2], "flag": [True, False], "name": ["a", "b"]})
    select(model, table, stop=rs.Budget(20))
    assert seen == {(int, float, bool, str, int)}


def test_global_generators_are_seeded_and_given_back():
    def model(mu):
        return mu + random.gauss() + np.random.standard_normal()  # noqa: NPY002

    random.seed(3)
    before = random.getstate()
    assert_same(select(model), select(model))
    assert random.getstate() == before
    assert not select(model, seed=2).table.equals(select(model).table)


def test_other_outputs_are_stored_and_summarised(tmp_path):
    def model(mu, rng):
        return {"wait": None if rng.random() < 0.3 else 5 + rng.random(), "gain": noisy(mu, rng)}

    result = select(model, objective="gain", stop=rs.Budget(200), run_dir=tmp_path)
    by_alternative = rs.outputs(tmp_path).groupby("alternative")
    assert result.table["wait_mean"].to_numpy() == pytest.approx(by_alternative["wait"].mean())
    assert result.table["wait_stderr"].to_numpy() == pytest.approx(by_alternative["wait"].sem())
    assert result.table["mean"].to_numpy() == pytest.approx(by_alternative["output"].mean())


def test_batch_means_average_consecutive_calls(tmp_path):
    select(stop=rs.Budget(50), batch_means=4, run_dir=tmp_path)
    calls = [rs.rerun(noisy, MEANS, 2, j, seed=1) for j in range(4, 8)]
    stored = rs.outputs(tmp_path).set_index(["alternative", "replication"])["output"]
    assert stored[2, 1] == pytest.approx(np.mean(calls))


@pytest.mark.parametrize(
    ("bad", "said"),
    [
        (lambda: float("nan"), "nan, which is not a finite"),
        (lambda: -np.inf, "-inf, which is not a finite"),
        (lambda: None, "is a return missing"),
        (lambda: "3", "not a number"),
        (lambda: [1, 2], "not a number"),
        (lambda: {"a": 1, "b": 2}, "objective"),
        (lambda: 1 / 0, "ZeroDivisionError"),
        (sys.exit, "SystemExit"),
    ],
)
def test_a_bad_replication_is_named_and_what_was_done_is_kept(bad, said):
    calls = iter(range(1000))
    with pytest.raises(rs.ModelError, match=said) as caught:
        select(lambda mu, rng: bad() if next(calls) == 23 else noisy(mu, rng), audit=False)
    error = caught.value
    assert (error.alternative, error.replication, error.result.replications) == (2, 3, 23)
    assert "mu=0.8" in str(error)
    assert "rerun(model, alternatives, 2, 3, seed=1)" in str(error)
    assert "/runner.py" not in str(error)


def test_rerun_meets_the_same_failure():
    def model(mu, rng):
        if rng.random() < 0.02:
            raise KeyError("rare")
        return noisy(mu, rng)

    with pytest.raises(rs.ModelError) as caught:
        select(model)
    with pytest.raises(KeyError, match="rare"):
        rs.rerun(model, MEANS, caught.value.alternative, caught.value.replication, seed=1)


def test_a_vectorised_model_gets_blocks_with_streams_of_their_own(tmp_path):
    sizes = []

    @rs.vectorized(block=16)
    def model(mu, rng):
        sizes.append(len(mu))
        return mu + rng.standard_normal(len(mu))

    result = select(model, run_dir=tmp_path)
    outputs = rs.outputs(tmp_path)
    noise = outputs["output"] - np.array([row["mu"] for row in MEANS])[outputs["alternative"]]
    assert max(sizes) == 16
    assert noise.round(12).is_unique
    assert result.best["mu"] >= 0.9


def test_a_vectorised_model_resumes_from_a_limit_within_a_block(tmp_path):
    model = rs.vectorized(lambda mu, rng: mu + rng.standard_normal(len(mu)), block=16)
    for limit in (21, 53):
        assert select(model, max_replications=limit, run_dir=tmp_path).replications == limit
    assert_same(select(model, run_dir=tmp_path), select(model))


def test_a_vectorised_model_is_held_to_its_shape_and_its_bad_row_is_named():
    with pytest.raises(rs.ModelError, match="must return 50 numbers"):
        select(rs.vectorized(lambda mu, rng: 1.0))
    with pytest.raises(rs.ModelError) as caught:
        select(rs.vectorized(lambda mu, rng: np.where(mu == 0.9, np.nan, mu)))
    assert (caught.value.alternative, caught.value.replication) == (3, 0)


def test_a_generator_of_the_models_own_is_refused():
    own = np.random.default_rng(0)

    class Holder:
        def __init__(self):
            self.source = random.Random(0)

        def __call__(self, mu):
            return self.source.gauss(mu)

    with pytest.raises(rs.InputError, match="its own, 'own'"):
        select(lambda mu: own.normal(mu), workers=2)
    with pytest.raises(rs.ModelError, match="its own, 'source'"):
        select(Holder)


def test_blocks_planned_anew_repeat_no_draw(tmp_path):
    model = rs.vectorized(lambda mu, rng: rng.random(len(mu)))
    for stop in (rs.PGS(0.1), rs.KN(0.1)):
        select(model, stop=stop, run_dir=tmp_path)
    assert rs.outputs(tmp_path)["output"].is_unique


@pytest.mark.parametrize("vectorised", [False, True])
def test_an_output_that_some_calls_of_a_batch_lack_has_no_mean(tmp_path, vectorised):
    def model(mu, rng):
        cost = rng.normal(mu)
        return {"cost": cost, "rent": 2 + 0 * cost} | ({"wait": cost} if rng.random() < 0.5 else {})

    model = rs.vectorized(model) if vectorised else model
    select(model, stop=rs.Budget(50), objective="cost", batch_means=20, run_dir=tmp_path)
    outputs = rs.outputs(tmp_path)
    assert not np.isfinite(outputs["wait"]).any()
    assert outputs["rent"].tolist() == pytest.approx([2] * len(outputs))
