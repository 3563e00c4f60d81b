"""Repairing a run: what is damaged is set aside, and all that can still be used is kept."""

import itertools
import shutil
from pathlib import Path

from orchestrator.saving import remove, replacing
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.local.files import read_bytes, writing
from orchestrator.store.local.folder import Folder
from orchestrator.store.local.journal import salvage
from orchestrator.store.local.logs import Logs
from stopping.validation import InputError

# These mean the same whatever was lost before them. A step does not: it follows from every output
# and step before it, so it is taken again. Nor do a search's outputs, as a lost record may be the
# one that says which alternatives they are of.
_SELF_CONTAINED = ("outputs",)


def repair(folder: Folder) -> str:
    """Returns what was done. If it is cut short, it can be done again."""
    with folder.locked(), folder.journal_locked():
        manifest = Manifest.read(folder)
        if manifest is None:
            raise InputError(f"There is no stored run in {folder.location}.")
        manifest.stored_frame()  # nothing can rebuild these, so their damage is named first
        with writing(folder.path):
            done = " ".join(filter(None, (_repair_result(folder), _repair_journal(folder))))
        if done:
            Logs(folder.path).event("repaired", done)
    return done or "Nothing needed repair."


def _repair_result(folder: Folder) -> str:
    name = "result.json"
    try:
        if (result := folder.document(name)) is not None:
            name = "result.parquet"
            read_bytes(folder.path / name, result["table_checksum"])
    except InputError:
        kept = (
            f", and is kept as {_keep(folder, folder.path / name)}" * (folder.path / name).exists()
        )
        remove(folder.path / "result.json")
        remove(folder.path / "result.parquet")
        return f"{name} was damaged{kept}. The result is worked out again."
    return ""


def _repair_journal(folder: Folder) -> str:
    try:
        for _ in folder.records():
            pass
        return ""
    except InputError:
        copy = _keep(folder, folder.journal)
    remove(folder.path / "result.json")
    lost, kept = folder.journal_length(), 0
    with replacing(folder.journal) as file:
        for header, record, after_damage in salvage(folder.journal):
            lost -= len(record)
            if not after_damage or header["kind"] in _SELF_CONTAINED:
                file.write(record)
                kept += "names" in header or header["kind"] == "outputs"
    return (
        f"The journal was damaged, and is kept as {copy}. {lost:,} bytes could not be read; "
        f"{kept:,} records of outputs are intact. What was lost is run again."
    )


def _keep(folder: Folder, path: Path) -> str:
    names, taken = (f"damaged-{n}-{path.name}" for n in itertools.count(1)), folder.taken_names()
    copy = path.with_name(next(name for name in names if name not in taken))
    with path.open("rb") as source, replacing(copy) as target:
        shutil.copyfileobj(source, target)
    return copy.name
