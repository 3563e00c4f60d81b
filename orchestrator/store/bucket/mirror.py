"""Keep a run in a local folder, and mirror it to its bucket from a background thread."""

import contextlib
import math
import os
import platform
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from orchestrator.describe import digest
from orchestrator.saving import cache_folder
from orchestrator.store.bucket.claims import release, say, take_turn
from orchestrator.store.bucket.client import Bucket
from orchestrator.store.bucket.index import Claim, Index, Listing, Name, fetch, listing
from orchestrator.store.bucket.remote import Remote
from orchestrator.store.bucket.upload import LOGS, Uploader
from orchestrator.store.local import locks
from orchestrator.store.local.files import write_bytes, writing
from orchestrator.store.local.folder import Folder
from orchestrator.store.local.logs import Logs
from stopping.validation import InputError
from workers.errors import RunError

_SECONDS = 5.0  # between uploads; the rest are multiples of it
_LEASE = 6
_PATIENCE = 120  # at the end of a run, for a store that is away
_STATUS_SECONDS = 1.5  # at least, between the two statuses that are sent from upload to upload
_QUIET_SECONDS = 3.0  # of that wait, before the user is told
_WRITERS = ".writers"  # in the local folder: those whose work it holds
_NOT_IN_NAMES = re.compile(r'[<>:"|?*\\]')  # on Windows


class Mirrored(Folder):
    """It holds the run only while it is ``locked``."""

    def __init__(self, bucket: Bucket) -> None:
        # Nodes may share a home folder. A Mac's name changes with the network that it is on.
        node = "" if sys.platform == "darwin" else platform.node()
        which = digest(f"{node} {bucket.endpoint} {bucket.root}")[:12]
        name = _NOT_IN_NAMES.sub("_", f"{bucket.root.rpartition('/')[2][:40]}-{which}")
        super().__init__(cache_folder() / name, bucket.address)
        self._bucket, self._seconds = bucket, _interval()

    def __reduce__(self) -> tuple[Any, ...]:
        """The coordinator gets the local folder alone, and so needs no keys."""
        return Folder, (self.path, self.address)

    def as_stored(self) -> Folder:
        return Remote(self._bucket)

    @contextlib.contextmanager
    def locked(self, interrupted: Callable[[], bool] = bool) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            with self._taking():
                stack.enter_context(locks.holding(self.path / "run.lock", 1, local=True))
            self._forget_stop()
            mirror = _Mirror(self._bucket, Folder(self.path, self.address), self._seconds)
            try:
                with mirror.running(interrupted):
                    yield
            except InputError as error:  # it is about the run, whichever copy showed it
                raise InputError(str(error).replace(str(self.path), str(self.location))) from None

    def taken_names(self) -> set[str]:
        return super().taken_names() | self._bucket.list().keys()


