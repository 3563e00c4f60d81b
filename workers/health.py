"""Whether the parts of Ray that the caller depends on still run.

Ray does not say. Once the caller's own node manager is dead, its calls wait for ever; a minute
after the head is, Ray ends the caller's process, be that a notebook's kernel.
"""

import socket

import ray

_CONNECT_SECONDS = 2.0


class RayHealth:
    def __init__(self, embedded: bool) -> None:
        context = ray.get_runtime_context()
        node = next(node for node in ray.nodes() if node["NodeID"] == context.get_node_id())
        host, _, port = context.gcs_address.rpartition(":")
        self._node = (node["NodeManagerAddress"], node["NodeManagerPort"])
        self._head = (host.strip("[]"), int(port))
        self._embedded = embedded

    def dead(self) -> str | None:
        """The process that is gone for good, if one is. A cluster's head may yet be restarted."""
        if isinstance(_knock(self._node), ConnectionRefusedError):
            return "raylet"
        if self._embedded and isinstance(_knock(self._head), ConnectionRefusedError):
            return "gcs_server"
        return None

    def answer(self) -> bool:
        """Whether both can be reached right now."""
        return _knock(self._node) is None and _knock(self._head) is None


def _knock(address: tuple[str, int]) -> OSError | None:
    try:
        socket.create_connection(address, timeout=_CONNECT_SECONDS).close()
    except OSError as error:
        return error
    return None
