"""Compute a frequentist bound on how far a posterior rule's selection is from the best."""

import numpy as np

from orchestrator.procedures.bands import band
from orchestrator.procedures.envelopes import Envelopes
from orchestrator.procedures.standing import Contest, Standing
from stopping.aim import Aim
from stopping.arrays import best_first
from stopping.goals.base import Situation

_USUAL = 0.05  # the risk, under a rule that states none


def risk(aim: Aim) -> float:
    return _USUAL if aim.delta is None or aim.limit is None else aim.limit


def shortfall(situation: Situation, selected: tuple[int, ...]) -> float:
    """The most by which the selection is wrong, but for ``risk``, if outputs are normal.

    The bands hold at all sample sizes at once, so neither the allocation nor the stopping matters.
    They are Envelope's for the single best, and for the best m of paired outputs. Any other target
    takes both sides of every alternative's own band.
    """
    setup, moments, alpha = situation.setup, situation.moments, risk(situation.goal.aim)
    target, paired = setup.target, bool(setup.crn)
    if target.single_best or (paired and target.leading and not target.ordered):
        envelopes = Envelopes(setup, alpha, paired=paired)
        standing = Standing.of(envelopes, situation)
        contest = Contest.of(envelopes, situation, standing, np.array(selected), 0.0)
        return contest.shortfall(moments.n)
    each = band(alpha / (2 * setup.k), setup.n0, known=setup.variances is not None)
    width = np.sqrt(setup.variances_in(moments)) * each.width(moments.n)
    lower, upper, order = moments.mean - width, moments.mean + width, best_first(moments.mean)
    rest = order[~np.isin(order, selected)]
    unfilled = np.ones(setup.k, dtype=np.bool_)
    unfilled[target.places] = False
    order[target.places], order[unfilled] = selected, rest
    later = np.maximum.accumulate(upper[order][::-1])[::-1][target.edges[1:-1]]
    return max(
        float((later - np.minimum.reduceat(lower[order], target.edges[:-1])[:-1]).max()), 0.0
    )
