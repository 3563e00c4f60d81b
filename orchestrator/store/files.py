"""Whole files of a run: written atomically, and checked when read."""

import contextlib
import errno
import json
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from orchestrator.inputs.describe import digest
from orchestrator.store.replacing import replacing
from stopping.validation import InputError
from workers.errors import RunError

FORMAT = 2
_REPAIRABLE = ("journal.bin", "result.json", "result.parquet")


def damaged(path: Path, how: str) -> InputError:
    remedy = "Restore it from a copy, or start a new run."
    if path.name in _REPAIRABLE:
        run = shlex.quote(str(path.parent))
        remedy = f"To keep what is intact and go on: orchestrator resume {run} --repair"
    return InputError(f"{path} is damaged: {how}. {remedy}")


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
    body = json.loads(json.dumps({"format": FORMAT, **document}, allow_nan=False))
    text = json.dumps({**body, "checksum": _checksum(body)}, indent=1) + "\n"
    write_bytes(path, text.encode(), durable=durable)


def read_document(path: Path) -> dict[str, Any]:
    content = read_bytes(path)
    try:
        document: dict[str, Any] = json.loads(content)
        version = int(document["format"])
    except (ValueError, KeyError, TypeError):
        raise damaged(path, "it is not the JSON that was written") from None
    if version > FORMAT:
        raise InputError(
            f"{path.parent} has run format {version}, which is newer than this release reads "
            f"(format {FORMAT}). Upgrade rs-orchestrator."
        )
    if document.pop("checksum", None) != _checksum(document):
        raise damaged(path, "its checksum does not match (was it edited?)")
    del document["format"]
    return document


def _checksum(body: dict[str, Any]) -> str:
    return digest(json.dumps(body, sort_keys=True))
