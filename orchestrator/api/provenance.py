"""Record which alternatives, output and seed a table of a stored run's outputs came from.

``rs.outputs`` notes that in the frame's ``attrs``. The note is one string, because pandas copies
``attrs`` at every step and writes them to Parquet as JSON.
"""

import base64
import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.store.identity import frames
from orchestrator.store.identity.manifest import Manifest
from orchestrator.tables.layouts.account import listing
from orchestrator.tables.layouts.asking import Unclear

_NOTE = "alternatives"
_RUN = "run"
AS_THEY_ARE = f"If you mean these outputs as they are, call data.attrs.pop({_RUN!r})."


@dataclass(frozen=True)
class RunFacts:
    """What a run's outputs do not show, though their meaning depends on it."""

    conditions: int  # how many it had; 0 for none
    weights: list[float] | None  # by position, unless they were equal
    batch_means: int
    excluded: list[int]  # the alternatives with a replication that failed for good

    @classmethod
    def of(cls, data: Any) -> "RunFacts | None":
        noted = isinstance(data, pd.DataFrame) and _RUN in data.attrs
        return cls(**json.loads(data.attrs[_RUN])) if noted else None

    def note_in(self, outputs: pd.DataFrame) -> None:
        outputs.attrs[_RUN] = json.dumps(asdict(self))

    def doubts(self, data: pd.DataFrame) -> tuple[Unclear, ...]:
        """The outputs of an excluded alternative are just those before its failure."""
        among = set(data["alternative"].unique()) if "alternative" in data else self.excluded
        if not (present := [at for at in self.excluded if at in among]):
            return ()
        problem = (
            f"The run excluded alternative {listing(present)} for failing, so its outputs say "
            "nothing of its true value. Leave them out, as in "
            f"data[~data.alternative.isin({present[:8]})]. {AS_THEY_ARE}"
        )
        return (Unclear(problem),)


@dataclass(frozen=True)
class Origin:
    run_format: int
    encodings: dict[str, str]
    table: str  # the alternatives as stored, in base 64
    hashes: str  # of each one's outputs, in base 64
    firsts: str  # each one's replication 0, in base 64
    column: str  # of the output that the run stored first
    output: str | None  # the model's name for that
    seed: int

    @classmethod
    def of(cls, data: pd.DataFrame) -> "Origin | None":
        return cls(**json.loads(data.attrs[_NOTE])) if _NOTE in data.attrs else None

    def alternatives(self) -> pd.DataFrame:
        return frames.from_bytes(base64.b64decode(self.table))

    def was_renumbered(self, data: pd.DataFrame) -> bool | None:
        """Whether the user has given the outputs other positions; None if they were edited."""
        noted = np.frombuffer(base64.b64decode(self.hashes), "<u8")
        numbers = data["alternative"].to_numpy()
        if numbers.min() < 0 or numbers.max() >= len(noted):
            return True
        if self.column not in data:
            return None
        at = np.unique(numbers)
        now = _hashes(data, self.column, len(noted))[at]
        if (now == noted[at]).all():
            return False
        rows = data[data["replication"] == 0]
        firsts = np.frombuffer(base64.b64decode(self.firsts), "<f8")
        outputs, before = rows[self.column].to_numpy(), firsts[rows["alternative"].to_numpy()]
        known = firsts[np.isfinite(firsts)]
        telling = len(np.unique(known)) == len(known) and (known % 1).any()  # unlike 0 and 1
        if telling and len(rows) and np.isin(outputs, firsts).all():
            return bool((outputs != before).any())
        return True if np.isin(now, noted).all() else None


def noted(outputs: pd.DataFrame, manifest: Manifest, racers: Alternatives | None) -> pd.DataFrame:
    """A stored run's outputs, with the note. ``racers`` are the alternatives of a search."""
    column = str(outputs.columns[2])
    table, encodings = manifest.stored_frame(), manifest.document["alternatives"]["encodings"]
    if racers is not None:
        table, encodings = frames.storable(racers, manifest.started_in_format)
    hashes = _hashes(outputs, column, len(table))
    firsts, rows = np.full(len(hashes), np.nan, "<f8"), outputs[outputs["replication"] == 0]
    firsts[rows["alternative"].to_numpy()] = rows[column].to_numpy()
    origin = Origin(
        run_format=manifest.started_in_format,
        encodings=encodings,
        table=base64.b64encode(frames.to_bytes(table)).decode(),
        hashes=base64.b64encode(hashes.astype("<u8").tobytes()).decode(),
        firsts=base64.b64encode(firsts.tobytes()).decode(),
        column=column,
        output=manifest.settings["output"],
        seed=manifest.settings["seed"],
    )
    outputs.attrs[_NOTE] = json.dumps(asdict(origin))
    return outputs


def is_stored_layout(data: Any) -> bool:
    """Whether this looks like what ``rs.outputs`` returns."""
    return (
        isinstance(data, pd.DataFrame)
        and data.columns.is_unique
        and {"alternative", "replication"} <= set(data.columns)
        and ("output" in data.columns or _NOTE in data.attrs)
        and isinstance(data["alternative"].dtype, np.dtype)
        and data["alternative"].dtype.kind in "iu"
        and len(data) > 0
    )


def _hashes(outputs: pd.DataFrame, column: str, k: int) -> Any:
    """One number for each alternative's outputs, whatever the order of the rows."""
    rows = pd.util.hash_pandas_object(outputs[["replication", column]], index=False)
    sums = np.zeros(k, np.uint64)
    np.add.at(sums, outputs["alternative"].to_numpy(), rows.to_numpy())
    return sums
