import os
import time

import numpy as np
import pytest
import ray

from stopping import Posterior
from stopping.numerics.executor import InProcess
from stopping.numerics.grid import terms
from stopping.numerics.grid.build import build
from stopping.numerics.grid.integrals import good_selection
from workers.ray import grid
from workers.ray.grid import GridTasks

pytestmark = pytest.mark.usefixtures("ray_cluster")


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """On a busy machine a slow start must not pass for a lost task."""
    monkeypatch.setattr(grid, "_PATIENCE", 120.0)


@pytest.mark.parametrize("k", [3, 20_000])
def test_values_are_identical_on_workers(k, monkeypatch):
    monkeypatch.setattr(terms, "SHARD", 7000)
    rng = np.random.default_rng(k)
    df = np.where(rng.random(k) < 0.8, 9, rng.integers(3, 200, k))
    p = Posterior(rng.normal(0, 5, k), np.sqrt(rng.chisquare(4, k)), df)

    def values(executor):
        chance, error = good_selection(build(p, executor), p, np.arange(k), 1.0, executor)
        return chance.tolist(), error, build(p, executor, cost=True).eoc

    assert values(GridTasks(force=True)) == values(InProcess())


def test_small_work_stays_in_process_unless_forced():
    assert GridTasks(force=False).map(os.getpid, [(), ()]) == [os.getpid()] * 2


def test_tasks_run_while_actors_hold_every_cpu():
    @ray.remote(num_cpus=ray.cluster_resources()["CPU"])
    class Busy:
        def ready(self):
            return True

    busy = Busy.remote()
    ray.get(busy.ready.remote())
    tasks = GridTasks(force=True)
    shared = tasks.share(np.arange(3))
    results = tasks.map(lambda x, i: (os.getpid(), x[i]), [(shared, i) for i in range(3)])
    ray.kill(busy)
    assert [value for _, value in results] == [0, 1, 2]
    assert os.getpid() not in {pid for pid, _ in results}


@pytest.mark.parametrize("fault", ["dies", "hangs"])
def test_a_lost_task_is_computed_here(fault, monkeypatch):
    if fault == "hangs":
        monkeypatch.setattr(grid, "_PATIENCE", 1.0)

    def square(x, home):
        if x == 2 and os.getpid() != home:
            os._exit(1) if fault == "dies" else time.sleep(600)
        return x * x

    assert GridTasks(force=True).map(square, [(x, os.getpid()) for x in range(4)]) == [0, 1, 4, 9]


def test_an_error_of_the_function_is_raised_as_itself():
    with pytest.raises(ZeroDivisionError) as caught:
        GridTasks(force=True).map(divmod, [(1, 0)])
    assert caught.type is ZeroDivisionError
