"""A run outlives its whole cluster, and its disk, in a bucket."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.bucket.server import BUCKET, Server, require_server, without_aws
from tests.deploy.cluster import ADDRESS, Cluster, require_namespaces
from tests.toys import wait_for

pytestmark = pytest.mark.timeout(600)

RUN = f"s3://{BUCKET}/study"
ARGUMENTS = ["model.py", "means.csv", "--maximize", "--delta", "0.1", "--seed", "3"]
UNTIL_MIRRORED = f"""
import contextlib, time, orchestrator as rs
for _ in range(1000):
    with contextlib.suppress(rs.InputError):
        if len(rs.outputs({RUN!r})) >= 60:
            break
    time.sleep(0.2)
"""
RESUME = f"""
import orchestrator as rs
from orchestrator.cli import app
print(len(rs.outputs({RUN!r})), flush=True)
app(["resume", {RUN!r}, "--workers", "0", "--json"], standalone_mode=False)
rs.load({RUN!r}).export("resumed.parquet")
"""


def test_the_cluster_and_the_folder_are_lost_and_the_run_resumes_from_the_bucket(tmp_path):
    require_namespaces()
    require_server()
    cluster = Cluster(f"b{os.getpid()}", tmp_path)
    undisturbed = cluster.undisturbed("plain", ARGUMENTS)
    with contextlib.ExitStack() as stack:
        cluster.do("up", "--hide", cluster.project)
        stack.callback(cluster.do, "down")
        # On the head's loopback, but not among its processes, so that the server outlives it.
        head = Path(f"/run/rs-cluster-{cluster.name}/head.pid").read_text().split()[0]
        server = Server(tmp_path / "s3", ["nsenter", "--target", head, "--net"])
        stack.callback(server.close)
        beside = ["nsenter", "--target", str(server.process.pid), "--net", sys.executable, "-c"]
        environment = without_aws() | server.variables | {"RS_MIRROR_SECONDS": "0.5"}
        environment |= {name: cluster.environment[name] for name in ("PATH", "TRACE")}

        def elsewhere(code):
            own_disk = {"XDG_CACHE_HOME": str(tmp_path / "other-disk")}
            options = {"cwd": cluster.project, "env": environment | own_disk, "text": True}
            return subprocess.check_output([*beside, code], **options)

        cluster.set_quotas(node1=0, node2=0)
        words = ["-m", "orchestrator", "run", *ARGUMENTS, "--address", ADDRESS, "--out", RUN]
        words.append("--no-audit")  # whose calls would be counted too
        with subprocess.Popen(
            cluster.command("exec", "head", "python", *words),
            cwd=cluster.project,
            env=environment | {"XDG_CACHE_HOME": str(tmp_path / "disk")},
        ) as run:
            try:
                wait_for(lambda: run.poll() is not None or cluster.waits("node1", "node2"), 240)
                for node in ("node1", "node2"):  # both have begun; now one gets stuck later
                    (tmp_path / "quota").write_text("100")
                    (tmp_path / "quota").replace(cluster.trace / f"{node}.quota")
                wait_for(lambda: run.poll() is not None or max(cluster.counts().values()) > 100)
                assert run.poll() is None
                elsewhere(UNTIL_MIRRORED)
            finally:
                for node in ("head", "node1", "node2"):
                    cluster.do("kill", node)
        shutil.rmtree(tmp_path / "disk")

        cluster.set_quotas()
        kept, summary = map(json.loads, elsewhere(RESUME).splitlines())

    resumed = pd.read_parquet(cluster.project / "resumed.parquet")
    pd.testing.assert_frame_equal(resumed, undisturbed.table(), check_exact=True)
    (again,) = cluster.counts().values()
    assert kept >= 60
    assert 0 < again == summary["replications"] + summary["discarded"] - kept
