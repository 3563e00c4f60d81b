"""Runs on a file system without flock."""

import errno
import json
import os
import shlex
import subprocess
import sys

import pytest

import orchestrator as rs
from orchestrator.store.local.folder import Folder
from tests.toys import assert_same, select

fcntl = pytest.importorskip("fcntl")

HOLD = """
import errno, fcntl, pathlib, sys
from orchestrator.store.local import locks
def flock(*_):
    raise OSError(errno.ENOSYS, "")
fcntl.flock, run = flock, pathlib.Path(sys.argv[1])
with locks.holding(run / "run.lock", 0), locks.holding(run / "journal.lock", 0):
    print(flush=True)
    input()
"""


def without_flock(monkeypatch, number=errno.ENOSYS):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.fixture
def holder(tmp_path, monkeypatch):
    """A process that holds both locks of an unfinished run."""
    without_flock(monkeypatch)
    select(run_dir=tmp_path, max_replications=60)
    words = [sys.executable, "-c", HOLD, tmp_path]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        yield process
        process.kill()


def test_a_live_holder_is_named_and_a_killed_one_frees_the_run(tmp_path, holder):
    assert Folder(tmp_path).is_running()
    with pytest.raises(rs.InputError, match=f"Another process.*process {holder.pid} on"):
        select(run_dir=tmp_path)
    holder.kill()
    holder.wait()
    assert not Folder(tmp_path).is_running()
    assert_same(select(run_dir=tmp_path), select())
    assert not list(tmp_path.glob("*holder*"))


def test_a_holder_on_another_machine_is_named_with_the_way_out(tmp_path, holder):
    holder.kill()
    holder.wait()
    for note in tmp_path.glob("*.holder"):
        note.write_text(json.dumps(json.loads(note.read_text()) | {"host": "node17"}))
    with pytest.raises(rs.InputError, match=f"process {holder.pid} on node17") as refusal:
        select(run_dir=tmp_path)
    subprocess.run(shlex.split(str(refusal.value).rpartition(": ")[2]), check=True)
    assert_same(select(run_dir=tmp_path), select())


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_other_ways_to_lack_flock(tmp_path, monkeypatch, number):
    without_flock(monkeypatch, number)
    with Folder(tmp_path).locked():
        assert Folder(tmp_path).is_running()
    assert not Folder(tmp_path).is_running()
