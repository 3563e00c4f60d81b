"""Start a private Ray that listens on loopback only, and ends with the process that started it."""

import contextlib
import functools
import logging
import math
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import psutil
import ray

from workers.call.private_memory import remove_files
from workers.environment import variables_set
from workers.errors import RunError
from workers.ray import templates
from workers.ray.ray_internals import private, read_settings_again, ways_to_go_on
from workers.ray.sweeper import Sweeper
from workers.ray.templates import Imports

_SOCKET_ROOM = 40  # characters of a socket's path that Ray leaves to its temporary folder
_START_SECONDS = _END_SECONDS = 5.0
_FORKS = sys.platform == "linux"  # macOS's own libraries do not bear a fork
_PRESTARTS = ("RAY_enable_worker_prestart", "RAY_prestart_worker_first_driver")
# A process that hears of its own leaving while it still listens waits 250 ms for a further message.
_LATE_FAREWELL = {
    "RAY_testing_asio_delay_us": "WorkerInfoGcsService.grpc_server.ReportWorkerFailure=15000:15000"
}
# In a command line: Ray's worker and its two agents, with quotes if the path has a space.
_SCRIPTS = re.compile(r'("[^"]*|[^\s"]*)/(default_worker|dashboard/agent|agent/main)\.py"?')


def usable_cores() -> int:
    """The cores of this process: Ray's count knows container limits, but not CPU affinity."""
    cores = _cores_by_ray()
    if hasattr(os, "sched_getaffinity"):
        cores = min(cores, len(os.sched_getaffinity(0)))
    return max(cores, 1)


@functools.cache
def _cores_by_ray() -> int:
    with variables_set({"RAY_DISABLE_DOCKER_CPU_WARNING": "1"}):
        return int((private("utils:get_num_cpus") or os.cpu_count)() or 1)


