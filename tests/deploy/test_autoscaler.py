import json
import os
import subprocess
import sys
import tempfile

from tests.deploy.cluster import DEPLOY, require_namespaces

APART = ["unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]


def test_default_runs_share_what_is_free_and_add_no_node(tmp_path):
    require_namespaces()
    script = 'ip link set lo up && exec "$0" -m tests.deploy.autoscaled'
    with tempfile.TemporaryDirectory() as short:  # Ray's sockets need a short path
        environment = os.environ | {
            "PYTHONPATH": str(DEPLOY.parent),
            "RAY_TMPDIR": short,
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
    assert json.loads(done.stdout) == {
        "workers of two default runs": [1, 1],
        "nodes": 1,
        "exit codes": [3, 3],
        "workers=N adds a node": True,
    }, done.stderr
