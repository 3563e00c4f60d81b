"""Build the grid of L, the log CDF of the largest mean, splitting panels until it is accurate.

If the leader's pEOC is asked for, panels are split until that is accurate too.

L rises, and a panel's points include its ends, so no feature can hide between them: a step of any
width shows in the last Chebyshev coefficients.
"""

import math
from dataclasses import dataclass

import numpy as np

from stopping.arrays import Floats
from stopping.numerics import student
from stopping.numerics.executor import Executor
from stopping.numerics.grid import panels
from stopping.numerics.grid.frame import Frame, frame_for
from stopping.numerics.grid.terms import Rivals
from stopping.numerics.posterior import Posterior
from stopping.numerics.tail import loss_reach
from stopping.numerics.tolerance import CUT, EOC_ERROR, EOC_FLOOR, PGS_ERROR, ToleranceError

_CELLS = (1.0, 0.5, 0.25, None)  # sizes of the proxies' cells, tried in turn
_MOST = 5000  # panels
_STEPS = np.cumsum(0.6 * 1.25 ** np.arange(26))
_EDGES = np.concatenate((-_STEPS[::-1], [0.0], _STEPS))  # of the first panels, in u


@dataclass(frozen=True, eq=False)
class Grid:
    """L as a polynomial on each panel. exp(L) is below CUT before the first, 1 after the last."""

    frame: Frame
    k: int
    edges: Floats  # in u
    series: Floats  # a column of power-series coefficients for each panel
    error: Floats  # of L on each panel
    eoc: float  # of the best mean, in the user's units; NaN unless it was asked for
    eoc_error: float


def build(posterior: Posterior, executor: Executor, *, cost: bool = False) -> Grid:
    """The grid of a posterior, with the best mean's pEOC if ``cost``."""
    leader = int(posterior.mean.argmax())
    frame = frame_for(posterior, leader)
    for cell in _CELLS:
        grid = _Builder(posterior, leader, frame, cell, cost, executor).refine()
        if grid is not None:
            return grid
    raise ToleranceError("the grid does not converge")


class _Builder:
    def __init__(
        self,
        p: Posterior,
        leader: int,
        frame: Frame,
        cell: float | None,
        cost: bool,
        executor: Executor,
    ) -> None:
        self._frame, self._cost, self._k = frame, cost, len(p)
        self._rivals = Rivals(p, leader, frame, cell, cost, executor)
        self._mean = float(frame.place(p.mean[leader : leader + 1])[0])
        self._scale, self._df = float(p.scale[leader]) / frame.unit, p.df[leader]

    def refine(self) -> Grid | None:
        """The grid, or None if these proxies are too coarse for it."""
        low, high = self._first_panels()
        values = self._evaluate(low, high)
        below, grain = self._below_floor() if self._cost else 0.0, self._frame.grain
        for _ in range(panels.PASSES):
            total, blur, shortfall, shortfall_blur = values
            # No candidate has more mass on a panel than exp(L) at its right end.
            mass = np.exp(total[-1])
            error = panels.measure(total)[1]
            excess = np.expm1(np.minimum(error, 50.0)) * mass * (mass > CUT) / (PGS_ERROR / 8)
            if (blur * np.exp(total)).max() > PGS_ERROR / 4:
                return None
            eoc = eoc_error = math.nan
            if self._cost:
                parts, errors = (x * (high - low) / 2 for x in panels.measure(shortfall))
                eoc = float(parts.sum()) + below
                allowed = max(EOC_ERROR * eoc, EOC_FLOOR * grain)
                excess = np.maximum(excess, errors / (allowed / 8))
                eoc_error = panels.QUADRATURE * float(errors.sum()) + CUT * (4 * grain + below)
            rough = excess > 1
            if not rough.any():
                break
            _, left, right = panels.split(low[rough], high[rough], excess[rough])
            low, high = np.concatenate((low[~rough], left)), np.concatenate((high[~rough], right))
            values = np.concatenate((values[..., ~rough], self._evaluate(left, right)), axis=-1)
            if len(low) > _MOST:
                return None
        if rough.any() or not np.isfinite(values).all():
            return None
        if self._cost:
            eoc_error += float((panels.measure(shortfall_blur)[0] * (high - low) / 2).sum())
            if not eoc_error <= allowed:
                return None

        order = np.argsort(low)
        order = order[int((mass[order] > CUT).argmax()) :]
        return Grid(
            frame=self._frame,
            k=self._k,
            edges=np.append(low[order], high[order[-1]]),
            series=panels.power_series(total[:, order]),
            error=(error + (blur * np.exp(total - total[-1])).max(axis=0))[order],
            eoc=max(eoc, 0.0) * self._frame.unit,
            eoc_error=eoc_error * self._frame.unit,
        )

    def _first_panels(self) -> tuple[Floats, Floats]:
        frame = self._frame
        own = self._mean + self._scale * float(loss_reach(self._df, CUT * frame.grain))
        top = max(self._rivals.top, own, frame.floor + frame.width)
        start, stop = frame.u(np.array([frame.floor, top]))
        inner = _EDGES[_EDGES.searchsorted(start + 0.3) : _EDGES.searchsorted(stop - 0.3)]
        return np.append(start, inner), np.append(inner, stop)

    def _evaluate(self, low: Floats, high: Floats) -> Floats:
        """L and pEOC's integrand F_leader (1 - G_rivals) dx/du, each with the proxies' error."""
        u = panels.nodes(low, high)
        x = self._frame.width * np.sinh(u)
        order = np.argsort(x, axis=None)
        sums = np.empty((2, x.size))
        sums[:, order] = self._rivals(x.ravel()[order])
        rivals, blur = np.minimum(sums[0], 0).reshape(x.shape), sums[1].reshape(x.shape)
        own = np.zeros_like(x)
        if self._scale:
            with np.errstate(over="ignore"):
                own = student.log_cdf((x - self._mean) / self._scale, self._df)
        density = np.exp(own) * self._frame.width * np.cosh(u)
        return np.array(
            [own + rivals, blur, -np.expm1(rivals) * density, blur * np.exp(rivals) * density]
        )

    def _below_floor(self) -> float:
        """pEOC's integral up to the floor, where G is negligible: that of F_leader."""
        if not self._scale:
            return 0.0
        z = (self._mean - self._frame.floor) / self._scale
        return self._scale * math.exp(student.log_loss(z, self._df))
