"""The layout of a run in a bucket: parts of files, and indexes that list the current parts.

Objects cannot be appended to, and no two can be replaced together. So neither a part nor an index
is ever written twice, and an index is written after its parts: the newest is always a whole run.
"""

import contextlib
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.describe import digest
from orchestrator.store.bucket.client import Bucket
from orchestrator.store.local.files import NewerFormat, decode_document, encode_document, writing
from stopping.validation import InputError

FOLDER = "mirror"
PLAIN_NAME = re.compile(r"\w[\w.-]*", re.ASCII)
_NAME = re.compile(r"([\w.-]+)\.(\d{6,})-([0-9a-f]{12})-(\d{9,})")


class Name(NamedTuple):
    """Of an object in ``FOLDER``. Later ones sort higher."""

    turn: int  # each writer has a higher one than all before it
    writer: str
    number: int
    kind: str  # "claim", "index", "status", "stop", or the file that it is a part of

    @property
    def key(self) -> str:
        return f"{FOLDER}/{self.kind}.{self.turn:06}-{self.writer}-{self.number:09}"

    @property
    def of_status(self) -> "Name":
        """Where the same writer puts its status between two indexes, for watchers."""
        return self._replace(number=0, kind="status")

    @classmethod
    def of(cls, key: str) -> "Name | None":
        match = _NAME.fullmatch(key.removeprefix(f"{FOLDER}/"))
        return match and cls(int(match[2]), match[3], int(match[4]), match[1])


Listing = dict[Name, float]  # with the time of each, by the store's clock


def listing(bucket: Bucket) -> Listing:
    return {name: time for key, time in bucket.list(FOLDER).items() if (name := Name.of(key))}


class Part(NamedTuple):
    name: Name
    length: int
    digest: str


@dataclass(frozen=True)
class Index:
    name: Name
    files: dict[str, list[Part]]
    status: dict[str, Any] | None = None
    status_age: float | None = None  # when the index was written

    @classmethod
    def newest(cls, bucket: Bucket, names: Listing) -> "Index | None":
        """The one before it stands in for a damaged one, as it is only a few seconds older."""
        indexes = sorted((name for name in names if name.kind == "index"), reverse=True)
        problem = None
        for name in indexes:
            if (content := bucket.get(name.key)) is not None:
                try:
                    return cls._decode(name, decode_document(content, bucket.address, name.key))
                except NewerFormat:
                    raise
                except InputError as error:
                    problem = problem or error
        if problem is not None:
            raise problem
        return (
            cls.newest(bucket, again) if indexes and (again := listing(bucket)) != names else None
        )

    @classmethod
    def _decode(cls, name: Name, document: dict[str, Any]) -> "Index":
        with contextlib.suppress(KeyError, TypeError, ValueError):
            files = {
                file: [
                    Part(Name(int(turn), writer, int(number), file), int(length), checksum)
                    for turn, writer, number, length, checksum in parts
                ]
                for file, parts in document["files"].items()
            }
            keys = (part.name.key for parts in files.values() for part in parts)
            if all(map(PLAIN_NAME.fullmatch, files)) and all(map(Name.of, keys)):
                return cls(name, files, document["status"], document["status_age"])
        raise InputError(f"The run's {name.key} is not an index that this release wrote.")

    def write(self, bucket: Bucket) -> None:
        files = {
            file: [(*part.name[:3], part.length, part.digest) for part in parts]
            for file, parts in self.files.items()
        }
        document = {"files": files, "status": self.status, "status_age": self.status_age}
        bucket.put(self.name.key, encode_document(document, indent=None))

    @property
    def names(self) -> set[Name]:
        return {self.name, *(part.name for parts in self.files.values() for part in parts)}


def fetch(
    bucket: Bucket, parts: list[Part], path: Path, between: Callable[[], object] = bool
) -> set[Name]:
    """Make the file. Returns the parts that are damaged, or missing and so left as zeros."""
    bad = set()
    with writing(path), path.open("a+b") as file:
        at = 0
        file.seek(0)
        rest = list(parts)
        while rest and digest(file.read(rest[0].length)) == rest[0].digest:  # from an earlier try
            at += rest.pop(0).length
        file.truncate(at)
        for part in rest:
            between()
            content = bucket.get(part.name.key) or b""
            if digest(content) != part.digest:
                bad.add(part.name)
            file.write(content[: part.length])
            at += part.length
            file.truncate(at)
    return bad


@dataclass(frozen=True)
class Claim:
    """Who is writing, and after how many silent seconds it may be taken for dead."""

    holder: str = "an unknown process"
    lease: float = 30.0

    @classmethod
    def read(cls, bucket: Bucket, name: Name) -> "Claim":
        return cls.of(bucket.get(name.key) or b"", bucket, name)

    @classmethod
    def of(cls, content: bytes, bucket: Bucket, name: Name) -> "Claim":
        with contextlib.suppress(InputError, TypeError):
            return cls(**decode_document(content, bucket.address, name.key))
        return cls()

    def write(self, bucket: Bucket, name: Name) -> None:
        bucket.put(name.key, encode_document(asdict(self)))


def last_claim(names: Listing) -> tuple[Name, float] | None:
    """The claim of a writer that has not said goodbye, and when that writer was last heard."""
    turn = max(names).turn if names else 0
    heard = {
        claim: max(
            time for name, time in names.items() if name[:2] == claim[:2] and name.kind != "stop"
        )
        for claim in names
        if claim.kind == "claim" and claim.turn == turn
    }
    # A rival that could not withdraw its claim must not hide the writer.
    return max(heard.items(), key=lambda each: each[1], default=None)
