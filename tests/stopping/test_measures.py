"""A statistic that is declared in one place works with every part."""

import numpy as np
import pytest

import orchestrator as rs
from stopping.measures import Statistic
from tests.toys import assert_same, select


class Spread(Statistic):
    function = "spread"

    def pseudo_outputs(self, x):
        return np.square(x - x.mean())


def model(sd, rng):
    return {"x": 5 - sd + sd * rng.normal()}


SDS = [{"sd": sd} for sd in (3.0, 1.0, 2.0)]
LEAST = {"objective": "spread(x)", "direction": "minimize", "stop": rs.PGS(0.5)}


@pytest.mark.parametrize("options", [{}, {"crn": True}, {"target": 2}, {"stop": rs.EOC(0.1)}])
def test_it_is_estimated_from_all_the_outputs_and_survives_a_resume(options, tmp_path):
    select(model, SDS, run_dir=tmp_path, max_replications=35, **LEAST | options)
    result = select(model, SDS, run_dir=tmp_path, **LEAST | options)
    assert_same(result, select(model, SDS, **LEAST | options))
    outputs = rs.outputs(tmp_path)
    used = outputs[
        outputs["replication"] < outputs["alternative"].map(result.table["replications"])
    ]
    assert result.table["mean"].tolist() == pytest.approx(
        used.groupby("alternative")["x"].var(ddof=0).tolist()
    )
    assert (result.best_index, result.guaranteed) == (1, True)


def test_it_may_have_a_limit_and_be_analysed(tmp_path):
    limit = rs.Constraint("spread(x)", at_least=2.5, tolerance=0.5)
    question = {
        "objective": "x",
        "direction": "maximize",
        "constraints": [limit],
        "stop": rs.PGS(0.5),
    }
    result = select(model, SDS, run_dir=tmp_path, **question)
    assert "it has spread(x) at least 2.5" in str(result)
    assert result.best_index == rs.analyze(rs.outputs(tmp_path), **question).best_index == 2


def test_summaries_cannot_give_it():
    with pytest.raises(rs.InputError, match="needs single outputs"):
        select(model, SDS, data={0: [1.0, 2.0, 4.0]}, **LEAST)
