"""Sending what has changed in a run's folder to its bucket."""

import contextlib
import fnmatch
import io
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from orchestrator.describe import digest
from orchestrator.store.bucket.client import Bucket
from orchestrator.store.bucket.index import PLAIN_NAME, Claim, Index, Listing, Name, Part
from orchestrator.store.local.files import encode_document
from orchestrator.store.local.folder import Folder
from workers import command_lines

LOGS = ("events.jsonl", "events.old.jsonl", "model.log")
_DAMAGED = "damaged-*"  # kept for people to look at; no index lists them
_LOCAL = ("*.lock", "*.holder", "stop", "status.json")
_PART_BYTES = 8 << 20
_TAIL_BYTES = 32 << 20  # of a growing journal are compared again, as a torn record may be cut off
_GROWTH = 1.25  # of a log between its readable copies, which so add up to 5 times its length

_Stamp = tuple[int, int, int]  # a file's inode, length and time


class Uploader:
    def __init__(self, bucket: Bucket, folder: Folder, name: Name, claim: Claim) -> None:
        self._bucket, self._folder, self._claim = bucket, folder, claim
        self._claim_name = self._last = name
        self.indexes: list[Index] = []  # the last two; a reader may still be fetching the older
        self._stamps: dict[str, _Stamp] = {}
        self._bad: set[Name] = set()
        self._undeleted: set[Name] = set()
        self._copied: dict[str, _Stamp] = {}
        self._heard = time.monotonic()

    def begin(self, index: Index, bad: set[Name], *, fetched: bool) -> None:
        """``fetched`` is whether the folder is a copy of ``index``, and not ahead of it."""
        self.indexes, self._bad = [index], bad
        if fetched:
            self._stamps = {path.name: _stamp(path.stat()) for path in self._paths()}

    def send(self, names: Listing, *, last: bool = False) -> None:
        """``names`` was just listed, and showed no later writer."""
        with self._opened() as (files, stamps):
            if "run.json" not in files:
                return self._claim.write(self._bucket, self._claim_name)
            status, age = self._folder.status(), self._folder.status_age()
            parts = {
                name: self._send_file(name, file, stamps, names)
                for name, file in files.items()
                if not _matches(name, (_DAMAGED,))
            }
            index = Index(self._next("index"), parts, status, age)
            index.write(self._bucket)
            self.indexes, self._heard = [*self.indexes[-1:], index], time.monotonic()
            self._stamps |= {name: stamps[name] for name in parts}
            for name, file in files.items():
                if name in LOGS or name not in parts:
                    self._copy(name, file, stamps[name], last=last)

    def send_status(self) -> None:
        """The status alone, in one request. The next index has it too, and the sweep deletes it."""
        status, age = self._folder.status(), self._folder.status_age()
        if self.indexes and status is not None and status != self.indexes[-1].status:
            content = encode_document({"status": status, "status_age": age}, indent=None)
            self._bucket.put(self._claim_name.of_status.key, content)

    def sweep(self, names: Listing) -> None:
        """Delete what is older than the last index, and not needed by it or by the one before.

        It raises at the first failure. That object comes last next time, so it holds up no other.
        """
        if self.indexes and self.indexes[-1].name[:2] == self._claim_name[:2]:
            needed = {self._claim_name}.union(*(index.names for index in self.indexes))
            spare = names.keys() - needed
            for name in sorted(spare, key=lambda n: (n in self._undeleted, n.kind != "index")):
                asked = name.kind == "stop" and name[:2] == self._claim_name[:2]
                if name < self.indexes[-1].name and not asked:
                    self._undeleted.add(name)
                    self._bucket.delete(name.key)
                    self._undeleted.remove(name)
                    self._stay_heard()

    def _send_file(
        self, name: str, file: BinaryIO, stamps: dict[str, _Stamp], names: Listing
    ) -> list[Part]:
        old = self.indexes[-1].files.get(name, []) if self.indexes else []
        sound = {part.name for part in old if part.name in names} - self._bad
        lost = {part.name for part in old} - sound - self._bad
        before, now = self._stamps.get(name), stamps[name]
        if before == now and old and not lost:
            return old
        # A journal that is still the same file, of the same run.json, has changed only at its end.
        grown = before and before[0] == now[0] and self._stamps["run.json"] == stamps["run.json"]
        trusted = sum(part.length for part in old) - _TAIL_BYTES if grown else 0
        parts, at = [], 0
        for part in old:
            file.seek(at)
            end = at + part.length
            if part.name not in sound or end > now[1]:
                break
            if end > trusted and digest(file.read(part.length)) != part.digest:
                break
            parts.append(part)
            at = end
        # Small parts are sent again with the new bytes, so that there are never many of them.
        while parts and parts[-1].length <= min(2 * (now[1] - at), _PART_BYTES // 2):
            at -= parts.pop().length
        file.seek(at)
        while content := file.read(min(_PART_BYTES, now[1] - at)):
            parts.append(Part(self._next(name), len(content), digest(content)))
            self._bucket.put(parts[-1].name.key, content)
            at += len(content)
            self._stay_heard()
        return parts

    def _copy(self, name: str, file: BinaryIO, now: _Stamp, *, last: bool) -> None:
        """Send a file whole and under its own name, for people to read."""
        before = self._copied.get(name)
        grew_little = before and before[0] == now[0] and now[1] < _GROWTH * before[1]
        if before != now and (last or not grew_little):
            file.seek(0)
            self._bucket.put(name, file.read(now[1]))
            self._copied[name] = now
            self._stay_heard()

    def _stay_heard(self) -> None:
        if time.monotonic() - self._heard > self._claim.lease / 3:
            self._claim.write(self._bucket, self._claim_name)
            self._heard = time.monotonic()

    def _next(self, kind: str) -> Name:
        self._last = self._last._replace(number=self._last.number + 1, kind=kind)
        return self._last

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[dict[str, BinaryIO], dict[str, _Stamp]]]:
        """The files as they all were at one moment, as a kill would have left them."""
        while True:
            with contextlib.ExitStack() as stack:
                try:
                    files: dict[str, BinaryIO] = {
                        path.name: stack.enter_context(path.open("rb")) for path in self._paths()
                    }
                    stamps = {name: _stamp(os.fstat(file.fileno())) for name, file in files.items()}
                    after = {path.name: path.stat().st_ino for path in self._paths()}
                except FileNotFoundError:
                    if self._folder.path.is_dir():
                        continue
                    raise
                if after == {name: stamp[0] for name, stamp in stamps.items()}:
                    if command_lines.WINDOWS:  # where an open file cannot be replaced
                        for name in files.keys() - {self._folder.journal.name}:
                            with files[name] as file:
                                files[name] = io.BytesIO(file.read())
                    yield files, stamps
                    return

    def _paths(self) -> list[Path]:
        return [
            path
            for path in self._folder.path.iterdir()
            if PLAIN_NAME.fullmatch(path.name)
            and not _matches(path.name, _LOCAL)
            and path.is_file()
        ]


def _matches(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns)


def _stamp(status: os.stat_result) -> _Stamp:
    return status.st_ino, status.st_size, status.st_mtime_ns
