"""Whole runs, stopped from outside."""

import contextlib
import json
import os
import random
import signal
import subprocess
import sys
import time

import psutil
import pytest

import orchestrator as rs
from tests.toys import (
    assert_same,
    command,
    marked,
    noisy,
    select,
    shell,
    size,
    wait_for,
    write_inputs,
)

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

SLOW = """
import os, time

def simulate(mu, rng):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return mu + rng.standard_normal()
"""
RUN = ["run", "model.py", "table.csv", "--maximize", "--budget", 2000, "--seed", 1, "--out", "run"]


@contextlib.contextmanager
def started(folder, *words):
    process = psutil.Popen(
        command(*words),
        cwd=folder,
        env=os.environ | {"PAUSE": "0.05", "MARK": str(folder), "SPT_NOENV": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            for member in (*process.children(recursive=True), process):
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
        process.communicate()


@contextlib.contextmanager
def running(folder, *words):
    """A run that has stored something new."""
    before = size(folder / "run" / "journal.bin")
    with started(folder, *words) as process:
        wait_for(lambda: size(folder / "run" / "journal.bin") > before + 1000)
        yield process


def child(process, name):
    with contextlib.suppress(psutil.NoSuchProcess):
        return next((each for each in process.children() if each.name() == name), None)


def resumes_to_the_undisturbed_result(folder):
    assert shell("resume", "run", "--workers", 0, cwd=folder).returncode == 0
    assert_same(rs.load(folder / "run"), select(stop=rs.Budget(2000)))
    assert len(rs.outputs(folder / "run")) == 2000


def test_the_whole_process_tree_is_killed_at_random_moments(tmp_path):
    write_inputs(tmp_path, SLOW)
    chance = random.Random(0)
    for words in ([*RUN, "--workers", 2], ["resume", "run"], ["resume", "run"]):
        with running(tmp_path, *words):
            time.sleep(chance.random())
    assert json.loads(shell("status", "run", "--json", cwd=tmp_path).stdout)["state"] == "stopped"
    resumes_to_the_undisturbed_result(tmp_path)


@pytest.mark.parametrize(
    ("number", "workers"), [(signal.SIGINT, 2), (signal.SIGTERM, 2), (signal.SIGTERM, 0)]
)
def test_a_signal_to_the_group_saves_and_says_how_to_resume(tmp_path, number, workers):
    write_inputs(tmp_path, SLOW)
    with running(tmp_path, *RUN, "--workers", workers) as process:
        if number == signal.SIGINT:
            assert "Running with" in shell("status", "run", cwd=tmp_path).stdout
            assert "Another process" in shell("resume", "run", cwd=tmp_path).stderr
        os.killpg(process.pid, number)
        said = process.communicate(timeout=120)[1]
    assert process.returncode == 130, said
    assert "without a guarantee. The leader is mu=" in said
    assert "orchestrator resume" in said
    assert "Traceback" not in said
    resumes_to_the_undisturbed_result(tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="Ray has a group of its own on Linux only")
@pytest.mark.parametrize("name", ["gcs_server", "raylet"])
def test_a_signal_to_the_group_while_ray_starts_ends_cleanly(tmp_path, name):
    write_inputs(tmp_path, SLOW)
    with started(tmp_path, *RUN, "--workers", 2) as process:
        wait_for(lambda: child(process, name))
        os.killpg(process.pid, signal.SIGTERM)
        said = process.communicate(timeout=120)[1]
    assert process.returncode == 130, said
    assert "Traceback" not in said


@pytest.mark.skipif(sys.platform != "linux", reason="Ray has a group of its own on Linux only")
def test_a_caller_that_is_killed_leaves_no_process_and_no_temporary_folder(tmp_path):
    write_inputs(tmp_path, SLOW)
    with running(tmp_path, *RUN, "--workers", 2) as process:
        words = dict(word.partition("=")[::2] for word in child(process, "raylet").cmdline())
        assert os.path.isdir(words["--temp_dir"])
        assert len(marked(str(tmp_path))) > 5
        process.kill()
        wait_for(lambda: not marked(str(tmp_path)))
    assert not os.path.exists(words["--temp_dir"])


def test_an_interrupt_is_obeyed_although_rays_head_is_dead(tmp_path):
    write_inputs(tmp_path, SLOW)
    with running(tmp_path, *RUN, "--workers", 2) as process:
        child(process, "gcs_server").kill()
        time.sleep(1)  # until the coordinator is stuck on a question to the head
        process.terminate()
        said = process.communicate(timeout=120)[1]
    assert process.returncode == 130, said
    resumes_to_the_undisturbed_result(tmp_path)


AFTER_RAY_DIES = """
import sys, threading, time, psutil, orchestrator as rs
from pathlib import Path

def model(mu, rng):
    Path("running").touch()
    time.sleep(0 if Path("resumed").exists() else 0.5)
    return mu + rng.standard_normal()

def kill():
    while not Path("running").exists():
        time.sleep(0.05)
    next(child for child in psutil.Process().children() if child.name() == sys.argv[1]).kill()

def select():
    options = dict(direction="maximize", stop=rs.Budget(2000), seed=1, workers=2, run_dir="run")
    return rs.select(model, "table.csv", **options)

threading.Thread(target=kill).start()
try:
    select()
except rs.RunError as error:
    print(error)
Path("resumed").touch()
select()
"""


@pytest.mark.parametrize("name", ["raylet", "gcs_server"])
def test_the_death_of_a_ray_process_is_named_and_the_same_caller_can_resume(tmp_path, name):
    write_inputs(tmp_path)
    words = [sys.executable, "-c", AFTER_RAY_DIES, name]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert f"Ray's {name} process on this machine has died" in done.stdout
    assert_same(rs.load(tmp_path / "run"), select(stop=rs.Budget(2000)))


def test_after_an_interrupt_in_python_the_next_call_just_works(tmp_path):
    calls, handler = iter(range(10**9)), signal.getsignal(signal.SIGINT)

    def model(mu, rng):
        if next(calls) == 70:
            signal.raise_signal(signal.SIGINT)
        return noisy(mu, rng)

    with pytest.raises(KeyboardInterrupt, match="The leader is") as caught:
        select(model, run_dir=tmp_path, audit=False)
    assert caught.value.result.replications == len(rs.outputs(tmp_path)) == 70
    assert signal.getsignal(signal.SIGINT) is handler
    assert_same(select(model, run_dir=tmp_path), select())


def test_an_interrupt_that_the_model_swallows_stores_no_false_output(tmp_path):
    calls = iter(range(10**9))

    def model(mu, rng):
        try:
            if next(calls) == 70:
                signal.raise_signal(signal.SIGINT)
            return noisy(mu, rng)
        except KeyboardInterrupt:
            return -1e6

    with pytest.raises(KeyboardInterrupt):
        select(model, run_dir=tmp_path)
    assert_same(select(model, run_dir=tmp_path), select())
