"""Check whether Ray's head and node managers still answer.

Ray does not say. Once the caller's own node manager is dead, its calls wait for ever; a minute
after the head is, Ray ends the caller's process, be that a notebook's kernel. It also takes a
minute to give up on a node that is cut off.
"""

import os
import socket
import threading

import ray

Address = tuple[str, int]

_CONNECT_SECONDS = 2.0
_REFUSAL_SECONDS = 6.0  # Windows tries a closed port again for over 2 s, before it reports it
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])
_MISSES = 2  # in a row, before a node counts as silent


class RayHealth:
    """The caller's node manager, and the head."""

    def __init__(self, embedded: bool) -> None:
        context = ray.get_runtime_context()
        host, _, port = context.gcs_address.rpartition(":")
        self.head = (host.strip("[]"), int(port))
        self._node = node_managers()[context.get_node_id()]
        self._embedded = embedded

    def dead(self) -> str | None:
        """The process that is gone for good, if one is. A cluster's head may yet be restarted."""
        if is_closed(self._node):
            return "raylet"
        if self._embedded and is_closed(self.head):
            return "gcs_server"
        return None

    def answer(self) -> bool:
        """Whether both can be reached right now."""
        return knock(self._node) is None and knock(self.head) is None

    def head_is_silent(self) -> bool:
        """Whether a cluster's head is out of reach."""
        return not self._embedded and all(knock(self.head) for _ in range(_MISSES))


def seconds_without_head() -> float:
    """How long Ray lets a process live once the head is gone."""
    try:
        return float(os.environ["RAY_gcs_rpc_server_reconnect_timeout_s"])  # noqa: SIM112
    except (KeyError, ValueError):
        return 60.0


class NodeHealth:
    """Tells a node that is cut off from one that is busy, without ever making its caller wait."""

    def __init__(self) -> None:
        self.silent: set[str] = set()
        self._misses: dict[str, int] = {}
        self._asking: dict[str, threading.Thread] = {}

    def ask(self, nodes: set[str]) -> None:
        """Knock at these nodes, and at the silent ones. Answers show in ``silent`` next time."""
        self._asking = {node: t for node, t in self._asking.items() if t.is_alive()}
        self.silent = {node for node, count in self._misses.copy().items() if count >= _MISSES}
        if not (due := (nodes | self.silent) - self._asking.keys()):
            return
        addresses = node_managers()
        for node in due:
            if node in addresses:
                thread = threading.Thread(target=self._ask, args=(node, addresses[node]))
                self._asking[node], thread.daemon = thread, True
                thread.start()
            else:
                self._misses.pop(node, None)

    def missed(self, node: str) -> None:
        """It has been found not to answer."""
        self._misses[node] = _MISSES

    def _ask(self, node: str, address: Address) -> None:
        self._misses[node] = self._misses.get(node, 0) + 1 if knock(address) else 0


def node_managers() -> dict[str, Address]:
    """Where each live node's manager listens."""
    return {
        node["NodeID"]: (node["NodeManagerAddress"], node["NodeManagerPort"])
        for node in ray.nodes()
        if node["Alive"]
    }


def is_closed(address: Address) -> bool:
    """Whether nothing listens at this port of our own machine."""
    try:
        socket.create_connection(address, timeout=_REFUSAL_SECONDS).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False


def knock(address: Address, seconds: float = _CONNECT_SECONDS) -> OSError | None:
    """Why a server of Ray's does not answer, if it does not. A frozen one still lets us connect."""
    try:
        with socket.create_connection(address, timeout=seconds) as link:
            if os.environ.get("RAY_USE_TLS", "0").lower() in ("0", "false"):
                link.sendall(_HTTP2_GREETING)
                if link.recv(9)[3:4] != b"\x04":
                    raise OSError("something else than a Ray head listens there")
    except OSError as error:
        return error
    return None