class Embedded:
    """Ray's processes on this machine alone. They last until ``close``, or this process's end."""

    def __init__(self, cpus: float, imports: Imports) -> None:
        if None in map(private, ("node:Node.start_api_server", "ray_constants:ENABLE_RAY_CLUSTER")):
            raise RunError(
                f"Ray {ray.__version__} cannot be kept off the network by this release of "
                f"rs-orchestrator; a newer one may know how. {ways_to_go_on()}"
            )
        self.cpus, self._imports = math.ceil(cpus), imports
        self._environment = {
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_worker_niceness": "0",  # Ray's 15 would starve a run on a machine that is in use
            "RAY_DISABLE_DOCKER_CPU_WARNING": "1",
            # A node that finds its own store not yet listening would wait a whole second.
            "RAY_raylet_client_connect_timeout_milliseconds": "20",
            "RAY_raylet_client_num_connect_attempts": "500",
            "RAY_task_events_report_interval_ms": "0",  # none reads them, and a job would wait
            "RAY_AUTH_MODE": os.environ.get("RAY_AUTH_MODE", "token"),
            "RAY_AUTH_TOKEN": secrets.token_hex(32),  # so that no token file is written or needed
        }
        if paths := os.environ.get("PYTHONPATH"):  # as its processes start in its own folder
            paths = os.pathsep.join(map(os.path.abspath, paths.split(os.pathsep)))
            self._environment["PYTHONPATH"] = paths
        if _FORKS:
            self._environment |= dict.fromkeys(_PRESTARTS, "0")
        base = os.environ.get("RAY_TMPDIR", tempfile.gettempdir())
        if os.name == "posix" and len(os.fsencode(base)) + len("/rs-12345678") > _SOCKET_ROOM:
            base = "/tmp"
        self.folder = os.path.abspath(tempfile.mkdtemp(prefix="rs-", dir=base))
        self._sweeper: Sweeper | None = None
        self._processes: list[subprocess.Popen[bytes]] = []
        self._address = self._node = ""

    @contextlib.contextmanager
    def joined(self) -> Iterator[None]:
        """Within the block this process is a new job of that Ray. No setting outlives the block."""
        with contextlib.ExitStack() as stack:
            stack.callback(read_settings_again)
            rays_own = {"PYTHONBREAKPOINT": os.environ.get("PYTHONBREAKPOINT")}  # it sets this
            stack.enter_context(variables_set(self._environment | rays_own))
            stack.enter_context(_patched("ray_constants:", "ENABLE_RAY_CLUSTER", False))
            read_settings_again()
            stack.callback(remove_files, Path(self.folder, "session_latest"))
            stack.callback(ray.shutdown)
            try:
                self._join() if self._address else self._start()
            except Exception as error:
                raise RunError(f"Ray did not start: {error}. {ways_to_go_on()}") from error
            if _FORKS and self._imports.of_coordinator:
                templates.expect_coordinator(self.folder)
            yield

    def is_whole(self) -> bool:
        """Whether it has started, and has lost none of its processes or files since."""
        alive = all(process.poll() is None for process in self._processes)
        return bool(self._address) and alive and os.path.isdir(self.folder)

    def close(self) -> None:
        """Ray does not wait for its workers, and may leave a busy one running."""
        processes: set[psutil.Process] = set()
        for child in self._processes:
            with contextlib.suppress(psutil.Error):
                if child.poll() is None:
                    parent = psutil.Process(child.pid)
                    processes |= {parent, *parent.children(recursive=True)}
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.kill()
        for child in self._processes:
            child.wait()
        deadline = time.monotonic() + _END_SECONDS
        while any(map(_runs, processes)) and time.monotonic() < deadline:
            time.sleep(0.005)
        if self._sweeper is not None:
            self._sweeper.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def disown(self) -> None:
        """In a fork of the process that started it."""
        if self._sweeper is not None:
            self._sweeper.disown()

    def _join(self) -> None:
        with _patched("services:", "find_node_ids", lambda: {self._node}):
            init(self._address, _temp_dir=self.folder)

    def _start(self) -> None:
        with contextlib.ExitStack() as patches:
            # The API server asks cloud metadata addresses where it runs. The others are idle here.
            for part in ("start_api_server", "start_monitor", "start_log_monitor"):
                patches.enter_context(_patched("node:Node", part, _skip))
            if (spawn := private("services:ConsolePopen")) is not None:
                own = functools.partial(self._spawn, spawn)
                patches.enter_context(_patched("services:", "ConsolePopen", own))
                if sys.platform != "win32":  # there a job object ends Ray with the caller
                    self._sweeper = Sweeper(self.folder)
                    # Ray's own ways would end it with the thread that started it, or on macOS take
                    # the caller out of the terminal's process group, away from Ctrl-C.
                    patches.enter_context(_patched("utils:", "detect_fate_sharing_support", _skip))
                    patches.enter_context(_patched("node:Node", "start_reaper_process", _skip))
                if _FORKS and self._sweeper is not None:
                    self._processes += templates.start(
                        self.folder, self._sweeper.group, self._imports
                    )
            if (get_node := private("services:get_node")) is not None:
                patches.enter_context(_patched("services:", "get_node", _once_there(get_node)))
            init("local", num_cpus=self.cpus, include_dashboard=False, _temp_dir=self.folder)
        # Ray ends the processes that it knows of whenever a job does. Without these, it is kept.
        known = private("worker:_global_node.all_processes")
        if self._processes and isinstance(known, dict):
            known.clear()
            context = ray.get_runtime_context()
            self._address, self._node = context.gcs_address, context.get_node_id()

    def _spawn(self, spawn: Any, words: list[str], **options: Any) -> Any:
        """Start one of Ray's processes."""
        options["cwd"] = self.folder  # the caller's may be removed before the next call
        if self._sweeper is not None:  # or a signal to the caller's group would end the head first
            options["process_group"] = self._sweeper.group
        if os.path.basename(words[0]).startswith("gcs_server"):
            options["env"] = dict(options.get("env") or os.environ) | _LATE_FAREWELL
        if os.path.basename(words[0]).startswith("raylet"):
            # Under another name, or ``ray.init("auto")`` anywhere on this machine would choose it.
            options["executable"], words = words[0], ["rs-node", *words[1:]]
            if _FORKS:
                stand_in = templates.stand_in(self.folder)
                words = [_SCRIPTS.sub(lambda m: f"{stand_in} {m[0]}", word) for word in words]
        self._processes.append(process := spawn(words, **options))
        return process


@contextlib.contextmanager
def embedded_ray(cpus: float) -> Iterator[None]:
    """An embedded Ray for the length of the block."""
    with contextlib.closing(Embedded(cpus, Imports())) as embedded, embedded.joined():
        yield


def _once_there(get_node: Callable[[str, str], Any]) -> Callable[[str, str], Any]:
    """Ray looks for its new node only once a second."""

    def look_often(address: str, node: str) -> Any:
        deadline = time.monotonic() + _START_SECONDS
        with contextlib.suppress(Exception):  # these names are private too
            head = ray._raylet.GcsClient(address)
            while not head.get_all_node_info() and time.monotonic() < deadline:
                time.sleep(0.02)
        return get_node(address, node)

    return look_often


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


def _runs(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
