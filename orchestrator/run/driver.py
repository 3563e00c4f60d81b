"""The caller's side of a run on Ray: start a coordinator, follow it, and replace it if it dies."""

import contextlib
import time
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from orchestrator.run.coordinator import Coordinator, Job
from orchestrator.run.loop import Ending, Watch
from orchestrator.run.progress import Progress
from workers.errors import RunError
from workers.health import RayHealth

_POLL_SECONDS = 0.2
_QUIET_SECONDS = 2.0  # without news from the coordinator, before Ray itself is suspected
_FRUITLESS_LIVES = 8  # coordinators in a row that die with nothing more stored


def coordinate(job: Job, watch: Watch) -> Ending:
    """Run the job to its end. Raises ``KeyboardInterrupt`` if a signal also took Ray down."""
    # On this node, so that the run's folder is a local path; with no CPU, so that it always fits.
    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    actor = ray.remote(num_cpus=0, max_concurrency=2, scheduling_strategy=here)(Coordinator)
    follower, fruitless = _Follower(watch, RayHealth(job.staffing.fixed)), 0
    while True:
        stored = job.folder.journal_length()
        coordinator = actor.remote()
        try:
            answer = follower.follow(coordinator, job)
        except RayError as error:
            if follower.interrupted():
                raise KeyboardInterrupt from None
            follower.check_ray()
            fruitless = 0 if job.folder.journal_length() > stored else fruitless + 1
            if fruitless >= _FRUITLESS_LIVES:
                raise RunError(
                    f"The coordinator died {fruitless} times without progress; this node may be "
                    f"short of memory. Ray said: {error}"
                ) from None
            continue
        finally:
            with contextlib.suppress(RayError):
                ray.kill(coordinator)
        if isinstance(answer, Exception):
            raise answer
        assert isinstance(answer, Ending)
        return answer


class _Follower:
    """Passes progress one way and reasons to stop the other."""

    def __init__(self, watch: Watch, health: RayHealth) -> None:
        self._watch, self._health, self._progress = watch, health, Progress()

    def follow(self, coordinator: Any, job: Job) -> Any:
        ending = coordinator.run.remote(job)
        polled = coordinator.poll.remote(self._watch(self._progress))
        heard = time.monotonic()
        while not ray.wait([ending], timeout=_POLL_SECONDS)[0]:
            if answered := ray.wait([polled], timeout=0)[0]:
                progress = ray.get(polled)
                if progress and progress != self._progress:
                    self._progress, heard = progress, time.monotonic()
            halt = self._watch(self._progress)
            if answered:
                polled = coordinator.poll.remote(halt)
            elif halt == "interrupted" and not self._progress.workers:
                raise KeyboardInterrupt  # nothing has started, so there is nothing to wait for
            if time.monotonic() - heard > _QUIET_SECONDS:
                self.check_ray()
                heard = time.monotonic()
        return ray.get(ending)

    def interrupted(self) -> bool:
        return self._watch(self._progress) == "interrupted"

    def check_ray(self) -> None:
        dead = self._health.dead()
        if self.interrupted() and (dead or not self._health.answer()):
            raise KeyboardInterrupt
        if dead:
            raise RunError(
                f"Ray's {dead} process on this machine has died; the system may have killed it "
                "for want of memory. A stored run is intact, and can be resumed."
            )
