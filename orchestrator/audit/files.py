"""Record which files a call of the model reads and writes, and protect them from experiments."""

import contextlib
import functools
import itertools
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

_STARTS = ("subprocess.Popen", "os.system", "os.posix_spawn")
_LOCKS = ("fcntl.flock", "fcntl.lockf", "msvcrt.locking")
_REMOVALS = ("os.remove", "shutil.rmtree")
_EVENTS = frozenset(("open", "sqlite3.connect", "os.rename", *_STARTS, *_LOCKS, *_REMOVALS))
_MOST_FILES = 2000
_MOST_KEPT_BYTES = 1 << 25  # of a file that an experiment overwrites
_CLOCK_TICK_SECONDS = 0.01  # a file's times lag behind the clock by up to this


@dataclass(frozen=True)
class FileUse:
    """``how`` a call used a file.

    "scratch": it wrote the file and read it back. "inherited": it read what earlier calls wrote.
    "unknown": the file's times show writing and reading, but not the order, nor who did it.
    """

    how: Literal["scratch", "inherited", "unknown"]
    written: int  # when, which tells one writing from another


@dataclass
class Watch:
    """What one call does to files. ``command`` is the model's, if it is a program.

    An experiment may make a model do its set-up again, or write out an emptied list. So a call
    that is ``like`` another may start programs and remove files only if that one did, and the
    files that it overwrites are put back.
    """

    command: Iterable[str] | None
    since: int  # when the model's first call began
    like: "Watch | None" = None
    refused: bool = False  # something that it was not to do
    opened: dict[str, str] = field(default_factory=dict)  # r, w and a, in the order of use
    did: set[tuple[str, ...]] = field(default_factory=set)  # which sorts of event
    kept: dict[str, bytes] = field(default_factory=dict)

    @contextlib.contextmanager
    def during(self) -> Iterator[None]:
        _listen()
        self._began = time.time_ns()
        if self.command is not None:
            self.did.add(_STARTS)
            time.sleep(_CLOCK_TICK_SECONDS)
        earlier = _watch.set(self)
        try:
            yield
        finally:
            _watch.reset(earlier)
            for path, content in self.kept.items():
                with contextlib.suppress(OSError):
                    Path(path).write_bytes(content)

    def uses(self) -> dict[str, FileUse]:
        nearby = _nearby(self.command or ()) if _STARTS in self.did else ()
        folders = {os.path.dirname(path) for path, order in self.opened.items() if order != "r"}
        uses = {}
        for path in {*self.opened, *itertools.islice(nearby, _MOST_FILES)}:
            with contextlib.suppress(OSError):
                if use := self._use(path, os.path.dirname(path) in folders):
                    uses[path] = use
        return uses

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        for sort in (_STARTS, _LOCKS, _REMOVALS):
            if event in sort:
                self._allow(self.like is None or sort in self.like.did)
                return self.did.add(sort)
        if event == "open":
            return self._note(arguments[0], _letters(arguments[2]))
        if event == "os.rename":
            return self._note(arguments[1], "w")
        return self._note(arguments[0], "ra")

    def _use(self, path: str, writes_there: bool) -> FileUse | None:
        order = self.opened.get(path, "")
        before, read, _ = order.partition("r")
        sure: Any = "unknown" if _LOCKS in self.did else "scratch"
        if not os.path.isfile(path):
            return FileUse(sure, self._began) if read and "w" in before else None
        status = os.stat(path)
        written = status.st_mtime_ns
        if read and "w" in before:
            return FileUse(sure, written)
        if _STARTS in self.did and written >= self._began and "a" not in order:
            if read or status.st_atime_ns >= self._began:
                return FileUse(sure if order in ("r", "w") else "unknown", written)
        elif read and writes_there and written >= self.since:
            return FileUse("inherited", written)
        return None

    def _note(self, given: Any, letters: str) -> None:
        try:
            path = os.path.abspath(os.fsdecode(given))
        except (TypeError, ValueError, OSError):  # such as a file's number
            return
        if path.endswith(".lock"):
            self.did.add(_LOCKS)
        if self.like is not None and "w" in letters and os.path.isfile(path):
            self._keep(path)
        if len(self.opened) < _MOST_FILES and not path.endswith((".py", ".pyc")):
            self.opened[path] = "".join(dict.fromkeys(self.opened.get(path, "") + letters))

    def _keep(self, path: str) -> None:
        assert self.like is not None
        is_scratch = self.like.opened.get(path, "").startswith("wr")
        if not is_scratch and "w" not in self.opened.get(path, ""):
            self._allow(os.path.getsize(path) <= _MOST_KEPT_BYTES)
            order = self.opened.get(path, "")
            self.kept[path] = Path(path).read_bytes()
            self.opened[path] = order  # that reading was not the model's

    def _allow(self, allowed: bool) -> None:
        if not allowed:
            self.refused = True
            raise PermissionError("The audit does not let this call do that.")


_watch: ContextVar[Watch | None] = ContextVar("watch", default=None)  # by thread or coroutine


def _nearby(words: Iterable[str]) -> Iterator[str]:
    """The files in the current folder and in those that a command names, and one level below."""
    named = [os.path.abspath(word.rpartition("=")[2]) for word in words]
    beside = (os.path.dirname(path) for path in named[1:] if os.path.isfile(path))
    folders = list(dict.fromkeys([os.getcwd(), *filter(os.path.isdir, named), *beside]))
    top = len(folders)
    for place, folder in enumerate(folders):  # it grows
        if os.path.exists(os.path.join(folder, "journal.bin")):  # a stored run
            continue
        with contextlib.suppress(OSError), os.scandir(folder) as entries:
            for entry in entries:
                if not entry.is_dir():
                    yield entry.path
                elif place < top and not entry.name.startswith((".", "__")):
                    folders.append(entry.path)


@functools.cache
def _listen() -> None:
    sys.addaudithook(_hear)  # it cannot be removed, so it must cost next to nothing


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and (watch := _watch.get()):
        watch.hear(event, arguments)


def _letters(flags: int) -> str:
    reads = "" if flags & os.O_WRONLY else "r"
    if flags & (os.O_TRUNC | os.O_EXCL):
        return "w" + reads
    return reads + ("a" if flags & (os.O_WRONLY | os.O_RDWR) else "")
