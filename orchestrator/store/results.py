"""result.json and result.parquet: how the last call of a run ended."""

import dataclasses
import json
from typing import Any

import pandas as pd

from orchestrator.describe import digest
from orchestrator.store.identity import codec, frames
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.local.files import read_bytes, write_bytes, write_document
from orchestrator.study.outcome import Effort, Outcome
from stopping.evidence import Tally

_APART = ("columns", "df", "tally", "observed")
_DF = "df"  # no column of an outcome has this name


def write_result(manifest: Manifest, outcome: Outcome, effort: Effort) -> None:
    folder = manifest.folder
    columns = outcome.columns | ({} if outcome.df is None else {_DF: outcome.df})
    table = frames.to_bytes(pd.DataFrame(columns, copy=False))
    names = [field.name for field in dataclasses.fields(outcome) if field.name not in _APART]
    document = {
        "outcome": {name: codec.encode(getattr(outcome, name), {}) for name in names},
        "tally": dataclasses.asdict(outcome.tally),
        "effort": dataclasses.asdict(effort),
        "table_checksum": write_bytes(folder.path / "result.parquet", table),
        "settings_checksum": _checksum(manifest.settings),
        "journal_length": folder.journal_length(),
    }
    write_document(folder.path / "result.json", document)


def read_result(manifest: Manifest) -> tuple[Outcome, Effort] | None:
    """The stored result, if it is that of these settings and of the journal as it is now."""
    folder = manifest.folder
    document = folder.document("result.json")
    if (
        document is None
        or document["settings_checksum"] != _checksum(manifest.settings)
        or document["journal_length"] != folder.journal_length()
    ):
        return None
    for _ in folder.records():  # so that damage is named, though the result does not need them
        pass
    table = frames.from_bytes(
        read_bytes(folder.path / "result.parquet", document["table_checksum"])
    )
    columns = {name: table[name].to_numpy() for name in table.columns}
    fields = {
        name: codec.decode(data, folder.path, None) for name, data in document["outcome"].items()
    }
    df = columns.pop(_DF, None)
    outcome = Outcome(**fields, columns=columns, df=df, tally=Tally(**document["tally"]))
    return outcome, Effort(**document["effort"])


def _checksum(settings: dict[str, Any]) -> str:
    return digest(json.dumps(settings, sort_keys=True))
