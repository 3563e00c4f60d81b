"""Run many calls of an ``async def`` model at once, each isolated from the others.

A *lane* runs one task at a time with an ordinary ``Runner``, in a greenlet that is put aside while
the model waits. Whenever another lane gets its turn, it finds what a process shares as it left it:
the global generators, and the objects among the alternatives. So outputs do not depend on timing.
"""

import asyncio
import contextlib
import contextvars
import time
from collections.abc import Iterator
from concurrent import futures
from typing import Any

import greenlet

from workers.call import event_loop
from workers.call.global_generators import SavedStates
from workers.call.prints import LanePrints, Prints
from workers.call.runner import Runner
from workers.call.simulation import Simulation
from workers.task import Batch, Loss, Task

CANCEL_SECONDS = 2.0  # for cancelled calls to end


class Lanes:
    """Its methods may be called from any thread but the event loop's."""

    def __init__(self, simulation: Simulation, catcher: type[Prints] = Prints) -> None:
        self._simulation, self._loop = simulation, event_loop.running()
        self._context = contextvars.copy_context()  # with the settings of NumPy and decimal
        self._room = asyncio.Semaphore(simulation.concurrency)
        self._free: list[_Lane] = []
        self._under_way: set[Any] = set()
        self._catcher, self._closing = catcher, contextlib.ExitStack()
        self.prints: Prints | None = None  # of all lanes; each takes its own at the end of its turn
        self.busy_seconds = 0.0  # in all turns so far
        self.current: _Lane | None = None  # the last to have had a turn
        self.first = asyncio.run_coroutine_threadsafe(self._build(), self._loop).result()

    def submit(self, task: Task) -> futures.Future[Batch | Loss]:
        """To cancel the future is to cancel the model's call."""
        context = self._context.copy()
        return context.run(asyncio.run_coroutine_threadsafe, self._run(task), self._loop)

    def close(self) -> None:
        """Cancel what is under way, and give it a moment to clear up."""
        try:
            asyncio.run_coroutine_threadsafe(self._close(), self._loop).result(2 * CANCEL_SECONDS)
        except TimeoutError:  # the model blocks the loop, so the next run needs another
            event_loop.running.cache_clear()
        self._closing.close()
        self.first.close()

    async def _build(self) -> Runner:
        """In the loop, where a class may make its client."""
        return Runner(self._simulation, wait_for=_wait_for)

    async def _run(self, task: Task) -> Batch | Loss:
        if task.keep_prints and self.prints is None:
            with contextlib.suppress(OSError):  # no room for a temporary file
                self.prints = self._closing.enter_context(contextlib.closing(self._catcher()))
                self._closing.enter_context(self.prints.caught())
        self._under_way.add(own := asyncio.current_task())
        try:
            async with self._room:
                lane = self._free.pop() if self._free else _Lane(self)
                try:
                    return await event_loop.InTurns(lane.run(task, self._simulation.timeout), lane)
                finally:
                    self._free.append(lane)
        finally:
            self._under_way.discard(own)

    async def _close(self) -> None:
        for task in self._under_way:
            task.cancel()
        if self._under_way:
            await asyncio.wait(self._under_way, timeout=CANCEL_SECONDS)


class _Lane:
    def __init__(self, lanes: Lanes) -> None:
        self._lanes, self._prints = lanes, LanePrints()
        self._runner = lanes.first.twin(lambda: self._prints)
        self._generators: SavedStates | None = None
        self._busy_seconds = self._turn_began = 0.0
        self._is_busy = self._keeps_prints = False

    async def run(self, task: Task, timeout: float | None) -> Batch | Loss:
        own = asyncio.current_task()
        assert own is not None
        self._is_busy, self._keeps_prints = True, task.keep_prints
        runner = greenlet.greenlet(self._runner.run)
        runner.gr_context = greenlet.getcurrent().gr_context
        try:
            awaited = runner.switch(task)
            while not runner.dead:
                resume, limit = runner.switch, asyncio.timeout(None)
                beside = self._runner.beside and self._lanes.submit(self._runner.beside)
                try:
                    async with limit:
                        with self._expiring(limit, timeout):
                            outcome = await awaited
                    if beside:
                        await asyncio.wrap_future(beside)
                except BaseException as error:
                    resume, outcome = runner.throw, error
                self._take_prints()  # before the runner assigns the prints
                # What a model returns or raises once it has been cancelled is no output.
                if limit.expired() or own.cancelling():
                    while not runner.dead:
                        _discard(runner.throw(KeyboardInterrupt))
                    if not limit.expired():
                        raise asyncio.CancelledError
                    return Loss(f"did not end within timeout={timeout:g} s")
                awaited = resume(outcome)
            return awaited  # type: ignore[no-any-return]
        finally:
            self._is_busy = self._keeps_prints = False

    @contextlib.contextmanager
    def _expiring(self, limit: asyncio.Timeout, timeout: float | None) -> Iterator[None]:
        """After so long, not counting the time for which other lanes have held up the loop."""

        def clock() -> float:
            return time.monotonic() - (self._lanes.busy_seconds - self._busy_seconds)

        def look() -> None:
            if (left := deadline - clock()) > 0:
                timers.append(loop.call_later(left, look))
            else:
                limit.reschedule(loop.time())

        if timeout is None:
            yield
            return
        loop, deadline = asyncio.get_running_loop(), clock() + timeout
        timers = [loop.call_later(timeout, look)]
        try:
            yield
        finally:
            timers[-1].cancel()

    def begin_turn(self) -> None:
        self._turn_began = time.monotonic()
        if (last := self._lanes.current) is not self:
            if last is not None and last._is_busy:
                last._generators = SavedStates()
                last._runner.arguments.copies.swap()
            if self._is_busy and self._generators is not None:
                self._generators.restore()
                self._runner.arguments.copies.swap()
            self._lanes.current = self

    def end_turn(self) -> None:
        self._take_prints()
        seconds = time.monotonic() - self._turn_began
        self._busy_seconds += seconds
        self._lanes.busy_seconds += seconds

    def _take_prints(self) -> None:
        if (shared := self._lanes.prints) is not None and shared.waiting():
            text = shared.take()
            if self._keeps_prints:
                self._prints.write(text)


def _wait_for(awaitable: Any) -> Any:
    """Called by a runner, within its greenlet."""
    return greenlet.getcurrent().parent.switch(awaitable)


def _discard(value: Any) -> None:
    if asyncio.iscoroutine(value):
        value.close()
