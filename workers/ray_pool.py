"""The pool of simulation actors: it follows the cluster's nodes, and replaces workers that fail."""

import contextlib
import functools
import pickle
import queue
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import OutOfMemoryError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from workers import cluster
from workers.actor import SimulationActor
from workers.errors import ModelError, RunError
from workers.package import Package
from workers.pool import Event
from workers.shipper import Shipper
from workers.task import Loss, Task

_SURVEY_SECONDS = 0.5
_FIRST_NODE_SECONDS = 30.0  # for a node with the missing resource to join, or to be ordered
_NEXT_NODE_SECONDS = 600.0  # the same, once the cluster has shown that it can have one
_OVERDUE_SECONDS = 5.0
_FAILED_STARTS = 4  # in a row, for each worker wanted


@dataclass(frozen=True, kw_only=True)
class Staffing:
    """How many workers to keep, and on what terms."""

    workers: int | None  # None fills the cluster
    need: cluster.Resources  # of one replication
    remote: dict[str, Any] | None  # the options of a ``@ray.remote`` model
    timeout: float | None
    fixed: bool  # no node will ever join


@dataclass(eq=False)
class _Worker:
    actor: Any
    hired: float
    pinned: str | None  # the node that it must start on
    node: str | None = None
    ready: float | None = None  # since when
    tasks: list[Task] = field(default_factory=list)
    since: float = 0.0  # when its first task began


