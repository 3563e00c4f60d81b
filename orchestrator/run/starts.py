"""Schedule the replications of a program that makes several each time it starts (``per_call``).

Of the replications that one start makes, only the first that lacks an output is sent. Its task is
stretched to the end of the start, and the further outputs wait for the rounds that will plan them.
"""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from orchestrator.study.round import Replications, Round
from stopping.arrays import Ints
from workers.task import Batch, Task


def leading(round_: Round, rounds: Iterable[Round], size: int) -> Ints:
    """Its rows that wait, and follow no other of their start that does in any of ``rounds``."""
    waiting = np.concatenate([each.keys(np.flatnonzero(each.outputs.waiting)) for each in rounds])
    keys = round_.keys(rows := np.flatnonzero(round_.outputs.waiting))
    leads: Ints = rows[(Replications.parts_of(keys)[1] % size == 0) | ~np.isin(keys - 1, waiting)]
    return leads


def stretch(task: Task, size: int) -> None:
    """A task of one replication, to the end of its start. A later attempt is for that one alone."""
    if not task.attempt:
        task.count, task.seconds = size - task.first % size, math.inf


def split(task: Task, batch: Batch) -> tuple[Batch, Ints, Batch]:
    """The replication that a stretched task was sent for; and the keys and outputs of the rest.

    A failure among the rest is left out: that replication is sent itself once it is planned.
    """
    rest = batch.after(1)
    keys = Replications.keys_of(task.alternative, task.first + 1) + np.arange(len(rest.outputs))
    return dataclasses.replace(batch.first(1, batch.seconds), failure=None), keys, rest


def following(key: int, rounds: Iterable[Round], size: int) -> tuple[Round, Ints] | None:
    """The first row that still waits after this replication, within its start."""
    keys = np.arange(key + 1, key + size - int(Replications.parts_of(np.array(key))[1]) % size)
    for round_ in rounds:
        rows = round_.find(keys)[1]
        if len(rows := rows[round_.outputs[rows].waiting]):
            return round_, rows[:1]
    return None
