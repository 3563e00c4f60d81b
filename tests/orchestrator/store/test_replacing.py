import os
import subprocess
import sys

import pytest

import orchestrator as rs
from tests.toys import select

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs links and pipes")
NAMES = ["report.html", "table.csv", "table.parquet"]


@pytest.fixture(scope="module")
def save():
    result = select(max_replications=60)
    return lambda path: (result.report if path.suffix == ".html" else result.export)(path)


@pytest.mark.parametrize("name", NAMES)
def test_a_link_is_replaced_and_its_target_left_alone(tmp_path, save, name):
    (tmp_path / "thesis").write_text("mine")
    (tmp_path / name).symlink_to(tmp_path / "thesis")
    save(tmp_path / name)
    assert (tmp_path / "thesis").read_bytes() == b"mine"
    assert not (tmp_path / name).is_symlink()


@pytest.mark.parametrize("name", NAMES)
def test_a_failed_write_leaves_the_old_file(tmp_path, save, name):
    import resource

    (tmp_path / name).write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(rs.InputError, match="too large"):
            save(tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {name: b"old"}


def test_a_private_file_stays_private_and_a_pipe_stays_a_pipe(tmp_path, save):
    (tmp_path / "table.csv").touch(0o600)
    save(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").stat().st_mode & 0o777 == 0o600
    os.mkfifo(tmp_path / "pipe.csv")
    with subprocess.Popen(["cat", tmp_path / "pipe.csv"], stdout=subprocess.PIPE) as reader:
        save(tmp_path / "pipe.csv")
        assert reader.communicate(timeout=60)[0] == (tmp_path / "table.csv").read_bytes()
