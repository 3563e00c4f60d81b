"""Following a run from code: ``start``, a callable ``progress``, and what the progress says."""

import inspect
import random
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import orchestrator as rs
from orchestrator.run import display, outlook, rig
from orchestrator.store.local.folder import Folder
from tests.toys import MEANS, assert_same, noisy, select, wait_for
from workers import pool

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

HERE = {"direction": "maximize", "stop": rs.PGS(0.1), "seed": 1, "workers": 0}
ENDLESS = {"stop": rs.Budget(10**9)}
XS = rs.factorial(x=np.linspace(0, 1, 12))


def start(model=noisy, alternatives=MEANS, **options):
    return rs.start(model, alternatives, **HERE | options)


def two(x, rng):
    return {"a": x + 0.5 * rng.normal(), "b": 1 - x * x + 0.5 * rng.normal()}


@pytest.fixture
def eagerly(monkeypatch):
    """Every round is looked at and shown."""
    monkeypatch.setattr(outlook, "_REST", 0)
    monkeypatch.setattr(outlook, "_GAP_SECONDS", 0)
    monkeypatch.setattr(rig, "_WATCH_SECONDS", 0)
    monkeypatch.setattr(display, "_CALL_SECONDS", 0)


@pytest.fixture
def without_plays(monkeypatch, eagerly):
    monkeypatch.setattr(outlook.Outlook, "_play", lambda *_: None)


def test_start_takes_selects_arguments_and_gives_its_result():
    assert list(inspect.signature(rs.start).parameters) == list(
        inspect.signature(rs.select).parameters
    )
    result = (run := start()).result()
    assert_same(result, select())
    status = run.status()
    assert (status.done, status.leader, status.undecided) == (True, result.best, 0)
    assert (status.replications, status.seconds_left) == (result.replications, 0)


def test_start_returns_while_the_model_is_still_waiting_and_stop_keeps_the_work(tmp_path):
    def model(mu, rng):
        wait_for((tmp_path / "go").exists)
        return noisy(mu, rng)

    run = start(model, run_dir=tmp_path / "run", **ENDLESS)
    try:
        assert (run.status().done, run.status().replications) == (False, 0)
        with pytest.raises(TimeoutError, match="not ended"):
            run.result(timeout=0.01)
        (tmp_path / "go").touch()
        wait_for(lambda: run.status().leader and run.status().seconds_left)
    finally:
        (tmp_path / "go").touch()
        run.stop()
    result = run.result()
    assert (result.reason, result.guaranteed) == ("stopped", False)
    assert rs.load(tmp_path / "run").replications == result.replications > 50


def test_start_raises_a_refusal_and_result_raises_a_failure(tmp_path):
    with pytest.raises(rs.InputError, match="direction"):
        start(direction="up")
    with pytest.raises(TypeError, match="stopp"):
        start(stopp=1)
    with Folder(tmp_path).locked(), pytest.raises(rs.InputError, match="Another process"):
        start(run_dir=tmp_path)
    run = start(lambda mu, rng: 1 / (mu - 0.8 + 0.0) + rng.random())
    with pytest.raises(rs.ModelError, match="ZeroDivisionError"):
        run.result()
    assert run.status().done
    assert "Failed" in repr(run)


def test_notes_are_warned_of_where_the_result_is_asked_for():
    run = start(lambda mu: mu if mu else random.random())
    wait_for(lambda: run.status().done)
    with pytest.warns(UserWarning, match="varied") as caught:
        run.result()
    assert caught[0].filename == __file__


def shared_generator(mu):
    first = random.random()
    time.sleep(0.0005)
    return mu + first + random.random()


def test_runs_in_one_process_do_not_take_each_others_random_numbers():
    options = {"stop": rs.Budget(150)}
    runs = [start(shared_generator, seed=seed, **options) for seed in (1, 2)]
    beside = select(shared_generator, seed=3, **options)
    for seed, result in enumerate([*(run.result() for run in runs), beside], 1):
        assert_same(result, select(shared_generator, seed=seed, **options))


