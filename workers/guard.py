"""The process that starts a worker's programs, so that none can outlive the worker.

A worker that started a program itself could be killed before it had told anyone. The guard is this
file run as a script, with the standard library alone. It takes a request on each line of its input,
and ends the running program when that input closes: when the worker is gone, even by SIGKILL.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from typing import IO, Any, NamedTuple

_TAIL_BYTES = 1 << 20
_LINES = 200  # of each stream


class Ended(NamedTuple):
    code: int | None  # None after a timeout
    printed: list[str]  # the last lines of output that are not blank
    errors: list[str]  # the last lines of stderr


class Guard:
    """The worker's side. A guard is started when one is needed."""

    def __init__(self) -> None:
        self._link: subprocess.Popen[bytes] | None = None

    def run(self, words: list[str], timeout: float | None) -> Ended:
        """Raises ``OSError`` if the program cannot be started, ``EOFError`` if the guard dies."""
        if self._link is None:
            self._link = subprocess.Popen(
                [sys.executable, "-IS", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        requests, replies, started = self._link.stdin, self._link.stdout, None
        assert requests is not None
        assert replies is not None
        try:
            _send(requests, [words, timeout])
            started = _receive(replies)
            if isinstance(started, str):
                raise OSError(started)
            return Ended(*_receive(replies))
        except BaseException:
            if isinstance(started, int):
                _kill(started)
            self.close()
            raise

    def close(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                link.communicate(timeout=5)  # the guard's output closes once its program has ended


def _send(pipe: IO[bytes], message: Any) -> None:
    with contextlib.suppress(BrokenPipeError):  # the sender finds out when it next reads
        pipe.write(json.dumps(message).encode() + b"\n")
        pipe.flush()


def _receive(pipe: IO[bytes]) -> Any:
    line = pipe.readline()
    if not line.endswith(b"\n"):
        raise EOFError
    return json.loads(line)


def _kill(program: int) -> None:
    """End a program and all that it started."""
    with contextlib.suppress(OSError):
        if os.name == "posix":
            os.killpg(program, signal.SIGKILL)
        else:
            os.kill(program, signal.SIGTERM)


def _serve() -> None:
    if os.name == "posix" and os.fork():  # or Ray would kill the guard as its worker's child
        os._exit(0)
    threading.excepthook = lambda _: os._exit(1)
    program = None
    try:
        while True:
            words, timeout = _receive(sys.stdin.buffer)
            try:
                # Files, not pipes: a child that the program leaves behind would hold a pipe open.
                out, err = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
                program = subprocess.Popen(
                    words, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
                )
            except (OSError, ValueError) as error:
                _send(sys.stdout.buffer, str(error))
                continue
            _send(sys.stdout.buffer, program.pid)
            threading.Thread(target=_follow, args=(program, timeout, out, err)).start()
    except EOFError:
        if program is not None and program.returncode is None:
            _kill(program.pid)


def _follow(
    program: subprocess.Popen[bytes], timeout: float | None, out: IO[bytes], err: IO[bytes]
) -> None:
    late = threading.Event()

    def expire() -> None:
        late.set()
        _kill(program.pid)

    # A timer, because wait(timeout) polls, which would slow down quick programs.
    timer = threading.Timer(min(timeout or 0, threading.TIMEOUT_MAX), expire)
    if timeout is not None:
        timer.start()
    code = program.wait()
    timer.cancel()
    _kill(program.pid)
    _send(sys.stdout.buffer, Ended(None if late.is_set() else code, _tail(out), _tail(err)))


def _tail(file: IO[bytes]) -> list[str]:
    with file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
        text = file.read().decode("utf-8-sig", "replace")
    return [line.strip() for line in text.splitlines() if line.strip()][-_LINES:]


if __name__ == "__main__":
    _serve()