class _Mirror:
    def __init__(self, bucket: Bucket, folder: Folder, seconds: float) -> None:
        self._bucket, self._folder, self._seconds = bucket, folder, seconds
        self._claim = Claim(str(locks.Holder.me()), _LEASE * seconds)
        self._ended = threading.Event()
        self._replaced = ""  # why this writer may write no more
        self._trouble = ""  # why the last upload failed
        self._told_of_deletes = False

    @contextlib.contextmanager
    def running(self, interrupted: Callable[[], bool]) -> Iterator[None]:
        writers = self._folder.path / _WRITERS
        earlier = writers.read_text().split() if writers.exists() else []
        # The folder's lock is ours, so the last writer that worked in it is dead.
        self._name, names = take_turn(self._bucket, self._claim, earlier[-1:], interrupted)
        self._uploader = Uploader(self._bucket, self._folder, self._name, self._claim)
        try:
            with self._folder.journal_locked():
                self._bring(names, earlier, interrupted)
        except BaseException:
            release(self._bucket, self._name)
            raise
        thread = threading.Thread(target=self._follow, name="rs-mirror", daemon=True)
        thread.start()
        try:
            yield
        except BaseException:
            if problem := self._finish(thread, interrupted):
                say(problem)
            raise
        if problem := self._finish(thread, interrupted):
            raise RunError(problem)

    def _bring(self, names: Listing, earlier: list[str], interrupted: Callable[[], bool]) -> None:
        """Make the folder the bucket's run, unless it is that run and more."""
        folder, index = self._folder, Index.newest(self._bucket, names)
        if index is None:
            self._clear(keep=bool(earlier and folder.journal_length()))
        elif index.name.writer in earlier and self._extends(index):
            self._uploader.begin(index, set(), fetched=False)
        else:
            self._clear()
            bad: set[Name] = set()
            heard = time.monotonic()

            def between() -> None:
                nonlocal heard
                if interrupted():
                    raise KeyboardInterrupt
                if time.monotonic() - heard > self._seconds:
                    self._claim.write(self._bucket, self._name)
                    heard = time.monotonic()

            for file, parts in index.files.items():
                bad |= fetch(self._bucket, parts, folder.path / file, between)
            for log in set(LOGS) - index.files.keys():  # earlier formats have only the copies
                if (content := self._bucket.get(log)) is not None:
                    write_bytes(folder.path / log, content, durable=False)
            if index.status is not None:
                folder.write_status(index.status)
            self._uploader.begin(index, bad, fetched=True)
        writers = [index.name.writer] if index else []
        write_bytes(folder.path / _WRITERS, " ".join([*writers, self._name.writer]).encode())

    def _extends(self, index: Index) -> bool:
        with contextlib.suppress(OSError), self._folder.journal.open("rb") as file:
            parts = index.files.get(self._folder.journal.name, [])
            same = all(digest(file.read(part.length)) == part.digest for part in parts)
            return same and self._folder.has_run()
        return False

    def _clear(self, *, keep: bool = False) -> None:
        path = self._folder.path
        aside = path.with_name(f"{path.name}-{self._name.writer}")
        with writing(path):
            (path / _WRITERS).unlink(missing_ok=True)
            if keep:
                aside.mkdir()
                say(f"{self._bucket.address} is empty. An earlier run of that name is in {aside}.")
            for file in list(path.iterdir()):
                if file.suffix not in (".lock", ".holder") and not file.is_dir():
                    file.rename(aside / file.name) if keep else file.unlink(missing_ok=True)

    def _follow(self) -> None:
        sent, has_run = time.monotonic(), self._folder.has_run()
        told, between = sent, max(self._seconds / 3, _STATUS_SECONDS)
        while not self._replaced and not self._ended.wait(min(self._seconds, 0.2)):
            new = not has_run and (has_run := self._folder.has_run())
            if new or time.monotonic() - sent >= self._seconds:
                told = sent = time.monotonic()
                self._send()
            elif not self._trouble and time.monotonic() - told >= between:
                told = time.monotonic()
                with contextlib.suppress(Exception):  # the next upload tells of any trouble
                    self._uploader.send_status()

    def _send(self, *, last: bool = False) -> bool:
        """Returns whether the bucket now has the run."""
        try:
            names = listing(self._bucket)
            if not self._has_turn(names):
                self._replaced = self._taken_over
            if self._replaced or self._name._replace(kind="stop") in names:
                self._folder.ask_to_stop()
            if self._replaced:
                return False
            self._uploader.send(names, last=last)
        except Exception as error:  # whatever it is, the run must not end for it
            if not self._trouble:
                goes_on = f"The outputs are safe in {self._folder.path}, and are sent when it can."
                self._tell("store_lost", f"The run cannot be mirrored: {error} {goes_on}")
            self._trouble = str(error)
            return False
        self._sweep(names)
        if self._trouble:
            self._trouble = ""
            self._tell("store_back", f"{self._bucket.address} is up to date again.")
            return not last or self._send(last=True)
        return True

    def _finish(self, thread: threading.Thread, interrupted: Callable[[], bool]) -> str:
        """Send the rest. Returns what went wrong, if the bucket lacks any of it."""
        self._ended.set()
        patience = _PATIENCE * self._seconds
        deadline = time.monotonic() + patience
        waiting = f"Sending the rest to {self._bucket.address}. If the store is away, the run waits"
        notice = threading.Timer(_QUIET_SECONDS, say, [f"{waiting} up to {patience:.0f} s."])
        notice.start()
        try:
            thread.join()
            while not self._replaced and not self._send(last=True) and not self._replaced:
                if interrupted() or time.monotonic() > deadline:
                    return (
                        f"The end of the run is not in its bucket: {self._trouble} All of it is in "
                        f"{self._folder.path}. To send it, resume {self._bucket.address} on this "
                        "machine."
                    )
                time.sleep(min(self._seconds, 1.0))
        finally:
            notice.cancel()
        if self._replaced:
            return self._replaced
        with contextlib.suppress(InputError, RunError):  # or the next writer does it
            if not self._has_turn(names := listing(self._bucket)):  # during the last upload
                return self._taken_over
            self._sweep(names)
        release(self._bucket, self._name)
        self._clear()
        return ""

    @property
    def _taken_over(self) -> str:
        return (
            f"{self._bucket.address} was taken over by another process, or deleted, so this call "
            f"stopped writing to it. What it had is in {self._folder.path}."
        )

    def _has_turn(self, names: Listing) -> bool:
        return self._name in names and max(names).turn == self._name.turn

    def _sweep(self, names: Listing) -> None:
        """Deleting only saves space, so its failure is no outage."""
        try:
            self._uploader.sweep(names)
        except InputError as error:
            if not self._told_of_deletes:
                say(f"The run is mirrored, but its old objects cannot be deleted: {error}")
            self._told_of_deletes = True
        except RunError:
            pass

    def _tell(self, kind: str, message: str) -> None:
        Logs(self._folder.path).event(kind, message)
        say(message)


def _interval() -> float:
    text = os.environ.get("RS_MIRROR_SECONDS") or str(_SECONDS)
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise InputError(f"RS_MIRROR_SECONDS must be a positive number of seconds, not {text!r}.")
