"""On real Ray, a model does what it does in the caller's process."""

import datetime
import multiprocessing
import random
import sys
import threading
from collections import namedtuple
from dataclasses import make_dataclass

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import orchestrator as rs
from tests.toys import assert_same, select

pytestmark = pytest.mark.usefixtures("ray_cluster")

RATES = """
    TAX = 0
    def tariff():
        return 0
"""
CLINIC = """
    import os, threading
    import rates
    DEMAND, SETTINGS, LOCK = 1, {"beds": 1}, threading.Lock()
    class g:
        nurses = 1
    def cost(x, rng):
        with LOCK:
            return dict(
                y=rng.normal(x), demand=DEMAND, beds=SETTINGS["beds"], nurses=g.nurses,
                tax=rates.TAX, tariff=rates.tariff(), site=int(os.environ["CLINIC_SITE"]),
            )
"""
DRAWS = """
    from random import gauss
    from numpy.random import normal
    import scipy.stats
    frozen = {"held": scipy.stats.norm(0, 1)}
    def draws(own, default=scipy.stats.expon().rvs):
        return dict(
            y=gauss(0, 1), numpy=normal(), frozen=frozen["held"].rvs(), own=own.rvs(),
            plain=scipy.stats.norm.rvs(), default=default(),
        )
    def with_rng(own, rng):
        return draws(own)
"""


def run(model, alternatives, folder, workers=2, **options):
    options |= {"stop": rs.Budget(40), "objective": "y", "run_dir": folder}
    return select(model, alternatives, workers=workers, **options)


def test_what_the_caller_changed_reaches_the_workers(modules, monkeypatch, tmp_path):
    clinic = modules(rates=RATES, clinic=CLINIC)
    clinic.DEMAND, clinic.SETTINGS["beds"], clinic.g.nurses = 2, 3, 4
    clinic.rates.TAX, clinic.rates.tariff = 5, lambda: 6
    monkeypatch.setenv("CLINIC_SITE", "7")
    modules(clinic=CLINIC.replace("=DEMAND", "=-DEMAND"))  # edited, but not reloaded
    table = run(clinic.cost, [1, 2], tmp_path / "run").table
    names = ["demand", "beds", "nurses", "tax", "tariff", "site"]
    assert [set(table[f"{name}_mean"]) for name in names] == [{n} for n in range(2, 8)]


def test_a_change_that_cannot_travel_is_refused(modules, monkeypatch, tmp_path):
    clinic = modules(rates=RATES, clinic=CLINIC)
    clinic.LOCK = threading.RLock()
    with pytest.raises(rs.ModelError, match=r"clinic\.LOCK cannot be sent.*workers=0"):
        run(clinic.cost, [1, 2], tmp_path / "run", workers=1)


@pytest.mark.parametrize("name", ["draws", "with_rng"])
def test_global_generators_are_seeded_and_never_copied(modules, tmp_path, name):
    model = getattr(modules(draws=DRAWS), name)
    alternatives = [{"own": scipy.stats.norm(mean)} for mean in (0, 1)]
    there = run(model, alternatives, tmp_path / "there")
    outputs = rs.outputs(tmp_path / "there").drop(columns=["alternative", "replication"])
    assert (outputs.nunique() == len(outputs)).all()
    random.random()
    assert_same(there, run(model, alternatives, tmp_path / "here", workers=0))


@pytest.mark.parametrize("workers", [0, 2])
def test_arguments_and_large_arrays_may_be_changed(tmp_path, workers):
    work, Depot = np.zeros(3_000_000), type("Depot", (), {})

    def model(stock, grid, depot, rng):
        left = len(stock[0]) + grid[0] + len(depot.orders)
        stock[0].pop()
        grid += 1
        depot.orders.append(1)
        work[0] = rng.normal()
        return {"y": work[0], "left": left}

    rows = [{"stock": [[1] * n], "grid": np.zeros(2**18), "depot": Depot()} for n in (3, 5)]
    for row in rows:
        row["depot"].orders = []
    assert run(model, rows, tmp_path, workers).table["left_mean"].tolist() == [3, 5]
    assert (rows[0]["stock"], rows[0]["grid"][0], rows[0]["depot"].orders) == ([[1, 1, 1]], 0, [])


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.timeout(120)
def test_a_model_may_have_a_process_pool():
    script = {"__name__": "__main__", "multiprocessing": multiprocessing}
    exec(
        "def day(seed):\n"
        "    return seed % 1000 / 1000\n"
        "def model(x, seed):\n"
        "    with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "        return x + sum(pool.map(day, [seed]))\n",
        script,
    )
    main = vars(sys.modules["__main__"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(main, "multiprocessing", multiprocessing)
        for name in ("day", "model"):
            patch.setitem(main, name, type(script[name])(script[name].__code__, main))
        options = {"stop": rs.Budget(6), "n0": 3}
        assert_same(*(select(main["model"], [1, 2], workers=n, **options) for n in (0, 1)))


def test_named_outputs_may_come_in_any_holder(tmp_path):
    fields = ["y", "ratio", "unserved"]
    holders = [
        lambda *values: pd.Series(dict(zip(fields, values, strict=True)), dtype=object),
        lambda *values: pd.DataFrame([values], columns=fields, dtype=object),
        namedtuple("Outputs", fields),
        make_dataclass("Outputs", fields),
    ]

    def model(x, rng):
        return holders[x](100 * x + rng.normal(), np.inf, np.ma.masked)

    table = run(model, [0, 1, 2, 3], tmp_path).table
    assert table["mean"].tolist() == pytest.approx([0, 100, 200, 300], abs=2)
    assert table[["ratio_mean", "unserved_mean"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("output", "said", "workers"),
    [
        (np.ma.masked, "a masked value", 1),
        (np.ma.masked_invalid([np.nan]), "a masked value", 0),
        (datetime.timedelta(minutes=3), "in the unit of your choice", 0),
        (np.timedelta64(3, "ns"), "in the unit of your choice", 0),
        (pd.DataFrame({"y": [1, 2]}), "DataFrame of 2 rows", 0),
        (pd.Series([1, 2]), "2 values without names", 0),
    ],
)
def test_what_is_no_number_is_refused(output, said, workers):
    with pytest.raises(rs.ModelError, match=said):
        select(lambda x: output, [1, 2], workers=workers)


def test_a_stored_runs_outputs_follow_their_alternatives(tmp_path):
    def model(x, rng):
        return {"y": rng.normal(100 * x)}

    run(model, [1, 2], tmp_path / "old", workers=0)
    data = rs.outputs(tmp_path / "old")
    table = run(model, [0, 1, 2], tmp_path / "new", workers=1, data=data).table
    assert table["mean"].tolist() == pytest.approx([0, 100, 200], abs=2)
