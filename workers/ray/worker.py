"""A pool's record of each worker, and the search for tasks stuck on a node that does not answer."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from workers.ray.nodes import Nodes
from workers.ray.staffing import Post
from workers.task import Task

_OVERDUE_SECONDS = 3.0  # of a task, before its node is asked whether it is still there
_MOST_COPIES = 3  # of a remote function's task, which Ray may put on the silent node again


@dataclass(eq=False)
class Worker:
    actor: Any
    number: int
    post: Post
    node: str | None = None
    ready: float | None = None  # since when
    tasks: list[Task] = field(default_factory=list)
    unsent: dict[int, Task] = field(default_factory=dict)  # of those, for its next bundle
    since: float = 0.0  # when its first task began
    leaving: bool = False  # once its tasks are done


def stranded(
    workers: Collection[Worker], nodes: Nodes, now: float, *, anywhere: bool
) -> list[tuple[Task, Worker]]:
    """Ray takes a minute to give up on a node that is cut off, so its tasks are to be copied.

    The first answer counts. A task that is merely slow would be as slow on another node.

    Args:
        anywhere: Whether a worker's tasks run on any node, as those of a remote function do.
    """
    late = [w for w in workers if w.tasks and now - w.since > _OVERDUE_SECONDS]
    nodes.ask({*nodes.live} if anywhere and late else {w.node or "" for w in late})
    stuck = dict.fromkeys(w for w in late if w.node in nodes.silent or (anywhere and nodes.silent))
    copies = Counter(task for worker in workers for task in worker.tasks)
    safe = {task for worker in workers if worker not in stuck for task in worker.tasks}
    holders = {task: worker for worker in stuck for task in worker.tasks if task not in safe}
    return [pair for pair in holders.items() if not anywhere or copies[pair[0]] < _MOST_COPIES]
