import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import orchestrator as rs
from orchestrator.store.local.folder import Folder
from tests.toys import MEANS, assert_same, command, noisy, select, shell, write_inputs


class Counting:
    def __init__(self):
        self.calls = 0

    def __call__(self, mu, rng):
        self.calls += 1
        return noisy(mu, rng)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"crn": True, "stop": rs.EOC(0.01), "model": lambda mu, rng: noisy(mu, rng) * (1 + mu)},
        {"stop": rs.KN(0.3)},
        {"stop": rs.ValueOfInformation(1e-4, two_stage=True), "costs": [1, 2, 1, 2, 1]},
        {"target": rs.Ranks([1, 2], ordered=True), "prior": "empirical"},
        {"prior": rs.NormalGamma(mean=np.zeros(5), weight=1.0), "allocation": "thompson"},
    ],
)
def test_a_journal_cut_at_any_byte_resumes_to_the_same_result(tmp_path, options):
    expected = select(run_dir=tmp_path, **options)
    journal = tmp_path / "journal.bin"
    for share in (*np.random.default_rng(0).random(4), 0.0):
        os.truncate(journal, int(share * journal.stat().st_size))
        assert rs.load(tmp_path).replications <= expected.replications
        assert_same(select(run_dir=tmp_path, **options), expected)
    assert_same(rs.load(tmp_path), expected)
    assert str(rs.load(tmp_path)) == str(expected)


@pytest.mark.parametrize("tail", [b"\0" * 100, b"RSJ1" + b"\xff" * 30])
def test_rubbish_at_the_end_is_a_torn_tail(tmp_path, tail):
    select(run_dir=tmp_path, max_replications=100)
    with (tmp_path / "journal.bin").open("ab") as journal:
        journal.write(tail)
    assert_same(select(run_dir=tmp_path), select())


def test_raising_a_limit_and_tightening_the_rule_reuse_every_output(tmp_path):
    model = Counting()
    for limit in (13, 77, 200, None):
        result = select(model, run_dir=tmp_path, audit=False, max_replications=limit)
    assert_same(result, select())
    tighter = select(
        model, run_dir=tmp_path, audit=False, stop=rs.PGS(0.05, 0.01), seed=None, batch_size=None
    )
    assert tighter.guaranteed
    assert model.calls == tighter.replications == len(rs.outputs(tmp_path)) > result.replications
    assert_same(select(model, run_dir=tmp_path, audit=False, stop=rs.PGS(0.05, 0.01)), tighter)
    assert model.calls == tighter.replications


def test_a_tighter_procedure_starts_over_on_the_stored_outputs(tmp_path):
    model = Counting()
    select(model, run_dir=tmp_path, audit=False, stop=rs.Rinott(0.5))
    result = select(model, run_dir=tmp_path, audit=False, stop=rs.Rinott(0.3))
    assert_same(result, select(stop=rs.Rinott(0.3)))
    assert model.calls == result.replications


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"seed": 2}, "seed=1, not 2"),
        ({"direction": "minimize"}, "direction"),
        ({"crn": True}, "crn"),
        ({"n0": 5}, "n0"),
        ({"alternatives": [{"mu": 7}, {"mu": 8}]}, "other alternatives"),
        ({"alternatives": MEANS[1:], "seed": 2}, "seed=1, not 2"),
        ({"alternatives": MEANS[1:], "model": lambda mu, rng: -noisy(mu, rng)}, "model_change"),
        ({"model": lambda mu, rng: noisy(mu, rng) + 1}, "accept_model_change"),
    ],
)
def test_another_run_is_refused_and_nothing_is_touched(tmp_path, change, said):
    select(run_dir=tmp_path, max_replications=60)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(rs.InputError, match=said):
        select(run_dir=tmp_path, **change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_mended_model_goes_on_where_it_crashed(tmp_path):
    with pytest.raises(rs.ModelError):
        select(lambda mu, rng: noisy(mu, rng) if mu < 1 else None, run_dir=tmp_path)
    assert len(rs.outputs(tmp_path)) == 40
    assert_same(select(run_dir=tmp_path, accept_model_change=True), select())


class Opaque:
    def __init__(self, mu):
        self.mu = mu


def test_objects_and_odd_cells_are_told_apart_without_pickle(tmp_path):
    def run(means):
        rows = [{"it": Opaque(mu), "mixed": [1, "a"] if mu else None} for mu in means]
        return select(lambda it, mixed, rng: noisy(it.mu, rng), rows, run_dir=tmp_path)

    assert run([0, 2]).best_index == run([0, 2]).best_index == 1
    assert rs.load(tmp_path).best == {"it": "Opaque(mu=2)", "mixed": [1, "a"]}
    with pytest.raises(rs.InputError, match="other alternatives"):
        run([1, 3])


@pytest.mark.parametrize(
    "name", ["journal.bin", "run.json", "alternatives.parquet", "result.json", "result.parquet"]
)
def test_damage_is_named(tmp_path, name):
    select(run_dir=tmp_path)
    content = (tmp_path / name).read_bytes()
    for at in (5, len(content) // 3, len(content) // 2, len(content) - 9):
        (tmp_path / name).write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
        with pytest.raises(rs.InputError, match=f"{name} is damaged"):
            rs.load(tmp_path)


def test_a_newer_format_is_named(tmp_path):
    select(run_dir=tmp_path)
    document = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(document | {"format": 4}))
    with pytest.raises(rs.InputError, match="format 4, which is newer"):
        rs.outputs(tmp_path)


def test_a_second_writer_and_a_foreign_folder_are_refused(tmp_path):
    with Folder(tmp_path / "run").locked(), pytest.raises(rs.InputError, match="Another process"):
        select(run_dir=tmp_path / "run")
    with pytest.raises(rs.InputError, match="holds other files"):
        select(run_dir=tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_stops_the_run_cleanly(tmp_path):
    write_inputs(tmp_path)
    words = command("run", "model.py", "table.csv", "--maximize", "--delta", 0.1, "--seed", 1)
    full = subprocess.run(
        ["bash", "-c", 'ulimit -f 4; exec "$@"', "-", *words, "--workers", "0", "--out", "run"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (full.returncode, "Traceback" in full.stderr) == (1, False)
    assert "the disk is full" in full.stderr
    assert shell("resume", "run", cwd=tmp_path).returncode == 0
    assert_same(rs.load(tmp_path / "run"), select())


def test_a_run_stored_in_format_1_opens_whole_and_resumes(tmp_path):
    """The folder is never made again: it stands for the runs that users have."""
    shutil.copytree(Path(__file__).with_name("format-1"), tmp_path, dirs_exist_ok=True)
    stored, outputs = rs.load(tmp_path / "run"), rs.outputs(tmp_path / "run")
    assert (stored.reason, stored.replications, stored.seed) == ("max_replications", 100, 7)
    assert stored.table["name"].tolist() == ["lean", "usual", "generous"]
    means = outputs.groupby("alternative").mean()
    assert stored.table["mean"].to_numpy() == pytest.approx(means["output"])
    assert stored.table["wait_mean"].to_numpy() == pytest.approx(means["wait"])

    last = outputs.iloc[-1]
    again = shell("rerun", "run", int(last["alternative"]), int(last["replication"]), cwd=tmp_path)
    assert float(again.stdout) == last["output"]  # the streams are still the same
    assert shell("resume", "run", "--max-replications", 10**6, cwd=tmp_path).returncode == 0
    assert rs.load(tmp_path / "run").guaranteed
    assert len(pd.merge(outputs, rs.outputs(tmp_path / "run"))) == 100
