"""Start a run's coordinator on Ray, follow its progress, and replace it if it dies."""

import contextlib
import dataclasses
import time
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from orchestrator.run.coordinator import Coordinator, Job
from orchestrator.run.progress import Progress
from orchestrator.run.rig import Watch
from orchestrator.store.local.logs import Logs
from orchestrator.study.failures import Fault
from stopping.answer import Answer
from workers.errors import RunError, plain
from workers.ray.cluster import draining_nodes
from workers.ray.health import RayHealth, seconds_without_head

_ASKED = ("interrupted", "stopped")  # reasons to stop that cannot wait for Ray
_POLL_SECONDS = 0.2
_QUIET_SECONDS = 2.0  # without news from the coordinator, before Ray itself is suspected
_FRUITLESS_LIVES = 8  # coordinators in a row that die with nothing more stored
_LEAVING_SECONDS = 25.0  # a lost head is given up this long before Ray would end the process


def coordinate(job: Job, watch: Watch, how_to_resume: str) -> tuple[Answer, list[Fault]]:
    """Run the job to its end. Raises ``KeyboardInterrupt`` if a signal also took Ray down."""
    # On this node, so that the run's folder is a local path; with no CPU, so that it always fits.
    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    actor = ray.remote(num_cpus=0, max_concurrency=2, scheduling_strategy=here)(Coordinator)
    logs, fruitless = Logs(job.log_folder), 0
    follower = _Follower(watch, RayHealth(job.staffing.fixed), logs, how_to_resume)
    while True:
        stored = job.folder.journal_length()
        coordinator = actor.remote()
        try:
            answer = follower.follow(coordinator, job)
        except RayError as error:
            if follower.interrupted():
                raise KeyboardInterrupt from None
            follower.check_ray(time.monotonic())
            if here.node_id in draining_nodes():
                raise RunError(
                    "The node that this call runs on is draining, so Ray starts no coordinator "
                    f"there. Run it on another node. {how_to_resume}"
                ) from None
            fruitless = 0 if job.folder.journal_length() > stored else fruitless + 1
            if fruitless >= _FRUITLESS_LIVES:
                raise RunError(
                    f"The coordinator died {fruitless} times without progress; this node may be "
                    f"short of memory. Ray said: {plain(error)}"
                ) from None
            said = plain(error).strip().partition("\n")[0]
            logs.event("coordinator_replaced", f"A new coordinator goes on. Ray said: {said}")
            continue
        finally:
            with contextlib.suppress(RayError):
                if follower.headless_since is None:  # or this would wait for the head
                    ray.kill(coordinator)
        if isinstance(answer, Exception):
            raise answer
        assert isinstance(answer, tuple)
        return answer


class _Follower:
    """Passes progress one way and reasons to stop the other."""

    def __init__(self, watch: Watch, health: RayHealth, logs: Logs, how_to_resume: str) -> None:
        self._logs, self._how_to_resume = logs, how_to_resume
        self.headless_since: float | None = None
        self._watch, self._health, self._progress = watch, health, Progress()

    def follow(self, coordinator: Any, job: Job) -> Any:
        ending = coordinator.run.remote(job)
        polled = coordinator.poll.remote(self._watch(self._progress))
        heard = time.monotonic()
        while not ray.wait([ending], timeout=_POLL_SECONDS)[0]:
            if answered := ray.wait([polled], timeout=0)[0]:
                progress = ray.get(polled)
                if progress and progress.seconds != self._progress.seconds:
                    self._progress, heard = progress, time.monotonic()
            halt = self._watch(self._progress)
            if answered:
                polled = coordinator.poll.remote(halt)
            elif halt in _ASKED and not self._progress.workers:
                raise KeyboardInterrupt  # nothing has started, so there is nothing to wait for
            if time.monotonic() - heard > _QUIET_SECONDS or self.headless_since is not None:
                self.check_ray(heard)
                heard = time.monotonic()
        return ray.get(ending)

    def interrupted(self) -> bool:
        return self._watch(self._progress) in _ASKED

    def check_ray(self, heard: float) -> None:
        """``heard`` is when all was last known to be well."""
        dead = self._health.dead()
        self._check_head(heard, bool(dead))
        if self.interrupted() and (dead or not self._health.answer()):
            raise KeyboardInterrupt
        if dead:
            raise RunError(
                f"Ray's {dead} process on this machine has died; the system may have killed it "
                "for want of memory. A stored run is intact, and can be resumed."
            )

    def _check_head(self, heard: float, hopeless: bool) -> None:
        head = "The cluster's head at {}:{}".format(*self._health.head)
        if not self._health.head_is_silent():
            if self.headless_since is not None:
                self._logs.event("head_back", f"{head} answers again.")
            self.headless_since = None
            return
        patience = max(seconds_without_head() - _LEAVING_SECONDS, 0.0)
        if self.headless_since is None:
            self.headless_since = heard
            self._logs.event("head_lost", f"{head} does not answer.")
            if not hopeless and time.monotonic() - heard < patience:
                notice = f"{head} does not answer. Unless it is back within {patience:.0f} s, "
                notice += f"the run ends. {self._how_to_resume}"
                self._progress = dataclasses.replace(self._progress, notice=notice)
        if self.interrupted():
            raise KeyboardInterrupt
        if hopeless or time.monotonic() - self.headless_since >= patience:
            raise RunError(f"{head} is lost, so the run has ended. {self._how_to_resume}")
