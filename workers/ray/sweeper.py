"""The process that clears away an embedded Ray whose caller was killed.

Linux ends Ray's head and node manager with their parent, but not the agents that these started;
macOS ends none of them. Ray's temporary folder would stay too.

The sweeper is this file run as a script, with the standard library alone. It leads the process
group that Ray is started in, and waits for its input to close.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator


@contextlib.contextmanager
def swept_group(folder: str) -> Iterator[int]:
    """A new process group. If this process dies within the block, it goes, and ``folder`` too."""
    with subprocess.Popen(
        [sys.executable, "-IS", __file__, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    ) as sweeper:
        try:
            yield sweeper.pid
        finally:
            with contextlib.suppress(OSError):
                os.killpg(sweeper.pid, signal.SIGKILL)


def _sweep(folder: str) -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    sys.stdin.buffer.read()
    group = os.getpid()
    if os.fork():  # a leader cannot leave its group, but its child can
        os.wait()
        return
    os.setsid()
    os.killpg(group, signal.SIGKILL)
    for _ in range(5):  # workers end by themselves; one that is starting makes the folder anew
        shutil.rmtree(folder, ignore_errors=True)
        time.sleep(1)


if __name__ == "__main__":
    _sweep(sys.argv[1])
