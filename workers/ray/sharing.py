"""Share a cluster fairly between runs, each of which publishes the resources that it holds."""

import contextlib
import json
import uuid
from dataclasses import dataclass

from ray.experimental import internal_kv as kv

from workers.ray.cluster import Resources

_NAMESPACE = "rs-orchestrator"
_GONE_SECONDS = 10.0  # without news, after which a run no longer counts
_FORGOTTEN_SECONDS = 120.0


@dataclass(frozen=True)
class Holding:
    """One run's part of the cluster."""

    need: Resources  # of one worker
    workers: int
    short: bool  # it has less than its share


def fair_share(need: Resources, workers: int, free: Resources, others: list[Holding]) -> int:
    """The workers due to a run if what is free, or held by any run, were split evenly."""
    shares = []
    for name, amount in need.items():
        held = [other.workers * other.need[name] for other in others if name in other.need]
        total = free.get(name, 0.0) + workers * amount + sum(held)
        shares.append(int(total / (len(held) + 1) / amount + 1e-9))
    return max(min(shares), 1)


class Neighbours:
    """The other runs, as the head's key-value store shows them.

    A run counts while its entry keeps changing, so clocks need not agree and a killed run fades.
    """

    def __init__(self) -> None:
        self._key = f"run-{uuid.uuid4().hex}".encode()
        self._beat = 0
        self._seen: dict[bytes, tuple[bytes, float, bool]] = {}  # entry, since when, has it changed

    def exchange(self, own: Holding, now: float) -> list[Holding]:
        """Publish this run's holding; returns those of the runs that need the same resources."""
        self._beat += 1
        entry = json.dumps([self._beat, own.need, own.workers, own.short])
        kv._internal_kv_put(self._key, entry, namespace=_NAMESPACE)
        others, before, self._seen = [], self._seen, {}
        for key in set(kv._internal_kv_list(b"run-", namespace=_NAMESPACE)) - {self._key}:
            if not (text := kv._internal_kv_get(key, namespace=_NAMESPACE)):
                continue
            last, since, alive = before.get(key, (text, now, False))
            if text != last:
                since, alive = now, True
            self._seen[key] = text, since, alive
            if now - since > _FORGOTTEN_SECONDS:
                kv._internal_kv_del(key, namespace=_NAMESPACE)
            elif alive and now - since < _GONE_SECONDS:
                others.append(Holding(*json.loads(text)[1:4]))
        return [other for other in others if other.need.keys() & own.need.keys()]

    def leave(self) -> None:
        with contextlib.suppress(Exception):  # the entry fades anyway
            kv._internal_kv_del(self._key, namespace=_NAMESPACE)
