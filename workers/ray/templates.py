"""Start Ray workers in milliseconds, by forking an idle process that has done the imports.

No user code ever runs in such a *template*, so every worker starts clean. A template is this file
run as a script. It waits at a socket for the requests of ``stand_in.py``. This is for Linux alone.
"""

import ast
import contextlib
import gc
import importlib
import marshal
import os
import signal
import socket
import subprocess
import sys
import types
from collections.abc import Sequence
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import NamedTuple
from unittest import mock

_WORKERS = ["ray._private.workers.default_worker", "ray._common.usage.usage_lib"]


class Imports(NamedTuple):
    """The modules that are worth importing ahead, beside those of Ray and of this package."""

    of_workers: Sequence[str] = ()
    of_coordinator: Sequence[str] = ()


def start(folder: str, group: int, imports: Imports) -> list[subprocess.Popen[bytes]]:
    """Returns at once; a request waits until its template is ready."""
    from workers.ray.stand_in import TEMPLATES

    with contextlib.ExitStack() as stack:
        listeners = [stack.enter_context(socket.socket(socket.AF_UNIX)) for _ in TEMPLATES]
        for listener, name in zip(listeners, TEMPLATES, strict=True):
            listener.bind(os.path.join(folder, name))  # the folder is this user's alone
            listener.listen(socket.SOMAXCONN)
        even, odd, third = (listener.fileno() for listener in listeners)
        workers = [*_WORKERS, "workers.ray.actor", *imports.of_workers]
        return [
            subprocess.Popen(
                [sys.executable, "-P", __file__, repr(plan)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=folder,
                pass_fds=list(plan),
                process_group=group,
            )
            for plan in ({even: workers}, {odd: workers, third: imports.of_coordinator})
        ]


def stand_in(folder: str) -> str:
    """What goes between ``python`` and a script in a command line, to have the script forked."""
    return subprocess.list2cmdline(["-IS", Path(__file__).with_name("stand_in.py"), folder])


def expect_coordinator(folder: str) -> None:
    """The next worker is to be the coordinator. If another comes first, only time is lost."""
    from workers.ray.stand_in import COORDINATOR, make_due

    make_due(folder, COORDINATOR)


def _prepare(plan: dict[int, list[str]]) -> socket.socket:
    """Imports each entry's modules on top of the last one's, and forks a template for each."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # as Ray does before a worker imports NumPy
    if (home := str(Path(__file__).parents[2])) not in sys.path:
        sys.path.append(home)
    gc.disable()
    while True:
        number = next(iter(plan))
        for name in plan.pop(number):
            with contextlib.suppress(ImportError):  # one of Ray's may have moved
                importlib.import_module(name)
        with contextlib.suppress(Exception):  # for what Ray imports when it first pickles
            importlib.import_module("ray.util.serialization_addons").apply(mock.Mock())
        if not plan or not os.fork():
            break
        os.close(number)
    for other in plan:
        os.close(other)
    gc.freeze()  # or each fork would copy the pages that it collects in
    gc.enable()
    return socket.socket(fileno=number)


def _serve(listener: socket.socket) -> socket.socket:
    """Returns only in a fork, with the link to its stand-in."""
    with listener:
        while True:
            link, _ = listener.accept()
            if not os.fork():
                return link
            link.close()


def _become(link: socket.socket) -> None:
    """What the stand-in would have been."""
    import numpy as np

    from workers.ray.ray_internals import read_settings_again

    streams = socket.recv_fds(link, 1, 3)[1]
    with link.makefile("rb") as file:
        sys.argv, environment, cwd = marshal.load(file)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if sys.argv[0].endswith("worker.py"):
        os.setpgid(0, 0)  # Ray ends a worker's children by its group
    os.environb.clear()
    os.environb.update(environment)
    os.chdir(cwd)
    read_settings_again()
    np.random.seed()  # noqa: NPY002  (Python's own generator does so by itself)
    importlib.invalidate_caches()
    sys.path.insert(0, os.path.dirname(sys.argv[0]))
    link.sendall(b".")
    # Unlike runpy, this takes the bytecode that is cached.
    script = sys.modules["__main__"] = types.ModuleType("__main__")
    script.__file__ = sys.argv[0]
    exec(SourceFileLoader("__main__", sys.argv[0]).get_code("__main__") or "", vars(script))


if __name__ == "__main__":
    _own_module = sys.modules["__main__"]  # it is replaced while its code still runs
    _become(_serve(_prepare(ast.literal_eval(sys.argv[1]))))
