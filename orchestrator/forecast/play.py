"""One play: the run's own rule and allocation, on made-up outputs and in large rounds."""

import math, os
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.forecast.draws import Draw
from orchestrator.study.decisions import Decisions
from orchestrator.study.pilot import Pilot
from orchestrator.study.round import Replications
from stopping.arrays import Floats, Ints, ranges
from stopping.features import Feature
from stopping.numerics.executor import InProcess
from stopping.rules.base import Stop
from workers.output_table import OutputTable

_MOST = 30_000  # outputs of a play; a longer one is played again on means of batches
_GROWTH = float(os.environ.get("GR", 0.5))  # of a round, over what the play has added
_FIRST = float(os.environ.get("FI", 0.1))  # the least round, over all outputs
ROUNDS = [0]

def play(pilot: Pilot, stop: Stop, seed: Any) -> Floats:
    """The further replications of each sample, with those that it stands for; infinite if no end."""
    batch = max(int(pilot.n.sum()) * 3 // _MOST, 1)
    for _ in range(7):
        if (added := _in_batches(pilot, stop, np.random.default_rng(seed), batch)) is not None:
            return added * pilot.stands_for
        batch *= 8
    return np.full(len(pilot.n), np.inf)


def _in_batches(pilot: Pilot, stop: Stop, rng: np.random.Generator, batch: int) -> Floats | None:
    settings, across = pilot.settings, pilot.settings.across
    for name in ("alpha", "beta"):
        if hasattr(stop, name) and pilot.crowd > 1:
            stop = replace(stop, **{name: getattr(stop, name) / pilot.crowd})
    if across.finite:
        across = replace(across, count=-(-across.count // batch))
    variances = None if settings.variances is None else settings.variances / batch
    settings = replace(settings, stop=stop, across=across, variances=variances)
    draws = {n: Draw(each, pilot.n, pilot.stands_for, rng, batch) for n, each in pilot.measures.items()}
    decisions = Decisions(settings, np.arange(settings.k), InProcess(), None, sampling=True)
    n, nothing = decisions.sample.n, np.zeros(settings.k, np.int64)
    had = -(-pilot.n // batch)
    first = counts = decisions.planned.copy()
    if Feature.OWN_SAMPLING not in stop.features:
        first = counts = np.maximum(counts, had)
    last = nothing
    while counts.any():
        if (n + counts).sum() > _MOST + first.sum():
            return None
        ROUNDS[0] += 1
        at, replication = np.repeat(np.arange(len(n)), counts), ranges(n, counts)
        values = {name: draw.outputs(at, replication) for name, draw in draws.items()}
        decisions.suppose(Replications(Replications.keys_of(at, replication), OutputTable.of(values, len(at))))
        last = counts if counts is not first else nothing
        size = max(_FIRST * n.sum(), _GROWTH * (n - first).sum(), 4)
        counts = decisions.would_plan(nothing, int(size), ask_rule=True)
    added = ((n - last / 2) * batch - pilot.n).clip(0)
    return np.where((n > first) | (batch == 1), added, 0.0)
