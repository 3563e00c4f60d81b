"""A way to the server, on loopback, that a test can break.

It runs in a process of its own, so that nothing which the client waits for can hold it up.
"""

import contextlib
import os
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
from pathlib import Path


class Relay:
    """While ``broken`` it drops every connection."""

    def __init__(self, port: int) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._flag = Path(self._folder.name, "broken")
        words = [sys.executable, "-IS", __file__, str(port), str(self._flag)]
        self._process = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.endpoint = f"http://127.0.0.1:{int(self._process.stdout.readline())}"

    @property
    def broken(self) -> bool:
        return self._flag.exists()

    @broken.setter
    def broken(self, broken: bool) -> None:
        self._flag.touch() if broken else self._flag.unlink(missing_ok=True)

    def shutdown(self) -> None:
        if self._process.returncode is None:
            self._process.communicate()

    def __enter__(self) -> "Relay":
        return self

    def __exit__(self, *_) -> None:
        self.shutdown()
        self._folder.cleanup()


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, port: int, flag: str) -> None:
        super().__init__(("127.0.0.1", 0), socketserver.BaseRequestHandler)
        self._port, self._flag = port, flag

    def finish_request(self, client, _) -> None:
        with socket.create_connection(("127.0.0.1", self._port)) as server:
            threading.Thread(target=self._pass, args=(server, client), daemon=True).start()
            self._pass(client, server)

    def _pass(self, source, target) -> None:
        with contextlib.suppress(OSError):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (data := source.recv(1 << 16)) and not os.path.exists(self._flag):
                target.sendall(data)
        for end in (source, target):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


if __name__ == "__main__":
    relay = _Server(int(sys.argv[1]), sys.argv[2])
    threading.Thread(target=relay.serve_forever, daemon=True).start()
    print(relay.server_address[1], flush=True)
    sys.stdin.read()  # it ends with its starter
