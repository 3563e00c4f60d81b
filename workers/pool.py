"""The interface of a pool of workers, and the pool that is just this process."""

import contextlib
import time
from collections.abc import Callable, Sized
from contextlib import AbstractContextManager
from typing import Protocol

from workers.call.global_generators import SavedStates
from workers.call.runner import Runner
from workers.call.simulation import Simulation
from workers.task import Batch, Loss, Task

Interruptible = Callable[[], AbstractContextManager[Sized]]  # wraps calls; lists their interrupts
Event = tuple[Task, Batch | Loss]
Log = Callable[[str, str], None]  # takes the kind of an event, and a sentence
QUICK_START_SECONDS = 10.0  # a worker that is ready within this is cheap to replace


class Pool(Protocol):
    """Runs tasks. Every task that is submitted comes back from ``wait`` once."""

    concurrent: bool  # whether tasks run while the caller does something else
    size: int  # workers that are ready
    notice: str  # what the user should know while waiting

    @property
    def idle(self) -> int:
        """The workers that wait for a task."""

    def has_room(self, depth: int) -> bool:
        """Whether some worker has fewer than ``depth`` tasks."""

    def has_room_beside(self, avoid: int | None, depth: int) -> bool:
        """The same for another than this one, unless it is alone."""

    def submit(self, task: Task) -> None: ...

    def abandon(self, task: Task) -> None:
        """End a task by replacing its worker. It comes back as a loss."""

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


class LocalPool:
    """One worker: the calling thread."""

    concurrent = False
    size = 1
    idle = 0
    notice = ""

    def __init__(
        self, simulation: Simulation, interruptible: Interruptible = uninterrupted
    ) -> None:
        self._callers_generators = SavedStates()
        try:
            self._runner = Runner(simulation)
        except BaseException:
            self._callers_generators.restore()
            raise
        self._interruptible = interruptible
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
        with contextlib.suppress(KeyboardInterrupt), self._interruptible() as raised:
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
        self._runner.close()
        self._callers_generators.restore()