class RayPool:
    """Ray's threads only put answers on a queue; all else happens in the caller's thread."""

    concurrent = True

    def __init__(self, package: Package, staffing: Staffing) -> None:
        self.size = 0
        self.notice = ""
        self._staffing, self._shipper = staffing, Shipper(package)
        self._home = ray.get_runtime_context().get_node_id()
        holds = {} if staffing.remote is not None else staffing.need
        self._actor, self._options = ray.remote(SimulationActor), cluster.options_for(holds)
        self._workers: set[_Worker] = set()
        self._by_load: tuple[dict[_Worker, None], ...] = ({}, {}, {})  # ready, by number of tasks
        self._answers: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._events: list[Event] = []
        self._owed: set[Task] = set()
        self._failed_starts = 0
        self._longest = self._seconds_of_departed = 0.0
        self._surveyed = self._unplaced_since = time.monotonic()
        self._give_up_at = self._surveyed + _FIRST_NODE_SECONDS
        self._survey()

    def has_room(self, depth: int) -> bool:
        return any(self._by_load[:depth])

    def submit(self, task: Task) -> None:
        self._owed.add(task)
        self._send(next(iter(self._by_load[0] or self._by_load[1])), task)

    def wait(self, seconds: float) -> list[Event]:
        with contextlib.suppress(queue.Empty):
            self._answers.get(timeout=seconds)()
            while True:
                self._answers.get_nowait()()
        if time.monotonic() - self._surveyed > _SURVEY_SECONDS:
            self._survey()
        events, self._events = self._events, []
        return events

    def wake(self) -> None:
        self._answers.put(lambda: None)

    def worker_seconds(self) -> float:
        now = time.monotonic()
        present = sum(now - worker.ready for worker in self._workers if worker.ready is not None)
        return self._seconds_of_departed + present

    def close(self) -> None:
        for worker in list(self._workers):
            self._dismiss(worker)

    def _then(
        self, reference: Any, worker: _Worker, handle: Callable[[_Worker, Any], None]
    ) -> None:
        def settle(future: Future[Any]) -> None:
            if worker in self._workers:
                error = future.exception()
                self._lose(worker, error) if error else handle(worker, future.result())

        reference.future().add_done_callback(lambda f: self._answers.put(lambda: settle(f)))

    def _placed(self, worker: _Worker, node: str) -> None:
        worker.node, limit = node, self._staffing.workers
        surplus = len(self._workers) - limit if limit else 0
        if surplus > 0 and surplus > sum(other.node is None for other in self._workers):
            return self._dismiss(worker)
        remote = self._staffing.remote
        local = self._staffing.fixed or (node == self._home and remote is None)
        # A remote function's tasks go to any node, so all its workers pass on the same shipment.
        shipment = (
            self._shipper.home if local else self._shipper.to("" if remote is not None else node)
        )
        self._then(worker.actor.load.remote(shipment, remote), worker, self._loaded)

    def _loaded(self, worker: _Worker, problem: str) -> None:
        if problem:
            raise ModelError(problem)
        worker.ready = time.monotonic()
        self._by_load[0][worker] = None
        self.size += 1
        self._failed_starts = 0

    def _send(self, worker: _Worker, task: Task) -> None:
        if not worker.tasks:
            worker.since = time.monotonic()
        del self._by_load[len(worker.tasks)][worker]
        worker.tasks.append(task)
        self._by_load[len(worker.tasks)][worker] = None
        reply = worker.actor.run.remote(pickle.dumps(task))
        self._then(reply, worker, functools.partial(self._finished, task))

    def _finished(self, task: Task, worker: _Worker, reply: bytes) -> None:
        """A worker runs its tasks in order, but Ray may report their replies in another."""
        batch = pickle.loads(reply)
        if isinstance(batch, str):
            raise ModelError(batch)
        del self._by_load[len(worker.tasks)][worker]
        worker.tasks.remove(task)
        self._by_load[len(worker.tasks)][worker] = None
        worker.since = time.monotonic()
        self._longest = max(self._longest, batch.seconds)
        if task in self._owed:
            self._owed.remove(task)
            self._events.append((task, batch))

    def _lose(self, worker: _Worker, error: BaseException) -> None:
        node = worker.node or worker.pinned
        if node is not None and node not in cluster.live_nodes():
            return self._dismiss(worker)
        if worker.ready is None:
            self._failed_starts += 1
            if self._failed_starts >= _FAILED_STARTS * len(self._workers) and not self.size:
                raise RunError(
                    "Workers keep dying before they can run the model. Every node needs "
                    f"rs-orchestrator and the model's packages. Ray said: {error}"
                )
        memory = isinstance(error, OutOfMemoryError)
        self._dismiss(worker, "ran its node out of memory" if memory else "killed its worker")

    def _dismiss(self, worker: _Worker, what: str = "") -> None:
        """``what`` blames the task that was running."""
        self._workers.remove(worker)
        ray.kill(worker.actor)
        if worker.ready is not None:
            del self._by_load[len(worker.tasks)][worker]
            self.size -= 1
            self._seconds_of_departed += time.monotonic() - worker.ready
        for place, task in enumerate(worker.tasks):
            if task in self._owed and not self._held(task):
                self._owed.remove(task)
                self._events.append((task, Loss("" if place else what)))

    def _held(self, task: Task) -> int:
        return sum(task in worker.tasks for worker in self._workers)

    def _survey(self) -> None:
        now = self._surveyed = time.monotonic()
        staffing, nodes = self._staffing, cluster.live_nodes()
        for worker in list(self._workers):
            if worker.node is not None and worker.node not in nodes:
                self._dismiss(worker)
            elif worker.tasks:
                self._watch(worker, now - worker.since)
        self._shipper.keep_for({"", *nodes})
        room = cluster.room(nodes, staffing.need)
        # Actors that cannot be placed yet are what makes an autoscaler add nodes.
        wanted = staffing.workers or max(room, 1)
        if staffing.remote is not None and staffing.timeout is not None:
            wanted = min(wanted, max(room, 1))  # or a wait for resources would pass for a hang
        placed = Counter(worker.node for worker in self._workers if worker.node is not None)
        missing = max(wanted - placed.total(), 0)
        pending = [w for w in self._workers if w.node is None and w.pinned is None]
        for worker in sorted(pending, key=lambda w: -w.hired)[missing:]:
            self._dismiss(worker)
        for _ in range(missing - len(pending)):
            self._hire(None)
        if not staffing.fixed:
            free = {
                n: cluster.room({n: has}, staffing.need) - placed[n] for n, has in nodes.items()
            }
            self._fill(free, missing, now)
        self._explain(nodes, room, bool(placed), now)

    def _hire(self, node: str | None) -> None:
        options = dict(self._options)
        if node is not None:
            options["scheduling_strategy"] = NodeAffinitySchedulingStrategy(node, soft=False)
        worker = _Worker(self._actor.options(**options).remote(), time.monotonic(), node)
        self._workers.add(worker)
        self._then(worker.actor.node.remote(), worker, self._placed)

    def _fill(self, free: dict[str, int], missing: int, now: float) -> None:
        """Ray may queue an actor on a node that is cut off, while another node stands empty.

        So when actors are late, others are sent to named nodes; those that start first stay.
        """
        late = missing
        for worker in [worker for worker in self._workers if worker.node is None]:
            if worker.pinned is not None:
                if not missing or free.get(worker.pinned, 0) <= 0:
                    self._dismiss(worker)
                    continue
                free[worker.pinned] -= 1
            late -= now - worker.hired < _OVERDUE_SECONDS
        if late > 0:
            places = sorted((turn, node) for node, count in free.items() for turn in range(count))
            for _, node in places[:late]:
                self._hire(node)

    def _watch(self, worker: _Worker, running: float) -> None:
        timeout = self._staffing.timeout
        if timeout is not None:
            task = worker.tasks[0]
            # A batch may start its last replication just before its own time is up.
            if running > timeout + (task.seconds if task.count.sum() > 1 else 0):
                return self._dismiss(worker, f"did not end within timeout={timeout:g} s")
        if running > max(_OVERDUE_SECONDS, 5 * self._longest) and self._longest:
            # Ray takes a minute to give up on a node that is cut off. Replications are pure, so
            # an idle worker elsewhere may as well run the same task; the first answer counts.
            for task in worker.tasks:
                spare = next((w for w in self._by_load[0] if w.node != worker.node), None)
                if self._staffing.remote is not None:  # its tasks run on any node
                    spare = spare or next(iter(self._by_load[0]), None)
                if spare is not None and task in self._owed and self._held(task) < 3:
                    self._send(spare, task)

    def _explain(
        self, nodes: dict[str, cluster.Resources], room: int, placed: bool, now: float
    ) -> None:
        need = self._staffing.need
        if room:
            self._give_up_at = now + _NEXT_NODE_SECONDS
        if placed or not room:
            self._unplaced_since = now
        if room and placed:
            self.notice = ""
            return
        waited, why = now - self._unplaced_since, cluster.shortage(nodes, need)
        if not room and not self._staffing.fixed and cluster.is_growing():
            self._give_up_at = max(self._give_up_at, now + _FIRST_NODE_SECONDS)
        elif not room and (self._staffing.fixed or now > self._give_up_at):
            raise RunError(f"Nothing can be scheduled: {why}. Ask for less, or add such a node.")
        slow = waited > 15 and not self._staffing.fixed
        if not room or (slow and not cluster.room({"": ray.available_resources()}, need)):
            self.notice = f"Waiting for the cluster: {why}."
