"""Putting a package and its files in Ray's object store, for workers to fetch."""

import functools
from typing import Any

import ray

from workers.ship.package import Files, Package, gather

Shipment = tuple[Any, Any]  # references to the package, and to its files if they are needed


class Shipper:
    """Ray fetches an object from any node that has it, and waits long for one that is cut off.

    So a shipment is handed out only until a node has fetched it. Nodes that arrive together share
    it; a later one gets a new one, which no node has but this one.
    """

    def __init__(self, package: Package) -> None:
        self._package = package
        self._by_node: dict[str, Shipment] = {}
        self._latest: Shipment | None = None

    @functools.cached_property
    def home(self) -> Shipment:
        """For workers on this node."""
        return ray.put(self._package), None

    def to(self, node: str) -> Shipment:
        if node not in self._by_node:
            if self._latest is None:
                self._latest = ray.put(self._package), ray.put(self._files) if self._files else None
            self._by_node[node] = self._latest
        return self._by_node[node]

    def fetched(self, shipment: Shipment) -> None:
        """Another node has it now, or may have."""
        if shipment is self._latest:
            self._latest = None

    def keep_for(self, nodes: set[str]) -> None:
        """Let go of the shipments of all other nodes."""
        self._by_node = {node: self._by_node[node] for node in nodes & self._by_node.keys()}

    @functools.cached_property
    def _files(self) -> Files:
        return gather(self._package.folder) if self._package.folder else {}
