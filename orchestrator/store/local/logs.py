"""A run's two logs: what happened to it, and what its model printed. Neither can fail a run."""

import contextlib
import datetime
import json
from pathlib import Path

import numpy as np

from stopping.arrays import ranges
from workers.task import Task

MOST_BYTES = 10 << 20  # of each log


class Logs:
    """Appends, and holds no file open, so the caller and the coordinator may both write."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self.wants_prints = folder is not None and _size(folder / "model.log") < MOST_BYTES

    def event(self, kind: str, message: str) -> None:
        """The newest events matter most, so a full log makes way for a new one."""
        if self._folder is None:
            return
        path = self._folder / "events.jsonl"
        if _size(path) >= MOST_BYTES:
            with contextlib.suppress(OSError):
                path.replace(path.with_name("events.old.jsonl"))
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds")
        _append(
            path, (json.dumps({"time": now, "event": kind, "message": message}) + "\n").encode()
        )

    def prints(self, task: Task, prints: list[tuple[int, str]]) -> None:
        """``prints`` has the text of some replications, by their offset into the task."""
        if self._folder is None or not self.wants_prints:
            return
        alternative = np.repeat(task.alternative, task.count)
        replication = ranges(task.first, task.count)
        text = "".join(
            f"[alternative {alternative[at]}, replication {replication[at]}] {line}\n"
            for at, printed in prints
            for line in printed.splitlines()
        ).encode(errors="replace")
        path = self._folder / "model.log"
        room = max(MOST_BYTES - _size(path), 0)
        if len(text) >= room:
            self.wants_prints = False
            full = f"model.log has reached {MOST_BYTES >> 20} MiB; later prints are not kept."
            self.event("log_full", full)
            text = text[:room] + f"\n{full}\n".encode()
        _append(path, text)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def _append(path: Path, content: bytes) -> None:
    with contextlib.suppress(OSError):
        if not path.is_symlink():  # in someone else's run, it might point at a file of ours
            with path.open("ab") as file:
                file.write(content)
