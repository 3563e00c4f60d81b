"""Problems whose true means are known: landscapes and three simulation models."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from scipy import stats

from orchestrator.api.arguments import settings_for
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.study.core import StudyCore
from stopping.question import Constraint
from stopping.rules.pgs import PGS
from stopping.seed_pool import SeedPool
from tests import synthetic

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "flow_line"


@dataclass(frozen=True, eq=False)
class Problem:
    table: pd.DataFrame
    simulate: Callable  # from positions and a generator to outputs; larger is better
    good: np.ndarray
    delta: float
    options: dict = field(default_factory=dict)


def known(table, means, simulate, delta):
    return Problem(table, simulate, means > means.max() - delta, delta)


@dataclass(frozen=True, eq=False)
class Run:
    good: bool
    replications: int  # with the round that is discarded at the end
    seconds: float  # of CPU, outside the model
    counts: np.ndarray
    outcome: object
    path: list  # (replications, whether the leader was good) at each decision


def run(problem, prior, seed, **options):
    """A run as ``select`` would decide it, with the outputs drawn from one stream, or by seed."""
    given = {"direction": "maximize", "stop": PGS(problem.delta), "costs": None, "variances": None}
    given |= {"prior": prior, "seed": seed, **problem.options, **options}
    rng, began, simulating = np.random.default_rng([1, seed]), time.process_time(), 0.0
    study = StudyCore(settings_for(Alternatives.of(problem.table), given))
    path, pool = [], SeedPool(study.settings.seed_pool)
    while not study.done:
        round_, started = study.rounds[0], time.process_time()
        at, replication = round_.rows(0, round_.size)
        outputs = problem.simulate(at, pool.seed_of(at, replication) if pool else rng)
        first, others = outputs if isinstance(outputs, tuple) else (outputs, {})
        synthetic.fill(round_, {study.settings.required[0]: first, **others})
        simulating += time.process_time() - started
        step = study.advance()
        path.append((step.replications, step.leader))
    outcome = study.finish("unfinished")
    assert outcome.guaranteed or "stop" in options
    seconds = time.process_time() - began - simulating
    counts = study.planned
    good, total = problem.good[outcome.selected[0]], int(counts.sum())
    path = [(n, problem.good[leader]) for n, leader in path if "stop" not in options]
    return Run(good, total, seconds, counts, outcome, [*path, (total, good)])


def landscape(name, rng, side=10):
    """Four columns of ``side`` values each; unless said, normal noise of sd 1. Delta is 0.2."""
    if name == "constrained":
        return constrained(rng)
    points = np.indices((side,) * 4).reshape(4, -1).T
    x, k = points * (10 / side), len(points)
    bowl = -np.square(x - rng.uniform(1, 8, 4)).sum(axis=1) / 8
    sd, noise = np.ones(k), lambda rng, size: rng.standard_normal(size)
    means = bowl
    if name == "many peaks":
        means = np.cos(x @ rng.normal(0, 0.7, (4, 12)) + rng.uniform(0, 7, 12)).sum(axis=1)
    elif name == "rugged":
        means = bowl + rng.standard_normal(k)
    elif name == "no pattern":
        means = rng.normal(0, 2, k)
    elif name == "uneven noise":  # the columns do not tell which alternatives are the noisy ones
        means, sd = bowl + 0.5 * rng.standard_normal(k), rng.lognormal(0, 0.7, k)
    elif name.startswith("lone winner"):
        means[rng.integers(k)] = bowl.max() + float(name.rpartition("+")[2])
    elif name == "rare losses":
        means = bowl + 0.5 * rng.standard_normal(k)
        noise = lambda rng, size: rng.normal(0.3, 0.3, size) - 10 * (rng.random(size) < 0.03)  # noqa: E731
    elif name == "lognormal noise":
        means = bowl + 0.5 * rng.standard_normal(k)
        noise = lambda rng, size: (np.exp(0.5) - rng.lognormal(0, 1, size)) / 2  # noqa: E731
    elif name == "0 or 1":
        means = 0.7 * np.exp((bowl + 0.3 * rng.standard_normal(k) - 1.5) / 4)
    elif name != "smooth":
        raise ValueError(name)
    table = pd.DataFrame(points, columns=list("abcd"))
    if name == "0 or 1":
        return known(table, means, lambda at, rng: 1.0 * (rng.random(len(at)) < means[at]), 0.03)
    return known(table, means, lambda at, rng: means[at] + sd[at] * noise(rng, len(at)), 0.2)


def constrained(rng):
    """The smooth landscape with some roughness, and a noisy limit that cuts off its top."""
    points = np.indices((10,) * 4).reshape(4, -1).T
    centre, k = rng.uniform(2, 7, 4), len(points)
    means = -np.square(points - centre).sum(axis=1) / 8 + 0.3 * rng.standard_normal(k)
    load = (points - centre).sum(axis=1) / 2 + 2

    def simulate(at, rng):
        return rng.normal(means[at]), {"load": rng.normal(load[at])}

    good = (load <= 0) & (means > means[load <= -0.3].max() - 0.2)
    limit = Constraint("load", at_most=0, tolerance=0.3)
    options = {"objective": "value", "constraints": [limit]}
    return Problem(pd.DataFrame(points, columns=list("abcd")), simulate, good, 0.2, options)


@cache
def flow_line(size):
    """The example, at delta 0.1. Good designs are known from the exact Markov chain."""
    sys.path.insert(0, str(EXAMPLE))
    from flow_line import MEASURED, WARM_UP, _throughput, designs

    @numba.njit
    def many(rows, rng):
        outputs, work = np.empty(len(rows)), np.empty((WARM_UP + MEASURED, 3))
        for at, (rate1, rate2, rate3, buffer2, buffer3) in enumerate(rows):
            for job in range(len(work)):
                for station in range(3):
                    work[job, station] = rng.standard_exponential()
            outputs[at] = _throughput(work, rate1, rate2, rate3, buffer2, buffer3)
        return outputs

    table = designs(size)
    good = table.merge(pd.read_csv(EXAMPLE / "flow-line-good.csv"), how="left").throughput.notna()
    rows = table.to_numpy()
    return Problem(table, lambda at, rng: many(rows[at], rng), good.to_numpy(), 0.1)


@cache
def inventory():
    """Koenig and Law's (1985) (s, S) inventory over 30 periods: 2,500 policies, delta 0.25."""
    s, more = np.indices((50, 50)).reshape(2, -1)
    full = s + 2 * more + 1

    def simulate(at, rng):
        stock, cost = full[at], np.zeros(len(at))
        for _ in range(30):
            order = stock < s[at]
            cost += order * (32 + 3 * (full[at] - stock))
            stock = np.where(order, full[at], stock) - rng.poisson(25, len(at))
            cost += np.maximum(stock, -5 * stock)
        return -cost / 30

    stock = np.arange(-90, full.max() + 1)
    demand = stats.poisson.pmf(stock[:, None] - stock, 25)
    chance, cost = 1.0 * (stock == full[:, None]), np.zeros(len(s))
    for _ in range(30):
        ordering = chance * (stock < s[:, None])
        cost += (ordering * (32 + 3 * (full[:, None] - stock))).sum(axis=1)
        chance = (chance - ordering + ordering.sum(1)[:, None] * (stock == full[:, None])) @ demand
        cost += chance @ np.maximum(stock, -5 * stock)
    return known(pd.DataFrame({"s": s, "S": full}), -cost / 30, simulate, 0.25)


