"""Lock a file with flock or, where the file system lacks it, with a file that names the holder."""

import contextlib
import dataclasses
import errno
import json
import os
import platform
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_POLL_SECONDS = 0.05


@dataclasses.dataclass(frozen=True)
class Holder:
    """A process, told from any other that has or had its number."""

    host: str
    pid: int
    space: str  # where that number means this process: containers may share a host's name
    started: float

    @classmethod
    def me(cls) -> "Holder":
        space = ""
        with contextlib.suppress(OSError):
            boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
            space = f"{boot} {os.readlink('/proc/self/ns/pid')}"
        return cls(platform.node(), os.getpid(), space, _started(psutil.Process()))

    @classmethod
    def read(cls, note: Path) -> "Holder | None":
        with contextlib.suppress(OSError, ValueError, TypeError):
            return cls(**json.loads(note.read_bytes()))
        return None

    def is_alive(self) -> bool | None:
        """None if that cannot be told from here."""
        me = Holder.me()
        if (self.host, self.space) != (me.host, me.space):
            return None
        try:
            process = psutil.Process(self.pid)
            same = abs(_started(process) - self.started) < 2
            return bool(same and process.status() != psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            return False
        except (psutil.Error, TypeError, ValueError):
            return None

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"


class Busy(Exception):
    """The lock is taken. ``note`` is the file to delete, if it will not free itself."""

    def __init__(self, holder: Holder | None = None, note: Path | None = None) -> None:
        self.holder, self.note = holder, note


@contextlib.contextmanager
def holding(lock: Path, seconds: float, *, local: bool = False) -> Iterator[None]:
    """Raises ``Busy`` after so many seconds.

    ``local`` says that no other machine can be using the lock, so its note is a leftover.
    """
    if _has_flock(lock):
        try:
            held = FileLock(lock).acquire(timeout=seconds)
        except Timeout:
            raise Busy from None
        try:
            with held:
                yield
        finally:
            with contextlib.suppress(OSError):
                if not lock.exists():  # filelock deletes it on Windows, but it marks a run's folder
                    lock.touch()
        return
    me, note, deadline = Holder.me(), _note(lock), time.monotonic() + seconds
    while not _leave(note, me):
        holder = Holder.read(note)
        alive = holder.is_alive() if holder else None
        if (alive is False or (local and alive is None)) and _clear(note, holder):
            continue
        if time.monotonic() > deadline:
            raise Busy(holder, None if alive else note)
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        if Holder.read(note) == me:
            note.unlink(missing_ok=True)


def is_held(lock: Path) -> bool | None:
    """Whether a process holds the lock; None if that cannot be told. It only reads."""
    if _note(lock).exists():
        holder = Holder.read(_note(lock))
        return holder.is_alive() if holder else None
    try:
        if sys.platform == "win32":
            lock.stat()
            with FileLock(lock, timeout=0):
                return False
        _try_flock(lock)
    except (BlockingIOError, Timeout):
        return True
    except OSError as error:
        return False if error.errno in (errno.ENOENT, *_NO_FLOCK) else None
    return False


def _has_flock(lock: Path) -> bool:
    try:
        _try_flock(lock, os.O_CREAT)
    except OSError as error:
        return error.errno not in _NO_FLOCK
    return True


def _try_flock(lock: Path, flags: int = 0) -> None:
    if sys.platform != "win32":
        import fcntl

        descriptor = os.open(lock, flags | os.O_RDONLY | os.O_NOFOLLOW, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        finally:
            os.close(descriptor)


def _note(lock: Path) -> Path:
    return lock.with_suffix(".holder")


def _leave(note: Path, me: Holder) -> bool:
    content = json.dumps(dataclasses.asdict(me))
    try:
        with note.open("x") as file:
            file.write(content)
    except FileExistsError:
        return False
    return True


def _clear(note: Path, dead: Holder | None) -> bool:
    """One process at a time, or a slow one might remove the note that a quick one has just left."""
    turn = note.with_name(f".{note.name}.{dead.pid if dead else 0}")
    if not _leave(turn, Holder.me()):
        return False
    try:
        if Holder.read(note) == dead:
            note.unlink(missing_ok=True)
    finally:
        turn.unlink()
    return True


def _started(process: psutil.Process) -> float:
    """In seconds after the machine started, which setting the clock does not change."""
    return float(process.create_time() - psutil.boot_time())
