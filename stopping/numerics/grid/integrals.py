"""Integrate any alternatives' pPGS from one grid, in time linear in their number.

pPGS_i = integral of f_i(x - delta) exp(L(x) - log F_i(x)) dx, which is equation (1) of Eckman and
Henderson (2022). Each alternative gets panels of its own, in v = asinh z, and reads L from the
grid's polynomials; so a narrow one needs no nodes from the others.
"""

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.numerics.executor import Executor
from stopping.numerics.grid import panels
from stopping.numerics.grid.build import Grid
from stopping.numerics.grid.cells import CROWD, PROXIES, gather, spread_error
from stopping.numerics.grid.terms import SHARD, shards
from stopping.numerics.polynomials import horner
from stopping.numerics.posterior import Posterior
from stopping.numerics.tail import NORMAL, Tail, distinct, log_peak, reach
from stopping.numerics.tolerance import CUT, PGS_CUT, PGS_ERROR, ToleranceError

_OWN_EDGES = np.array([-14, -8, -4.5, -2.8, -1.9, -1, 0, 1, 1.9, 2.8, 4.5, 8, 14])  # in v
_FEW = 1 << 11  # alternatives in a call, where they are too few for proxies to help
_BATCH = 1 << 12  # alternatives refined together
_BLOCK = 800  # panels at a time, to stay in cache
_RELATIVE = 1e-5  # small values are refined to this as well, so that a million of them add up


def good_selection(
    grid: Grid, posterior: Posterior, positions: Ints, delta: float, executor: Executor
) -> tuple[Floats, float]:
    """The pPGS at ``positions``, and an error estimate that holds for each."""
    p, shared = posterior, executor.share(grid)
    parts = shards(len(positions), _FEW if len(positions) <= 16 * _FEW else SHARD)
    if len(positions) == len(p) and (np.diff(positions) == 1).all():  # views will do
        calls = [(shared, p.mean[s], p.scale[s], p.df[s], delta) for s in parts]
    else:
        picks = (positions[s] for s in parts)
        calls = [(shared, p.mean[at], p.scale[at], p.df[at], delta) for at in picks]
    results = executor.map(shard_pgs, calls)
    error = float(np.max([error for _, error in results], initial=0.0))
    if not error <= PGS_ERROR:
        raise ToleranceError(f"the error estimate of a pPGS is {error:.1g}")
    return np.concatenate([np.empty(0), *(values for values, _ in results)]), error


def shard_pgs(
    grid: Grid, mean: Floats, scale: Floats, df: Floats, delta: float
) -> tuple[Floats, float]:
    """The pPGS of these alternatives, and the largest error estimate."""
    frame = grid.frame
    with np.errstate(over="ignore"):
        centre, scale = frame.place(mean, delta), scale / frame.unit
        result = np.zeros((2, len(mean)))
        end = centre + scale * reach(distinct(df), CUT / grid.k)
        start = max(frame.width * float(np.sinh(grid.edges[0])), frame.floor)
        spread = np.flatnonzero((scale > 0) & (end > start))
        result[:, spread] = _interpolate(
            grid, centre[spread], scale[spread], df[spread], delta / frame.unit, 1.0
        )
        if not scale.all():
            certain = np.flatnonzero((scale == 0) & (centre >= frame.floor))
            result[:, certain] = _point_masses(grid, centre[certain])
    return np.clip(result[0], 0.0, 1.0), float(result[1].max()) + PGS_CUT + 4 * CUT


def _point_masses(grid: Grid, x: Floats) -> Floats:
    """pPGS_i = G(mean_i + delta), with errors."""
    u = grid.frame.u(x)
    panel = _panel(grid, u)
    value = np.exp(_log_cdf(grid, panel, u))
    return np.array([value, value * np.expm1(grid.error[panel])])


def _interpolate(
    grid: Grid, centre: Floats, scale: Floats, df: Floats, delta: float, size: float
) -> Floats:
    """Values and errors: from proxies in crowded cells, halved until they are accurate."""
    if len(df) < CROWD or size < 1 / 8:
        return _integrate(grid, centre, scale, df, delta)
    cells, loose = gather(grid.frame.floor - centre, scale, df, size)
    result = np.empty((2, len(df)))
    result[:, loose] = _integrate(grid, centre[loose], scale[loose], df[loose], delta)
    if not cells:
        return result
    distance, own, freedom = np.hstack([cell.proxies for cell in cells])
    known = _integrate(grid, grid.frame.floor - distance, own, freedom, delta)
    coarse = []
    for cell, values, errors in zip(cells, *known.reshape(2, -1, PROXIES), strict=True):
        error = spread_error(values)
        if error <= _allowed(grid, values.mean()):
            result[0, cell.members] = cell.spread(values)
            result[1, cell.members] = error + errors.max()
        else:
            coarse.append(cell.members)
    if coarse:
        at = np.concatenate(coarse)
        result[:, at] = _interpolate(grid, centre[at], scale[at], df[at], delta, size / 2)
    return result


