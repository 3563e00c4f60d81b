"""Four desks of up to 60 staff each, so 60^4 plans. The true means follow from Poisson's law."""

from functools import cache

import numpy as np
from scipy import stats

import orchestrator as rs
from stopping.numerics import front

DESKS, MOST = ("a", "b", "c", "d"), 60
CALLS = np.array([40, 90, 60, 130])  # a day at each desk, on average
EACH = np.array([4, 3, 5, 3])  # that one person takes
WAGES = np.array([100, 120, 150, 90])
LIMIT, TOLERANCE, DELTA = 5.0, 0.5, 50
DELTAS = {"wages": 1000, "front": 15, "back": 15}  # the calls lost at desks a and b, and c and d
SPACE = rs.Space(dict.fromkeys(DESKS, range(1, MOST + 1)))


def day(a, b, c, d, rng):
    staff = np.array([a, b, c, d])
    lost = np.maximum(rng.poisson(CALLS) - EACH * staff, 0)
    return {
        "wages": WAGES @ staff,
        "lost": lost.sum(),
        "front": lost[:2].sum(),
        "back": lost[2:].sum(),
    }


@cache
def _lost():
    """The mean by desk and by staff, from 0."""
    calls = np.arange(400)
    over = np.maximum(calls - (EACH[:, None] * np.arange(MOST + 1))[..., None], 0)
    return (over * stats.poisson.pmf(calls, CALLS[:, None, None])).sum(axis=2)


def means(plans):
    """A row each for wages, and the calls lost at the front and at the back."""
    plans = np.reshape(plans, (-1, 4)).astype(int)
    lost = _lost()[np.arange(4), plans]
    return np.array([plans @ WAGES, lost[:, :2].sum(axis=1), lost[:, 2:].sum(axis=1)])


@cache
def efficient():
    """The means of all plans that are efficient in each pair of desks; no other can be at all."""
    pairs = np.indices((MOST, MOST)).reshape(2, -1).T + 1
    halves = []
    for desks in ([0, 1], [2, 3]):
        points = -np.array([pairs @ WAGES[desks], _lost()[desks, pairs].sum(axis=1)])
        halves.append(pairs[front.of(points, np.arange(len(pairs)))])
    first, second = np.indices(list(map(len, halves))).reshape(2, -1)
    return means(np.hstack((halves[0][first], halves[1][second])))


def excess(plan, among=None):
    """Its wages above the least of any plan with the tolerance to spare; infinite if it is bad."""
    (wages, *lost), own = efficient() if among is None else means(among), means(plan)[:, 0]
    least = wages[sum(lost) <= LIMIT - TOLERANCE].min(initial=np.inf)
    return own[0] - least if own[1:].sum() <= LIMIT else np.inf


def shortfall(plans, among=None):
    """By how many deltas the plans fall behind the true front, where they match it worst."""
    every = efficient() if among is None else means(among)
    units = np.array(list(DELTAS.values()))[:, None]
    behind = [((own[:, None] - every) / units).max(axis=0) for own in means(plans).T]
    return np.min(behind, axis=0).max()


def cheapest(seed, **options):
    limit = rs.Constraint("lost", at_most=LIMIT, tolerance=TOLERANCE)
    asked = {"direction": "minimize", "objective": "wages", "constraints": [limit]}
    return rs.select(day, SPACE, stop=rs.PGS(DELTA), seed=seed, **asked, **options)


def trade_off(seed, **options):
    asked = {"direction": dict.fromkeys(DELTAS, "minimize"), "stop": rs.PGS(DELTAS)}
    return rs.select(day, SPACE, seed=seed, **asked, **options)
