"""``rerun``: run one replication again, in this process."""

import contextlib
from typing import Any

import numpy as np

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.conditions import Conditions, under
from orchestrator.model.binding import bind
from orchestrator.study.settings import calls_in_a_mean
from stopping.across import Across
from stopping.question import Question
from stopping.statistics import is_statistic, parse
from stopping.validation import InputError, whole
from workers.call.outputs import Asked
from workers.designs import EXPLORING
from workers.errors import ModelError
from workers.pool import pool_here, run_alone
from workers.task import Task


def rerun(
    model: Any,
    alternatives: Any,
    alternative: int,
    replication: int,
    *,
    seed: int,
    crn: bool | str = False,
    objective: str | None = None,
    batch_means: int = 1,
    stream: int | None = None,
    attempt: int = 0,
    conditions: Conditions | None = None,
    condition: int | None = None,
) -> float:
    """Run one replication of a run again, in this process, and return its output.

    ``alternative`` is a position. An exception of the model is raised as it is, for a debugger.
    ``stream`` is for a search, or a run whose alternatives have changed; an error gives it.
    ``attempt`` is for ``on_error="skip"``: attempt 1 took the place of attempt 0, and so on.
    ``conditions`` are the run's. Under "each" and "worst", ``condition`` is a position among them.
    """
    table = under(Alternatives.of(alternatives), conditions)
    position, number = whole("alternative", alternative, 0), whole("replication", replication, 0)
    if position >= len(table):
        raise InputError(f"There is no alternative {position}; the last is {len(table) - 1}.")
    position = _sample(table.across, position, number, condition)
    name = Question.of("maximize", objective, named=None).objective
    names = [name]
    with contextlib.suppress(InputError):  # for a statistic, it is the first output that it reads
        names += parse(name).outputs[: is_statistic(name)]
    simulation = bind(
        model,
        table,
        seed=whole("seed", seed, 0),
        crn=crn,
        asked=Asked((), tuple(names)) if names[1:] else Asked((name,)),
        batch_means=calls_in_a_mean(batch_means),
        concurrency=1,
    ).simulation
    if simulation.draws_by_block:
        raise InputError(
            "A vectorised model draws one stream for a whole block, so a row cannot be run alone. "
            "Resume the run with workers=0: it goes straight to a block that failed."
        )
    task = Task(np.array([position]), np.array([number]), np.array([1]), 0.0)
    if (passed := whole("attempt", attempt, 0)) and simulation.batch_means > 1:
        task.on_error = "skip"  # each call is tried again by itself, so all of them are made
    else:
        task.attempt = passed
    task.streams = None if stream is None else np.array([whole("stream", stream, EXPLORING)])
    with contextlib.closing(pool_here(simulation)) as pool:
        batch = run_alone(pool, task)
    if (failure := next(iter(batch.dropped.get(0, [])[passed:]), batch.failure)) is not None:
        raise failure.cause or ModelError(
            f"The model {failure.what}\n\n{failure.traceback}".strip()
        )
    if not batch.outputs.values.keys() & names:
        raise ModelError(f"The model returned {list(batch.outputs.values)}, and not {names[-1]!r}.")
    return float(batch.outputs.first_of(names)[0])


def _sample(across: Across, alternative: int, replication: int, condition: int | None) -> int:
    if (condition is not None) != across.apart:
        raise InputError(
            "Give condition (--condition) if the run's across is 'each' or 'worst', and only then."
        )
    if across.finite and replication >= across.count:
        raise InputError(f"There is no replication {replication} of {across.words}.")
    if condition is not None and whole("condition", condition, 0) >= across.count:
        raise InputError(f"There is no condition {condition}; the last is {across.count - 1}.")
    return alternative * across.width + int(condition or 0)
