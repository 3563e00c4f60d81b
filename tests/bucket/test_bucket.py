"""The client is a library in the test's own process, so its tests get a pytest of their own."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.bucket.server import ISOLATED, require_server, without_aws
from tests.deploy.cluster import require_namespaces


@pytest.mark.timeout(600)
def test_runs_in_a_bucket(tmp_path):
    require_namespaces()
    require_server()
    cases = [Path(__file__).with_name(name) for name in ("cases.py", "faults.py", "watching.py")]
    done = subprocess.run(
        [*ISOLATED, sys.executable, "-m", "pytest", "-q", *cases, "--basetemp", tmp_path / "inner"],
        env=without_aws(),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
