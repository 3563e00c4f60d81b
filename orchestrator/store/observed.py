"""The outputs behind a stored run's result."""

from pathlib import Path

import numpy as np

from orchestrator.store import places
from orchestrator.store.identity.manifest import Manifest
from orchestrator.study.observed import Observed, by_name
from orchestrator.study.outcome import Outcome
from stopping.numerics.moments import Moments
from stopping.validation import InputError


def read_observed(run_dir: Path | str, outcome: Outcome) -> Observed:
    """The outputs that were used, without the discarded ones or those of excluded alternatives."""
    manifest = Manifest.read(places.to_read(run_dir))
    assert manifest is not None
    if manifest.folder.edition().number != outcome.edition:
        raise InputError(f"The run in {run_dir} has changed since this result. Load it again.")
    counts = outcome.columns["replications"]
    lost = outcome.columns.get("excluded", np.zeros(len(counts), np.bool_))
    settings, earlier = manifest.settings, manifest.decoded("data")
    columns = manifest.folder.read(len(counts)).columns()
    at, replication = (np.asarray(columns.pop(n), np.int64) for n in ("alternative", "replication"))
    simulated = counts if earlier is None else counts - earlier.n
    used = np.arange(len(at)) - at.searchsorted(at) < np.where(lost, 0, simulated)[at]
    if earlier is not None:
        earlier = Moments(*(np.where(lost, 0, values) for values in vars(earlier).values()))
    values = {name: np.asarray(cells[used], np.float64) for name, cells in columns.items()}
    return Observed(
        k=len(counts),
        alternative=at[used],
        replication=replication[used],
        values=by_name(
            manifest.decoded("output"), values.pop("output"), values, settings["objective"]
        ),
        paired=bool(settings["crn"]),
        earlier=earlier,
    )
