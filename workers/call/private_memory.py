"""Share large arrays between a node's workers through copy-on-write memory maps."""

import contextlib
import mmap
import os
import threading
import time
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_SHARED_FROM_BYTES = 2**22  # of all of a model's arrays together
_ALIGNMENT = 64
_KEPT_SECONDS = 60.0  # for the node's other workers to find the file; a mapping outlives it

_shared: list[tuple[IO[bytes], NDArray[np.uint8]]] = []  # the latest file, and where it is mapped


def private_view(file: IO[bytes], offset: int, size: int) -> memoryview:
    """So many of the file's bytes, copied on write."""
    spare = offset % mmap.ALLOCATIONGRANULARITY
    mapped = mmap.mmap(file.fileno(), size + spare, access=mmap.ACCESS_COPY, offset=offset - spare)
    return memoryview(mapped)[spare:]


def writable(buffers: list[NDArray[np.uint8]], scratch: Path | None, name: str) -> list[Any]:
    """Buffers of this worker's own. A node's workers share the pages that none has written."""
    edges = np.cumsum([0, *(-(-len(each) // _ALIGNMENT) * _ALIGNMENT for each in buffers)]).tolist()
    if scratch is not None and edges[-1] > _SHARED_FROM_BYTES:
        with contextlib.suppress(OSError):  # no room for the file
            file = _file_of(buffers, edges, scratch / f"array-{name}")
            whole = np.frombuffer(private_view(file, 0, edges[-1]), np.uint8)
            _shared[:] = [(file, whole)]
            return [whole[at : at + len(each)] for at, each in zip(edges, buffers, strict=False)]
    return [each.copy() for each in buffers]


def place_in_file(array: NDArray[Any]) -> tuple[IO[bytes], int] | None:
    """Of a contiguous array that ``writable`` gave."""
    for file, whole in _shared:
        if 0 <= (offset := array.ctypes.data - whole.ctypes.data) <= len(whole) - array.nbytes:
            return file, offset
    return None


def remove_files(scratch: Path, seconds: float = 0.0) -> None:
    """Those that are older than this."""
    for path in scratch.glob("array-*"):
        with contextlib.suppress(OSError):
            if time.time() - path.stat().st_mtime >= seconds:
                path.unlink()


def _file_of(buffers: list[NDArray[np.uint8]], edges: list[int], path: Path) -> IO[bytes]:
    """The first of a node's workers writes it, and the others wait."""
    from filelock import FileLock

    with FileLock(path.with_name("arrays.lock")):
        remove_files(path.parent, _KEPT_SECONDS)
        if not path.exists():
            with (draft := path.with_suffix(".draft")).open("wb") as file:
                for at, buffer in zip(edges, buffers, strict=False):
                    file.seek(at)
                    file.write(buffer.data)
                file.truncate(edges[-1])
            os.replace(draft, path)
            timer = threading.Timer(_KEPT_SECONDS + 1, remove_files, [path.parent, _KEPT_SECONDS])
            timer.daemon = True
            timer.start()
        return path.open("rb")
