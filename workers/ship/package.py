"""Package a model with its source and small data files, for nodes that lack them."""

import contextlib
import hashlib
import os
import pickle
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopping.validation import InputError
from workers.call.private_memory import writable
from workers.ship import pickling
from workers.ship.state import CallerState

MAX_FILE_BYTES = 10 * 2**20
MAX_TOTAL_BYTES = 100 * 2**20
MAX_FILES = 5000
_SKIPPED = {"__pycache__", "node_modules", "site-packages"}
_MARKS_OF_SKIPPED = {"pyvenv.cfg", "conda-meta", "journal.bin"}  # environments and stored runs


class File(NamedTuple):
    content: bytes
    mode: int
    inode: int
    modified: int


Files = dict[str, File]  # by path within the folder


@dataclass(frozen=True, eq=False)
class Package:
    """A pickled object and the surroundings in which it can be unpickled."""

    payload: bytes
    buffers: list[NDArray[np.uint8]]  # apart, so that a node's workers share one copy
    folder: str | None  # where the user's own code is
    cwd: str
    path: tuple[str, ...]
    name: str  # unique

    @classmethod
    def pack(
        cls, content: Any, what: str, folder: Path | None, state: CallerState | None = None
    ) -> "Package":
        """``what`` names the content in an error. Opening it makes a process adopt ``state``."""
        try:
            payload, buffers = pickling.dumps(content, state, folder)
        except Exception as error:
            raise InputError(
                f"{what} cannot be pickled, so it cannot reach the workers: {error}. Open files, "
                "locks, connections and process pools belong inside the model, or in the __init__ "
                "of a class that you pass as the model; or run in this process with workers=0."
            ) from None
        arrays = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
        path = tuple(os.path.abspath(entry) for entry in sys.path)
        home = str(folder) if folder else None
        return cls(payload, arrays, home, os.getcwd(), path, uuid.uuid4().hex)

    def open(self, copy: Path | None = None, scratch: Path | None = None) -> Any:
        """The content. ``copy`` is what ``provide`` returned; ``scratch`` is a node's folder."""

        def here(place: str) -> str:
            if copy is None or self.folder is None or not Path(place).is_relative_to(self.folder):
                return place
            moved = str(self._within(copy, self.folder)) + place[len(self.folder.rstrip(os.sep)) :]
            return moved if os.path.exists(moved) else place

        wanted = [here(entry) for entry in self.path]
        sys.path[:] = dict.fromkeys([*filter(os.path.exists, wanted), *sys.path])
        cwd = self.cwd if copy is None else self._within(copy, self.cwd)
        if os.path.isdir(cwd):
            os.chdir(cwd)
        return pickling.loads(self.payload, writable(self.buffers, scratch, self.name), here)

    def provide(self, files: Files, scratch: Path) -> Path | None:
        """Make sure that this node has the folder's files. Returns their copy, if it needs one.

        The copy has the working directory too, so that relative paths lead where they did.
        """
        assert self.folder is not None
        if all(_holds(Path(self.folder, name), file) for name, file in files.items()):
            return None
        digest = hashlib.sha256(pickle.dumps((self.folder, self.cwd, files))).hexdigest()[:16]
        copy = scratch / f"model-{digest}"
        if not copy.exists():
            draft = Path(tempfile.mkdtemp(dir=scratch))
            for name, file in files.items():
                target = self._within(draft, self.folder) / name
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(file.content)
                target.chmod(file.mode & 0o777)
            if Path(self.cwd).is_relative_to(self._root):
                self._within(draft, self.cwd).mkdir(parents=True, exist_ok=True)
            _link_the_rest(Path(self._root), draft)
            try:
                draft.rename(copy)
            except OSError:  # another worker of this node was quicker
                shutil.rmtree(draft)
        return copy

    @property
    def _root(self) -> str:
        try:
            return os.path.commonpath([self.folder or self.cwd, self.cwd])
        except ValueError:  # they are on two drives of Windows
            return self.folder or self.cwd

    def _within(self, copy: Path, place: str) -> Path:
        path = Path(place)
        return copy / path.relative_to(self._root) if path.is_relative_to(self._root) else path


def gather(folder: str, beyond: Callable[[str], None] = lambda _: None) -> Files:
    """The folder's files within the limits: code first, then the nearest and smallest.

    ``beyond`` is told the name of each other one.
    """
    found: list[tuple[bool, int, int, Path]] = []
    queue = [Path(folder)]
    for visited, place in enumerate(queue):  # it grows, so this is breadth-first
        if len(found) + visited > 4 * MAX_FILES:
            break
        try:
            entries = [entry for entry in place.iterdir() if not entry.name.startswith(".")]
            if visited and _MARKS_OF_SKIPPED.intersection(entry.name for entry in entries):
                continue
            for entry in entries:
                if entry.is_dir() and entry.name not in _SKIPPED:
                    queue.append(entry)
                elif entry.is_file() and os.access(entry, os.R_OK):
                    found.append(
                        (entry.suffix != ".py", len(entry.parts), entry.stat().st_size, entry)
                    )
        except OSError:
            continue
    files: Files = {}
    total = 0
    for *_, size, path in sorted(found):
        if size <= MAX_FILE_BYTES and total + size <= MAX_TOTAL_BYTES and len(files) < MAX_FILES:
            with contextlib.suppress(OSError):  # it has gone since
                stat = path.stat()
                file = File(path.read_bytes(), stat.st_mode, stat.st_ino, stat.st_mtime_ns)
                files[path.relative_to(folder).as_posix()] = file
                total += size
        else:
            beyond(path.relative_to(folder).as_posix())
    return files


def _holds(path: Path, file: File) -> bool:
    """A stale copy will not do. A log on a shared disk, which has grown since, will."""
    try:
        stat = path.stat()
        shared = stat.st_ino == file.inode and stat.st_mtime_ns >= file.modified
        return (shared and path.suffix != ".py") or path.read_bytes() == file.content
    except OSError:
        return False


def _link_the_rest(own: Path, copy: Path) -> None:
    """Let the copy show what the node has and was not sent, such as large data files."""
    with contextlib.suppress(OSError):
        for name in set(os.listdir(own)) - {"__pycache__"}:
            if not (copy / name).exists():
                (copy / name).symlink_to(own / name)
            elif (copy / name).is_dir():
                _link_the_rest(own / name, copy / name)
