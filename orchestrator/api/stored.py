"""``load`` and ``outputs``: read a stored run, without running any of the user's code."""

import os
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.api.provenance import RunFacts, noted
from orchestrator.audit import verdicts
from orchestrator.inputs.conditions import CONDITION
from orchestrator.result import Result, make_result
from orchestrator.run.recovery import stored_answer
from orchestrator.store import places
from orchestrator.store.identity.manifest import Manifest
from orchestrator.tables.layouts.account import listing
from stopping.across import Order
from stopping.measures import UNNAMED

_MADE_UNDER = (
    "These outputs were made under several conditions. Give analyze conditions=Conditions("
    "['condition'], {!r})."
)
_OF_A_RACE = (
    "These outputs are of the alternatives that raced at the end of a search. Nothing is promised "
    "about the rest of its space."
)


def open_manifest(run_dir: str | os.PathLike[str]) -> Manifest:
    manifest = Manifest.read(places.to_read(run_dir))
    assert manifest is not None
    return manifest


def load(run_dir: str | os.PathLike[str]) -> Result:
    """The result of a stored run; of one that was killed or is still going, the result so far."""
    manifest = open_manifest(run_dir)
    seed, reading = manifest.settings["seed"], manifest.document["reading"]
    return make_result(stored_answer(manifest), manifest.alternatives(), seed, reading, manifest)


def outputs(run_dir: str | os.PathLike[str], *, failed: bool = False) -> pd.DataFrame:
    """Every output of a stored run, discarded ones too, a row each.

    The columns are ``alternative`` (a position), ``replication``, ``output``, and any other
    outputs of the model. Its ``attrs`` note which alternatives the positions stand for, so that
    ``data=`` finds them in another order too. Under constraints, a trade-off or a changed
    objective, every output goes by its own name.

    Of a search it has the outputs of the race, and not those that steered the search.

    A run with conditions also has the column ``condition``, a position among them.

    With ``failed``, the failures that ``on_error`` let pass instead: ``alternative``,
    ``replication``, ``attempt``, ``error`` and ``traceback``.
    """
    manifest = open_manifest(run_dir)
    racers = manifest.racers() if "searched" in manifest.settings else None
    stored = manifest.folder.read(manifest.settings["k"] if racers is None else racers.samples)
    if failed:
        return _with_conditions(pd.DataFrame(stored.failures.table()), manifest)
    rows, settings, across = stored.finished(), manifest.settings, manifest.decoded("across")
    values, first = rows.outputs.values, settings["output"] or UNNAMED
    first = first if first in values else min(values, default=first)
    columns: dict[str, Any] = {"alternative": rows.alternative, "replication": rows.replication}
    several = settings["constraints"] or first != (settings["objective"] or UNNAMED)
    columns[first if several and first not in columns else UNNAMED] = rows.outputs.column(first)
    for name in sorted(values.keys() - {first}):
        heading = name
        while heading in columns or heading in (UNNAMED, CONDITION * bool(across)):
            heading += "_"
        columns[heading] = values[name]
    frame = pd.DataFrame(columns, copy=False)
    excluded = sorted({at // across.width for at in stored.failures.lost_at})
    weights = None if across.weights is None else across.weights.tolist()
    RunFacts(across.count * bool(across), weights, settings["batch_means"], excluded).note_in(frame)
    if stored.failures.attempts:
        frame.attrs["caution"] = (
            "Replications failed in the run that made these outputs, so the means are conditional "
            "on success."
        )
    if excluded:
        frame.attrs["caution"] += (
            f" It excluded alternative {listing(excluded)}. Nothing is promised about an "
            "alternative that has no outputs here."
        )
    if racers is not None:
        frame.attrs["caution"] = f"{frame.attrs.get('caution', '')} {_OF_A_RACE}".lstrip()
    found = [verdict for verdict in verdicts.stored(manifest.folder) if verdict.is_fault]
    if found:  # for each output that is concerned, or "" for all
        frame.attrs["doubts"] = {n: v.note(v.only) for v in found for n in v.only or [""]}
    if across:
        frame.attrs["conditions"] = _MADE_UNDER.format(across.meaning)
    return _with_conditions(frame, manifest) if across else noted(frame, manifest, racers)


def _with_conditions(frame: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
    if across := manifest.decoded("across"):
        at, met = np.divmod(frame["alternative"].to_numpy(np.int64), across.width)
        if across.pooled:
            order = Order(across, manifest.settings["seed"])
            met = order.of(frame["replication"].to_numpy(np.int64))[0]
        frame["alternative"] = at
        frame.insert(1, CONDITION, met)
    return frame