def test_a_program_that_ends_stops_its_run_and_saves_it(tmp_path):
    script = (
        "import time, orchestrator as rs\n"
        "run = rs.start(lambda x, rng: rng.normal(x), [1, 2], direction='maximize', workers=0,\n"
        f"               stop=rs.Budget(10**9), run_dir={str(tmp_path)!r})\n"
        "while not run.status().leader: time.sleep(0.01)\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "Call result() to wait" in done.stderr
    assert rs.load(tmp_path).reason == "stopped"


@pytest.mark.usefixtures("ray_cluster")
def test_a_run_on_workers_is_followed_and_stopped():
    threads = set()
    run = start(workers=2, progress=lambda _: threads.add(threading.current_thread()), **ENDLESS)
    try:
        wait_for(lambda: run.status().seconds_left and run.status().metrics["workers"] == 2)
    finally:
        run.stop()
    assert run.result().reason == "stopped"
    assert threads
    assert threading.current_thread() not in threads


def test_a_progress_function_that_fails_does_not_end_the_run(capsys, without_plays):
    calls = []
    assert_same(select(progress=lambda status: calls.append(status) or 1 / 0), select())
    assert len(calls) > 3
    assert capsys.readouterr().err.count("ZeroDivisionError") == 1


QUESTIONS = {
    "best": {"objective": "a"},
    "paired, relative": {"objective": "a", "crn": True, "stop": rs.PGS(0.1, relative=True)},
    "best three": {"objective": "a", "target": 3},
    "limit": {"objective": "a", "constraints": [rs.Constraint("b", at_least=0.5, tolerance=0.1)]},
    "trade-off": {
        "direction": {"a": "maximize", "b": "maximize"},
        "stop": rs.PGS({"a": 0.2, "b": 0.2}),
    },
    "worst": {"objective": "a", "conditions": rs.Conditions([{"c": 0}, {"c": 1}], "worst")},
    "precision": {"objective": "a", "stop": rs.Precision(0.2)},
    "envelope": {"objective": "a", "stop": rs.Envelope(0.3)},
    "kn": {"objective": "a", "stop": rs.KN(0.1)},
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_undecided_dwindle_and_looking_changes_nothing(name, without_plays):
    def model(x, rng, c=0):
        return {"a": x + (0.3 + x * x / 3) * rng.normal(), "b": two(x, rng)["b"]}

    seen = []
    result = select(model, XS, progress=seen.append, **QUESTIONS[name])
    assert_same(result, select(model, XS, **QUESTIONS[name]))
    undecided = [status.undecided for status in seen]
    assert (undecided[0], undecided[-1]) == (12, 0)
    assert name == "paired, relative" or len(set(undecided)) > 3
    assert max(undecided) == 12
    assert all(" undecided" in str(status) for status in seen[:-1] if status.leader)
    if name == "trade-off":
        assert not any("pPGS 0 " in str(status) or " leader " in str(status) for status in seen)


def test_the_line_says_why_a_run_goes_on_past_its_threshold(without_plays):
    seen = []
    select(noisy, [0.0, 9.0], progress=seen.append)
    assert any("going on: ruling out a rare event" in str(status) for status in seen)
    seen.clear()
    select(progress=seen.append)
    below = [status for status in seen if status.metrics.get("value", 1) < 0.95]
    assert below
    assert not any("going on" in str(status) for status in below)


def test_the_replications_left_come_from_plays_that_change_nothing(eagerly):
    seen, options = [], {"stop": rs.Precision(0.15), "batch_size": 100, "assume_normal": True}
    result = select(progress=seen.append, **options)
    assert_same(result, select(**options))
    totals = [
        status.replications + status.metrics["replications_left"]
        for status in seen
        if status.leader and "replications_left" in status.metrics
    ]
    assert len(totals) > 5
    assert np.median(totals) == pytest.approx(result.replications, rel=0.25)


def test_the_time_left_is_never_beyond_the_time_limit():
    seen = []
    select(progress=seen.append, max_seconds=1.2, **ENDLESS)
    assert max(status.seconds_left or 0 for status in seen) <= 1.2


@pytest.mark.parametrize("in_place", [False, True])
def test_a_variable_that_the_caller_changes_ends_the_run_and_spoils_nothing(in_place, tmp_path):
    level, given, calls = 0.0, {"level": 0.0}, {"made": 0}

    def model(mu, rng):
        calls["made"] += 1
        return noisy(mu, rng) + level + given["level"]

    run = start(model, run_dir=tmp_path, **ENDLESS)
    try:
        wait_for(lambda: run.status().leader or run.status().done)
        assert not run.status().done
        level, given["level"] = (level, 1e6) if in_place else (1e6, 0.0)
        with pytest.raises(rs.RunError, match=f"^{'given' if in_place else 'level'} changed"):
            run.result(timeout=60)
    finally:
        run.stop()
    assert rs.outputs(tmp_path)["output"].max() < 100


def test_a_result_keeps_the_dicts_as_they_were_given():
    plans = [{"mu": 0.0}, {"mu": 9.0}]
    result = select(noisy, plans)
    plans[1]["mu"] = -9.0
    assert "Selected mu=9" in str(result)


class Plan:
    def __init__(self, mu):
        self.mu = mu


@pytest.mark.parametrize("form", ["object", "cell"])
def test_an_alternative_that_the_caller_changes_between_calls_ends_the_run(form, tmp_path):
    plans, cells = [Plan(0.0), Plan(1.0)], [{"plan": {"mu": 0.0}}, {"plan": {"mu": 1.0}}]

    def model(plan, rng):
        return noisy(plan["mu"] if isinstance(plan, dict) else plan.mu, rng)

    run = start(model, plans if form == "object" else cells, run_dir=tmp_path, **ENDLESS)
    try:
        wait_for(lambda: run.status().leader or run.status().done)
        assert not run.status().done
        with pool._TURN:  # within its own call, a change to an object passes for the model's
            plans[0].mu = cells[0]["plan"]["mu"] = 1e6
        with pytest.raises(rs.RunError, match=r"^An alternative or a condition changed"):
            run.result(timeout=10)
    finally:
        run.stop()
    assert rs.outputs(tmp_path)["output"].max() < 100


def test_a_model_that_works_on_its_own_alternative_may_run_beside_the_caller():
    def model(plan, rng):
        jobs = plan["jobs"]
        jobs.pop()
        return noisy(len(jobs), rng)

    rows = [{"plan": {"jobs": [0] * n}} for n in (2, 5)]
    assert_same(start(model, rows).result(), select(model, rows))
