"""Connect to a Ray cluster, and count the replications that its nodes have room for."""

import contextlib
import json
import os
from collections.abc import Iterator
from typing import Any

import ray

from stopping.validation import InputError
from workers.errors import plain
from workers.ray import kept
from workers.ray.embedded import init, usable_cores
from workers.ray.health import knock
from workers.ray.ray_internals import private, read_settings_again
from workers.ray.templates import Imports

Resources = dict[str, float]

_DEVICES = {"GPU", "TPU", "NPU", "HPU", "RBLN", "neuron_cores"}  # a fraction lies on one of them


def default_address() -> str | None:
    """A Ray Job runs on its cluster. RAY_ADDRESS alone does not count: it is often a URL."""
    return "auto" if "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ else None


def check_address(address: str | None) -> None:
    """Refuse a cluster that will not work, in seconds where Ray would retry for minutes."""
    if ray.util.client.ray.is_connected() or (address is not None and "://" in address):
        raise InputError(
            "A ray:// client or a dashboard URL cannot host a run: the coordinator must sit beside "
            "the run's folder. Run on a node of the cluster, or submit a Ray Job, with "
            "address='auto' or the head's HOST:PORT."
        )
    if address in (None, "auto", "local") or ray.is_initialized():
        return
    host, _, port = str(address).rpartition(":")
    if not host or not port.isdigit() or int(port) > 65535:
        raise InputError(
            f"address must be 'auto' or HOST:PORT, such as head:6379, not {address!r}."
        )
    if error := knock((host.strip("[]"), int(port)), seconds=10):
        raise InputError(
            f"The Ray cluster at {address} does not answer ({error}). Check that its head is "
            "running and that this is its port (6379 by default), or leave the address out to run "
            "on this machine."
        )


@contextlib.contextmanager
def connect(
    address: str | None, workers: int | None, need: Resources, imports: Imports
) -> Iterator[None]:
    """The caller's Ray, which is left running; else the one at ``address``; else our own."""
    if is_callers():
        yield
    elif address in (None, "local"):
        cores, each = usable_cores(), need.get("CPU", 0)
        with kept.joined(max(cores, (workers or 0) * each) if each <= cores else cores, imports):
            yield
    else:
        try:
            _join(str(address))
            yield
        finally:
            ray.shutdown()


def is_callers() -> bool:
    """Whether the user has joined a Ray."""
    return bool(ray.is_initialized()) and not kept.is_joined()


def _join(address: str) -> None:
    cluster = "Ray cluster on this machine" if address == "auto" else f"Ray cluster at {address}"
    read_settings_again()
    try:
        init(address)
    except Exception as error:
        told = f"{type(error).__name__}: {plain(error)}"
        if any(word in told.lower() for word in ("authenticat", "token")):
            raise InputError(
                f"The {cluster} did not accept this process: its token is wrong or missing. Set "
                "RAY_AUTH_TOKEN, or RAY_AUTH_TOKEN_PATH, to the head's token, and RAY_AUTH_MODE "
                "as it is on the head."
            ) from None
        raise InputError(
            f"Could not join a {cluster}. This must run on one of its nodes, with the same Ray "
            f"and Python versions. Ray said: {told}"
        ) from None


def needs_of(options: dict[str, Any]) -> Resources:
    """The resources that the options of a ``@ray.remote`` function ask for."""
    named = {"CPU": options.get("num_cpus", 1), "GPU": options.get("num_gpus")}
    named |= {"memory": options.get("memory"), **options.get("resources", {})}
    return {name: float(amount) for name, amount in named.items() if amount}


def options_for(need: Resources) -> dict[str, Any]:
    """The options of an actor that holds ``need``."""
    rest = dict(need)
    options = {"num_cpus": rest.pop("CPU", 0), "num_gpus": rest.pop("GPU", 0)}
    memory = {"memory": int(rest.pop("memory"))} if "memory" in rest else {}
    return {**options, **memory, "resources": rest}


def live_nodes() -> dict[str, Resources]:
    """Each live node's resources."""
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}


def draining_nodes() -> set[str]:
    """Those that are about to go. Ray reports them as alive and free, but starts nothing there."""
    return set((private("state:state.get_draining_nodes") or dict)())


def node_names() -> dict[str, str]:
    """What to call each live node."""
    return {
        node["NodeID"]: f"node {node['NodeManagerHostname']} ({node['NodeManagerAddress']}, "
        f"{node['NodeID'][-8:]})"
        for node in ray.nodes()
        if node["Alive"]
    }


def free_resources() -> dict[str, Resources]:
    """What each live node has free, as of a moment ago; or all that it has, if Ray won't say."""
    return dict((private("state:available_resources_per_node") or live_nodes)())


def room(nodes: dict[str, Resources], need: Resources) -> int:
    """How many replications the nodes can run at once."""
    need = need or {"CPU": 1.0}
    return sum(
        min(_fits(name, node.get(name, 0), amount) for name, amount in need.items())
        for node in nodes.values()
    )


def _fits(name: str, has: float, amount: float) -> int:
    if name in _DEVICES and amount < 1:
        whole, part = divmod(has + 1e-9, 1)
        return int(whole) * int(1 / amount + 1e-9) + int(part / amount)
    return int(has / amount + 1e-9)


def shortage(nodes: dict[str, Resources], need: Resources) -> str:
    """Which resource keeps a replication from running."""
    for name, amount in need.items():
        most = max((node.get(name, 0) for node in nodes.values()), default=0)
        if most < amount:
            return f"a replication needs {amount:g} {name}, and no node has more than {most:g}"
    asked = ", ".join(f"{amount:g} {name}" for name, amount in need.items())
    if not room(nodes, need):
        return f"a replication needs {asked}, and no node has these together"
    return f"a replication needs {asked}, and no node has that free yet"


def launches() -> tuple[bool, set[Any]]:
    """Whether an autoscaler is bringing up nodes; and its failures to, which it lists for a day.

    Each of the autoscaler's two versions says in a place of its own what it is doing.
    """
    try:
        from ray.autoscaler.v2.sdk import get_cluster_status
        from ray.experimental.internal_kv import _internal_kv_get

        status = get_cluster_status(ray.get_runtime_context().gcs_address)
        older = json.loads(_internal_kv_get("__autoscaling_status") or "{}")
        report = older.get("autoscaler_report", {})
        pending = [status.pending_launches, status.pending_nodes]
        pending += [report.get("pending_launches"), report.get("pending_nodes")]
        return any(pending), {(f.ray_node_type_name, f.failed_ts_s) for f in status.failed_launches}
    except Exception:  # private calls; without them, a run waits only for a while
        return False, set()
