"""Cheap Monte Carlo estimates that say when an exact check is not worth running.

This is the precheck of Eckman and Henderson (2022), section 6, with other estimators: their 10,000
draws of all k alternatives would cost more than the exact check here. One variable is drawn on a
randomly shifted lattice, and the rivals enter through their distribution functions. At large k the
rivals are sampled too, in proportion to their threat, so the many weak ones still count.
"""

import math
from typing import NamedTuple

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.numerics.posterior import Posterior
from stopping.numerics.tail import NORMAL, Tail, loss_reach

_ALL = 160  # up to this many alternatives, none is left out
_STEP = 0.27  # of the lattice, in asinh z
_LATTICE = np.arange(-3.8, 2.6, _STEP)
_SLACK = 0.97  # for the rough table of tails
_ERRORS = 2.0  # standard errors of the rivals' sampling


class RoughRisk(NamedTuple):
    """An estimate of a risk, and the least that the risk can plausibly be."""

    risk: float
    least: float


def bad_selection(
    p: Posterior, finalists: Ints, delta: float, rng: np.random.Generator
) -> RoughRisk:
    """The smallest 1 - pPGS_i = 1 - E G_-i(W_i + delta) among ``finalists``, the leader first."""
    with np.errstate(all="ignore"):
        rivals, weight = _sample(p, finalists, delta, False, rng)
        z = np.sinh(_LATTICE + _STEP * rng.random())
        at = finalists[:, None]
        nu = np.minimum(p.df[at], NORMAL)
        mass = np.exp(np.log1p(z * z / nu) * (nu + 1) / -2) * np.sqrt(1 + z * z)
        mass /= mass.sum(axis=1, keepdims=True)
        distance = (p.mean[at] - p.mean[rivals] + delta)[:, None] + (p.scale[at] * z)[..., None]
        log = _log_cdf(p, rivals, distance)
    estimates = []
    for row, i in enumerate(finalists.tolist()):
        log[row, :, i if weight is None else row] = 0.0
        estimates.append(_estimate(log[row], mass[row], weight))
    return RoughRisk(min(e.risk for e in estimates), min(e.least for e in estimates))


def opportunity_cost(p: Posterior, leader: int, rng: np.random.Generator) -> RoughRisk:
    """The leader's pEOC, as the integral of F_leader (1 - G_rivals)."""
    with np.errstate(all="ignore"):
        rivals, weight = _sample(p, np.array([leader]), 0.0, True, rng)
        widest = float(p.scale[rivals].max())
        width = max(float(p.scale[leader]), 1e-4 * widest)
        if not width:
            return RoughRisk(0.0, 0.0)
        top = widest / width * 2 * float(loss_reach(p.df[rivals].min(), 0.01 / len(p)))
        v = np.arange(_LATTICE[0] + _STEP * rng.random(), math.asinh(top), _STEP)
        log = _log_cdf(p, rivals, (p.mean[leader] - p.mean[rivals]) + width * np.sinh(v)[:, None])
    own = leader if weight is None else 0
    mass = np.exp(log[:, own]) * np.cosh(v) * _STEP
    log[:, own] = 0.0
    risk, least = _estimate(log, mass, weight)
    return RoughRisk(risk * width, least * width)


def _sample(
    p: Posterior, held: Ints, delta: float, cost: bool, rng: np.random.Generator
) -> tuple[Ints | slice, Floats | None]:
    """``held`` and a systematic sample of the rest, each weighted by 1 / P(it is sampled)."""
    if len(p) <= _ALL:
        return slice(None), None
    nu, spread = np.minimum(p.df, NORMAL), p.scale + p.scale[held[0]] / 2
    z = (p.mean[held[0]] - p.mean + delta) / spread
    threat = np.exp(np.fmax(np.log1p(z * z / nu) * (cost - nu) / 2, -300.0))
    threat *= spread if cost else 1 / np.fmax(z, 1.0)
    threat[held] = 0.0
    running = np.cumsum(threat)
    size = min(max(len(p) // 100, 128), 2048)
    step = running[-1] / size
    picks = np.unique(running[:-1].searchsorted((np.arange(size) + rng.random()) * step))
    picks = picks[threat[picks] > 0]
    weight = np.maximum(step / threat[picks], 1.0)
    return np.concatenate((held, picks)), np.concatenate((np.ones(len(held)), weight))


def _log_cdf(p: Posterior, rivals: Ints | slice, distance: Floats) -> Floats:
    z = np.fmin(distance / p.scale[rivals], np.inf)  # 0 / 0: a tie of point masses is no loss
    return Tail(p.df[rivals], rough=True).log_cdf(z)


def _estimate(log: Floats, mass: Floats, weight: Floats | None) -> RoughRisk:
    """The sum of mass (1 - G) over the lattice. Its two halves differ by about its error."""
    beaten = -np.expm1((log if weight is None else log * weight).sum(axis=1))
    even, odd = (mass * beaten)[: len(mass) // 2 * 2].reshape(-1, 2).sum(axis=0).tolist()
    error = abs(even - odd)
    if weight is not None:
        effect = np.einsum("n,nj->j", mass * (1 - beaten), log) * weight
        error += _ERRORS * math.sqrt((effect * effect * (1 - 1 / weight)).sum())
    return RoughRisk(even + odd, _SLACK * (even + odd) - error)
