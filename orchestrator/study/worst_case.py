"""What can be said of a posterior rule's selection whatever the true means are."""

import numpy as np

from orchestrator.procedures.bands import band, one_best
from stopping.aim import Aim
from stopping.arrays import best_first
from stopping.goals.base import Situation

_USUAL = 0.05  # the risk, under a rule that states none


def risk(aim: Aim) -> float:
    return _USUAL if aim.delta is None or aim.limit is None else aim.limit


def shortfall(situation: Situation, selected: tuple[int, ...]) -> float:
    """The most by which the selection is wrong, but for ``risk``, if outputs are normal.

    The bands hold at all sample sizes at once, so neither the allocation nor the stopping matters.
    For the single best they are Envelope's. Any other target needs both sides of every band.
    """
    setup, moments, alpha = situation.setup, situation.moments, risk(situation.goal.aim)
    target, first, known = setup.target, setup.n0, setup.variances is not None
    if target.single_best:
        below, above = one_best(alpha, setup.k, first, known=known)
    else:
        below = above = band(alpha / (2 * setup.k), first, known=known)
    sd = np.sqrt(setup.variances_in(moments))
    lower = moments.mean - sd * below.width(moments.n)
    upper = moments.mean + sd * above.width(moments.n)
    if target.single_best:
        return max(float(np.delete(upper, selected).max() - lower[selected[0]]), 0.0)
    order = best_first(moments.mean)
    rest = order[~np.isin(order, selected)]
    unfilled = np.ones(setup.k, dtype=np.bool_)
    unfilled[target.places] = False
    order[target.places], order[unfilled] = selected, rest
    later = np.maximum.accumulate(upper[order][::-1])[::-1][target.edges[1:-1]]
    return max(
        float((later - np.minimum.reduceat(lower[order], target.edges[:-1])[:-1]).max()), 0.0
    )
