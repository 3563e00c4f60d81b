"""Speed up the grid by summing the log CDFs of many poor alternatives into one smooth curve.

Terms whose means lie well below the floor vary slowly, so their sum needs far fewer panels than L.
And a density costs a third of a tail probability: going down from the top, each term's tail is
the running integral of its density, which on a panel is one small matrix product.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from stopping.arrays import Floats
from stopping.numerics.grid import panels
from stopping.numerics.polynomials import ONE_THREAD, horner, interpolation
from stopping.numerics.tail import NORMAL, log_peak

_FEWEST = 600  # terms for which a curve pays
_TIERS = ((2.0, 11.0, 0.2), (11.0, np.inf, 1.1))  # -log Q at the floor: from, to; first panel
_LENGTHS = 12.0  # a curve's unit of length, in decay lengths of its typical term
_MOST = 200  # panels tried
_BLOCK = ONE_THREAD // panels.POINTS**2

_POINTS, _SERIES = interpolation(panels.POINTS)
_DOWNWARD = -chebyshev.chebval(_POINTS, chebyshev.chebint(_SERIES, lbnd=1)).T  # from x to 1


@dataclass(frozen=True, eq=False)
class Interpolant:
    """A sum of terms as polynomials in log(1 + (x - floor) / length); zero past the last edge."""

    floor: float
    length: float
    edges: Floats
    series: Floats  # of the sum, then of the proxies' error estimate: a column to a panel each
    error: Floats  # of each panel

    def __call__(self, x: Floats) -> Floats:
        """Three rows: the sum at ``x``, the proxies' signed error estimate, and its own."""
        at = np.log1p(np.maximum(x - self.floor, 0.0) / self.length)
        panel = self.edges[1:-1].searchsorted(at)
        low = self.edges[panel]
        t = np.minimum(2 * (at - low) / (self.edges[panel + 1] - low) - 1, 1.0)
        both = np.concatenate((panel, panel + len(self.error)))
        result = horner(self.series[:, both], np.tile(t, 2)).reshape(2, -1)
        return np.vstack((result, self.error[panel]))


def fold(terms: Floats, floor: float, tolerance: float) -> tuple[list[Interpolant], Floats]:
    """Curves for the weak ``terms``, each within ``tolerance`` in exp(L), and the other terms."""
    if terms.shape[1] < 2 * _FEWEST:
        return [], terms
    _, mean, scale, df = terms[:4]
    nu, z = np.minimum(df, NORMAL), np.maximum((floor - mean) / scale, 1e-3)
    ratio = z * z / nu
    weakness = np.log1p(ratio) * nu / 2
    decay = scale * (1 + ratio) / z  # the distance over which the tail falls by a factor e
    curves, left = [], np.ones(len(z), dtype=np.bool_)
    for least, most, step in _TIERS:
        at = np.flatnonzero((weakness >= least) & (weakness < most))
        if len(at) < _FEWEST:
            continue
        own = decay[at]
        typical = float(np.median(own[:: len(at) // 256]))
        at = at[(own > typical / 4) & (own < typical * 1e6)]
        at = at[np.argsort(-terms[0, at])]
        curve = _curve(terms.take(at, axis=1), floor, _LENGTHS * typical, step, tolerance)
        if curve is not None:
            curves.append(curve)
            left[at] = False
    return curves, terms[:, left]


def _curve(
    terms: Floats, floor: float, length: float, step: float, tolerance: float
) -> Interpolant | None:
    """The curve of ``terms``, which come in order of falling end; None if it does not converge."""
    end, mean, scale, df = terms[:4]
    ends = -np.log1p(np.maximum(end - floor, 0.0) / length)
    nu = np.minimum(df, NORMAL)
    z, speed = (floor - mean) / scale, length / scale
    quadratic = np.array([z * z, 2 * z * speed, speed * speed]) / nu  # z^2 / df, in x - floor
    power, height = -(nu + 1) / 2, log_peak(nu) + np.log(speed)

    edges = step * (1.7 ** np.arange(20) - 1) / 0.7
    todo = edges[: max(edges.searchsorted(-ends[0]), 1) + 1].tolist()
    done, values, errors = [todo.pop()], [], []
    tails, inherited = np.zeros(len(end)), 0.0
    for _ in range(_MOST):
        low, high = todo[-1], done[-1]
        distance = np.expm1(low + (high - low) * (_POINTS + 1) / 2)
        basis = np.array([np.ones_like(distance), distance, distance * distance]).T
        downward = _DOWNWARD * ((low - high) / 2 * (1 + distance))
        count = int(ends.searchsorted(-low))
        total, lower = np.zeros((panels.POINTS, 2)), np.empty(count)
        for first in range(0, count, _BLOCK):
            part = slice(first, min(first + _BLOCK, count))
            work = basis @ quadratic[:, part]
            np.log1p(work, out=work)
            work *= power[part]
            work += height[part]
            np.maximum(work, -600.0, out=work)
            work = downward @ np.exp(work, out=work)
            work += tails[part]  # minus each term's Q
            lower[part] = work[0]
            total += np.log1p(work, out=work) @ terms[4:, part].T
        error = float(panels.measure(total)[1][0])
        if not error * np.exp(total[-1, 0]) <= tolerance:
            todo.append((low + high) / 2)
            continue
        tails[:count] = lower
        done.append(todo.pop())
        values.append(total)
        errors.append(error + inherited)
        inherited += panels.QUADRATURE * error
        if not todo:
            series = panels.power_series(np.hstack(list(np.array(values[::-1]).T)))
            return Interpolant(floor, length, np.array(done[::-1]), series, np.array(errors[::-1]))
    return None
