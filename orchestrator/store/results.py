"""result.json and result.parquet: how the last call of a run ended."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from orchestrator.store.identity import frames, schema
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.local import formats
from orchestrator.store.local.files import read_bytes, write_bytes, write_document
from orchestrator.study import interval
from orchestrator.study.conclusion import qualified, trusts_pairing
from stopping.aim import Tally
from stopping.answer import Answer, Column, Columns, Effort, Search, Summary

_DF = "df"  # the kind of the column that has the posterior's degrees of freedom


def write_result(manifest: Manifest, answer: Answer) -> None:
    folder, entries = manifest.folder, answer.table(model_order=True)
    columns = {name: (str(entry.kind), entry.output) for name, entry in entries.items()}
    arrays = {name: entry.values for name, entry in entries.items()}
    if answer.df is not None:
        columns[_DF], arrays[_DF] = (_DF, None), answer.df
    table = frames.to_bytes(pd.DataFrame(arrays, copy=False))
    document: dict[str, Any] = {
        **{part: schema.fields_of(answer, names) for part, names in schema.RESULT.items()},
        "tally": schema.fields_of(answer.tally, schema.TALLY),
        "effort": schema.fields_of(answer.effort, schema.EFFORT),
        "search": answer.search and schema.fields_of(answer.search, schema.SEARCH),
        "columns": list(columns.values()),
        "table_checksum": write_bytes(folder.path / "result.parquet", table),
        "settings_checksum": formats.checksum(manifest.settings),
        "journal_length": folder.journal_length(),
    }
    write_document(folder.path / "result.json", document)


def read_result(manifest: Manifest) -> Answer | None:
    """The stored result, if it is that of these settings and of the journal as it is now."""
    folder = manifest.folder
    document = folder.document("result.json")
    if (
        document is None
        or document["settings_checksum"] != manifest.as_written
        or document["journal_length"] != folder.journal_length()
    ):
        return None
    for _ in folder.records():  # so that damage is named, though the result does not need them
        pass
    table = frames.from_bytes(
        read_bytes(folder.path / "result.parquet", document["table_checksum"])
    )
    stored = formats.upgraded_result(document, list(table.columns))
    arrays = {
        tuple(key): table[name].to_numpy()
        for key, name in zip(stored["columns"], table, strict=True)
    }
    df, outputs = arrays.pop((_DF, None), None), [name for _, name in arrays if name is not None]
    intervals: dict[str, Columns] = {}
    for (kind, name), values in arrays.items():
        if name is not None and kind not in (Column.MEAN, Column.STDERR):
            intervals.setdefault(name, {})[Column(kind)] = values
    search = stored.get("search")
    delta = getattr(manifest.decoded("stop", lambda own: own), "delta", None)
    answer = Answer(
        deltas=delta if isinstance(delta, Mapping) else None,
        question=manifest.question,
        **{
            n: manifest.decode(stored[part][n])
            for part, names in schema.RESULT.items()
            for n in names.split()
        },
        tally=Tally(**stored["tally"]),
        effort=Effort(**stored["effort"]),
        columns={Column(kind): values for (kind, name), values in arrays.items() if name is None},
        outputs={name: Summary(arrays["mean", name], arrays["stderr", name]) for name in outputs},
        intervals=intervals,
        df=df,
        search=search and Search(**{name: manifest.decode(data) for name, data in search.items()}),
    )
    if stored is document:
        return answer
    guarded = not manifest.settings["assume_normal"]
    answer = replace(answer, interval=interval.of_table(answer), guarded=guarded)
    # An earlier release kept its guarantee in these cases.
    trusted = trusts_pairing(
        *(manifest.decoded(n, lambda own: own) for n in ("crn", "stop", "variances"))
    )
    return qualified(
        answer, in_doubt=bool(manifest.data and manifest.data.in_doubt), pairs_trusted=trusted
    )