@cache
def queue():
    """An M/M/c/K queue from its steady state, with skewed costs: 2,400 designs, delta 0.2.

    Ten customers arrive in a unit of time. A server costs 1 + speed^2 / 4, a place 0.05, a waiting
    customer 1 and a lost one 5. A replication is 300 steps of the uniformised chain.
    """
    servers, speed, places = np.indices((12, 20, 10)).reshape(3, -1)
    servers, speed, places = servers + 1, 0.5 + speed / 4, 2 * places
    state = np.arange((servers + places).max() + 1)
    down = np.minimum(state, servers[:, None]) * speed[:, None]
    room = (servers + places)[:, None]
    steady = np.cumprod(np.where(state > 0, 10 / np.maximum(down, 0.1), 1), axis=1)
    steady *= state <= room
    steady /= steady.sum(axis=1, keepdims=True)
    fixed = servers * (1 + speed**2 / 4) + 0.05 * places
    cost = fixed[:, None] + np.maximum(state - servers[:, None], 0) + 50 * (state == room)
    below = steady.cumsum(axis=1)

    @numba.njit
    def simulate(at, rng):
        outputs = np.zeros(len(at))
        for row, i in enumerate(at):
            present = min(np.searchsorted(below[i], rng.random()), room[i, 0])
            for _ in range(300):
                event = rng.random() * (10 + servers[i] * speed[i])
                if event < 10:
                    present = min(present + 1, room[i, 0])
                elif event < 10 + down[i, present]:
                    present -= 1
                outputs[row] -= cost[i, present] / 300
        return outputs

    table = pd.DataFrame({"servers": servers, "speed": speed, "places": places})
    return known(table, -(steady * cost).sum(axis=1), simulate, 0.2)
