"""The HTTP server: on loopback, for its own host names, with a page and a script and no more."""

import contextlib
import errno
import re
import socketserver
import sys
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler

from orchestrator.describe import digest
from orchestrator.watch import page
from stopping.validation import InputError

USUAL_PORT = 8377
# Any port, as a tunnel may have another. A site that points its name at loopback is refused.
_OUR_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE | re.ASCII)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; "
        "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class PageServer(socketserver.ThreadingTCPServer):
    """Serves what ``document`` returns. Unlike ``HTTPServer``, it looks up no host name."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would share a port that is in use

    def __init__(self, document: Callable[[], str], port: int) -> None:
        self.paths = {"/": ("text/html", document), "/watch.js": ("text/javascript", page.script)}
        super().__init__(("127.0.0.1", port), _PageHandler)

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.server_address[1]}/"


def listen(document: Callable[[], str], port: int | None) -> PageServer:
    """Without a ``port``, on the usual one or else any that is free."""
    if port is None:
        with contextlib.suppress(OSError):
            return PageServer(document, USUAL_PORT)
    try:
        return PageServer(document, port or 0)
    except OSError as error:
        why = "is in use" if error.errno == errno.EADDRINUSE else f"is refused ({error.strerror})"
        raise InputError(f"Port {port or 0} {why}. Give another, or --port 0 for any.") from None


class _PageHandler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 30

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):  # the tab was closed
            super().handle()

    def parse_request(self) -> bool:
        """The guards come before any method is looked up."""
        if not super().parse_request():
            return False
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not _OUR_HOST.fullmatch(hosts[0]):
            self._answer(HTTPStatus.FORBIDDEN, "Open this page as localhost or 127.0.0.1.")
        elif self.command not in ("GET", "HEAD"):
            self._answer(HTTPStatus.METHOD_NOT_ALLOWED, "It is read-only.", Allow="GET, HEAD")
        else:
            return True
        return False

    def do_GET(self) -> None:
        if (found := self.server.paths.get(self.path.partition("?")[0])) is None:
            return self._answer(HTTPStatus.NOT_FOUND, "There is only the page at /.")
        kind, text = found[0], found[1]()
        tag = f'"{digest(text.encode(errors="replace"))}"'
        same = self.headers["If-None-Match"] == tag
        self._answer(HTTPStatus.NOT_MODIFIED if same else HTTPStatus.OK, text, kind, ETag=tag)

    do_HEAD = do_GET

    def _answer(self, status: HTTPStatus, text: str, kind: str = "text/plain", **more: str) -> None:
        body = text.encode(errors="replace")
        self.send_response(status)
        more |= {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | more).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD" and status != HTTPStatus.NOT_MODIFIED:
            self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Two requests a second would bury the address."""
