import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import orchestrator as rs
from orchestrator.store.local.folder import Folder
from orchestrator.store.repair import repair
from tests.toys import MEANS, assert_same, noisy, select, shell


class Counting:
    def __init__(self):
        self.calls = 0

    def __call__(self, mu, rng):
        self.calls += 1
        return noisy(mu, rng)


def flip(path, *places):
    content = bytearray(path.read_bytes())
    for at in places:
        content[at] ^= 0x10
    path.write_bytes(content)
    return bytes(content)


def records(run):
    """The first byte of each record, and the number of outputs in it."""
    reader, start = Folder(run).records(), 0
    for header, arrays in reader:
        yield start, len(arrays[3]) if header["kind"] == "outputs" else 0
        start = reader.length


@pytest.mark.parametrize(
    "options", [{}, {"stop": rs.KN(0.3)}, {"allocation": "thompson", "stop": rs.Budget(200)}]
)
def test_only_what_was_lost_is_run_again(tmp_path, options):
    model, rng = Counting(), np.random.default_rng(0)
    expected = select(model, run_dir=tmp_path, audit=False, **options)
    # In a record's mark, its length, its checksum and its body.
    for number, offset in enumerate((0, 5, 13, 40), 1):
        found = list(records(tmp_path))
        hit = [found[i] for i in {0, len(found) - 1, *rng.integers(len(found), size=3).tolist()}]
        broken = flip(tmp_path / "journal.bin", *(start + offset for start, _ in hit))
        with pytest.raises(rs.InputError, match=r"orchestrator resume \S+ --repair"):
            select(model, run_dir=tmp_path, audit=False, **options)
        name = f"damaged-{number}-journal.bin"
        assert name in repair(Folder(tmp_path))
        assert (tmp_path / name).read_bytes() == broken
        before = model.calls
        assert_same(select(model, run_dir=tmp_path, audit=False, **options), expected)
        assert model.calls - before == sum(count for _, count in hit)


def test_damage_from_before_a_change_of_alternatives(tmp_path):
    select(run_dir=tmp_path)
    length, other = (tmp_path / "journal.bin").stat().st_size, [{"mu": 1.1}, *MEANS[:0:-1]]
    expected = select(alternatives=other, run_dir=tmp_path)
    flip(tmp_path / "journal.bin", *range(30, length, 700))
    repair(Folder(tmp_path))
    assert_same(select(alternatives=other, run_dir=tmp_path), expected)


@pytest.mark.parametrize("name", ["result.json", "result.parquet"])
def test_a_damaged_result_is_worked_out_again(tmp_path, name):
    model = Counting()
    expected = select(model, run_dir=tmp_path, audit=False)
    broken = flip(tmp_path / name, 60)
    repair(Folder(tmp_path))
    assert (tmp_path / f"damaged-1-{name}").read_bytes() == broken
    assert_same(select(model, run_dir=tmp_path, audit=False), expected)
    assert model.calls == expected.replications


@pytest.mark.parametrize("name", [None, "run.json", "alternatives.parquet"])
def test_a_sound_run_and_a_hopeless_one_are_left_alone(tmp_path, name):
    select(run_dir=tmp_path, max_replications=80)
    if name:
        flip(tmp_path / name, 60)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    if name:
        with pytest.raises(rs.InputError, match=f"{name} is damaged.*from a copy"):
            repair(Folder(tmp_path))
    else:
        assert repair(Folder(tmp_path)) == "Nothing needed repair."
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_command_repairs_a_run_of_format_1(tmp_path):
    shutil.copytree(Path(__file__).with_name("format-1"), tmp_path, dirs_exist_ok=True)
    outputs = rs.outputs(tmp_path / "run")
    flip(tmp_path / "run/journal.bin", 100)
    done = shell("resume", "run", "--repair", cwd=tmp_path)
    assert (done.returncode, "damaged-1-journal.bin" in done.stderr) == (3, True)
    pd.testing.assert_frame_equal(rs.outputs(tmp_path / "run"), outputs)
