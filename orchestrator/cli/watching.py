"""The command that serves a live page about a run: watch."""

import contextlib
from typing import Annotated

import typer

from orchestrator.cli import flags as f
from orchestrator.cli import terminal

_PORT = typer.Option(
    min=0,
    max=65535,
    metavar="N",
    help="The port on 127.0.0.1; 0 for any. By default 8377, or a free one if that is taken.",
)


def watch(folder: f.RunDir, port: Annotated[int | None, _PORT] = None) -> None:
    """Serve a live, read-only page about a run. It becomes the report when the run ends."""
    with terminal.exits():
        from orchestrator.watch.server import listen
        from orchestrator.watch.watcher import Watcher

        with listen(Watcher(folder).page, port) as server, contextlib.suppress(KeyboardInterrupt):
            print(server.url, flush=True)
            terminal.say("Open that address in a browser. Ctrl-C ends the watching, not the run.")
            server.serve_forever()
