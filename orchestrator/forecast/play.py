"""Simulate the rest of a run once, with its own rule and allocation, on synthetic outputs."""

from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.forecast.outputs import made_up_for
from orchestrator.procedures.bounded import Range
from orchestrator.study.decisions import Decisions
from orchestrator.study.pilot import Pilot
from orchestrator.study.round import Replications
from orchestrator.study.settings import Settings
from stopping.arrays import Floats, ranges
from stopping.features import Feature
from stopping.numerics.executor import InProcess
from workers.output_table import OutputTable

_MOST = 30_000  # outputs that a play adds; a longer one is played again on means of batches
_LARGER, _TRIES = 8, 7  # each try's batches are so much larger; after the last there is no end
_OF_ADDED, _OF_ALL = 0.25, 0.05  # a round is at least these shares of the outputs


def play(pilot: Pilot, stop: Any, seed: list[int]) -> Floats:
    """The further replications of each sample and those it stands for; infinite if without end."""
    batch = max(3 * int(pilot.n.sum()) // _MOST, 1)
    for _ in range(_TRIES):
        if (added := _in_batches(pilot, stop, seed, batch)) is not None:
            return added * pilot.stands_for
        batch *= _LARGER
    return np.full(len(pilot.n), np.inf)


def _in_batches(pilot: Pilot, stop: Any, seed: list[int], batch: int) -> Floats | None:
    """None if it grows too long."""
    settings = _settings(pilot, stop, batch)
    decisions = Decisions(settings, np.arange(settings.k), InProcess(), None, sampling=True)
    if decisions.reason is not None:  # there is nothing to compare
        return np.zeros(settings.k)
    made_up = {}
    for place, (name, known) in enumerate(pilot.measures.items()):
        # Paired measures share their random numbers, which correlates them as their outputs are.
        rng = np.random.default_rng([*seed, 0 if known.rows is not None else place + 1])
        made_up[name] = made_up_for(known, pilot.n, pilot.stands_for, rng, batch)
    n, setup, had = decisions.sample.n, decisions.beliefs.setup, -(-pilot.n // batch)
    # A procedure takes its own path through the outputs that there are.
    first = np.maximum(decisions.planned, had * (Feature.OWN_SAMPLING not in stop.features))
    counts, size, overshoot = first, np.inf, np.zeros(len(n))
    unused = np.random.default_rng(seed).random()  # of the last round, had rounds been small
    while counts.any():
        if (n + counts).sum() > _MOST + max(first.sum(), had.sum()):
            return None
        at, replication = np.repeat(np.arange(len(n)), counts), ranges(n, counts)
        values = {name: each.of(at, replication) for name, each in made_up.items()}
        if getattr(stop, "bounds", None):
            values = _within(Range(stop.bounds, setup), values, pilot, batch)
        keys = Replications.keys_of(at, replication)
        decisions.suppose(Replications(keys, OutputTable.of(values)))
        overshoot = counts * unused * (counts.sum() >= size)  # unless the rule wanted just so many
        size = int(max(_OF_ALL * n.sum(), _OF_ADDED * (n - first).sum(), 4))
        counts = decisions.would_plan(0 * n, size, ask_rule=True)
        if (left := decisions.rule.left(n, setup)) is not None:
            return np.full(len(n), max(((n.sum() + left) * batch - pilot.n.sum()) / len(n), 0))
    added = ((n - overshoot) * batch - pilot.n).clip(0)
    return np.where((n > np.maximum(first, had)) | (batch == 1), added, 0.0)


def _settings(pilot: Pilot, stop: Any, batch: int) -> Settings:
    settings, across = pilot.settings, pilot.settings.across
    factors = dict.fromkeys(("alpha", "beta"), 1 / pilot.crowd) | {"cost": batch}
    if getattr(stop, "bounds", None):
        factors["delta"] = batch**0.5
    scaled = {name: getattr(stop, name) * by for name, by in factors.items() if hasattr(stop, name)}
    return replace(
        settings,
        stop=replace(stop, **scaled),
        across=replace(across, count=-(-across.count // batch)) if across.finite else across,
        variances=None if settings.variances is None else settings.variances / batch,
    )


def _within(
    bounds: Range, values: dict[str, Floats], pilot: Pilot, batch: int
) -> dict[str, Floats]:
    """Batches do not narrow the bounds, so the objective is stretched about its best instead."""
    question = pilot.settings.question
    if (known := pilot.measures.get(name := question.objective)) is not None:
        best = question.sign * np.nanmax(question.sign * known.mean[known.parent < 0])
        values[name] = best + (values[name] - best) * batch**0.5
    return {name: each.clip(*bounds.of(name)) for name, each in values.items()}
