"""A node is played by this process, after the folder has been changed or taken away."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from workers.ship import package as packages
from workers.ship.package import Package, gather


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder = tmp_path / "home/study"
    (folder / "data").mkdir(parents=True)
    (folder / "model.py").write_text("")
    (folder / "data/rates.csv").write_text("new")
    (tmp_path / "scratch").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return folder


def arrive(package, files, folder):
    return package.open(package.provide(files, folder.parents[1] / "scratch"))


@pytest.mark.parametrize("cwd", ["study", "study/data", ".", "beside"])
def test_relative_and_absolute_paths_lead_to_the_copy(folder, cwd):
    (folder.parent / cwd).mkdir(exist_ok=True)
    os.chdir(folder.parent / cwd)
    rates = folder / "data/rates.csv"
    paths = [rates, str(rates), os.path.relpath(rates)]
    others = [f"{folder}-2", folder / "absent", "study"]
    package, files = Package.pack((paths, others), "It", folder), gather(str(folder))
    shutil.rmtree(folder.parent)
    arrived, untouched = arrive(package, files, folder)
    assert [Path(path).read_text() for path in arrived] == ["new"] * 3
    assert list(map(type, arrived)) == list(map(type, paths))
    assert untouched == others


def test_a_stale_file_is_replaced_and_the_nodes_large_files_stay(folder, monkeypatch):
    monkeypatch.setattr(packages, "MAX_FILE_BYTES", 10)
    (folder / "data/large.csv").write_text("x" * 11)
    package, files = Package.pack(None, "It", folder), gather(str(folder))
    assert set(files) == {"model.py", "data/rates.csv"}
    (folder / "old").write_text("old")
    (folder / "old").replace(folder / "data/rates.csv")
    arrive(package, files, folder)
    assert Path("data/rates.csv").read_text() == "new"
    assert Path("data/large.csv").read_text() == "x" * 11


def test_a_shared_folder_is_used_in_place_although_a_log_grows(folder):
    (folder / "job.log").write_text("started")
    package, files = Package.pack(folder, "It", folder), gather(str(folder))
    (folder / "job.log").write_text("started, and running")
    assert arrive(package, files, folder) == folder == Path.cwd()


def test_environments_runs_and_hidden_files_stay_at_home(folder):
    for name in ("env/pyvenv.cfg", "env/a.py", "runs/1/journal.bin", ".env", ".git/HEAD"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("")
    assert set(gather(str(folder))) == {"model.py", "data/rates.csv"}
