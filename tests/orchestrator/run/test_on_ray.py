"""Runs on real Ray, with and without faults. Each must end as it does in this process."""

import os
import random
import signal
import threading
import time

import numpy as np
import psutil
import pytest
import ray

import orchestrator as rs
from tests.toys import assert_same, noisy, select, size, wait_for

pytestmark = pytest.mark.usefixtures("ray_cluster")


def slow_when_large(mu, rng):
    output = mu + rng.spawn(2)[1].standard_normal()
    time.sleep(0.004 * max(output, 0))
    return {"output": output, "other": rng.random()}


def test_worker_count_and_timing_change_nothing(tmp_path):
    options = {"objective": "output", "stop": rs.PGS(0.2)}
    expected = select(slow_when_large, **options)
    assert_same(select(slow_when_large, workers=1, **options), expected)
    result = select(slow_when_large, workers=2, run_dir=tmp_path, **options)
    assert_same(result, expected)
    assert len(rs.outputs(tmp_path)) == result.replications + result.discarded
    assert 0 < result.utilization <= 1
    assert ray.is_initialized()


def test_a_vectorised_class_with_checks_on_workers():
    class Model:
        def __init__(self):
            self.lock = threading.Lock()  # it could not be shipped

        def __call__(self, mu, rng):
            return mu + rng.standard_normal(len(mu))

    model, table = rs.vectorized(Model, block=64), [{"mu": mu} for mu in np.linspace(0, 3, 200)]
    assert_same(select(model, table, workers=2, grid="workers"), select(model, table))


def test_a_remote_function_runs_as_tasks_with_its_resources():
    @ray.remote(num_cpus=2)
    def model(mu, rng):
        context = ray.get_runtime_context()
        assert (context.get_actor_id(), context.get_assigned_resources()) == (None, {"CPU": 2})
        return noisy(mu, rng)

    assert_same(select(model, workers=2), select())


def test_a_model_that_starts_tasks_does_not_deadlock():
    double = ray.remote(lambda x: 2 * x)
    result = select(
        lambda mu, rng: ray.get(double.remote(noisy(mu, rng))) / 2, workers=2, stop=rs.Budget(60)
    )
    assert_same(result, select(stop=rs.Budget(60)))


def test_a_failure_shows_the_users_traceback_and_is_the_same_one():
    def fragile(mu, rng):
        return noisy(mu, rng) + 0 // int(rng.random() > 0.02)

    errors = []
    for workers in (0, 2):
        with pytest.raises(rs.ModelError) as caught:
            select(fragile, workers=workers)
        errors.append(str(caught.value))
    assert errors[0] == errors[1]
    assert "0 // int(" in errors[1]
    assert "ray" not in errors[1].replace("on_ray", "")


def test_a_failure_that_the_run_never_needs_does_not_fail_it():
    expected, late = select(stop=rs.PGS(0.2)), set()
    study = rs.Study(expected.table[["mu"]], direction="maximize", stop=rs.PGS(0.2), seed=1)
    while not study.done:
        for request in study.ask():
            late.add(request.rng.random())
            study.tell(request, noisy(request.alternative["mu"], request.rng))

    def model(mu, rng):
        state = rng.bit_generator.state
        needed, rng.bit_generator.state = rng.random() in late, state
        return noisy(mu, rng) if needed else None

    with pytest.warns(UserWarning, match="before it needed"):
        assert_same(select(model, workers=2, stop=rs.PGS(0.2)), expected)


def test_a_model_that_a_worker_cannot_build_is_reported():
    class Model:
        def __init__(self):
            import a_package_that_nodes_lack  # noqa: F401

        def __call__(self, mu):
            return mu

    with pytest.raises(rs.ModelError, match="a_package_that_nodes_lack"):
        select(Model, workers=1)


def test_a_hang_that_passes_is_recovered(tmp_path):
    def model(mu, rng):
        if mu == 0.8 and not (tmp_path / "hung").exists():
            (tmp_path / "hung").touch()
            time.sleep(600)
        return noisy(mu, rng)

    assert_same(select(model, workers=2, timeout=2), select())


@pytest.mark.parametrize(
    ("fault", "said"),
    [(lambda: os._exit(1), "killed its worker"), (lambda: time.sleep(600), "timeout")],
)
def test_a_replication_that_always_kills_or_hangs_is_named(fault, said):
    poison = rs.rerun(noisy, [{"mu": 0.4}] * 2, 1, 6, seed=1)

    def model(mu, rng):
        output = noisy(mu, rng)
        return fault() if output == poison else output

    with pytest.raises(rs.ModelError, match=said) as caught:
        select(model, workers=2, timeout=0.5 if said == "timeout" else None)
    assert (caught.value.alternative, caught.value.replication) == (1, 6)


def named(title):
    ours = psutil.Process().children(recursive=True)
    return [p for p in ours if p.status() != "zombie" and title in "".join(p.cmdline())]


def test_workers_and_the_coordinator_are_killed_at_random_moments(tmp_path):
    def model(mu, rng):
        time.sleep(0.01)
        return noisy(mu, rng)

    killed, chance, over = [], random.Random(0), threading.Event()

    def kill():
        for title in ("SimulationActor", "Coordinator", "SimulationActor", "Coordinator"):
            stored = size(tmp_path / "journal.bin")
            wait_for(lambda s=stored: over.is_set() or size(tmp_path / "journal.bin") > s + 500)
            time.sleep(0.3 * chance.random())
            chance.choice(named(title)).send_signal(signal.SIGKILL)
            killed.append(title)

    killer = threading.Thread(target=kill)
    killer.start()
    try:
        result = select(model, workers=2, stop=rs.Budget(900), run_dir=tmp_path)
    finally:
        over.set()
        killer.join()
    assert len(killed) == 4
    assert_same(result, select(stop=rs.Budget(900)))
    assert len(rs.outputs(tmp_path)) == 900


def test_a_search_ends_as_it_does_here_though_its_coordinator_and_a_worker_are_killed(tmp_path):
    class Rule:
        bonus = 0.0

    def model(a, b, rule, rng):
        time.sleep(0.001)
        return rule.bonus - abs(a - 70) - 9 * abs(b[0] - b[1]) + rng.normal()

    def kill():
        for kind, stored in (
            ("Coordinator", 8_000),
            ("SimulationActor", 16_000),
            ("Coordinator", None),
        ):
            wait_for(lambda n=stored: size(journal) > n if n else b"raced" in journal.read_bytes())
            for process in wait_for(lambda kind=kind: named(kind))[:1]:
                process.kill()
                killed.append(kind)

    rules = [Rule(), Rule()]
    rules[1].bonus, journal, killed = 5.0, tmp_path / "journal.bin", []
    space = rs.Space(a=range(100), b=rs.Real(0, 1, size=2), rule=rules, where=lambda a: a != 69)
    (killer := threading.Thread(target=kill)).start()
    result = select(model, space, stop=rs.PGS(0.5), crn=True, workers=2, run_dir=tmp_path)
    killer.join()
    assert_same(result, select(model, space, stop=rs.PGS(0.5), crn=True))
    assert (result.best["a"], result.best["rule"], len(killed)) == (70, rules[1], 3)
