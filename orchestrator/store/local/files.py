"""Write a run's files atomically, and verify their checksums on reading."""

import contextlib
import errno
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from orchestrator.describe import digest
from orchestrator.saving import replacing
from stopping.validation import InputError
from workers.command_lines import quote
from workers.errors import RunError

FORMAT = 3
_REPAIRABLE = ("journal.bin", "result.json", "result.parquet")


class NewerFormat(InputError):
    """A later release wrote this."""


def damaged(path: Path, how: str, run: Path | str | None = None) -> InputError:
    """``run`` is where the user knows the file to be, if that is not its folder."""
    run, remedy = run or path.parent, "Restore it from a copy, or start a new run."
    if path.name in _REPAIRABLE:
        command = f"orchestrator resume {quote(str(run))} --repair"
        remedy = f"To keep what is intact and go on: {command}"
    return InputError(f"{os.path.join(run, path.name)} is damaged: {how}. {remedy}")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure to write into an error that says what to do."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause, remedy = ("the disk is full", "Free some space") if full else (error, "Mend that")
        raise RunError(
            f"Could not write {path}: {cause}. What was stored is intact. {remedy} and resume."
        ) from None


def write_bytes(path: Path, content: bytes, *, durable: bool = True) -> str:
    """Replace the file in one step; returns the content's digest."""
    with writing(path), replacing(path, durable=durable) as file:
        file.write(content)
    return digest(content)


def read_bytes(path: Path, expected: str | None = None) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise damaged(path, f"it cannot be read ({error.strerror})") from None
    if expected is not None and digest(content) != expected:
        raise damaged(path, "its checksum does not match")
    return content


def write_document(path: Path, document: dict[str, Any], *, durable: bool = True) -> None:
    write_bytes(path, encode_document(document), durable=durable)


def encode_document(document: dict[str, Any], indent: int | None = 1) -> bytes:
    body = json.loads(json.dumps({"format": FORMAT, **document}, allow_nan=False))
    return (json.dumps({**body, "checksum": _checksum(body)}, indent=indent) + "\n").encode()


def read_document(path: Path) -> dict[str, Any]:
    return decode_document(read_bytes(path), path.parent, path.name)


def decode_document(content: bytes, run: Path | str, name: str) -> dict[str, Any]:
    try:
        document: dict[str, Any] = json.loads(content)
        version = int(document["format"])
    except (ValueError, KeyError, TypeError):
        raise damaged(Path(name), "it is not the JSON that was written", run) from None
    if version > FORMAT:
        raise NewerFormat(
            f"{run} has run format {version}, which is newer than this release reads "
            f"(format {FORMAT}). Upgrade rs-orchestrator."
        )
    if document.pop("checksum", None) != _checksum(document):
        raise damaged(Path(name), "its checksum does not match (was it edited?)", run)
    del document["format"]
    return document


def _checksum(body: dict[str, Any]) -> str:
    return digest(json.dumps(body, sort_keys=True))
