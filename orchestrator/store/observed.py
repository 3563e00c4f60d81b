"""The outputs behind a stored run's result."""

from pathlib import Path

import numpy as np

from orchestrator.store import places
from orchestrator.store.manifest import Manifest
from orchestrator.study.observed import Observed, by_name
from stopping.arrays import Ints


def read_observed(run_dir: Path | str, counts: Ints) -> Observed:
    """The ``counts`` outputs of each alternative that were used, without the discarded ones."""
    manifest = Manifest.read(places.to_read(run_dir))
    assert manifest is not None
    settings, earlier = manifest.settings, manifest.decoded("data")
    columns = manifest.folder.read(len(counts)).columns()
    at, replication = (np.asarray(columns.pop(n), np.int64) for n in ("alternative", "replication"))
    simulated = counts if earlier is None else counts - earlier.n
    used = np.arange(len(at)) - at.searchsorted(at) < simulated[at]
    values = {name: np.asarray(cells[used], np.float64) for name, cells in columns.items()}
    return Observed(
        k=len(counts),
        alternative=at[used],
        replication=replication[used],
        values=by_name(manifest.decoded("output"), values.pop("output"), values),
        paired=bool(settings["crn"]),
        earlier=earlier,
    )
