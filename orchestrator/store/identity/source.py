"""Store a copy of the model's source with its run, if the source's folder is temporary.

A Ray Job unpacks its files in Ray's temporary folder, which goes with the cluster. Only resuming
and rerunning ever unpack the copy.
"""

import getpass
import io
import os
import platform
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from pathlib import Path
from typing import Any

from orchestrator.describe import digest
from orchestrator.saving import cache_folder
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.local.files import damaged, read_bytes, writing
from stopping.text import printable
from workers.call.command import stays_within
from workers.ship.package import MAX_FILES, MAX_TOTAL_BYTES, gather

# Ray's folder for one package of a job; or ours, for one that was unpacked from a run.
_PASSING = re.compile(
    r".*[/\\](runtime_resources[/\\]\w+_files[/\\][^/\\]+|rs-orchestrator[/\\]source-\w+[/\\]\d+)"
)
_MOST_NAMED = 10


def passing_root(path: object) -> str | None:
    """The folder that will not last, if this path is within one."""
    match = _PASSING.match(os.path.abspath(str(path)))
    return match and match[0]


def keep(new: Manifest, old: Manifest | None) -> None:
    """If the command line could find the model again, but not for long."""
    about = new.document["model"]
    places = [about.get("file"), about["cwd"], *sys.path] if "cwd" in about else []
    if not (roots := list(dict.fromkeys(filter(None, map(passing_root, places))))):
        return
    before = (old and old.document.get("source")) or {}
    is_copy = all("runtime_resources" not in root for root in roots) and bool(before)
    left_out: list[str] = list(before["left_out"]) if is_copy else []
    archive, room, count = io.BytesIO(), MAX_TOTAL_BYTES, MAX_FILES
    with zipfile.ZipFile(archive, "w") as files:
        for number, root in enumerate(roots):
            for name, file in gather(root, left_out.append).items():
                if count and len(file.content) <= room:
                    room, count = room - len(file.content), count - 1
                    entry = zipfile.ZipInfo(f"{number}/{name}")  # with no time, so that it repeats
                    entry.external_attr = (file.mode & 0o777) << 16
                    files.writestr(entry, file.content, zipfile.ZIP_DEFLATED)
                else:
                    left_out.append(name)
    checksum = digest(content := archive.getvalue())
    by = before["by"] if is_copy or before.get("checksum") == checksum else _who()
    imported = list(dict.fromkeys(os.path.abspath(p) for p in sys.path if passing_root(p)))
    new.document["source"] = {"checksum": checksum, "roots": roots, "path": imported, "by": by}
    new.document["source"]["left_out"] = list(dict.fromkeys(left_out))[:_MOST_NAMED]
    new.attach(_name(checksum), content)


def unpack(manifest: Manifest) -> None:
    """If the source is gone from where it was, unpack it and lead the manifest's paths there."""
    about = manifest.document.get("source")
    if about is None or all(map(os.path.isdir, about["roots"])):
        return
    file = manifest.folder.file(Path(_name(about["checksum"])).name)
    content = read_bytes(file, about["checksum"])
    folder = cache_folder() / f"source-{digest(content)}"
    if not folder.is_dir():
        with writing(folder):
            folder.parent.mkdir(parents=True, exist_ok=True)
            draft = Path(tempfile.mkdtemp(dir=folder.parent))
            try:
                _extract(content, draft)
                if not folder.is_dir():
                    draft.rename(folder)
            except (zipfile.BadZipFile, zlib.error, ValueError) as error:
                raise damaged(file, str(error), manifest.folder.location) from None
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    homes = {root: str(folder / str(number)) for number, root in enumerate(about["roots"])}
    manifest.document = _moved(manifest.document, homes)


def missing(manifest: Manifest) -> str:
    """Says which of the job's files were too large to keep, once they are gone."""
    about = manifest.document.get("source", {})
    names = [
        printable(name)
        for name in about.get("left_out", ())
        if not any(os.path.exists(os.path.join(root, name)) for root in about["roots"])
    ]
    return f"Of the job's files, {', '.join(names)} could not be kept with the run" * bool(names)


def _extract(content: bytes, folder: Path) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as files:
        entries = files.infolist()
        if len(entries) > MAX_FILES or sum(e.file_size for e in entries) > MAX_TOTAL_BYTES:
            raise ValueError("it holds more than a run may keep")
        for entry in entries:
            if not stays_within(entry.filename):
                raise ValueError(f"its name {entry.filename!r} leads outside its folder")
            (path := folder / entry.filename).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(files.read(entry))
            path.chmod(0o755 if entry.external_attr >> 16 & 0o100 else 0o644)


def _moved(data: Any, homes: dict[str, str]) -> Any:
    if isinstance(data, dict):
        return {key: _moved(value, homes) for key, value in data.items()}
    if isinstance(data, list):
        return [_moved(value, homes) for value in data]
    if isinstance(data, str) and (match := _PASSING.match(data)) and match[0] in homes:
        return homes[match[0]] + data[match.end() :]
    return data


def _name(checksum: str) -> str:
    return f"source-{checksum}.zip"


def _who() -> str:
    try:
        return f"{getpass.getuser()} on {platform.node()}"
    except (KeyError, OSError):  # a container's user may have no name
        return f"a user of {platform.node()}"
