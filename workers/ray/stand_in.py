"""A script that Ray starts in place of a Python process, to have a template fork that process.

It is run as a script, hands its arguments, environment and streams to a template, and lives as
long as the fork does. It uses built-in modules alone: ``os`` and ``socket`` would triple its time.
"""

import _socket
import marshal
import posix
import sys

# Two templates serve workers in turn, because a fork hashes strings as its template does, and the
# audit must see a model under another hash secret too. The third is the coordinator's.
TEMPLATES = EVEN, ODD, COORDINATOR = "even", "odd", "coordinator"


def make_due(folder: str, template: str) -> None:
    """The next worker is to come from this template."""
    try:  # noqa: SIM105
        posix.mkdir(f"{folder}/{template}-due")
    except OSError:
        pass


def _template_for(folder: str, script: str) -> str:
    if script.endswith("worker.py"):
        for template in (COORDINATOR, ODD):
            try:
                posix.rmdir(f"{folder}/{template}-due")
            except OSError:
                continue
            return template
        make_due(folder, ODD)
    return EVEN


def _have_forked(folder: str, words: list[str]) -> bool:
    """Returns whether a template did, once the fork has ended."""
    link = _socket.socket(_socket.AF_UNIX)
    streams = b"".join(number.to_bytes(4, sys.byteorder) for number in range(3))
    try:
        link.connect(f"{folder}/{_template_for(folder, words[0])}")
        link.sendmsg([b"."], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)])
        link.sendall(marshal.dumps((words, posix.environ, posix.getcwd())))
        return bool(link.recv(1)) and not link.recv(1)
    except OSError:
        return False


if __name__ == "__main__":
    _, _folder, *_words = sys.argv
    # A runtime_env may change how Python starts, so a worker that has one is not forked.
    _own = any(w.startswith("--runtime-env-hash=") and not w.endswith("=0") for w in _words)
    if _own or not _have_forked(_folder, _words):
        posix.execv(sys.executable, [sys.executable, *_words])
