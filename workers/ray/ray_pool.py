"""The pool of simulation actors: it follows the cluster's nodes, and replaces workers that fail."""

import contextlib
import functools
import itertools
import pickle
import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

import ray
from ray.exceptions import OutOfMemoryError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from workers.errors import ModelError, RunError, plain
from workers.pool import QUICK_START_SECONDS, Event, Log
from workers.ray import cluster
from workers.ray.actor import LaneActor, Overdue, SimulationActor
from workers.ray.nodes import Nodes
from workers.ray.sharing import Neighbours
from workers.ray.shipper import Shipper
from workers.ray.staffing import ClusterState, Planner, Post, Staffing
from workers.ray.worker import Worker, stranded
from workers.ship.package import Package
from workers.task import Batch, Loss, Task

_SURVEY_SECONDS = 0.5
_FAILED_STARTS = 4  # in a row, for each worker wanted
_CANCEL_SECONDS = 3.0  # for an async model's calls to clear up, before their worker is ended
_PLACING = {"scheduling_strategy", "placement_group", "label_selector", "accelerator_type"}


class RayPool:
    """Ray's threads only put answers on a queue; all else happens in the caller's thread."""

    concurrent = True

    def __init__(self, package: Package, staffing: Staffing, log: Log = lambda *_: None) -> None:
        self.size = 0
        self.notice = ""
        self._staffing, self._shipper, self._log = staffing, Shipper(package), log
        self._nodes = Nodes(log)
        holds = {} if staffing.remote is not None else staffing.need
        self._options = cluster.options_for(holds) | staffing.actor
        self.lanes = staffing.concurrency or 1
        self._most = staffing.concurrency or 2  # tasks that a worker holds
        self._actor = ray.remote(LaneActor if staffing.concurrency else SimulationActor)
        if staffing.concurrency:  # one thread collects, and the other takes all else in order
            self._options["max_concurrency"] = 2
        self._workers: dict[Worker, None] = {}  # oldest first
        # The workers that are open to tasks: with a free lane, and with room to queue one.
        self._by_load: tuple[dict[Worker, None], ...] = ({}, {})
        self._answers: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._events: list[Event] = []
        self._owed: set[Task] = set()
        self._stranded: deque[tuple[Task, Worker]] = deque()  # on a node that does not answer
        self._neighbours = None if staffing.fixed else Neighbours()
        self._hired = self._failed_starts = 0
        self._seconds_of_departed = 0.0
        self._surveyed = time.monotonic()
        self._planner = Planner(staffing, self._surveyed)
        self._survey()

    @property
    def idle(self) -> int:
        if self.lanes == 1:
            return len(self._by_load[0])
        return sum(self.lanes - len(worker.tasks) for worker in self._by_load[0])

    @property
    def nodes(self) -> dict[str, int]:
        names, ready = self._nodes.names, (each for each in self._workers if each.ready)
        return dict(Counter(names.get(each.node or "", "a new node") for each in ready))

    def has_room(self, depth: int) -> bool:
        return self.has_room_beside(None, depth)

    def has_room_beside(self, avoid: int | None, depth: int) -> bool:
        return any(
            worker.number != avoid or self.size == self.lanes for worker in self._open(depth)
        )

    def submit(self, task: Task) -> None:
        self._owed.add(task)
        others = (worker for worker in self._open(2) if worker.number != task.avoid)
        self._send(next(others, None) or next(self._open(2)), task)

    def abandon(self, task: Task) -> None:
        for worker in [worker for worker in self._workers if task in worker.tasks]:
            if self._staffing.concurrency:
                self._send_bundle(worker)
                worker.actor.cancel.remote(id(task))
            else:
                self._dismiss(worker, "it was held up by a replication that is not needed")

    def renew(self) -> bool:
        if self.size != self.lanes or not self.idle or self._staffing.remote is not None:
            return False
        worker = next(self._open(1))
        if (worker.ready or 0) - worker.post.hired > QUICK_START_SECONDS:
            return False
        self._dismiss(worker)
        if not self._workers:  # or else another is on its way
            self._survey()
        return True

    def wait(self, seconds: float) -> list[Event]:
        for worker in self._workers if self._staffing.concurrency else ():
            self._send_bundle(worker)
        with contextlib.suppress(queue.Empty):
            self._answers.get(timeout=seconds)()
            while True:
                self._answers.get_nowait()()
        if time.monotonic() - self._surveyed > _SURVEY_SECONDS:
            self._survey()
        while self._stranded and self._by_load[0]:
            task, holder = self._stranded.popleft()
            if task in self._owed:
                self._log("copied", f"A task of {self._name(holder)} also goes to another worker.")
                self._send(next(iter(self._by_load[0])), task)
        events, self._events = self._events, []
        return events

    def wake(self) -> None:
        self._answers.put(lambda: None)

    def worker_seconds(self) -> float:
        now = time.monotonic()
        present = sum(now - worker.ready for worker in self._workers if worker.ready is not None)
        return self.lanes * (self._seconds_of_departed + present)

    def close(self) -> None:
        if self._staffing.concurrency:
            ends = [worker.actor.close.remote() for worker in self._workers if worker.tasks]
            ray.wait(ends, num_returns=len(ends), timeout=_CANCEL_SECONDS) if ends else None
        for worker in list(self._workers):
            self._dismiss(worker)
        if self._neighbours is not None:
            self._neighbours.leave()

    def _open(self, depth: int) -> Iterator[Worker]:
        """The workers that have fewer than ``depth`` tasks, the idle ones first."""
        return itertools.chain(*self._by_load[:depth])

    def _then(self, reference: Any, worker: Worker, handle: Callable[[Worker, Any], None]) -> None:
        def settle(future: Future[Any]) -> None:
            if worker in self._workers:
                error = future.exception()
                self._lose(worker, error) if error else handle(worker, future.result())

        reference.future().add_done_callback(lambda f: self._answers.put(lambda: settle(f)))

    def _placed(self, worker: Worker, node: str) -> None:
        worker.node, limit = node, self._staffing.workers
        surplus = len(self._staying()) - limit if limit else 0
        if surplus > 0 and surplus > sum(other.node is None for other in self._workers):
            return self._dismiss(worker)
        remote = self._staffing.remote
        if self._staffing.fixed or (node == self._nodes.home and remote is None):
            shipment = self._shipper.home
        elif remote is not None:  # its tasks go to any node, so all workers pass on the same one
            shipment = self._shipper.to("")
        else:
            shipment = self._shipper.to(node)
            fetch = worker.actor.fetch.remote(shipment).future()  # counts even if the worker dies
            fetched = functools.partial(self._shipper.fetched, shipment)
            fetch.add_done_callback(lambda _: self._answers.put(fetched))
        self._then(worker.actor.load.remote(shipment, self._staffing), worker, self._loaded)

    def _loaded(self, worker: Worker, problem: str) -> None:
        if problem:
            raise ModelError(problem)
        worker.ready = time.monotonic()
        self._log("worker_gained", f"Gained {self._name(worker)}.")
        self.size += self.lanes
        self._failed_starts = 0
        if self._staffing.concurrency:
            self._then(worker.actor.collect.remote(), worker, self._collected)
        self._file(worker)

    def _staying(self) -> list[Worker]:
        return [worker for worker in self._workers if worker.node not in self._nodes.draining]

    def _name(self, worker: Worker) -> str:
        return f"worker {worker.number} on {self._nodes.names.get(worker.node or '', 'a new node')}"

    def _file(self, worker: Worker) -> None:
        """List a worker under its load, if it may be given a task."""
        for workers in self._by_load:
            workers.pop(worker, None)
        draining = worker.node in self._nodes.draining
        if (draining or worker.leaving) and not worker.tasks:
            why = "its node is draining" if draining else "it makes room for another run"
            return self._dismiss(worker, why)
        queues = len(worker.tasks) >= self.lanes
        full = len(worker.tasks) >= self._most or (queues and worker.tasks[0].alone)
        if not (full or draining or worker.leaving or worker.node in self._nodes.silent):
            self._by_load[queues][worker] = None

    def _send(self, worker: Worker, task: Task) -> None:
        if not worker.tasks:
            worker.since = time.monotonic()
        worker.tasks.append(task)
        self._file(worker)
        if self._staffing.concurrency:
            worker.unsent[id(task)] = task
        else:  # it runs its tasks in order, but Ray may report their replies in another
            reply = worker.actor.run.remote(pickle.dumps(task))
            self._then(
                reply, worker, lambda _, sent: self._finished(task, worker, pickle.loads(sent))
            )

    def _send_bundle(self, worker: Worker) -> None:
        if worker.unsent:
            self._then(
                worker.actor.start.remote(pickle.dumps(worker.unsent)), worker, lambda *_: None
            )
            worker.unsent = {}

    def _collected(self, worker: Worker, reply: bytes) -> None:
        self._then(worker.actor.collect.remote(), worker, self._collected)
        tasks = {id(task): task for task in worker.tasks}
        for number, answer in pickle.loads(reply).items():
            self._finished(tasks[number], worker, answer)

    def _finished(self, task: Task, worker: Worker, batch: Batch | Loss | str) -> None:
        if isinstance(batch, str):
            raise ModelError(batch)
        if isinstance(batch, Batch):
            batch.worker = worker.number
        worker.tasks.remove(task)
        worker.since = time.monotonic()
        self._file(worker)
        if task in self._owed:
            self._owed.remove(task)
            self._events.append((task, batch))

    def _lose(self, worker: Worker, error: BaseException) -> None:
        if isinstance(error, Overdue):
            return self._time_out(worker)
        if isinstance(error, OutOfMemoryError):
            return self._dismiss(worker, "Ray ended it for memory", "ran its node out of memory")
        if worker.ready is not None:
            return self._accuse(worker, "its process died", "killed its worker")
        self._dismiss(worker)
        counted = functools.partial(self._failed_to_start, plain(error))
        return self._nodes.inquire(worker.node or worker.post.pinned, counted, self._answers.put)

    def _failed_to_start(self, said: str, with_its_node: bool) -> None:
        self._log("start_failed", f"A worker did not start. Ray said: {said}")
        self._failed_starts += not with_its_node
        if self._failed_starts >= _FAILED_STARTS * (len(self._workers) + 1) and not self.size:
            raise RunError(
                "Workers keep dying before they can run the model. Every node needs "
                f"rs-orchestrator and the model's packages. Ray said: {said}"
            )

    def _accuse(self, worker: Worker, why: str, blame: str) -> None:
        """As ``_dismiss``, but nothing is blamed on the task if the node turns out to be lost."""

        def conclude(lost: bool) -> None:
            self._report(worker, *(("its node is gone", "") if lost else (why, blame)))

        self._remove(worker)
        node = None if self._staffing.remote is not None else worker.node  # Ray places those tasks
        self._nodes.inquire(node, conclude, self._answers.put)

    def _dismiss(self, worker: Worker, why: str = "", blame: str = "") -> None:
        """``why`` is for the log. ``blame`` says what the running task may have done."""
        self._remove(worker)
        self._report(worker, why, blame)

    def _remove(self, worker: Worker) -> None:
        del self._workers[worker]
        ray.kill(worker.actor)
        for workers in self._by_load:
            workers.pop(worker, None)
        if worker.ready is not None:
            self.size -= self.lanes
            self._seconds_of_departed += time.monotonic() - worker.ready

    def _report(self, worker: Worker, why: str, blame: str) -> None:
        if worker.ready is not None and why:
            self._log("worker_lost", f"Lost {self._name(worker)}: {why}.")
        for place, task in enumerate(worker.tasks):
            if task in self._owed and not any(task in other.tasks for other in self._workers):
                self._owed.remove(task)
                loss = Loss(blame * (place < self.lanes), min(len(worker.tasks), self.lanes) > 1)
                self._events.append((task, loss))

    def _survey(self) -> None:
        now = self._surveyed = time.monotonic()
        nodes, neighbours = self._nodes, self._neighbours
        nodes.survey()
        for worker in list(self._workers):
            if worker.node is not None and worker.node not in nodes.live:
                self._dismiss(worker, "its node is gone")
            elif worker.tasks and self._is_overdue(worker, now):
                self._time_out(worker)
        self._shipper.keep_for({"", *nodes.live})
        if len(nodes.live) > 1 or nodes.silent:
            anywhere = self._staffing.remote is not None
            self._stranded = deque(stranded(self._workers, nodes, now, anywhere=anywhere))
        usable, staying = nodes.usable, self._staying()
        free = usable if neighbours is None else cluster.free_resources()
        waiting = [worker for worker in staying if worker.node is None]
        survey = ClusterState(
            now=now,
            nodes=usable,
            free={node: free[node] for node in usable.keys() & free.keys()},
            placed=Counter(worker.node for worker in staying if worker.node is not None),
            busy=sum(bool(worker.tasks) for worker in staying),
            waiting=[worker.post for worker in waiting],
            others=[] if neighbours is None else neighbours.exchange(self._planner.holding, now),
        )
        orders = self._planner.plan(survey)
        self.notice = self._planner.notice
        for at in orders.withdraw:
            self._dismiss(waiting[at])
        for node in orders.hire:
            self._hire(node)
        ready = [worker for worker in self._workers if worker.ready is not None]
        ready.sort(key=lambda w: (w.leaving or w.node in nodes.draining, not w.tasks))
        for place, worker in enumerate(ready):
            worker.leaving = orders.most is not None and place >= orders.most
            self._file(worker)

    def _hire(self, node: str | None) -> None:
        options = dict(self._options)
        if node is not None and _PLACING.isdisjoint(self._staffing.actor):
            options["scheduling_strategy"] = NodeAffinitySchedulingStrategy(node, soft=False)
        self._hired += 1
        actor = self._actor.options(**options).remote()
        worker = Worker(actor, self._hired, Post(time.monotonic(), node))
        self._workers[worker] = None
        self._then(worker.actor.node.remote(), worker, self._placed)

    def _is_overdue(self, worker: Worker, now: float) -> bool:
        """A remote task may wait for resources, so its worker keeps the time."""
        late = now - worker.since > self._staffing.allowed(worker.tasks[0])
        return late and self._staffing.remote is None

    def _time_out(self, worker: Worker) -> None:
        what = f"did not end within timeout={self._staffing.timeout:g} s"
        self._log("timeout", f"On {self._name(worker)}, {worker.tasks[0]} {what}.")
        self._accuse(worker, "it timed out", what)
