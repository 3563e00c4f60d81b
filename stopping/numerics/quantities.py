"""The public functions on a posterior: pPGS, pEOC and the short list."""

from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from stopping.arrays import Floats, Ints
from stopping.numerics import bounds, monte_carlo
from stopping.numerics.executor import InProcess
from stopping.numerics.grid.build import build
from stopping.numerics.grid.integrals import good_selection
from stopping.numerics.posterior import Posterior
from stopping.validation import InputError, number

METHODS = ("exact", "bonferroni", "slepian", "monte-carlo")

_SEED = 0  # Monte Carlo estimates are pure functions of their arguments
_ROUNDING = 1e-9  # three of four exact ties hold 0.75, whichever way their last digits fall


@overload
def pgs(posterior: Posterior, i: int, delta: float, method: str = ...) -> float: ...
@overload
def pgs(posterior: Posterior, i: ArrayLike, delta: float, method: str = ...) -> Floats | float: ...
def pgs(posterior: Posterior, i: ArrayLike, delta: float, method: str = "exact") -> Floats | float:
    """P(W_i >= max W - delta), the posterior probability of good selection; pPCS if delta is 0.

    ``i`` is a position, which gives a float, or an array of them. ``"exact"`` is within 1e-7, or
    raises ``ToleranceError``, and takes time linear in k even for all positions. ``"bonferroni"``
    and ``"slepian"`` are lower bounds on normal posteriors and approximations on others.
    ``"monte-carlo"`` takes 10,000 draws from a fixed seed. (Eckman and Henderson 2022, section 3.)
    """
    positions = _positions(posterior, i)
    check_method("method", method)
    if (delta := number("delta", delta)) < 0:
        raise InputError(f"delta must be at least 0, not {delta!r}.")
    at = positions.ravel()
    if not len(at) or len(posterior) == 1:
        values = np.ones(len(at))
    elif method == "exact":
        values = _exact(posterior, at, delta)
    elif method == "monte-carlo":
        values = monte_carlo.pgs(posterior, at, delta, np.random.default_rng(_SEED))
    else:
        values = np.array([bounds.pgs(posterior, j, delta, method) for j in at.tolist()])
    return _shaped(values, positions)


@overload
def eoc(posterior: Posterior, i: int, method: str = ...) -> float: ...
@overload
def eoc(posterior: Posterior, i: ArrayLike, method: str = ...) -> Floats | float: ...
def eoc(posterior: Posterior, i: ArrayLike, method: str = "exact") -> Floats | float:
    """E(max W - W_i), the posterior expected opportunity cost.

    ``i`` and ``method`` are as for ``pgs``, and the bounds are upper ones. ``"exact"`` is within a
    relative 1e-6, or 1e-10 of the largest scale. (Eckman and Henderson 2022, section 4.)
    """
    positions = _positions(posterior, i)
    check_method("method", method)
    at = positions.ravel()
    behind = posterior.mean.max() - posterior.mean[at]  # pEOCs differ by just this
    if not len(at) or len(posterior) == 1:
        values = behind
    elif method == "exact":
        values = behind + build(posterior, InProcess(), cost=True).eoc
    elif method == "monte-carlo":
        values = behind + monte_carlo.eoc(posterior, np.random.default_rng(_SEED))
    else:
        values = np.array([bounds.eoc(posterior, j, method, InProcess())[0] for j in at.tolist()])
    return _shaped(values, positions)


def shortlist(posterior: Posterior, probability: float) -> Ints:
    """The fewest positions that contain the best with this probability, most probable first."""
    _require_posterior(posterior)
    if not 0 < number("probability", probability) < 1:
        raise InputError(
            f"probability must be above 0 and below 1, not {probability!r}. Use 0.95 for 95%."
        )
    chance = _exact(posterior, np.arange(len(posterior)), 0.0)
    # Tied point masses are best together, so only one of them adds to a list.
    chance[np.flatnonzero((posterior.scale == 0) & (chance > 0))[1:]] = 0.0
    order = np.lexsort((-posterior.mean, -chance))
    enough = np.cumsum(chance[order]).searchsorted(probability - _ROUNDING)
    listed: Ints = order[: enough + 1].copy()
    return listed


def check_method(name: str, value: object) -> None:
    """Refuses anything but the name of a method."""
    if not isinstance(value, str) or value not in METHODS:
        raise InputError(f"{name} must be one of {', '.join(map(repr, METHODS))}, not {value!r}.")


def _exact(posterior: Posterior, positions: Ints, delta: float) -> Floats:
    here = InProcess()
    return good_selection(build(posterior, here), posterior, positions, delta, here)[0]


def _require_posterior(posterior: object) -> None:
    if not isinstance(posterior, Posterior):
        raise InputError(
            f"posterior must be a Posterior(mean, scale, df), not a {type(posterior).__name__}."
        )


def _positions(posterior: Posterior, i: ArrayLike) -> Ints:
    _require_posterior(posterior)
    positions = np.asarray(i)
    if positions.size and positions.dtype.kind not in "iu":
        raise InputError(f"i must be a whole-number position or an array of them, not {i!r:.80}.")
    outside = positions[(positions < 0) | (positions >= len(posterior))]
    if outside.size:
        raise InputError(
            f"There is no position {outside[0]}: they run from 0 to {len(posterior) - 1:,}."
        )
    return positions.astype(np.int64, copy=False)


def _shaped(values: Floats, positions: Ints) -> Floats | float:
    return values.reshape(positions.shape) if positions.ndim else float(values[0])
