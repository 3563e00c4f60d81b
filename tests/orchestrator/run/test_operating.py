"""What an operator sees of a run, and how to stop one."""

import json
import os
import re
import subprocess
import time

import pytest
from typer.testing import CliRunner

import orchestrator as rs
from orchestrator.cli import app
from orchestrator.store.local import logs
from orchestrator.store.local.folder import Folder
from tests.toys import MEANS, assert_same, command, noisy, select, wait_for, write_inputs

WAITS = """import os, time
def simulate(mu, rng):
    time.sleep(0.02 * os.path.exists("slow"))
    return mu + rng.standard_normal()
"""


def invoke(*words):
    done = CliRunner().invoke(app, list(map(str, words)))
    assert done.exit_code == 0, done.output
    return done.stdout


def test_status_follows_a_run_and_stop_ends_it_cleanly(tmp_path):
    write_inputs(tmp_path, WAITS)
    (tmp_path / "slow").touch()
    words = "run", "model.py", "table.csv", "--maximize", "--budget", 9000, "--n0", 3, "--seed", 1
    run = tmp_path / "run"
    with subprocess.Popen(command(*words, "--workers", 0, "--out", run), cwd=tmp_path) as process:
        try:
            wait_for(lambda: (Folder(run).status() or {}).get("leader") is not None)
            status = json.loads(invoke("status", run, "--json"))
            assert (status["state"], status["busy"], status["retries"]) == ("running", 1, 0)
            assert re.search(r"This information is \d+ s old", invoke("status", run))
            assert "Stopped on request" in invoke("stop", run)
            assert process.wait() == 3
        finally:
            process.kill()
    assert "not running" in invoke("stop", run)
    resumed = select(run_dir=run, stop=rs.Budget(9000), n0=3, accept_model_change=True)
    assert_same(resumed, select(stop=rs.Budget(9000), n0=3))


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="needs root")
def test_a_user_who_may_only_read_sees_that_a_run_is_alive(tmp_path, monkeypatch):
    tmp_path.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    folder = Folder(type(tmp_path)("run"))

    def as_nobody():
        os.seteuid(65534)
        try:
            return folder.is_running()
        finally:
            os.seteuid(0)

    with folder.locked():
        assert as_nobody()
    assert not as_nobody()


def test_a_fresh_status_from_another_machine_counts_as_alive(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("platform.node", lambda: "elsewhere")
        Folder(tmp_path).write_status({})
    assert Folder(tmp_path).is_running()
    os.utime(tmp_path / "status.json", (time.time() - 60,) * 2)
    assert not Folder(tmp_path).is_running()


def chatty(mu, rng):
    output = noisy(mu, rng)
    print(output)
    return output


def printed(folder):
    pattern = r"^\[alternative (\d+), replication (\d+)\] (-?\d\S+)$"
    found = re.findall(pattern, (folder / "model.log").read_text(), re.MULTILINE)
    return {(int(i), int(j), float(text)) for i, j, text in found}


def events(folder):
    return [
        json.loads(line)["event"] for line in (folder / "events.jsonl").read_text().splitlines()
    ]


def test_prints_are_tagged_and_stop_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "MOST_BYTES", 2000)
    select(chatty, run_dir=tmp_path)
    outputs = set(rs.outputs(tmp_path).itertuples(index=False, name=None))
    assert len(printed(tmp_path) - outputs) <= 1 < 30 < len(printed(tmp_path))  # one is cut off
    assert (tmp_path / "model.log").stat().st_size < 2100
    assert events(tmp_path) == ["started", "log_full", "ended"]


@pytest.mark.usefixtures("ray_cluster")
def test_a_workers_prints_and_its_death_are_logged(tmp_path):
    def model(mu, rng):
        if mu == 0.9 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        output = noisy(mu, rng)
        os.write(2, f"{output}\n".encode())  # as C code or a child process would
        return output

    run = tmp_path / "run"
    result = select(model, workers=2, batch_size=None, run_dir=run, stop=rs.Budget(100))
    assert_same(result, select(noisy, MEANS, stop=rs.Budget(100)))
    assert printed(run) == set(rs.outputs(run).itertuples(index=False, name=None))
    assert {"node_gained", "worker_gained", "worker_lost", "retry"} <= set(events(run))
    assert Folder(run).status()["retries"] >= 1
