"""A run's figures in MLflow and in a cluster's metrics. ``make test-exporting`` installs both."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.deploy.cluster import require_namespaces

GUIDE = Path(__file__).parents[1] / "docs" / "guides" / "watching.md"
STUDY = """
import time
import orchestrator as rs
def model(x, rng):
    time.sleep(0.001)
    return rng.normal(x / 10)
plans, options = range(5), dict(direction="maximize", stop=rs.PGS(0.2), seed=1, workers=0)
"""
LOGGED = """
logged = mlflow.get_run(mlflow.active_run().info.run_id).data.metrics
assert (logged["replications"], logged["undecided"]) == (result.replications, 0), logged
"""
SCRAPED = """
import os, urllib.request
from ray.cluster_utils import Cluster
from tests.toys import wait_for
head = dict(num_cpus=2, metrics_export_port=8099, include_dashboard=False)
cluster = Cluster(initialize_head=True, head_node_args=head)
options |= dict(stop=rs.Budget(10**7), workers=2, address=cluster.address, run_dir="run")
run = rs.start(model, plans, **options)
token = {"Authorization": "Bearer " + os.environ["RAY_AUTH_TOKEN"]}
def scraped():
    time.sleep(0.5)
    request = urllib.request.Request("http://127.0.0.1:8099", None, token)
    with urllib.request.urlopen(request) as page:
        return "ray_rs_orchestrator_seconds_left" in (text := page.read().decode()) and text
try:
    wait_for(lambda: run.status().seconds_left)
    time.sleep(3)
    print(wait_for(scraped))
finally:
    run.stop(), run.result(), cluster.shutdown()
"""


def without_a_network(script, folder, **variables):
    require_namespaces()
    paths = os.pathsep.join([str(GUIDE.parents[2]), *map(os.path.abspath, sys.path)])
    done = subprocess.run(
        ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", sys.executable],
        input=script,
        cwd=folder,
        env=os.environ | {"HOME": str(folder), "PYTHONPATH": paths} | variables,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_guides_lines_log_to_mlflow(tmp_path):
    pytest.importorskip("mlflow")
    lines = re.search(r"```py\n(.*?)```", GUIDE.read_text(), re.DOTALL)[1]
    store = {"MLFLOW_TRACKING_URI": f"file:{tmp_path}/runs", "MLFLOW_ALLOW_FILE_STORE": "true"}
    without_a_network(STUDY + lines + LOGGED, tmp_path, **store)


def test_a_cluster_exports_the_figures(tmp_path):
    pytest.importorskip("prometheus_client")
    ray = {"RAY_AUTH_TOKEN": os.urandom(16).hex(), "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    text = without_a_network(STUDY + SCRAPED, tmp_path, **ray)
    found = dict(
        re.findall(r'^ray_rs_orchestrator_(\w+)\{.*run="[^"]*/run".*\} (\S+)$', text, re.M)
    )
    assert float(found["workers"]) == 2
    assert float(found["replications"]) > 50
    assert float(found["seconds_left"]) > 100
    assert "undecided" in found
