"""Measures how soon the live page shows a status, what an update costs, and what the run loses.

    python -m benchmarks.watch [--alternatives N] [--out DIR_OR_BUCKET] [--pairs N]

The page is fetched as its script does it, half a second after the last answer. A delay lasts from
the writing of a status until a page with at least its replications has arrived.
"""

import argparse
import contextlib
import multiprocessing
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request

import numpy as np
import psutil

import orchestrator as rs
from orchestrator.store import places

SECONDS = 25  # of watching the large run
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def quick(mu, rng):
    return mu + rng.standard_normal()


def rows(mu, rng):
    time.sleep(0.01)
    return mu + rng.standard_normal(len(mu))


def run(model, k, out, budget):
    options = {"direction": "maximize", "seed": 1, "workers": 0, "progress": False, "n0": 3}
    table = np.linspace(0, 1, k)
    rs.select(model, table, stop=rs.Budget(budget), run_dir=out, audit=False, **options)


def large_run(k, out):
    run(rs.vectorized(rows), k, out, 10**9)


@contextlib.contextmanager
def watching(out):
    """Gives the watcher's process, and the pages so far as (when, seconds taken, text)."""
    words = [sys.executable, "-m", "orchestrator", "watch", out, "--port", "0"]
    pages, done = [], threading.Event()

    def follow(url):
        while not done.wait(0.5):
            began = time.time()
            text = DIRECT.open(url).read().decode()
            pages.append((time.time(), time.time() - began, text))

    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        tab = threading.Thread(target=follow, args=[child.stdout.readline().decode().strip()])
        tab.start()
        try:
            yield psutil.Process(child.pid), pages
        finally:
            done.set()
            tab.join()
            child.terminate()


def replications(page):
    match = re.search(r"Replications</dt><dd[^>]*>([\d,]+)<", page)
    return int(match[1].replace(",", "")) if match else -1


def delays(k, out):
    child = multiprocessing.get_context("spawn").Process(target=large_run, args=(k, out))
    child.start()
    try:
        folder, written = places.to_write(out), {}
        while not (folder.status() or {}).get("contenders"):
            time.sleep(0.2)
        with watching(out) as (watcher, pages):
            time.sleep(4)
            began, cpu, before = time.time(), sum(watcher.cpu_times()[:2]), len(pages)
            while time.time() < began + SECONDS:
                count, when = folder.status()["replications"], time.time() - folder.status_age()
                written.setdefault(count, when)
                time.sleep(0.05)
            time.sleep(6)
            live, cpu = pages[before:], sum(watcher.cpu_times()[:2]) - cpu
            memory = watcher.memory_info().rss
            folder.ask_to_stop()
            child.join()
            ended = time.time()
            while 'id="stopped"' not in pages[-1][2]:
                time.sleep(0.1)
    finally:
        child.kill()
    late = [
        next(at for at, _, page in pages if replications(page) >= count) - when
        for count, when in written.items()
        if when > began
    ]
    took = statistics.median(seconds for _, seconds, _ in live)
    print(f"{k:,} alternatives: {len(late)} statuses in {SECONDS} s")
    print(f"  status to page: median {statistics.median(late):.2f} s, longest {max(late):.2f} s")
    print(f"  an update: {1000 * took:.0f} ms, {1000 * cpu / len(live):.0f} ms of CPU,", end=" ")
    print(f"{len(live[-1][2]) / 1000:.0f} kB; the watcher has {memory / 1e6:.0f} MB")
    print(f"  end of the run to its report: {pages[-1][0] - ended:.1f} s")


def slowing(scratch, pairs):
    def seconds(name, watched):
        run(quick, 100, out := f"{scratch}/{name}", 400)
        with watching(out) if watched else contextlib.nullcontext((None, None)) as (_, pages):
            while watched and not (pages and "What is promised" in pages[-1][2]):
                time.sleep(0.1)
            began = time.monotonic()
            run(quick, 100, out, 1_500_000)
            return time.monotonic() - began

    times = [(seconds(f"with-{i}", True), seconds(f"without-{i}", False)) for i in range(pairs)]
    print("run time, watched over unwatched:", *(f"{a:.1f}/{b:.1f} s" for a, b in times))
    print(f"  median ratio {statistics.median(a / b for a, b in times):.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alternatives", type=int, default=1_000_000)
    parser.add_argument("--out", help="where the large run is stored; it must be new")
    parser.add_argument("--pairs", type=int, default=3, help="of runs, watched and not")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        delays(given.alternatives, given.out or f"{scratch}/large")
        if given.pairs:
            slowing(scratch, given.pairs)
