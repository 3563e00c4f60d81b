"""The trials of running ahead. ``ahead.py`` runs them beside those of the first release.

    python trials.py virtual|real WORKERS SIGMA SEEDS

It prints a line of JSON for each seed. Seed s is a problem of 100 alternatives from RPI-2 of Eckman
and Henderson (2022), with delta 0.25 and lognormal run times. Both sides use their default
settings, their own loop and their own schedule.
"""

import contextlib
import dataclasses
import heapq
import itertools
import json
import sys
import time
from concurrent.futures import Future
from unittest import mock

import numpy as np

import orchestrator as rs
from orchestrator.run import loop
from orchestrator.run.schedule import Calls
from orchestrator.study import settings
from orchestrator.study.core import StudyCore
from stopping.measures import UNNAMED
from workers.output_table import OutputTable
from workers.ship.package import Package
from workers.task import Batch, Loss

K = 100
MEAN_SECONDS = 0.25  # of a real replication


def problem(seed):
    rng = np.random.default_rng(seed)
    return -1.5 * rng.weibull(2, K), np.sqrt(rng.chisquare(4, K))


def study(seed):
    given = {"direction": "maximize", "stop": rs.PGS(0.25), "seed": seed}
    return StudyCore(settings.Settings(k=K, **given))


class VirtualPool:
    """Workers in virtual time. ``draw(alternative, replication)`` is an output and its duration."""

    concurrent, notice, lanes = True, "", 1

    def __init__(self, size, draw):
        self.size, self._draw = size, draw
        self.now, self.spans = 0.0, []  # when each replication began and ended
        self._ends, self._order, self._woken = [], itertools.count(), False

    @property
    def idle(self):
        return self.size - len(self._ends)

    def clock(self):
        return self.now

    def has_room(self, depth):
        return self.idle > 0

    def submit(self, task):
        rows, outputs, end = [], [], self.now
        segments = zip(task.alternative, task.first, task.count, strict=True)
        for row in ((i, j) for i, first, count in segments for j in range(first, first + count)):
            output, seconds = self._draw(*map(int, row))
            rows.append(row)
            outputs.append(output)
            self.spans.append((end, end + seconds))
            if (end := end + seconds) > self.now + task.seconds:
                break
        answer = self.answer(
            task, rows, Batch(OutputTable.of({UNNAMED: np.array(outputs)}), seconds=end - self.now)
        )
        heapq.heappush(self._ends, (end, next(self._order), task, answer))

    def answer(self, task, rows, batch):
        """What comes back for the ``rows`` that were run. Tests put faults here."""
        return batch

    def abandon(self, task):
        self._ends = sorted(each for each in self._ends if each[2] is not task)
        heapq.heappush(self._ends, (self.now, next(self._order), task, Loss()))

    def wait(self, seconds):
        if self._woken:
            self._woken = False
            return []
        if not self._ends or self._ends[0][0] > self.now + seconds:
            self.now += seconds
            return []
        self.now, _, task, batch = heapq.heappop(self._ends)
        return [(task, batch)]

    def wake(self):
        self._woken = True

    nodes = property(lambda self: {})

    def worker_seconds(self):
        return self.size * self.now

    def close(self):
        pass


class _AtOnce(contextlib.nullcontext):
    """In place of the decision thread: a decision takes no virtual time."""

    def __enter__(self):
        return self

    def submit(self, job):
        future = Future()
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)
        return future


@contextlib.contextmanager
def virtual_time(pool):
    with (
        mock.patch.object(time, "monotonic", pool.clock),
        mock.patch.object(loop, "ThreadPoolExecutor", _AtOnce),
    ):
        yield


def in_virtual_time(core, pool, folder=None, **options):
    options = {"calls": Calls(), "limit": None, "watch": lambda _: None} | options
    with virtual_time(pool):
        return loop.run_loop(core, pool, folder, **options)


def virtual(workers, sigma, seeds):
    """Run times have a mean of 10 s; the time is given in those means."""
    for seed in range(seeds):
        mean, deviation = problem(seed)

        def draw(i, j, seed=seed, mean=mean, deviation=deviation):
            noise, pace = np.random.default_rng([seed, i, j]).standard_normal(2)
            return mean[i] + deviation[i] * noise, 10 * np.exp(sigma * pace - sigma**2 / 2)

        pool = VirtualPool(workers, draw)
        answer, _ = in_virtual_time(study(seed), pool)
        yield {"time": pool.now / 10, "used": answer.replications, "run": len(pool.spans)}


class _Shared:
    """One pool for all seeds, so that its workers start once. A seed has its own 100 rows."""

    def __init__(self, pool, seed):
        self._pool, self._offset, self._own = pool, K * seed, {}

    def __getattr__(self, name):
        return getattr(self._pool, name)

    def submit(self, task):
        moved = dataclasses.replace(task, alternative=task.alternative + self._offset)
        self._own[moved] = task
        self._pool.submit(moved)

    def wait(self, seconds):
        return [(self._own.pop(task), answer) for task, answer in self._pool.wait(seconds)]

    def close(self):
        pass

    def settle(self):
        while self._own:
            self.wait(0.1)


def real(workers, sigma, seeds):
    """On Ray, with this process as the coordinator. Each seed waits for a line of input."""
    import tempfile
    from pathlib import Path

    from orchestrator.inputs.alternatives import Alternatives
    from orchestrator.model.binding import bind
    from orchestrator.store.local.folder import Folder
    from workers.ray.embedded import embedded_ray
    from workers.ray.ray_pool import RayPool
    from workers.ray.staffing import Staffing

    def sleeper(mean, deviation, rng):
        noise, pace = rng.standard_normal(2)
        time.sleep(MEAN_SECONDS * np.exp(sigma * pace - sigma**2 / 2))
        return mean + deviation * noise

    pairs = (pair for seed in range(seeds) for pair in zip(*problem(seed), strict=True))
    rows = [{"mean": mean, "deviation": deviation} for mean, deviation in pairs]
    simulation = bind(sleeper, Alternatives.of(rows), seed=1).simulation
    staffing = Staffing(workers=workers, need={"CPU": 1}, remote=None, timeout=None, fixed=True)
    sys.setswitchinterval(0.001)  # as in the coordinator
    with embedded_ray(workers):
        pool = RayPool(Package.pack(simulation, "The model", None), staffing)
        while pool.size < workers:
            pool.wait(0.1)
        yield {"ready": True}
        for seed in range(seeds):
            input()
            shared, began = _Shared(pool, seed), time.monotonic()
            with tempfile.TemporaryDirectory() as folder:
                options = {"calls": Calls(), "limit": None, "watch": lambda _: None}
                answer, _ = loop.run_loop(study(seed), shared, Folder(Path(folder)), **options)
            used, seconds = answer.replications, time.monotonic() - began
            yield {"time": seconds, "used": used, "run": used + answer.effort.discarded}
            shared.settle()


if __name__ == "__main__":
    kind, workers, sigma, seeds = sys.argv[1:]
    for line in {"virtual": virtual, "real": real}[kind](int(workers), float(sigma), int(seeds)):
        print(json.dumps(line), flush=True)
