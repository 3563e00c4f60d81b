"""Large arrays that every user may write to, and that take memory only where one does."""

import contextlib
import mmap
import os
import tempfile
import threading
import time
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_SHARED_FROM_BYTES = 2**24
_KEPT_SECONDS = 60.0  # for the node's other workers to find the file; a mapping outlives it


def private_view(file: IO[bytes]) -> mmap.mmap:
    """The file's bytes, copied on write."""
    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)


def writable(buffer: NDArray[np.uint8], scratch: Path | None, name: str) -> Any:
    """A buffer of this worker's own. A node's workers share the pages that none has written."""
    if scratch is None or buffer.nbytes <= _SHARED_FROM_BYTES:
        return buffer.copy()
    path = scratch / f"array-{name}"
    try:
        _remove_old(scratch)
        if not path.exists():
            with tempfile.NamedTemporaryFile(dir=scratch, prefix="array-") as draft:
                draft.write(buffer.data)
                draft.flush()
                with contextlib.suppress(FileExistsError):  # another worker was quicker
                    os.link(draft.name, path)
            timer = threading.Timer(_KEPT_SECONDS + 1, _remove_old, [scratch])
            timer.daemon = True
            timer.start()
        with path.open("rb") as file:
            return private_view(file)
    except OSError:
        return buffer.copy()


def _remove_old(scratch: Path) -> None:
    for path in scratch.glob("array-*"):
        with contextlib.suppress(OSError):
            if time.time() - path.stat().st_mtime > _KEPT_SECONDS:
                path.unlink()
