"""The stored runs stand for those that users have. Release 1.1.0 made them.

statistic  a median under a limit on a quantile, with a curve and skipped replications
bucket     the same run, as a bucket holds it
each, worst, average  conditions; those of the last have weights
search     a space, cut off in the second cohort of its race
learned    a learned prior under crn, with a pool of seeds
envelope   Envelope with bounds, under crn
command    a program with a template, an output file, a variable and 25 rows a start
"""

import shutil
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest
from typer.testing import CliRunner

import orchestrator as rs
from orchestrator.cli import app


class Stored(NamedTuple):
    replications: int
    outputs: int
    total: float  # of the last output
    best: object  # so far, and at the end


RUNS = {
    "statistic": Stored(110, 110, 172.0626, {"beds": 3}),
    "bucket": Stored(110, 110, 172.0626, {"beds": 3}),
    "each": Stored(200, 200, 1692.9493, [{"nurses": 2}, {"nurses": 5}]),
    "worst": Stored(68, 68, 476.6726, {"nurses": 3}),
    "average": Stored(38, 38, 286.2201, {"nurses": 3}),
    "search": Stored(1300, 764, 163397.7478, {"x": 30, "y": 12}),
    "learned": Stored(450, 450, -359.0016, {"x": 7, "y": 3}),
    "envelope": Stored(50, 50, 27.0133, {"level": 3}),
    "command": Stored(38, 75, 6529.0, {"level": 2}),
}
FINISHED = {"each"}


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("format-3"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def cli(*words):
    done = CliRunner().invoke(app, list(map(str, words)))
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.mark.parametrize("place", RUNS)
def test_a_run_stored_in_format_3_opens_whole(place):
    result, outputs, expected = rs.load(place), rs.outputs(place), RUNS[place]
    assert result.reason == ("rule" if place in FINISHED else "max_replications")
    assert (result.replications, len(outputs), result.seed) == (*expected[:2], 7)
    assert outputs.iloc[:, -1].sum() == pytest.approx(expected.total, abs=1e-4)
    assert result.best == expected.best
    assert f"{result.replications:,}" in cli("status", place)


@pytest.mark.parametrize("place", RUNS)
def test_it_resumes_to_its_selection_with_every_output(place):
    outputs = rs.outputs(place)
    cli("resume", place, "--max-replications", 10**6)
    ended, now = rs.load(place), rs.outputs(place)
    assert (ended.guaranteed, ended.best) == (True, RUNS[place].best)
    assert len(pd.merge(outputs, now)) == len(outputs)
    assert (ended.replications == RUNS[place].replications) == (place in FINISHED)


# The command's journal also has the rest of the round that the limit cut short.
@pytest.mark.parametrize("place", [place for place in RUNS if place not in ("bucket", "command")])
def test_its_journal_alone_gives_its_counts(place):
    stored = rs.load(place)
    Path(place, "result.json").unlink()
    rebuilt = rs.load(place)
    assert rebuilt.best == stored.best
    assert rebuilt.table["replications"].tolist() == stored.table["replications"].tolist()


@pytest.mark.parametrize("place", ["worst", "average", "search", "learned", "envelope", "command"])
def test_its_streams_are_the_same(place):
    last = rs.outputs(place).iloc[-1]
    condition = ["--condition", int(last["condition"])] if place == "worst" else []
    again = cli("rerun", place, int(last["alternative"]), int(last["replication"]), *condition)
    assert float(again) == last["output"]


@pytest.mark.parametrize("place", ["statistic", "bucket"])
def test_its_statistics_curves_and_failures_are_kept(place):
    result, outputs = rs.load(place), rs.outputs(place).groupby("alternative")
    medians = outputs["cost"].median().to_numpy()
    assert result.table["median(cost)"].to_numpy() == pytest.approx(medians, abs=0.1)
    shifts = result.curve("by_shift").groupby("alternative")["mean"]
    assert shifts.size().tolist() == [3] * 4
    assert shifts.mean().to_numpy() == pytest.approx(outputs["wait"].mean())
    assert len(rs.outputs(place, failed=True)) == result.table["failures"].sum() == 6


@pytest.mark.parametrize("place", ["each", "worst", "average"])
def test_its_conditions_are_kept(place):
    means = rs.outputs(place).groupby(["alternative", "condition"])["output"].mean()
    assert rs.load(place).by_condition["mean"].to_numpy() == pytest.approx(means)
