"""The journal: an append-only file of checksummed records, each a JSON header and some arrays."""

import contextlib
import json
import mmap
import os
import struct
import time
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.store.local.files import damaged, writing

_MARK = b"RSJ1"
_FRAME = struct.Struct("<4sQI")  # the mark, the body's length and its CRC-32
_SYNC_SECONDS = 1.0
_KINDS = {"u": "<u4", "f": "<f8", "b": "u1"}

Record = tuple[dict[str, Any], list[NDArray[Any]]]


class Reader:
    """Iterates over the records. Afterwards ``length`` is where the last whole one ends.

    Bad bytes with no good record after them are a torn tail, and are left out. Bad bytes before
    a good record, or within the ``sealed`` length that a result vouches for, are damage.
    """

    def __init__(self, path: Path, sealed: int = 0, run: Path | str | None = None) -> None:
        self._path, self._sealed, self._run = path, sealed, run
        self.length = 0

    def __iter__(self) -> Iterator[Record]:
        if not self._path.exists() or not self._path.stat().st_size:
            return
        with (
            self._path.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
        ):
            while (body := _body(data, self.length)) is not None:
                self.length += _FRAME.size + len(body)
                yield _decode(body)
            if self.length < self._sealed <= len(data) or _record_follows(data, self.length):
                how = f"the record at byte {self.length:,} fails its checksum"
                raise damaged(self._path, how, self._run)


def salvage(path: Path) -> Iterator[tuple[dict[str, Any], bytes, bool]]:
    """Every good record: its header, all its bytes, and whether damage comes before it."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at, after_damage = 0, False
        while 0 <= at < len(data):
            if (body := _body(data, at)) is None:
                at, after_damage = data.find(_MARK, at + 1), True
            else:
                start, at = at, at + _FRAME.size + len(body)
                yield _decode(body)[0], data[start:at], after_damage


def _body(data: mmap.mmap, at: int) -> bytes | None:
    start = at + _FRAME.size
    if start > len(data):
        return None
    mark, length, checksum = _FRAME.unpack(data[at:start])
    if mark != _MARK or not 0 < length <= len(data) - start:
        return None
    body = data[start : start + length]
    return body if zlib.crc32(body) == checksum else None


def _record_follows(data: mmap.mmap, at: int) -> bool:
    while (at := data.find(_MARK, at + 1)) >= 0:
        if _body(data, at) is not None:
            return True
    return False


def _decode(body: bytes) -> Record:
    at = body.index(b"\n") + 1
    header = json.loads(body[:at])
    arrays = []
    for kind, length in header["arrays"]:
        arrays.append(np.frombuffer(body, _KINDS[kind], length, at))
        at += arrays[-1].nbytes
    return header, arrays


class Writer:
    """Appends after the first ``length`` bytes. A record reaches the system at once."""

    def __init__(self, path: Path, length: int) -> None:
        self._path = path
        with writing(path):
            self._file = path.open("ab", buffering=0)
            self._file.truncate(length)
        self._synced = time.monotonic()
        self._dirty = False
        self._waiting: tuple[dict[str, Any], Sequence[NDArray[Any]]] | None = None

    def ahead_of_next(self, header: dict[str, Any], arrays: Sequence[NDArray[Any]]) -> None:
        """Append this record only if another follows."""
        self._waiting = header, arrays

    def append(self, header: dict[str, Any], arrays: Sequence[NDArray[Any]]) -> None:
        if (waiting := self._waiting) is not None:
            self._waiting = None
            self.append(*waiting)
        kinds = [
            "f" if a.dtype.kind == "f" else "b" if a.dtype == np.uint8 else "u" for a in arrays
        ]
        arrays = [array.astype(_KINDS[kind]) for array, kind in zip(arrays, kinds, strict=True)]
        header = {**header, "arrays": list(zip(kinds, map(len, arrays), strict=True))}
        body = b"".join([json.dumps(header).encode(), b"\n", *(a.tobytes() for a in arrays)])
        rest = memoryview(_FRAME.pack(_MARK, len(body), zlib.crc32(body)) + body)
        with writing(self._path):
            while rest:
                rest = rest[self._file.write(rest) :]
        self._dirty = True

    def sync(self, *, now: bool = False) -> None:
        """Have the disk take what was appended, against a loss of power; once a second at most."""
        if self._dirty and (now or time.monotonic() - self._synced > _SYNC_SECONDS):
            with writing(self._path):
                os.fsync(self._file.fileno())
            self._synced, self._dirty = time.monotonic(), False

    def close(self) -> None:
        with contextlib.closing(self._file):
            self.sync(now=True)
