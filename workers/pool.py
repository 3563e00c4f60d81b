"""The interface of a pool of workers, and the pools that run the model in this process."""

import contextlib
import platform
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sized
from concurrent.futures import Future
from contextlib import AbstractContextManager
from typing import Protocol

from workers.call.global_generators import SavedStates
from workers.call.runner import Runner
from workers.call.simulation import Simulation
from workers.environment import variables_set
from workers.task import Batch, Failure, Loss, Task

Interruptible = Callable[[], AbstractContextManager[Sized]]  # wraps calls; lists their interrupts
Event = tuple[Task, Batch | Loss]
Log = Callable[[str, str], None]  # takes the kind of an event, and a sentence
QUICK_START_SECONDS = 10.0  # a worker that is ready within this is cheap to replace
_TURN, _BESIDE = threading.RLock(), list[None]()


class Pool(Protocol):
    """Runs tasks. Every task that is submitted comes back from ``wait`` once."""

    concurrent: bool  # whether tasks run while the caller does something else
    lanes: int  # tasks that a worker runs at once; below, each counts as a worker
    size: int  # workers that are ready
    notice: str  # what the user should know while waiting

    @property
    def idle(self) -> int:
        """The workers that wait for a task."""

    @property
    def nodes(self) -> dict[str, int]:
        """The workers that are ready on each machine, by its name."""

    def has_room(self, depth: int) -> bool:
        """Whether some worker has fewer than ``depth`` tasks."""

    def has_room_beside(self, avoid: int | None, depth: int) -> bool:
        """The same for another than this one, unless it is alone."""

    def submit(self, task: Task) -> None: ...

    def abandon(self, task: Task) -> None:
        """End a task by cancelling it, or else by replacing its worker. It comes back as a loss."""

    def renew(self) -> bool:
        """Replace a lone idle worker by a new process, if that is cheap. Returns if it does."""

    def wait(self, seconds: float) -> list[Event]:
        """What has come back, as soon as anything has, or ``wake`` is called."""

    def wake(self) -> None: ...

    def worker_seconds(self) -> float:
        """The time that workers have been ready, summed."""

    def close(self) -> None: ...


def uninterrupted() -> AbstractContextManager[Sized]:
    return contextlib.nullcontext(())


def pool_here(simulation: Simulation, interruptible: Interruptible = uninterrupted) -> Pool:
    """The pool that is this process. ``interruptible`` wraps calls in the calling thread."""
    return LanePool(simulation) if simulation.concurrency else LocalPool(simulation, interruptible)


def run_alone(pool: Pool, task: Task) -> Batch:
    """On a pool that has no other task. Raises ``KeyboardInterrupt`` if the model was."""
    pool.submit(task)
    while not (events := pool.wait(0.1)):
        pass
    if isinstance(answer := events[0][1], Loss):
        return Batch(failure=Failure(0, answer.what))
    if answer.interrupted:
        raise KeyboardInterrupt
    return answer


@contextlib.contextmanager
def beside_others() -> Iterator[None]:
    """Meanwhile the pools of this process take turns, as they share its global generators."""
    _BESIDE.append(None)
    try:
        yield
    finally:
        _BESIDE.pop()


def _turn() -> AbstractContextManager[object]:
    return _TURN if _BESIDE else contextlib.nullcontext()


@contextlib.contextmanager
def _lent(simulation: Simulation) -> Iterator[None]:
    """This process, to a model: with its ``env_vars``, and with the generators put back after."""
    generators = SavedStates()
    try:
        with variables_set(simulation.declared.environment):
            yield
    finally:
        generators.restore()


class LocalPool:
    """One worker: the calling thread."""

    concurrent = False
    lanes = size = 1
    idle = 0
    notice = ""

    def __init__(self, simulation: Simulation, interruptible: Interruptible) -> None:
        with _turn(), contextlib.ExitStack() as stack:
            stack.enter_context(_lent(simulation))
            self._runner = stack.enter_context(contextlib.closing(Runner(simulation)))
            self._closing = stack.pop_all()
        self._interruptible, self.nodes = interruptible, {platform.node(): 1}
        self._task: Task | None = None
        self._began = time.monotonic()

    def has_room(self, depth: int) -> bool:
        return self._task is None

    def has_room_beside(self, avoid: int | None, depth: int) -> bool:
        return self.has_room(depth)

    def submit(self, task: Task) -> None:
        self._task = task

    def abandon(self, task: Task) -> None:
        """Nothing to do, as no task runs between calls."""

    def renew(self) -> bool:
        return False

    def wait(self, seconds: float) -> list[Event]:
        task, self._task = self._task, None
        if task is None:
            return []
        with contextlib.suppress(KeyboardInterrupt), self._interruptible() as raised, _turn():
            batch = self._runner.run(task)
            # A model that swallowed the interrupt returned something that is no output.
            if len(raised) <= batch.interrupted:
                return [(task, batch)]
        return [(task, Batch(interrupted=True))]

    def wake(self) -> None:
        """Nothing to do, as ``wait`` never idles."""

    def worker_seconds(self) -> float:
        return time.monotonic() - self._began

    def close(self) -> None:
        with _turn():
            self._closing.close()


class LanePool:
    """One worker for an ``async def`` model: this process's event loop."""

    concurrent = True
    notice = ""

    def __init__(self, simulation: Simulation) -> None:
        from workers.call.lanes import Lanes

        with contextlib.ExitStack() as stack:
            stack.enter_context(_lent(simulation))
            self._lanes = stack.enter_context(contextlib.closing(Lanes(simulation)))
            self._closing = stack.pop_all()
        self.lanes = self.size = simulation.concurrency
        self.nodes = {platform.node(): 1}
        self._away: dict[Task, Future[Batch | Loss]] = {}
        self._back: queue.SimpleQueue[Task | None] = queue.SimpleQueue()
        self._began = time.monotonic()

    @property
    def idle(self) -> int:
        return self.size - len(self._away)

    def has_room(self, depth: int) -> bool:
        return self.idle > 0

    def has_room_beside(self, avoid: int | None, depth: int) -> bool:
        return self.has_room(depth)

    def submit(self, task: Task) -> None:
        self._away[task] = future = self._lanes.submit(task)
        future.add_done_callback(lambda _: self._back.put(task))

    def abandon(self, task: Task) -> None:
        self._away[task].cancel()

    def renew(self) -> bool:
        return False

    def wait(self, seconds: float) -> list[Event]:
        back = []
        with contextlib.suppress(queue.Empty):
            back.append(self._back.get(timeout=seconds))
            while True:
                back.append(self._back.get_nowait())
        futures = ((task, self._away.pop(task)) for task in filter(None, back))
        return [(task, Loss() if each.cancelled() else each.result()) for task, each in futures]

    def wake(self) -> None:
        self._back.put(None)

    def worker_seconds(self) -> float:
        return self.size * (time.monotonic() - self._began)

    def close(self) -> None:
        self._closing.close()
