"""``Result.forecast``: many plays for each of several deltas, summed up as a table."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from orchestrator.forecast.play import play
from orchestrator.study.pilot import Pilot
from stopping.answer import Answer
from stopping.rules.base import Stop
from stopping.rules.pgs import PCS, PGS
from stopping.validation import InputError

_PLAYS = 19  # a further one falls between the second and the last but one with probability 0.8
_MULTIPLES = (4, 2, 0.5)  # of the run's own delta
_MOST_DELTAS = 100
_TOLERANCES = ("delta", "beta", "half_width")  # what the rules call it
_NO_GROUND = (
    "There is nothing to forecast from. It takes at least three outputs of an alternative, and "
    "outputs that vary; under a learned prior, the whole first stage; and for a ranking or inner "
    "ranks, at most 5,000 alternatives."
)
_EXPLORING = (
    "The search is still exploring, and no posterior says how long that goes on. There is a "
    "forecast once its race has begun."
)


def forecast(answer: Answer, deltas: Any, seed: int) -> pd.DataFrame:
    """``answer`` is by sample."""
    if answer.search is not None and not answer.search.raced:
        raise InputError(_EXPLORING)
    pilot: Pilot | None = answer.pilot() if callable(answer.pilot) else answer.pilot
    if pilot is None:
        raise InputError(_NO_GROUND)
    own, made = pilot.settings.stop, answer.spent + answer.effort.discarded
    each = answer.effort.busy_seconds / made or math.nan  # seconds
    costs = pilot.settings.costs
    rows = []
    for stop in _usual(pilot) if deltas is None else [_with(own, one) for one in _listed(deltas)]:
        if stop == own and (answer.is_final or pilot.left is not None):
            counts = work = np.full(_PLAYS, 0.0 if answer.is_final else pilot.left)
        else:
            with threadpool_limits(1):
                plays = np.array([play(pilot, stop, [seed, j]) for j in range(_PLAYS)])
            counts = plays.sum(axis=1)
            work = counts if costs is None else plays @ costs / pilot.cost
        counts = np.ceil(np.sort(counts))
        middle, seconds = counts[_PLAYS // 2], each * float(np.median(work))
        rows.append((_delta_of(stop), middle, counts[1], counts[-2], seconds))
    table = pd.DataFrame(rows, columns=["delta", "replications", "low", "high", "cpu_seconds"])
    whole = ["replications", "low", "high"]
    return table.astype({name: np.int64 for name in whole if np.isfinite(table[name]).all()})


def _listed(deltas: Any) -> list[Any]:
    several = isinstance(deltas, Iterable) and not isinstance(deltas, str | Mapping)
    listed = list(deltas) if several else [deltas]
    if not 0 < len(listed) <= _MOST_DELTAS:
        raise InputError(f"deltas must be from 1 to {_MOST_DELTAS} numbers, such as [0.5, 0.25].")
    return listed


def _delta_of(stop: Stop | None) -> Any:
    found = (getattr(stop, name) for name in _TOLERANCES if hasattr(stop, name))
    return next(found, 0.0 if isinstance(stop, PCS) else math.nan)


def _with(own: Any, delta: Any) -> Stop:
    """The run's rule with this delta; ``PGS``, if that rule has none."""
    for name in _TOLERANCES:
        if hasattr(own, name):
            return replace(own, **{name: delta})  # type: ignore[no-any-return]
    if isinstance(own, PCS):
        return own if delta == 0 else PGS(delta, **vars(own))
    return PGS(delta)


def _usual(pilot: Pilot) -> list[Stop]:
    """The run's own rule, and then multiples of its delta or else of a present standard error."""
    own, objectives = pilot.settings.stop, pilot.settings.question.objectives
    unit, multiples = _delta_of(own), _MULTIPLES
    if not (isinstance(unit, Mapping) or unit > 0):
        spreads = (pilot.measures[name].sd if name in pilot.measures else 0 for name in objectives)
        errors = [float(f"{np.nanmedian(sd) / np.sqrt(pilot.n.max()):.1g}") for sd in spreads]
        unit = dict(zip(objectives, errors, strict=True)) if errors[1:] else errors[0]
        multiples = (4, 2, 1)
    stops = [] if own is None else [own]
    for times in multiples:
        by_name = isinstance(unit, Mapping)
        try:
            stops.append(
                _with(own, {n: times * d for n, d in unit.items()} if by_name else times * unit)
            )
        except InputError:  # such as a share of more than the whole
            continue
    if not stops:
        raise InputError("Neither the rule nor the objective suggests a delta, so give deltas.")
    return stops