def _allowed(grid: Grid, value: Floats) -> Floats:
    return np.minimum(_RELATIVE * value + PGS_ERROR / grid.k, PGS_ERROR / 4)


def _integrate(grid: Grid, centre: Floats, scale: Floats, df: Floats, delta: float) -> Floats:
    parts = [_refine(grid, centre[s], scale[s], df[s], delta) for s in shards(len(df), _BATCH)]
    return np.hstack(parts) if parts else np.empty((2, 0))


def _refine(grid: Grid, centre: Floats, scale: Floats, df: Floats, delta: float) -> Floats:
    """Values and errors by adaptive quadrature, for all the alternatives' panels at once."""
    count, nu = len(df), np.minimum(df, NORMAL)
    own = np.array([centre, scale, nu, delta / scale, log_peak(nu)])
    who, low, high = _first_panels(grid, centre, scale, nu)
    result, allowed = np.zeros((2, count)), None
    for _ in range(panels.PASSES):
        if not len(who):
            return result
        blocks = [_panels(grid, own[:, who[s]], low[s], high[s]) for s in shards(len(who), _BLOCK)]
        value, error, inherited = np.hstack(blocks)
        if allowed is None:
            allowed = _allowed(grid, np.bincount(who, np.abs(value), count).astype(np.float64))
        excess = error / allowed[who]
        rough = excess > 1
        result[0] += np.bincount(who, value * ~rough, count)
        result[1] += np.bincount(who, (panels.QUADRATURE * error + inherited) * ~rough, count)
        if not rough.any():
            return result
        parent, low, high = panels.split(low[rough], high[rough], excess[rough])
        who = who[rough][parent]
        if len(who) > 500 * count:
            break
    raise ToleranceError("the integral of a pPGS does not converge")


def _first_panels(
    grid: Grid, centre: Floats, scale: Floats, nu: Floats
) -> tuple[Ints, Floats, Floats]:
    """Panels that each lie within one of the grid's, over the range that carries any mass."""
    shared = np.arcsinh((grid.frame.width * np.sinh(grid.edges) - centre[:, None]) / scale[:, None])
    stop = np.arcsinh(reach(nu, CUT / grid.k))[:, None]
    start = np.maximum(shared[:, :1], -np.arcsinh(reach(nu, CUT))[:, None])
    # Below the grid's start an alternative has no peak to resolve, and the grid's edges will do.
    own = np.where(start < 1, _OWN_EDGES, start)
    edges = np.minimum(np.maximum(np.hstack((shared, own, stop)), start), stop)
    edges.sort(axis=1)
    who, at = np.nonzero(edges[:, 1:] > edges[:, :-1])
    return who, edges[who, at], edges[who, at + 1]


def _panels(grid: Grid, own: Floats, low: Floats, high: Floats) -> Floats:
    """Each panel's integral, its last coefficients, and the error that it inherits from L."""
    centre, scale, nu, shift, peak = own
    z = np.sinh(panels.nodes(low, high))
    u = grid.frame.u(centre + scale * z)
    panel = _panel(grid, u[panels.POINTS // 2])
    log = _log_cdf(grid, panel, u)
    log -= Tail(nu).log_cdf(z + shift)
    np.minimum(log, 0, out=log)
    z *= z
    log += peak - (nu + 1) / 2 * np.log1p(z / nu)
    value, error = panels.measure(np.exp(np.maximum(log, -600.0)) * np.sqrt(1 + z))
    inherited = np.abs(value) * np.expm1(grid.error[panel])
    result: Floats = np.array([value, error, inherited]) * ((high - low) / 2)
    return result


def _panel(grid: Grid, u: Floats) -> Ints:
    return grid.edges[1:-1].searchsorted(u)


def _log_cdf(grid: Grid, panel: Ints, u: Floats) -> Floats:
    """L at ``u``, whose last axis runs over ``panel``. Outside the grid, L at its nearest end."""
    low = grid.edges[panel]
    t = (u - low) * (2 / (grid.edges[panel + 1] - low)) - 1
    return horner(grid.series[:, panel], np.minimum(np.maximum(t, -1.0), 1.0))
