"""Turn a run's path or bucket address into its ``Folder``."""

import os
import warnings
from pathlib import Path

from orchestrator.saving import as_typed, is_address
from orchestrator.store.bucket.client import Bucket
from orchestrator.store.bucket.index import FOLDER
from orchestrator.store.bucket.mirror import Mirrored
from orchestrator.store.bucket.remote import Remote
from orchestrator.store.local.folder import Folder
from stopping.validation import InputError

Place = str | os.PathLike[str]


def to_write(place: Place, *, existing: bool = False) -> Folder:
    found = find(place)
    if isinstance(found, Path):
        return Folder.existing(found) if existing else Folder(found)
    return Mirrored(found)


def to_read(place: Place) -> Folder:
    """Of a run that exists."""
    found = find(place)
    if isinstance(found, Path):
        return Folder.existing(found)
    folder = Remote(found)
    if not folder.has_run():
        found.require()
        inside = sorted(found.list().keys() - {FOLDER})
        hint = f"It holds {', '.join(inside[:5])}." if inside else "Check the bucket and the name."
        raise InputError(f"There is no stored run in {found.address}. {hint}")
    return folder


def find(place: Place) -> Path | Bucket:
    """Where a run is or would be. It asks no store."""
    path = Path(place).expanduser().absolute()
    is_here = os.path.isfile(path / "run.json")
    if not is_address(place):
        copied = not is_here and any(path.glob(f"{FOLDER}/index.*"))
        return Bucket.copied_to(path) if copied else path
    if is_here:  # the first release took an address for a path
        warnings.warn(f"Using the run in the local folder {path}, not a bucket.", stacklevel=4)
        return path
    return Bucket.at(as_typed(place))
