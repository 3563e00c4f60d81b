import itertools
import socket
import threading
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import orchestrator as rs
from tests.toys import MEANS, assert_same, noisy, select


def never(mu, rng):
    raise AssertionError("bad input must be refused before any simulation")


def holds_a_lock(lock):
    return lambda mu, rng: lock and never(mu, rng)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"alternatives": []}, "no alternatives"),
        ({"alternatives": range(10**12)}, "50,000,000"),
        ({"alternatives": {1, 2}}, "not a set"),
        ({"alternatives": "missing.csv"}, "missing.csv"),
        ({"alternatives": pd.DataFrame([[1, 2]], columns=["mu", "mu"])}, "two columns named"),
        ({"alternatives": pd.DataFrame({"mu": [1, None]})}, "'mu' is empty in row 2"),
        ({"alternatives": [{"mu": 1}, {"nu": 2}]}, "'mu' is empty in row 2"),
        ({"alternatives": [{"Mu": 1, "MU": 2}] * 2}, "unclear"),
        ({"alternatives": [{"mu": 1, "rng": 2}] * 2}, "Rename the column"),
        ({"model": lambda mu, sigma, rng: never(mu, rng)}, "'sigma' matches no column"),
        ({"model": lambda mu, rgn: never(mu, rgn)}, "Did you mean 'rng'"),
        ({"model": 3.0}, "without calling it"),
        ({"model": holds_a_lock(threading.Lock()), "workers": 1}, "cannot be pickled"),
        ({"direction": "max"}, "'minimize' or 'maximize'"),
        ({"stop": 0.5}, "PGS"),
        ({"stop": rs.PGS}, "call it"),
        ({"n0": 2}, "at least 3"),
        ({"seed": -1}, "seed"),
        ({"batch_size": 0}, "batch_size"),
        ({"workers": -1}, "every core"),
        ({"allocation": "best"}, "thompson"),
        ({"costs": [1, 2]}, "5 alternatives"),
        ({"costs": "price"}, "none of the columns"),
        ({"variances": -1}, "negative"),
        ({"max_seconds": 0}, "above 0"),
        ({"resources": {"GPU": 1.5}}, "GPU"),
        ({"address": "ray://127.0.0.1:10001", "workers": 1}, "Ray Job"),
        ({"address": "head", "workers": 1}, "HOST:PORT"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, said, tmp_path):
    with pytest.raises(rs.InputError, match=said):
        select(**{"model": never, "run_dir": tmp_path / "run"} | arguments)
    assert not (tmp_path / "run").exists()


def test_a_cluster_that_does_not_answer_is_refused():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(rs.InputError, match="does not answer"):
            select(never, workers=1, address=f"127.0.0.1:{closed.getsockname()[1]}")


def test_one_alternative_needs_no_simulation_and_no_ray():
    result = select(never, MEANS[:1], workers=None)
    assert (result.best, result.guaranteed, result.replications) == (MEANS[0], True, 0)


def test_minimising_mirrors_maximising():
    high, low = select(), select(lambda mu, rng: -noisy(mu, rng), direction="minimize")
    assert (low.best, low.value) == (high.best, high.value)
    assert (low.table["mean"] == -high.table["mean"]).all()
    assert high.guaranteed
    assert high.value == pytest.approx(high.table["pgs"][high.best_index], abs=1e-6)
    assert str(high).startswith("Selected mu=")


@dataclass
class Plan:
    mu: float


def test_every_form_of_alternatives_gives_the_same_run(tmp_path):
    frame, means = pd.DataFrame(MEANS, index=range(10, 15)), [row["mu"] for row in MEANS]
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.to_parquet(tmp_path / "a.parquet")
    expected = select()
    for given in (frame, tmp_path / "a.csv", str(tmp_path / "a.parquet"), iter(MEANS)):
        assert_same(select(alternatives=given), expected)
    assert select(alternatives=np.array(means)).best == expected.best["mu"]
    plans = [Plan(mu) for mu in means]
    assert select(lambda plan, rng: noisy(plan.mu, rng), plans).best is plans[expected.best_index]
    assert list(frame.columns) == ["mu"]


def test_a_users_column_is_never_overwritten():
    rows = [row | {"mean": "mine", "rs_mean": 7} for row in MEANS]
    table = select(alternatives=rows).table
    assert (table["mean"] == "mine").all()
    assert (table["rs_mean"] == 7).all()
    assert table["rs_rs_mean"].equals(select().table["mean"].rename("rs_rs_mean"))


@pytest.mark.parametrize("limit", [7, 50, 77])
def test_a_limit_is_met_exactly_and_promises_nothing(limit):
    result = select(max_replications=limit)
    assert (result.reason, result.guaranteed) == ("max_replications", False)
    assert result.replications == result.table["replications"].sum() == limit
    assert "without a guarantee" in str(result)


def test_ties_under_pcs_run_to_the_time_limit_or_get_advice(capsys):
    turns = itertools.count()
    result = select(lambda x, rng: next(turns) % 7, [0, 1], stop=rs.PCS(1e-9), max_seconds=2)
    assert (result.reason, result.guaranteed) == ("max_seconds", False)
    assert "delta" in capsys.readouterr().err


def test_a_run_can_start_from_existing_data(tmp_path):
    select(stop=rs.Budget(100), run_dir=tmp_path / "first")
    data = rs.outputs(tmp_path / "first")
    result = select(data=data, run_dir=tmp_path / "second")
    both = pd.concat([data, rs.outputs(tmp_path / "second")])
    assert not both.duplicated(["alternative", "replication"]).any()
    assert result.table["mean"].to_numpy() == pytest.approx(
        both.groupby("alternative")["output"].mean()
    )
    assert_same(rs.load(tmp_path / "second"), result)


def test_the_short_list_is_the_fewest_that_reach_the_probability():
    result = select(stop=rs.Budget(60))  # without a delta, the column pgs is each one's pPCS
    chances = result.shortlist(0.9)["pgs"]
    assert chances.sum() >= 0.9 > chances[:-1].sum()
    with pytest.raises(rs.InputError, match="common random numbers"):
        select(crn=True).shortlist()
