"""A watcher in this process, and a run in another that lasts until it is let go."""

import contextlib
import http.client
import subprocess
import threading

import pandas as pd

from orchestrator.watch.server import listen
from orchestrator.watch.watcher import Watcher
from tests.toys import command

MARKUP = "<img src=x onerror=document.title='hacked'>"
# Its outputs do not depend on the file "go", which only ends the waiting.
MODEL = f"""
import os, time

def simulate(mu, rng):
    time.sleep(0 if os.path.exists("go") else 0.02)
    if mu < 0:
        raise ValueError({MARKUP + "x" * 120!r})
    return mu + rng.standard_normal()
"""


@contextlib.contextmanager
def serving(place, port=0):
    with listen(Watcher(place).page, port) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextlib.contextmanager
def process(*words, **options):
    with subprocess.Popen(command(*words), **options) as child:
        try:
            yield child
        finally:
            child.kill()


def slow_run(folder, out="run"):
    """Two alternatives tie, so it takes minutes. One has markup for a name, and one fails."""
    (folder / "model.py").write_text(MODEL)
    names = [MARKUP, "long" * 25, "third", "broken"]
    pd.DataFrame({"name": names, "mu": [1, 1, 0, -1]}).to_csv(folder / "table.csv", index=False)
    words = "run model.py table.csv --maximize --delta 0.01 --seed 1 --workers 0 --no-audit"
    return process(*words.split(), "--on-error", "exclude", "--out", out, cwd=folder)


def ask(server, path="/", method="GET", hosts=("localhost",), **headers):
    """The status, the headers and the body."""
    with contextlib.closing(http.client.HTTPConnection(*server.server_address)) as connection:
        connection.putrequest(method, path, skip_host=True)
        for name, value in [*(("Host", host) for host in hosts), *headers.items()]:
            connection.putheader(name, value)
        connection.endheaders()
        answer = connection.getresponse()
        return answer.status, answer.headers, answer.read().decode()
