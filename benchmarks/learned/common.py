"""Problems for common random numbers: each takes positions and the numbers of their seeds."""

from functools import cache

import numba
import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse.linalg import spsolve

from benchmarks.learned.problems import EXAMPLE, Problem, known
from examples.flow_line.flow_line import designs
from stopping.question import Constraint
from tests.harness import noise

LANDSCAPES = [
    "smooth",
    "rugged",
    "all luck shared",
    "no luck shared",
    "opposite luck",
    "luck that tilts the landscape",
    "lone winner",
    "noisy lone winner",
    "rare losses",
    "0 or 1",
    "constrained",
]
# Li, Fan and Hong's totals of the rates and the buffers, with the best throughput.
GREEDY = {(20, 20): 5.7761, (30, 30): 9.1882, (45, 30): 13.7823, (45, 45): 14.1499}


def landscape(name, rng, side=6):
    """Four columns. Unless said, normal noise of sd 1 and correlation 0.9, and a delta of 0.1."""
    points = np.indices((side,) * 4).reshape(4, -1).T
    x, k = points * (10 / side) - rng.uniform(1, 8, 4), len(points)
    table, means = pd.DataFrame(points, columns=list("abcd")), -np.square(x).sum(axis=1) / 40
    rho = {"all luck shared": 1.0, "no luck shared": 0.0, "opposite luck": -0.5}.get(name, 0.9)
    z, other, sd = noise(k, rho, rng), noise(k, 0.0, rng), np.zeros(k)
    if name in ("rugged", "rare losses", "0 or 1", "constrained"):
        means += 0.2 * rng.standard_normal(k)
    if name.endswith("lone winner"):
        means[lone := rng.integers(k)], sd[lone] = means.max() + 0.5, 2.0 * name.startswith("noisy")
    if name == "luck that tilts the landscape":
        tilts = [noise(k, 1.0, rng) for _ in range(4)]
        simulate = lambda i, j: means[i] + sum(x[i, c] * t(i, j) for c, t in enumerate(tilts)) / 2  # noqa: E731
    elif name == "rare losses":
        simulate = lambda i, j: means[i] + 0.3 * other(i, j) - 10 * (z(i, j) > 1.88)  # noqa: E731
    elif name == "0 or 1":
        chance = 0.7 * np.exp(means - means.max())
        return known(table, chance, lambda i, j: 1.0 * (special.ndtr(z(i, j)) < chance[i]), 0.03)
    elif name == "constrained":
        load = x.sum(axis=1) / 2 + 2
        good = (load <= 0) & (means > means[load <= -0.3].max() - 0.1)
        limit = Constraint("load", at_most=0, tolerance=0.3)
        simulate = lambda i, j: (means[i] + z(i, j), {"load": load[i] + other(i, j)})  # noqa: E731
        return Problem(table, simulate, good, 0.1, {"objective": "value", "constraints": [limit]})
    else:
        simulate = lambda i, j: means[i] + z(i, j) + sd[i] * other(i, j)  # noqa: E731
    return known(table, means, simulate, 0.1)


@numba.njit
def _lines(rows, seeds, work, measured=50):
    """The example's recursion, for jobs whose work is drawn once for each seed."""
    outputs, jobs = np.empty(len(rows)), work.shape[1]
    second, third = np.zeros(jobs), np.zeros(jobs)
    for at, (rate1, rate2, rate3, buffer2, buffer3) in enumerate(rows):
        own, mean1, mean2, mean3 = work[seeds[at]], 1 / rate1, 1 / rate2, 1 / rate3
        left1 = left2 = left3 = 0.0
        for job in range(jobs):
            left1 = max(left1 + own[job, 0] * mean1, second[job - buffer2] * (job >= buffer2))
            left2 = max(left1, left2) + own[job, 1] * mean2
            left2 = max(left2, third[job - buffer3] * (job >= buffer3))
            left3 = max(left2, left3) + own[job, 2] * mean3
            second[job], third[job] = left2, left3
        outputs[at] = measured / (left3 - third[jobs - measured - 1])
    return outputs


def _simulating(table, jobs, rng):
    rows, work = table.to_numpy(), np.empty((0, jobs, 3), np.float32)

    def simulate(at, seeds):
        nonlocal work
        if (lacking := int(1.2 * seeds.max()) + 1 - len(work)) > 0 and seeds.max() >= len(work):
            work = np.concatenate((work, rng.standard_exponential((lacking, jobs, 3), np.float32)))
        return _lines(rows[at], seeds, work)

    return simulate


def flow_line(size, rng):
    """The example, at delta 0.1."""
    table = designs(size)
    good = table.merge(pd.read_csv(EXAMPLE / "flow-line-good.csv"), how="left").throughput.notna()
    return Problem(table, _simulating(table, 2050, rng), good.to_numpy(), 0.1)


def greedy_line(rates, buffers, rng):
    """With a warm-up of 1,000 jobs. A pick is good within 0.01 of the best steady state."""
    table = designs(rates).query("buffer2 == 1").drop(columns=["buffer2", "buffer3"])
    table = table.merge(pd.DataFrame({"buffer2": range(1, buffers)}), how="cross")
    table["buffer3"] = buffers - table.buffer2

    class Good:
        def __getitem__(self, at):
            return steady(*table.iloc[at].tolist()) > GREEDY[rates, buffers] - 0.01

    return Problem(table, _simulating(table, 1050, rng), Good(), 0.01)


@cache
def steady(rate1, rate2, rate3, buffer2, buffer3):
    """The throughput of the exact Markov chain.

    A state counts the jobs that have finished one station and not the next. One more than a
    buffer holds means that the station before it is blocked.
    """
    a, b = (part.ravel() for part in np.indices((buffer2 + 2, buffer3 + 2)))
    state, held = np.arange(len(a)), b > buffer3  # a held job still takes its place in station 2
    moves = (
        (a + held <= buffer2, buffer3 + 2, rate1),
        ((a > 0) & ~held, 1 - (buffer3 + 2), rate2),
        (b > 0, -1, rate3),
    )
    flows = sum(
        sparse.csr_array(
            (np.full(may.sum(), float(rate)), (state[may] + step, state[may])), (len(a),) * 2
        )
        for may, step, rate in moves
    )
    balance = (flows - sparse.diags_array(flows.sum(axis=0))).tolil()
    balance[0] = 1.0
    return rate3 * float(spsolve(balance.tocsr(), 1.0 * (state == 0))[b > 0].sum())
