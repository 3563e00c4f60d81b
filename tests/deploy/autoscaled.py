"""Runs beside another job, under Ray's real autoscaler. It prints what it saw, as JSON.

At the end it kills the head under a run.

Start it as the first process of new network and process namespaces, in an empty folder: then Ray
has no route out, and ends with it.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import psutil
import ray
from ray.autoscaler._private.fake_multi_node.node_provider import (
    FAKE_HEAD_NODE_ID,
    FakeMultiNodeProvider,
)
from ray.autoscaler.v2.sdk import get_cluster_status

from orchestrator.store.local.folder import Folder
from tests.toys import command, wait_for, write_inputs

MODEL = """import time
def simulate(mu, rng):
    time.sleep(0.1)
    return mu + rng.standard_normal()
"""
NODE = {"resources": {"CPU": 1, "object_store_memory": 80 << 20}, "node_config": {}}
CONFIG = {
    "cluster_name": "fake",
    "max_workers": 3,
    "provider": {
        "type": "external",  # as "fake_multinode", it needs a file that Ray's wheels lack
        "module": f"{FakeMultiNodeProvider.__module__}.FakeMultiNodeProvider",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
        "launch_multiple": True,
        "head_node_id": FAKE_HEAD_NODE_ID,
    },
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 3}, "node_config": {}, "max_workers": 0},
        "worker": NODE | {"min_workers": 0, "max_workers": 3},
    },
    "head_node_type": "ray.head.default",
    "auth": {},
    "idle_timeout_minutes": 10,
    "setup_commands": [],
    "head_setup_commands": [],
    "worker_setup_commands": [],
    "file_mounts": {},
    "cluster_synced_files": [],
}


def start_head():
    Path("config.json").write_text(json.dumps(CONFIG))
    fake = dict.fromkeys(
        ["RAY_CLOUD_INSTANCE_ID", "RAY_OVERRIDE_NODE_ID_FOR_TESTING"], FAKE_HEAD_NODE_ID
    )
    fake |= dict.fromkeys(
        ["RAY_FAKE_CLUSTER", "RAY_enable_autoscaler_v2", "AUTOSCALER_UPDATE_INTERVAL_S"], "1"
    )
    flags = "--head --num-cpus 3 --autoscaling-config config.json --disable-usage-stats"
    flags += f" --include-dashboard false --object-store-memory {80 << 20}"
    program = Path(sys.executable).with_name("ray")
    subprocess.run(
        [program, "start", *flags.split()], env=os.environ | fake, stdout=sys.stderr, check=True
    )


def start_run(name, *flags):
    words = "run", "model.py", "table.csv", "--maximize", "--budget", 10**6, "--address", "auto"
    return subprocess.Popen(command(*words, "--out", name, *flags), stdout=sys.stderr)


def status(name, field):
    return (Folder(Path(name)).status() or {}).get(field, 0)


def nodes():
    """Those that are there, and those that have been ordered."""
    state = get_cluster_status(ray.get_runtime_context().gcs_address)
    return len(ray.nodes()) + len(state.pending_nodes) + len(state.pending_launches)


def stop(name, process):
    Folder(Path(name)).ask_to_stop()
    return process.wait()


@ray.remote(num_cpus=1)
class OtherJob:
    def ready(self):
        pass


def main():
    write_inputs(Path(), MODEL)
    start_head()
    ray.init("auto", logging_level="ERROR", log_to_driver=False)
    other, seen = OtherJob.remote(), {}
    ray.get(other.ready.remote())
    first = start_run("first")
    wait_for(lambda: status("first", "workers") >= 2)
    second = start_run("second")
    wait_for(lambda: status("second", "replications") > 10)
    done = status("first", "replications")
    wait_for(lambda: status("first", "replications") > done)
    seen["workers of two default runs"] = [status(name, "workers") for name in ("first", "second")]
    seen["nodes"] = nodes()
    seen["exit codes"] = [stop("second", second), stop("first", first)]
    third = start_run("third", "--workers", 3)
    seen["workers=N adds a node"] = wait_for(lambda: nodes() > seen["nodes"])
    wait_for(lambda: status("third", "replications"))
    ray.shutdown()
    next(p for p in psutil.Process().children(recursive=True) if p.name() == "gcs_server").kill()
    seen["exit codes"].append(third.wait(120))
    print(json.dumps(seen), flush=True)


if __name__ == "__main__":
    assert os.getpid() == 1, __doc__
    main()
    os._exit(0)
