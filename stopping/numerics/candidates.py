"""Screen out alternatives that cannot meet the pPGS rule (Eckman and Henderson 2022)."""

import numpy as np
from scipy import special

from stopping.arrays import Ints
from stopping.numerics.posterior import Posterior

_CAUTION = np.array([[0.0], [1.0], [2.0], [5.0]])  # scales by which a mean is marked down


def candidates(posterior: Posterior, delta: float, alpha: float) -> Ints:
    """The positions worth an exact pPGS, best mean first, in O(k log k).

    Proposition 2 drops i if mu_i < mu_best - delta. Proposition 3 drops i if another j has
    mu_j >= mu_i + delta / 2 and a scale at least as large; of exact ties the first stays. For t
    posteriors that is a heuristic, which can delay a stop but never make one wrong.

    Beyond the paper, i goes if P(W_i + delta < mu_best) > alpha: the leader's own symmetric spread
    can only add to that risk (Anderson's inequality).
    """
    at = _near(posterior, delta)
    at = at[np.lexsort((-posterior.scale[at], -posterior.mean[at]))]
    gap, scale = posterior.mean[at[0]] - posterior.mean[at], posterior.scale[at]
    ahead = np.minimum(gap.searchsorted(gap - delta / 2, side="right"), np.arange(len(at)))
    widest = np.append(-1.0, np.maximum.accumulate(scale))[ahead]
    keep = (widest < scale) & (delta - gap >= -special.ndtri(alpha) * scale)
    keep[0] = True
    result: Ints = at[keep]
    return result


def finalists(posterior: Posterior, delta: float) -> Ints:
    """The leader, then at most three whose narrower posteriors may give them a higher pPGS."""
    at = _near(posterior, delta)
    marked = posterior.mean[at] - _CAUTION * posterior.scale[at]
    return at[list(dict.fromkeys(marked.argmax(axis=1).tolist()))]


def _near(posterior: Posterior, delta: float) -> Ints:
    return np.flatnonzero(posterior.mean >= posterior.mean.max() - delta)
