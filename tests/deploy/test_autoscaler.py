import json
import os
import subprocess
import sys
import tempfile

import pytest

from tests.deploy.cluster import DEPLOY, require_namespaces

APART = ["unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]


@pytest.mark.timeout(600)
def test_default_runs_share_what_is_free_and_a_lost_head_is_named(tmp_path):
    require_namespaces()
    script = 'ip link set lo up && exec "$0" -m tests.deploy.autoscaled'
    with tempfile.TemporaryDirectory() as short:  # Ray's sockets need a short path
        environment = os.environ | {
            "PYTHONPATH": str(DEPLOY.parent),
            "RAY_TMPDIR": short,
            "RAY_gcs_rpc_server_reconnect_timeout_s": "30",  # so a run waits 5 s for its head
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": os.urandom(16).hex(),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }
        done = subprocess.run(
            [*APART, "sh", "-c", script, sys.executable],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout.splitlines()[-1]) == {
        "workers of two default runs": [1, 1],
        "nodes": 1,
        "exit codes": [3, 3, 1],
        "workers=N adds a node": True,
    }, done.stderr
    last = done.stderr.rpartition("Storing the run in")[2]
    assert "is lost, so the run has ended" in last
    assert "orchestrator resume" in last
    assert "\x1b" not in last + (tmp_path / "third" / "events.jsonl").read_text()
