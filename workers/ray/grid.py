"""Runs the pieces of an exact check as Ray tasks."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import ray
from ray.exceptions import RayError

T = TypeVar("T")

# A call is some tens of milliseconds, and a new worker process needs about a second to start.
_PAYS_CALLS = 32
_PAYS_CPUS = 4
_PATIENCE = 15.0  # seconds without any result, after which the missing ones are computed here
_REST = 120.0  # seconds without tasks after that: Ray takes a minute to give up on a cut-off node


@dataclass(eq=False)
class _Shared:
    """A value that goes to the object store once, when a task first needs it."""

    value: Any
    reference: Any = None

    def stored(self) -> Any:
        if self.reference is None:
            self.reference = ray.put(self.value)
        return self.reference


def _call(function: Callable[..., T], *arguments: Any) -> T:
    return function(*arguments)


class GridTasks:
    """The executor on Ray. Unless forced, it uses tasks only where they pay.

    Tasks ask for no CPU, so they start even while simulation actors hold them all; instead, no
    more run at a time than the cluster has CPUs. The functions are pure, so whatever a task fails
    to deliver is computed here, with the same result.
    """

    def __init__(self, force: bool) -> None:
        self._force = force
        self._resting_until = -float("inf")
        options: dict[str, Any] = {"num_cpus": 0, "scheduling_strategy": "SPREAD", "max_retries": 0}
        self._task = ray.remote(**options)(_call)

    def share(self, value: Any) -> Any:
        return _Shared(value)

    def map(
        self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]], *, heavy: bool = False
    ) -> list[T]:
        width = self._width(len(calls), heavy)
        done = self._dispatch(function, calls, width) if width else {}
        return [
            done[at]
            if at in done
            else function(*(x.value if isinstance(x, _Shared) else x for x in call))
            for at, call in enumerate(calls)
        ]

    def _width(self, calls: int, heavy: bool) -> int:
        """How many tasks to run at a time; 0 to stay in this process."""
        if (
            calls < (1 if self._force or heavy else _PAYS_CALLS)
            or time.monotonic() < self._resting_until
        ):
            return 0
        cpus = int(ray.cluster_resources().get("CPU", 0))
        if self._force:
            return max(cpus, 1)
        return cpus if cpus >= (2 if heavy else _PAYS_CPUS) else 0

    def _dispatch(
        self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]], width: int
    ) -> dict[int, T]:
        """The results that tasks deliver, by position in ``calls``."""
        task = self._task.options(name=f"grid.{function.__name__}")
        done: dict[int, T] = {}
        running: dict[Any, int] = {}
        waiting = list(reversed(range(len(calls))))
        while waiting or running:
            try:
                while waiting and len(running) < width:
                    at = waiting.pop()
                    arguments = (x.stored() if isinstance(x, _Shared) else x for x in calls[at])
                    running[task.remote(function, *arguments)] = at
                ready, _ = ray.wait(list(running), timeout=_PATIENCE)
                if not ready:
                    self._resting_until = time.monotonic() + _REST
                    for reference in running:
                        ray.cancel(reference)
                    break
                at = running.pop(ready[0])
                done[at] = ray.get(ready[0], timeout=_PATIENCE)
            except RayError:
                continue  # an error of the function's own shows again when it runs here
        return done
