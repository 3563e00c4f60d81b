"""The files that a call of a model both writes and reads."""

import contextlib
import functools
import itertools
import os
import stat
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

_STARTS = ("subprocess.Popen", "os.system", "os.posix_spawn")
_LOCKS = ("fcntl.flock", "fcntl.lockf", "msvcrt.locking")
_EVENTS = frozenset(("open", "sqlite3.connect", "os.rename", *_STARTS, *_LOCKS))
_MOST_FILES = 2000
_CLOCK_TICK_SECONDS = 0.01  # a file's times lag behind the clock by up to this


@dataclass(frozen=True)
class FileUse:
    """``how`` a call used a file.

    "scratch": it wrote the file and read it back. "inherited": it read what was there before,
    and changed it. "unknown": the file's times show both, but not the order, nor who did it.
    """

    how: Literal["scratch", "inherited", "unknown"]
    written: int  # when, which tells one writing from another


@dataclass
class _Seen:
    began: int = field(default_factory=time.time_ns)
    opened: dict[str, str] = field(default_factory=dict)  # r, w and a, in the order of use
    started: bool = False  # another program, whose files can only be told by their times
    locked: bool = False


_seen: dict[int, _Seen] = {}  # by thread


@contextlib.contextmanager
def watched(command: Iterable[str] | None) -> Iterator[dict[str, FileUse]]:
    """Gives a dict that is filled at the end. ``command`` is the model's, if it is a program."""
    _listen()
    seen, uses = _Seen(started=command is not None), dict[str, FileUse]()
    if seen.started:
        time.sleep(_CLOCK_TICK_SECONDS)
    _seen[threading.get_ident()] = seen
    try:
        yield uses
    finally:
        del _seen[threading.get_ident()]
    nearby = _nearby(command or ()) if seen.started else ()
    for path in {*seen.opened, *itertools.islice(nearby, _MOST_FILES)}:
        with contextlib.suppress(OSError):
            if use := _use(path, seen):
                uses[path] = use


def _use(path: str, seen: _Seen) -> FileUse | None:
    order = seen.opened.get(path, "")
    before, read, _ = order.partition("r")
    try:
        status = os.stat(path)
    except FileNotFoundError:
        return FileUse("scratch", seen.began) if read and "w" in before else None
    written = status.st_mtime_ns
    if not stat.S_ISREG(status.st_mode):
        return None
    if read and "w" in before:
        return FileUse("unknown" if seen.locked else "scratch", written)
    if read and order.strip("r") and written >= seen.began - _CLOCK_TICK_SECONDS * 1e9:
        return FileUse("inherited", written)
    if seen.started and written >= seen.began and (read or status.st_atime_ns >= seen.began):
        return FileUse("unknown", written)
    return None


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
    if not _seen or event not in _EVENTS or (seen := _seen.get(threading.get_ident())) is None:
        return
    seen.started |= event in _STARTS
    seen.locked |= event in _LOCKS
    if event == "open":
        _note(seen, arguments[0], _letters(arguments[2]))
    elif event == "os.rename":
        _note(seen, arguments[1], "w")
    elif event == "sqlite3.connect":
        _note(seen, arguments[0], "ra")


def _letters(flags: int) -> str:
    reads = "" if flags & os.O_WRONLY else "r"
    if flags & (os.O_TRUNC | os.O_EXCL):
        return "w" + reads
    return reads + ("a" if flags & (os.O_WRONLY | os.O_RDWR) else "")


def _note(seen: _Seen, path: Any, letters: str) -> None:
    with contextlib.suppress(TypeError, ValueError, OSError):  # such as a file's number
        path = os.path.abspath(os.fsdecode(path))
        seen.locked |= path.endswith(".lock")
        if len(seen.opened) < _MOST_FILES and not path.endswith((".py", ".pyc")):
            seen.opened[path] = "".join(dict.fromkeys(seen.opened.get(path, "") + letters))
