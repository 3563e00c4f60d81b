"""The stored runs stand for those that users have. The second release made them."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import orchestrator as rs
from orchestrator.cli import app
from orchestrator.model.loading import load_object
from tests.toys import assert_same


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("format-2"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.mark.parametrize("place", ["run", "bucket"])
def test_a_run_stored_in_format_2_opens_whole_and_resumes(place):
    stored, outputs = rs.load(place), rs.outputs(place)
    assert (stored.reason, stored.replications, stored.seed) == ("max_replications", 104, 7)
    assert stored.table["alternative"].tolist() == ["lean", "usual", "generous"]
    assert stored.table["failures"].sum() > 0
    means = outputs.groupby("alternative").mean()
    assert stored.table["mean"].to_numpy() == pytest.approx(means["cost"])
    assert stored.table["wait_mean"].to_numpy() == pytest.approx(means["wait"])

    for _, first in outputs.groupby("alternative").head(1).iterrows():  # the streams are the same
        again = CliRunner().invoke(app, ["rerun", place, f"{first['alternative']:.0f}", "0"])
        assert float(again.stdout) == first["cost"]
    resumed = CliRunner().invoke(app, ["resume", place, "--max-replications", "1000000"])
    assert resumed.exit_code == 0, resumed.output
    assert rs.load(place).guaranteed
    assert len(pd.merge(outputs, rs.outputs(place))) == 104


def test_its_journal_alone_gives_its_table():
    stored = rs.load("run")
    Path("run/result.json").unlink()
    pd.testing.assert_frame_equal(rs.load("run").table[stored.table.columns], stored.table)


@pytest.mark.parametrize("how", ["command", "call"])
def test_a_run_of_envelope_under_crn_ends_as_its_release_would_have_ended_it(how):
    """That release had no bands on differences. Stopping once more must not bring them in."""
    model = load_object("paired.py:simulate")
    options = {"direction": "maximize", "stop": rs.Envelope(0.4), "crn": True, "seed": 3}
    options |= {"workers": 0, "progress": False}
    for limit in (200, 10**6):
        if how == "call":
            rs.select(model, [0, 1, 2, 3], run_dir="envelope", max_replications=limit, **options)
        else:
            CliRunner().invoke(app, ["resume", "envelope", "--max-replications", str(limit)])
    ended = rs.load("envelope")
    assert ended.table["replications"].tolist() == [22, 28, 85, 169]
    assert (ended.guaranteed, ended.value) == (True, pytest.approx(0.38619112365732605))
    assert rs.select(model, [0, 1, 2, 3], **options).table["replications"].iloc[2] < 85


@pytest.mark.parametrize("how", ["command", "call"])
def test_a_finished_run_that_started_from_data_stays_finished(how):
    """That release stored no extremes of the data. Knowing them is no change of the settings."""
    stored, journal = rs.load("data"), Path("data/journal.bin").read_bytes()
    if how == "call":
        model, levels = load_object("paired.py:simulate"), rs.factorial(level=range(4))
        options = {"direction": "maximize", "stop": rs.PGS(0.3), "seed": 3, "data": "data.csv"}
        rs.select(model, levels, run_dir="data", workers=0, progress=False, **options)
    else:
        assert CliRunner().invoke(app, ["resume", "data"]).exit_code == 0
    assert stored.guaranteed
    assert_same(rs.load("data"), stored)
    assert Path("data/journal.bin").read_bytes() == journal
