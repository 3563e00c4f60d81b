"""Plan how many workers a run should have, and on which nodes. The pool carries out the plan."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

from workers.errors import RunError
from workers.ray import cluster
from workers.ray.cluster import Resources
from workers.ray.sharing import Holding, fair_share
from workers.task import Task

_FIRST_NODE_SECONDS = 30.0  # for a node with the missing resource to join, or to be ordered
_NEXT_NODE_SECONDS = 600.0  # the same, once the cluster has shown that it can have one
_LATE_SECONDS = 5.0
_SLOW_SECONDS = 15.0  # without a worker, before the user is told
_STEADY = 6  # surveys for which resources must be free, before more remote tasks are sent


@dataclass(frozen=True, kw_only=True)
class Staffing:
    """How many workers to keep, and on what terms."""

    workers: int | None  # None takes what is free
    need: Resources  # of one replication
    remote: dict[str, Any] | None  # the options of the Ray tasks, if the model runs as such
    actor: dict[str, Any] = field(default_factory=dict)  # those of a model that is an actor class
    concurrency: int = 0  # of an ``async def`` model
    timeout: float | None
    grace: float = 0.0  # seconds beyond it, where the worker itself is to act first
    fixed: bool  # no node will ever join, and no other job

    def allowed(self, task: Task) -> float:
        """Seconds for a task, which may begin its last replication just before its time is up."""
        if self.timeout is None:
            return math.inf
        return task.runs * self.timeout + self.grace + (task.seconds if task.count.sum() > 1 else 0)


@dataclass(frozen=True)
class Post:
    """A worker that Ray has been asked for, and that has not started yet."""

    hired: float
    pinned: str | None  # the node that it must start on


@dataclass(frozen=True, kw_only=True)
class ClusterState:
    """The cluster and the pool at one moment."""

    now: float
    nodes: dict[str, Resources]  # those that may be given workers
    free: dict[str, Resources]
    placed: Counter[str]  # our workers, by node
    busy: int
    waiting: list[Post]  # oldest first
    others: list[Holding]


@dataclass
class Orders:
    hire: list[str | None] = field(default_factory=list)  # a node each; None leaves it to Ray
    withdraw: list[int] = field(default_factory=list)  # places in ``ClusterState.waiting``
    most: int | None = None  # workers beyond this many leave when their tasks end


class Planner:
    """An actor that Ray cannot place makes an autoscaler add a node, unless it is pinned to one.

    So ``workers=N`` asks for N actors anywhere, and the default pins each to a node with room.
    """

    def __init__(self, staffing: Staffing, now: float) -> None:
        self._staffing, self._need = staffing, staffing.need or {"CPU": 1.0}
        self.holding = Holding(self._need, 0, short=False)
        self.notice = ""
        self._spare: deque[int] = deque(maxlen=_STEADY)
        self._unplaced_since = now
        self._failures: set[Any] | None = None  # the autoscaler's, when it was last asked
        self._saw_room = False  # since the pool last had a worker
        self._give_up_at = now + _FIRST_NODE_SECONDS

    def plan(self, survey: ClusterState) -> Orders:
        """Raises ``RunError`` once it is clear that no worker will ever fit."""
        staffing, held = self._staffing, survey.placed.total()
        room = cluster.room(survey.nodes, self._need)
        self._explain(survey, room)
        pinned = sum(post.pinned is not None for post in survey.waiting)
        total: Counter[str] = Counter()
        for resources in survey.free.values():
            total.update(resources)
        # Workers that are starting hold resources; those that are late may be queued instead.
        holds = held + sum(survey.now - post.hired < _SLOW_SECONDS for post in survey.waiting)
        share = fair_share(self._need, holds, dict(total), survey.others)
        short = bool(room) and held < min(share, staffing.workers or share)
        self.holding = Holding(self._need, holds, short)
        most = share if any(other.short for other in survey.others) else None
        if staffing.workers or staffing.fixed:
            wanted = staffing.workers or max(room, 1)
            orders = self._anywhere(survey, wanted)
            if not staffing.fixed:
                self._second(survey, max(wanted - held, 0), orders)
            return orders
        if staffing.remote is not None:
            wanted = max(min(self._with_spare(survey), room, most or room), 1)
            orders = self._anywhere(survey, wanted)
            self._second(survey, max(wanted - held, 0), orders)
            orders.most = wanted
            return orders
        # With nothing at all to run on, one node is worth asking for.
        stuck = survey.now - self._unplaced_since > _LATE_SECONDS and not pinned
        will_yield = any(other.workers > 1 for other in survey.others)
        orders = self._anywhere(survey, int(not room or (stuck and not will_yield)))
        self._where_free(survey, room if most is None else most - held, orders)
        orders.most = most
        return orders

    def _anywhere(self, survey: ClusterState, wanted: int) -> Orders:
        missing = max(wanted - survey.placed.total(), 0)
        loose = [at for at, post in enumerate(survey.waiting) if post.pinned is None]
        return Orders([None] * (missing - len(loose)), loose[::-1][missing:])

    def _unused(self, survey: ClusterState) -> dict[str, int]:
        """The workers that each node could still take, if no other job were there."""
        return {
            node: cluster.room({node: has}, self._need) - survey.placed[node]
            for node, has in survey.nodes.items()
        }

    def _where_free(self, survey: ClusterState, most: int, orders: Orders) -> None:
        """A worker that is starting may not hold its resources yet, so it counts against them."""
        unused, starting = self._unused(survey), Counter[str]()
        for at, post in enumerate(survey.waiting):
            if post.pinned is None:
                continue
            if starting.total() < most and starting[post.pinned] < unused.get(post.pinned, 0):
                starting[post.pinned] += 1
            else:
                orders.withdraw.append(at)
        free = {
            node: min(count, cluster.room({node: survey.free.get(node, {})}, self._need))
            - starting[node]
            for node, count in unused.items()
        }
        orders.hire += _in_turns(free)[: max(most - starting.total(), 0)]

    def _second(self, survey: ClusterState, missing: int, orders: Orders) -> None:
        """Ray may queue an actor on a node that is cut off, while another node stands empty.

        So when actors are late, others are sent to named nodes; those that start first stay.
        """
        unused, late = self._unused(survey), missing - len(orders.hire)
        for at, post in enumerate(survey.waiting):
            if post.pinned is not None:
                if not missing or unused.get(post.pinned, 0) <= 0:
                    orders.withdraw.append(at)
                    continue
                unused[post.pinned] -= 1
            late -= at not in orders.withdraw and survey.now - post.hired < _LATE_SECONDS
        orders.hire += _in_turns(unused)[: max(late, 0)]

    def _with_spare(self, survey: ClusterState) -> int:
        """Workers for a remote function, whose resources are held only while its tasks run."""
        staff = survey.placed.total() + sum(post.pinned is None for post in survey.waiting)
        free = cluster.room(survey.free, self._need)
        if not staff:
            return free
        self._spare.append(free - (staff - survey.busy))
        if len(self._spare) < _STEADY or (spare := min(self._spare)) <= 0:
            return staff
        self._spare.clear()
        return staff + spare

    def _is_growing(self) -> bool:
        """Whether an autoscaler is adding nodes or trying to: only a new failure shows that."""
        pending, failures = cluster.launches()
        known, self._failures = self._failures, failures
        return pending or (known is not None and not failures <= known)

    def _explain(self, survey: ClusterState, room: int) -> None:
        now, fixed = survey.now, self._staffing.fixed
        if room:
            self._give_up_at = now + _NEXT_NODE_SECONDS
        if survey.placed or not room:
            self._unplaced_since, self._saw_room = now, False
        if room and survey.placed:
            self.notice = ""
            return
        why = cluster.shortage(survey.nodes, self._need)
        if not room and not fixed and self._is_growing():
            self._give_up_at = max(self._give_up_at, now + _FIRST_NODE_SECONDS)
        elif not room and (fixed or now > self._give_up_at):
            raise RunError(f"Nothing can be scheduled: {why}. Ask for less, or add such a node.")
        # Workers hold their resources while they start, so only what was free before tells.
        self._saw_room |= bool(cluster.room(survey.free, self._need))
        if not room or now - self._unplaced_since > _SLOW_SECONDS:
            self.notice = f"Waiting for the cluster: {why}."
            if room and self._saw_room:
                self.notice = "Waiting for the workers to start."


def _in_turns(counts: dict[str, int]) -> list[str | None]:
    """Each node as often as its count, one of each before a second of any."""
    places = sorted((turn, node) for node, count in counts.items() for turn in range(count))
    return [node for _, node in places]
