"""A private Ray for one run: on loopback only, silent, and gone afterwards."""

import contextlib
import functools
import logging
import math
import os
import secrets
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import psutil
import ray

from workers.errors import RunError
from workers.ray.ray_internals import private, ways_to_go_on
from workers.ray.sweeper import swept_group

_SOCKET_ROOM = 40  # characters of a socket's path that Ray leaves to its temporary folder


def usable_cores() -> int:
    """The cores of this process: Ray's count knows container limits, but not CPU affinity."""
    with mock.patch.dict(os.environ, RAY_DISABLE_DOCKER_CPU_WARNING="1"):
        cores = int((private("utils:get_num_cpus") or os.cpu_count)() or 1)
    if hasattr(os, "sched_getaffinity"):
        cores = min(cores, len(os.sched_getaffinity(0)))
    return max(cores, 1)


@contextlib.contextmanager
def embedded_ray(cpus: float) -> Iterator[None]:
    """Start Ray on this machine alone. No setting outlives the block."""
    if None in map(private, ("node:Node.start_api_server", "ray_constants:ENABLE_RAY_CLUSTER")):
        raise RunError(
            f"Ray {ray.__version__} cannot be kept off the network by this release of "
            f"rs-orchestrator; a newer one may know how. {ways_to_go_on()}"
        )
    environment = {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_worker_niceness": "0",  # Ray's 15 would starve a run on a machine that is in use
        "RAY_DISABLE_DOCKER_CPU_WARNING": "1",
        "RAY_AUTH_MODE": os.environ.get("RAY_AUTH_MODE", "token"),
        "RAY_AUTH_TOKEN": secrets.token_hex(32),  # so that no token file is written or needed
    }
    base = os.environ.get("RAY_TMPDIR", tempfile.gettempdir())
    if os.name == "posix" and len(os.fsencode(base)) + len("/rs-12345678") > _SOCKET_ROOM:
        base = "/tmp"
    with contextlib.ExitStack() as stack:
        folder = tempfile.TemporaryDirectory(prefix="rs-", dir=base, ignore_cleanup_errors=True)
        stack.enter_context(folder)
        stack.callback(forget_token)
        stack.enter_context(mock.patch.dict(os.environ, environment))
        stack.enter_context(_patched("ray_constants:", "ENABLE_RAY_CLUSTER", False))
        forget_token()
        group = stack.enter_context(_group_for_ray(folder.name))
        earlier = set(psutil.Process().children())
        started: set[psutil.Process] = set()
        stack.callback(_shut_down, started)
        with contextlib.ExitStack() as skipped:
            # The API server asks cloud metadata addresses where it runs. The others are idle here.
            for part in ("start_api_server", "start_monitor", "start_log_monitor"):
                skipped.enter_context(_patched("node:Node", part, _skip))
            if group is not None:
                apart = functools.partial(private("services:ConsolePopen"), process_group=group)
                skipped.enter_context(_patched("services:", "ConsolePopen", apart))
                # On macOS, Ray's own sweeper would take the caller out of the terminal's process
                # group, where Ctrl-C no longer reaches it.
                skipped.enter_context(_patched("node:Node", "start_reaper_process", _skip))
            try:
                init(
                    "local",
                    num_cpus=math.ceil(cpus),
                    include_dashboard=False,
                    _temp_dir=folder.name,
                )
            except Exception as error:
                raise RunError(f"Ray did not start: {error}. {ways_to_go_on()}") from error
            finally:
                started.update(set(psutil.Process().children()) - earlier)
        yield


def init(address: str, **options: Any) -> None:
    """``ray.init`` without its noise, its SIGTERM handler, or its upload under ``uv run``."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        with (
            _patched("ray_constants:", "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
            _patched("ray_constants:", "RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True),
            # It would print Ray's remarks on workers and nodes that die, which we handle and log.
            _patched("worker:", "listen_error_messages", _skip),
            _patched("utils:", "set_sigterm_handler", _skip),
            warnings.catch_warnings(action="ignore"),
        ):
            ray.init(address, logging_level=logging.CRITICAL, log_to_driver=False, **options)
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def _patched(owner: str, name: str, value: Any) -> contextlib.AbstractContextManager[Any]:
    """Replace a private name of Ray's for a while, if its owner is still there."""
    found = private(owner)
    if found is None:
        return contextlib.nullcontext()
    return mock.patch.object(found, name, value, create=True)


def _skip(*_: Any, **__: Any) -> None:
    """Takes the place of a step of Ray's start."""


def _group_for_ray(folder: str) -> contextlib.AbstractContextManager[int | None]:
    """Keep Ray from signals meant for the caller's group: a head that dies early aborts the caller.

    On Windows, Ray makes such a group itself, and a job object that ends with the caller.
    """
    if sys.platform == "win32" or private("services:ConsolePopen") is None:
        return contextlib.nullcontext()
    return swept_group(folder)


def forget_token() -> None:
    """Ray reads its mode and token once, but a process may use several clusters in turn."""
    with contextlib.suppress(AttributeError):  # they are private
        ray._raylet.AuthenticationTokenLoader.instance().reset_cache()
        ray._raylet.Config.initialize("")


def _shut_down(started: set[psutil.Process]) -> None:
    """Ray does not wait for its workers, and may leave a busy one running."""
    processes = set(started)
    for process in started:
        with contextlib.suppress(psutil.Error):
            processes.update(process.children(recursive=True))
    ray.shutdown()
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    for _ in range(100):
        if not any(map(_runs, processes)):
            break
        psutil.wait_procs(processes, timeout=0.05)


def _runs(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
