"""``rs.outputs`` remembers what its run was, so that an analysis promises nothing else."""

import numpy as np
import pytest

import orchestrator as rs
from tests.toys import select


def analyze(data, across=None, weights=None, names=("condition",), **options):
    conditions = across and rs.Conditions(names, across, weights)
    return rs.analyze(
        data, direction="maximize", stop=rs.PGS(0.1), conditions=conditions, **options
    )


@pytest.mark.parametrize(("count", "whole"), [(2000, False), (10, True)])
def test_some_of_the_cases_are_not_taken_for_all(tmp_path, count, whole):
    scores = np.random.default_rng(3).normal(size=(2, count))
    cases = rs.Conditions(range(count), "cases")
    options = {"conditions": cases, "max_replications": 20, "run_dir": tmp_path}
    select(lambda a, item: scores[a, item], range(2), **options)
    result = analyze(rs.outputs(tmp_path), "cases")
    assert result.guaranteed == whole
    assert whole or "2,000 conditions, and only 10" in result.notes[0]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_weights_are_the_runs_unless_others_are_given(tmp_path, seed):
    def model(a, c, rng):
        return [[0, 1, 9], [3, 0, 0]][a][c] + rng.normal(0, 0.3)

    conditions = rs.Conditions(rs.factorial(c=range(3)), "average", [1, 9, 0])
    select(
        model, rs.factorial(a=[0, 1]), conditions=conditions, n0=400, seed=seed, run_dir=tmp_path
    )
    data = rs.outputs(tmp_path)
    result = analyze(data, "average")
    assert (result.best, result.guaranteed) == ({"alternative": 0}, True)
    assert analyze(data, "average", [9, 1]).best == {"alternative": 1}
    renamed = analyze(data.rename(columns={"condition": "c"}), "average", names=["c"])
    assert not renamed.guaranteed
    assert "had weights" in renamed.notes[0]


def test_means_of_batches_are_not_taken_for_single_outputs(tmp_path):
    select(batch_means=5, stop=rs.PGS(0.5), run_dir=tmp_path)
    data = rs.outputs(tmp_path)
    with pytest.raises(rs.InputError, match="batch_means=5"):
        analyze(data, objective="quantile(output, 0.9)")
    for given in (data, analyze(data)):
        with pytest.raises(rs.InputError, match="batch_means=5"):
            select(data=given, seed=2)
        assert select(data=given, seed=2, batch_means=5, stop=rs.PGS(0.5)).guaranteed


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("chance", [1, 0.05])
def test_an_excluded_alternative_is_named_and_never_guaranteed(tmp_path, chance):
    def model(a, rng):
        return 1 / 0 if a == 2 and rng.random() < chance else rng.normal(a, 0.1)

    select(model, range(3), on_error="exclude", n0=100, run_dir=tmp_path)
    data = rs.outputs(tmp_path)
    rest = analyze(data[data.alternative != 2])
    assert rest.guaranteed
    assert "It excluded alternative 2. Nothing is promised" in " ".join(rest.notes)
    assert (2 in set(data.alternative)) == (chance < 1)
    if chance < 1:
        assert not analyze(data).guaranteed
        assert not select(lambda a, rng: rng.normal(a, 0.1), range(3), data=data).guaranteed
