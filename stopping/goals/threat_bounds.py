"""Bound the probability that rivals beat a selected alternative, under independent posteriors.

The chance that a rival beats a member falls as the member's mean rises. So its value at the lower
end of each cell of that mean's range, weighted by the cells' probabilities, is never too small.
The shared grid does not serve here, as it needs a smooth integrand and a rival's cap is a kink.
"""

import numpy as np
from scipy import special

from stopping.arrays import Floats, Ints
from stopping.numerics import student
from stopping.numerics.comparison import standardised
from stopping.numerics.posterior import Posterior
from stopping.numerics.tail import NORMAL

# The cells' lower ends, as probabilities. Below the first, the rival is taken to win.
_FINE = special.ndtr(np.concatenate((np.arange(-7.5, -4, 0.25), np.arange(-4, 3, 0.04))))
_COARSE = special.ndtr(np.array([-7.5, -6, -5, -4, -3, -2.2, -1.5, -0.8, -0.2, 0.5, 1.2]))
_MOST_FINE = 5_000  # matchups that get the fine cells: the riskiest
_LEFT = 0.005  # the share of the risk that the others may hold


def beaten(p: Posterior, members: Ints, rivals: Ints, delta: float, rough: Floats) -> Floats:
    """At least P(W_rival > W_member + delta) for each pair. ``rough`` estimates it."""
    chance = np.empty(len(rivals))
    for at, ends in _cells(rough):
        tails = _tails(p, members[at], rivals[at], delta, ends)
        chance[at] = ends[0] + tails @ np.diff(ends, append=1.0)
    return chance


def any_beats(
    p: Posterior, member: int, rivals: Ints, delta: float, rough: Floats, caps: Floats
) -> float:
    """At least the probability that any rival is a threat, if each is with at most its cap.

    Given W_member = w, rival j is none with probability max(1 - cap_j, F_j(w + delta)) or more.
    """
    members, safe = np.full(len(rivals), member), np.zeros(len(_FINE))
    for at, ends in _cells(rough):
        tails = np.minimum(_tails(p, members[at], rivals[at], delta, ends), caps[at, None])
        with np.errstate(divide="ignore"):
            safe += np.log1p(-tails).sum(axis=0)[ends.searchsorted(_FINE, "right") - 1]
    return float(_FINE[0] - np.expm1(safe) @ np.diff(_FINE, append=1.0))


def _cells(rough: Floats) -> list[tuple[Ints, Floats]]:
    order = np.argsort(-rough, kind="stable")
    needed = np.cumsum(rough[order]).searchsorted((1 - _LEFT) * rough.sum()) + 1
    fine = min(max(int(needed), 20), _MOST_FINE)
    return [(order[:fine], _FINE), (order[fine:], _COARSE)]


def _tails(p: Posterior, members: Ints, rivals: Ints, delta: float, ends: Floats) -> Floats:
    """A row for each pair: P(W_rival > w + delta), with w at these quantiles of the member."""
    who, which = np.unique(members, return_inverse=True)
    t = special.stdtrit(np.minimum(p.df[who, None], NORMAL), ends)
    lead = (p.mean[members] - p.mean[rivals] + delta)[:, None] + (p.scale[who, None] * t)[which]
    return np.exp(student.log_cdf(-standardised(lead, p.scale[rivals, None]), p.df[rivals, None]))
