"""Five spaces that are too large to list. Each is minimised, and has its true means."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from scipy import optimize, stats

import orchestrator as rs
from examples.flow_line import flow_line


@dataclass(frozen=True)
class Problem:
    """``simulate`` takes an array of the factors and a generator, and ``gap`` the array."""

    simulate: Callable
    gap: Callable  # from the best mean
    low: tuple
    high: tuple
    delta: float
    whole: bool = True
    allowed: Callable | None = None

    def space(self):
        factors = {
            f"x{j}": range(low, high + 1) if self.whole else rs.Real(low, high)
            for j, (low, high) in enumerate(zip(self.low, self.high, strict=True))
        }
        return rs.Space(factors, where=self.allowed and (lambda **x: self.allowed(array(x))))

    def model(self, rng, **x):
        return self.simulate(array(x), rng)


def array(factors):
    return np.fromiter(factors.values(), float)


def _own(x, rng):
    """A normal number that differs between alternatives, also under common random numbers."""
    words = [int(rng.integers(2**32)), *map(int, x)]
    return np.random.default_rng(words).standard_normal()


# Five products over 30 periods. At or below s, each is ordered up to s + q.
DEMANDS, PERIODS, ORDER, UNIT, SHORTAGE = np.arange(15, 36, 5), 30, 32, 3, 5


def stock(x, rng):
    return _stock(x, rng.poisson(DEMANDS[:, None], (len(DEMANDS), PERIODS)))


@numba.njit
def _stock(x, demand):
    cost = 0.0
    for product in range(len(demand)):
        s, level = x[2 * product], x[2 * product] + x[2 * product + 1]
        full = level
        for taken in demand[product]:
            if level <= s:
                cost, level = cost + ORDER + UNIT * (full - level), full
            level -= taken
            cost += max(level, -SHORTAGE * level)
    return cost / PERIODS


@cache
def _product_cost(rate, s, q):
    """Exactly, from the distribution of how far the level is below s + q."""
    below, demand = np.arange(q + 100), stats.poisson.pmf(np.arange(100), rate)
    chance, level, cost = 1.0 * (below == 0), s + q - below, 0.0
    for _ in range(PERIODS):
        cost += chance[q:] @ (ORDER + UNIT * below[q:])
        chance = np.convolve(np.append(chance[0] + chance[q:].sum(), chance[1:q]), demand)
        chance = np.append(chance, 0)
        cost += chance @ np.maximum(level, -SHORTAGE * level)
    return cost / PERIODS


@cache
def _least_cost(rate):
    return min(_product_cost(rate, s, q) for s in range(5, 41) for q in range(10, 61))


def stock_gap(x):
    policies = zip(DEMANDS.tolist(), np.reshape(x, (-1, 2)).astype(int).tolist(), strict=True)
    return sum(_product_cost(rate, *policy) - _least_cost(rate) for rate, policy in policies)


# SimOpt's SAN-1: 13 activities with exponential times of mean x, which cost 1 / x each.
TAILS = np.array([0, 0, 1, 1, 1, 2, 3, 3, 4, 4, 5, 6, 7])
HEADS = np.array([1, 2, 2, 3, 5, 5, 4, 6, 5, 7, 8, 7, 8])


@numba.njit
def _project(x, times):
    """The mean of the length plus the cost, over these rows of standard exponential times."""
    total = 0.0
    for row in times:
        reached = np.zeros(9)
        for arc in range(13):
            reached[HEADS[arc]] = max(reached[HEADS[arc]], reached[TAILS[arc]] + x[arc] * row[arc])
        total += reached[-1]
    return total / len(times) + np.sum(1 / x)


def network(x, rng):
    return _project(x, rng.standard_exponential((1, 13)))


@cache
def _network_optimum():
    times = stats.expon.ppf(stats.qmc.Sobol(13, seed=0).random_base2(16))
    found = optimize.minimize(
        _project, np.ones(13), (times,), bounds=[(0.1, 10)] * 13, options={"eps": 1e-5}
    )
    return times, found.fun


def network_gap(x):
    times, least = _network_optimum()
    return _project(np.asarray(x, float), times) - least


def peaks_gap(x):
    """Five peaks along each of four factors, which makes 625 local optima."""
    off = x - np.array([71, 29, 51, 89])
    return 4 - np.sum(np.cos(np.pi * off / 20) ** 2 * 4 ** -((off / 70) ** 2))


def peaks(x, rng):
    return peaks_gap(x) + 0.3 * _own(x, rng)


_AXES = np.linalg.qr(np.random.default_rng(3).normal(size=(8, 8)))[0]
_AXES *= np.geomspace(1, 0.15, 8)[:, None]


def valley_gap(x):
    """A narrow valley that no single factor follows."""
    return np.sum((_AXES @ (x - 13)) ** 2) / 10


def valley(x, rng):
    return valley_gap(x) + 0.7 * (rng.standard_normal() + _own(x, rng))


def line(x, rng):
    first, second, buffer = map(int, x)
    return -flow_line.simulate(first, second, 128 - first - second, buffer, 128 - buffer, rng)


@cache
def _good_lines():
    table = pd.read_csv(Path(flow_line.__file__).with_name("flow-line-good.csv"))
    return table[table["size"] == 128].set_index(["rate1", "rate2", "buffer2"])["throughput"]


def line_gap(x):
    """Infinite beyond delta, as only the good lines' throughputs are known."""
    return _good_lines().max() - _good_lines().get(tuple(map(int, x)), -np.inf)


PROBLEMS = {
    "stock": Problem(stock, stock_gap, (5, 10) * 5, (40, 60) * 5, 1.0),
    "network": Problem(network, network_gap, (0.1,) * 13, (10,) * 13, 0.1, whole=False),
    "peaks": Problem(peaks, peaks_gap, (0,) * 4, (100,) * 4, 0.05),
    "valley": Problem(valley, valley_gap, (0,) * 8, (40,) * 8, 0.2),
    "line": Problem(
        line, line_gap, (1, 1, 1), (126, 126, 127), 0.1, allowed=lambda x: x[0] + x[1] < 128
    ),
}
