"""Looking at a run in a folder or a bucket, without writing there or reading its journal."""

import contextlib
import math
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrator.store.bucket.claims import Liveness
from orchestrator.store.bucket.client import Bucket
from orchestrator.store.bucket.index import Claim, Index, Name, last_claim
from orchestrator.store.local.files import decode_document
from orchestrator.store.local.folder import Folder
from orchestrator.watch.events import TAIL_BYTES, LoggedEvent, events_in
from stopping.validation import InputError

_EVENTS = "events.jsonl"
_CLOSE_SECONDS = 10.0  # between two listings, for what the second adds to count as new


@dataclass(frozen=True, kw_only=True)
class Glance:
    """A run at one moment. ``manifest`` and ``result`` change whenever those files do."""

    running: bool | None  # None while that cannot be told
    status: dict[str, Any] | None
    age: float | None  # of the status, in seconds
    events: list[LoggedEvent]
    manifest: object
    result: object  # None without a result.json

    @property
    def has_ended(self) -> bool:
        """With a result, which a run that was killed lacks."""
        return self.running is False and self.result is not None


class FolderFeed:
    rest = 0.2  # the least seconds between two looks

    def __init__(self, path: Path) -> None:
        self._folder = Folder(path)
        self._at_rest: object = None  # the files' stamps when the run was found not to be running

    def look(self) -> Glance:
        folder = self._folder
        stamps = self._stamps()
        if stamps[0] is None:
            raise InputError(f"There is no longer a run in {folder.path}: it has no run.json.")
        # Testing a free lock holds it for an instant. So it is tested once, and then left to a
        # resume, which shows itself by writing.
        running = stamps != self._at_rest and folder.is_running()
        self._at_rest = None if running else stamps
        manifest, result, *_ = self._stamps()  # a run writes its result before it lets go
        return Glance(
            running=running,
            status=folder.document("status.json") if running else folder.status(),
            age=folder.status_age(),
            events=events_in(self._tail()),
            manifest=manifest,
            result=result,
        )

    def _stamps(self) -> list[object]:
        names = "run.json", "result.json", "status.json", _EVENTS
        return [_stamp(self._folder.path / name) for name in names]

    def _tail(self) -> bytes:
        path = self._folder.path / _EVENTS
        with contextlib.suppress(OSError):
            if path.is_file() and not path.is_symlink():
                with path.open("rb") as file:
                    file.seek(max(file.seek(0, os.SEEK_END) - TAIL_BYTES, 0))
                    return file.read(TAIL_BYTES)
        return b""


def _stamp(path: Path) -> object:
    try:
        found = path.stat()
    except FileNotFoundError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns


class BucketFeed:
    """A look is one listing, and a request for each object that is needed and has changed."""

    def __init__(self, bucket: Bucket) -> None:
        self.rest = 0.4
        self._bucket, self._liveness = bucket, Liveness(bucket)
        self._listed = -math.inf
        self._knows_time = False  # the store's, which takes seeing an object arrive
        self._index: Index | None = None
        self._objects: dict[tuple[Name, float], bytes] = {}

    def look(self) -> Glance:
        liveness, before = self._liveness, self._liveness.names
        names, now = liveness.list(), time.monotonic()
        if now - self._listed < _CLOSE_SECONDS and names.items() - before.items():
            self._knows_time = True
        self._listed = now
        self._objects = {key: held for key, held in self._objects.items() if key in names.items()}
        newest = max((name for name in names if name.kind == "index"), default=None)
        if self._index is None or self._index.name != newest:
            self._index = Index.newest(self._bucket, names)
        if (index := self._index) is None or "run.json" not in index.files:
            raise InputError(f"There is no longer a run in {self._bucket.address}.")
        running = self._is_running()
        self.rest = 2.0 if running is False else 0.4
        status, age = self._status(index)
        return Glance(
            running=running,
            status=status,
            age=age if self._knows_time else None,
            events=events_in(self._tail(index)),
            manifest=index.files["run.json"],
            result=index.files.get("result.json"),
        )

    def _is_running(self) -> bool | None:
        if (last := last_claim(self._liveness.names)) is None:
            return False
        claim, heard = last
        lease = Claim.of(self._get(claim), self._bucket, claim).lease
        if self._liveness.since(heard) >= lease:
            return False
        return self._knows_time or None

    def _status(self, index: Index) -> tuple[dict[str, Any] | None, float | None]:
        """The index's, or one that its writer has sent since."""
        name, status, age = index.name, index.status, index.status_age
        names, later = self._liveness.names, name.of_status
        if names.get(later, -math.inf) > names.get(name, math.inf):
            with contextlib.suppress(InputError, KeyError):
                sent = decode_document(self._get(later), self._bucket.address, later.key)
                name, status, age = later, sent["status"], sent["status_age"]
        return status, None if age is None else age + self._liveness.age(name)

    def _tail(self, index: Index) -> bytes:
        tail = b""
        for part in reversed(index.files.get(_EVENTS, [])):
            if len(tail) < TAIL_BYTES:
                tail = self._get(part.name) + tail
        return tail

    def _get(self, name: Name) -> bytes:
        key = name, self._liveness.names.get(name, 0.0)
        if key not in self._objects:
            self._objects[key] = self._bucket.get(name.key) or b""
        return self._objects[key]
