"""Track which of a cluster's nodes are alive, draining, not answering or lost."""

import math
import threading
import time
from collections.abc import Callable

import ray

from workers.pool import Log
from workers.ray import cluster
from workers.ray.cluster import Resources
from workers.ray.health import NodeHealth, knock, node_managers

_OUTLIVED_SECONDS = 2.0  # a machine that shuts down may end its workers before its node manager


class Nodes:
    """As of the last ``survey``, which also logs what has changed."""

    def __init__(self, log: Log) -> None:
        self.home = ray.get_runtime_context().get_node_id()
        self.live: dict[str, Resources] = {}
        self.draining: set[str] = set()
        self.silent: set[str] = set()
        self.names: dict[str, str] = {}  # also of those that are gone
        self._log, self._health = log, NodeHealth()
        self._last_loss = -math.inf

    @property
    def usable(self) -> dict[str, Resources]:
        """Those that may be given workers and work."""
        closed = self.draining | self.silent
        return {node: has for node, has in self.live.items() if node not in closed}

    def survey(self) -> None:
        before, self.live = self.live, cluster.live_nodes()
        for node in before.keys() - self.live.keys():
            self._last_loss = time.monotonic()
            self._log("node_lost", f"Lost {self.names.get(node, 'a node')}.")
        if self.live.keys() - self.names.keys():
            for node, name in cluster.node_names().items():
                if node not in self.names:
                    self.names[node] = name
                    self._log("node_gained", f"Gained {name}.")
        draining = cluster.draining_nodes() & self.names.keys()
        for node in draining - self.draining:
            self._log("node_draining", f"Nothing more goes to {self.names[node]}: it is draining.")
        self.draining = draining

    def ask(self, doubted: set[str]) -> None:
        """Whether these are still there. It shows in ``silent`` after a later call."""
        self._health.ask(doubted)
        silent = self._health.silent & self.live.keys() & self.names.keys()
        for node in silent - self.silent:
            self._log("node_silent", f"No answer from {self.names[node]}.")
        self.silent = silent

    def inquire(
        self,
        node: str | None,
        conclude: Callable[[bool], None],
        later: Callable[[Callable[[], None]], None],
    ) -> None:
        """Find out whether a process went because its machine did, and ``conclude`` so.

        Ray reports a lost node as alive for some 11 s more, so the node must outlive the process
        and say so itself. With ``node`` unknown, all must. ``later`` runs a call in this thread.
        """
        addresses, began = node_managers(), time.monotonic()
        suspects = ({*self.live, *addresses} if node is None else {node}) - {self.home}
        lately = node is None and began - self._last_loss < _OUTLIVED_SECONDS
        if lately or not suspects or suspects - addresses.keys() or node in self.draining:
            return conclude(bool(lately or suspects))

        def first_silent() -> str | None:
            return next((each for each in suspects if knock(addresses[each])), None)

        def verdict(silent: str | None) -> None:
            if silent is not None:
                self._health.missed(silent)
                self.ask(set())
            gone = bool(suspects - cluster.live_nodes().keys())
            conclude(silent is not None or gone or node in cluster.draining_nodes())

        def wait() -> None:
            if (silent := first_silent()) is None:
                time.sleep(_OUTLIVED_SECONDS)
                silent = first_silent()
            later(lambda: verdict(silent))

        return threading.Thread(target=wait, daemon=True).start()
