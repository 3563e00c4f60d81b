"""Sum the alternatives' log CDFs for the grid, in shards whose boundaries depend on k alone."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.numerics.executor import Executor
from stopping.numerics.grid.cells import CROWD, gather
from stopping.numerics.grid.curves import Interpolant, fold
from stopping.numerics.grid.frame import Frame
from stopping.numerics.posterior import Posterior
from stopping.numerics.tail import Tail, distinct, loss_reach, reach
from stopping.numerics.tolerance import CUT, PGS_CUT, PGS_ERROR

SHARD = 1 << 17  # alternatives in a call: some tens of milliseconds
_TERMS = 1 << 15  # terms in a call that evaluates them: about as long
_BLOCK = 1 << 14  # values at a time, to stay in cache


def shards(count: int, most: int) -> list[slice]:
    """``range(count)`` in nearly equal parts of at most ``most``."""
    parts = -(-count // most)
    edges = [count * part // max(parts, 1) for part in range(parts + 1)]
    return [slice(low, high) for low, high in pairwise(edges)]


@dataclass(frozen=True)
class _Plan:
    frame: Frame
    k: int
    cell: float | None
    cost: bool

    def end(self, mean: Floats, scale: Floats, df: Floats) -> Floats:
        """Where terms fall below the cut."""
        if self.cost:
            return mean + scale * loss_reach(distinct(df), CUT * self.frame.grain / self.k)
        return mean + scale * reach(distinct(df), PGS_CUT / self.k)


class Rivals:
    """The sum of log F_j(x) over all alternatives but ``leader``, for x above the floor."""

    def __init__(
        self,
        posterior: Posterior,
        leader: int,
        frame: Frame,
        cell: float | None,
        cost: bool,
        executor: Executor,
    ) -> None:
        """``cell`` scales the cells, or is None for no proxies; ``cost`` keeps what pEOC needs."""
        p, k = posterior, len(posterior)
        plan = _Plan(frame, k, cell, cost)
        calls = [(plan, p.mean[s], p.scale[s], p.df[s], leader - s.start) for s in shards(k, SHARD)]
        results = executor.map(shard_sum, calls)
        self.top = max(top for top, _, _ in results)  # above it the sum is zero
        self._curves = [curve for _, curves, _ in results for curve in curves]
        terms = np.hstack([terms for _, _, terms in results])
        self._executor = executor
        self._parts: list[Any] = []
        for part in shards(terms.shape[1], _TERMS):
            own = terms[:, part]
            self._parts.append(executor.share(own.take(np.argsort(-own[0]), axis=1)))

    def __call__(self, x: Floats) -> Floats:
        """Two rows: the sum at each of the rising ``x``, and its error estimate."""
        total = np.zeros((3, len(x)))
        for part in self._executor.map(shard_log_cdf, [(part, x) for part in self._parts]):
            total[:2] += part
        for curve in self._curves:
            total += curve(x)
        return np.array([total[0], np.abs(total[1]) + total[2]])


def shard_sum(
    plan: _Plan, mean: Floats, scale: Floats, df: Floats, leader: int
) -> tuple[float, list[Interpolant], Floats]:
    """A shard's part of the sum: where it ends, its curves, and its other terms.

    A term is a column: its end, mean, scale, df, weight, and weight in the error estimate. Past its
    end a term is below the cut, so alternatives that end below the floor are left out.
    """
    frame, share = plan.frame, len(mean) / plan.k
    mean, scale = frame.place(mean), scale / frame.unit
    end = plan.end(mean, scale, df)
    keep = (end > frame.floor) & (scale > 0)
    if 0 <= leader < len(keep):
        keep[leader] = False
    at = np.flatnonzero(keep)
    if plan.cell is None or len(at) < CROWD:
        terms = _plain(at, end, mean, scale, df)
        return float(terms[0].max(initial=frame.floor)), [], terms

    with np.errstate(all="ignore"):
        own = df[: len(at)] if len(distinct(df)) == 1 else df[at]
        cells, loose = gather(frame.floor - mean[at], scale[at], own, plan.cell)
        parts = [_plain(at[loose], end, mean, scale, df)]
        for cell in cells:
            distance, scale, df = cell.proxies
            mean = frame.floor - distance
            parts.append(np.array([plan.end(mean, scale, df), mean, scale, df, *cell.weights()]))
        terms = np.hstack(parts) if cells else parts[0]
        top = float(terms[0].max())
        if plan.cost:  # pEOC needs the sum to a relative accuracy, far into its tail
            return top, [], terms
        return top, *fold(terms, frame.floor, PGS_ERROR / 20 * share * plan.cell**2)


def shard_log_cdf(terms: Floats, x: Floats) -> Floats:
    """The weighted sums of log F over ``terms``, which come in order of falling end."""
    end, mean, scale, df = terms[:4]
    total = np.zeros((2, len(x)))
    low = 0
    while low < len(end) and (count := int(x.searchsorted(end[low]))):
        part = slice(low, low + max(_BLOCK // max(count, 4), 64))  # BLAS stays on one thread
        z = x[:count, None] - mean[part]
        with np.errstate(over="ignore"):
            z /= scale[part]
        total[:, :count] += terms[4:, part] @ Tail(df[part]).log_cdf(z).T
        low = part.stop
    return total


def _plain(at: Ints, *rows: Floats) -> Floats:
    terms = np.zeros((6, len(at)))
    for place, row in enumerate(rows):
        terms[place] = row[at]
    terms[4] = 1.0
    return terms
