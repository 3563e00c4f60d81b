"""Restore a stored run's settings and result if the call that resumes it is refused."""

import contextlib
from collections.abc import Iterator

from orchestrator.store.local.files import read_bytes, write_bytes
from orchestrator.store.local.folder import Folder
from stopping.validation import InputError
from workers.errors import RunError


@contextlib.contextmanager
def undone_if_refused(folder: Folder) -> Iterator[None]:
    """After an ``InputError`` a resumed run has its earlier settings again, and every output."""
    paths = [folder.path / name for name in ("run.json", "result.json")]
    length = folder.journal_length()
    before = {path: read_bytes(path) for path in paths if length and path.is_file()}
    edition = folder.edition().number if before else 0
    try:
        yield
    except InputError:
        with contextlib.suppress(InputError, RunError):
            # Records of a new edition would be misread under the old one.
            if folder.journal_length() == length or folder.edition().number == edition:
                for path, content in before.items():
                    if not path.is_file() or read_bytes(path) != content:
                        write_bytes(path, content)
        raise
