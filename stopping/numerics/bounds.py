"""The Bonferroni and Slepian bounds of Eckman and Henderson (2022), sections 3.2 and 4.1.

They are true bounds on normal posteriors. Otherwise they rest on Welch's approximation to the
difference of two t variables, whose tails are too thin, and may fall on either side.
"""

import numpy as np

from stopping.arrays import Floats
from stopping.numerics import student
from stopping.numerics.executor import Executor
from stopping.numerics.grid.build import build
from stopping.numerics.posterior import Posterior


def are_true(posterior: Posterior) -> bool:
    """Whether the bounds need no approximation on this posterior."""
    return bool((np.isinf(posterior.df) | (posterior.scale == 0)).all())


def pgs(posterior: Posterior, i: int, delta: float, method: str) -> float:
    """1 - sum of P(W_j > W_i + delta), cut at 0; or the product of their complements."""
    lead, scale, df = _differences(posterior, i)
    log = student.log_cdf(_standardised(delta - lead, scale), df)
    if method == "slepian":
        return float(np.exp(log.sum()))
    return max(1 + float(np.expm1(log).sum()), 0.0)


def eoc(posterior: Posterior, i: int, method: str, executor: Executor) -> tuple[float, float]:
    """The sum of E(W_j - W_i)^+, or equation (3); and the error of computing it.

    Equation (3) is the expected maximum of zero and the differences, were these independent. That
    is the pEOC of a point mass at zero among them, so the grid computes it.
    """
    lead, scale, df = _differences(posterior, i)
    if method == "slepian":
        apart = Posterior(np.append(0.0, lead), np.append(0.0, scale), np.append(np.inf, df))
        grid = build(apart, executor, cost=True)
        return grid.eoc + float(apart.mean.max()), grid.eoc_error
    beyond = scale * np.exp(student.log_loss(_standardised(np.abs(lead), scale), df))
    return float((np.maximum(lead, 0.0) + beyond).sum()), 0.0


def _differences(p: Posterior, i: int) -> tuple[Floats, Floats, Floats]:
    """The mean, scale and df of W_j - W_i for every other j."""
    others = np.arange(len(p)) != i
    scale, df = student.welch(p.scale[others], p.df[others], p.scale[i], p.df[i])
    return p.mean[others] - p.mean[i], scale, df


def _standardised(distance: Floats, scale: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.fmin(distance / scale, np.inf)  # 0 / 0: a tie of point masses is no loss
