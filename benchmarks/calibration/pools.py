"""Fixed problems whose true means are known: each is a large table of simulated outputs.

A table has a row for each alternative and a column for each scenario. Runs draw scenarios from it,
so its row means are the truth. Under ``crn`` all alternatives meet the same scenarios.
"""

from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
from scipy import stats

import orchestrator as rs

SCENARIOS = 100_000
LOADS = np.round(np.arange(0.98, 0.69, -0.02), 2)


@dataclass(frozen=True, eq=False)
class Pool:
    """``y`` is the objective. ``g`` has a ``limit`` of (bound, tolerance), or else is a second."""

    factors: dict
    y: np.ndarray
    direction: str
    delta: float
    g: np.ndarray | None = None
    limit: tuple | None = None

    @cached_property
    def outputs(self):
        return {"y": self.y} if self.g is None else {"y": self.y, "g": self.g}

    @cached_property
    def truth(self):
        return {name: rows.mean(axis=1, dtype=float) for name, rows in self.outputs.items()}

    @property
    def merit(self):
        return self.truth["y"] * (1 if self.direction == "maximize" else -1)

    @property
    def alternatives(self):
        return pd.DataFrame(self.factors)

    @property
    def question(self):
        """As arguments of ``select``."""
        if self.g is not None and self.limit is None:
            deltas = dict.fromkeys("yg", self.delta)
            return {"direction": dict.fromkeys("yg", self.direction), "stop": rs.PGS(deltas)}
        asked = {"direction": self.direction, "objective": "y", "stop": rs.PGS(self.delta)}
        if self.limit:
            bound, tolerance = self.limit
            asked["constraints"] = [rs.Constraint("g", at_most=bound, tolerance=tolerance)]
        return asked

    def is_bad(self, selected):
        """Straight from the definitions."""
        selected = list(selected)
        if self.g is None:
            return self.merit.max() - self.merit[selected[0]] > self.delta * (1 + 1e-9)
        g = self.truth["g"]
        if self.limit is None:
            both = np.stack([self.truth["y"], g])
            lead = both[:, None, selected] - both[:, :, None] > self.delta
            return lead.any(axis=0).all(axis=1).any() or lead.all(axis=0).any()
        clear = g <= self.limit[0] - self.limit[1]
        if not selected:
            return clear.any()
        beaten = (self.merit[clear] > self.merit[selected[0]] + self.delta).any()
        return beaten or g[selected[0]] > self.limit[0]


def _mesh(**levels):
    return dict(
        zip(levels, (a.ravel() for a in np.meshgrid(*levels.values(), indexing="ij")), strict=True)
    )


def _noise(rng, k, n=SCENARIOS):
    """Standard normal, half of it shared within a scenario, and with means of exactly 0."""
    z = np.sqrt(0.5) * (rng.standard_normal(n) + rng.standard_normal((k, n)))
    return z - z.mean(axis=1, keepdims=True)


def _uniforms(rng, k):
    """Seven times in ten, an alternative has its scenario's common number."""
    common = rng.random((k, SCENARIOS)) < 0.7
    return np.where(common, rng.random(SCENARIOS), rng.random((k, SCENARIOS)))


def _demand(rng):
    return rng.lognormal(np.log(100), 0.5, SCENARIOS)


@cache
def _waits(n=40_000):
    """M/M/3 at each load: the mean wait of 200 customers, after 50 to warm up."""
    rng, service = np.random.default_rng(1), np.float32(3 * LOADS[:, None])
    first, second, third, waited = np.zeros((4, len(LOADS), n), np.float32)  # work left, in order
    for customer in range(250):
        waited += first * (customer >= 50)
        busy = first + service * rng.standard_exponential(n, np.float32)
        later = np.maximum(busy, second)
        left = np.minimum(busy, second), np.minimum(later, third), np.maximum(later, third)
        passed = rng.standard_exponential(n, np.float32)
        first, second, third = (np.maximum(work - passed, 0) for work in left)
    return waited / 200


def bowl(rng):
    x = np.arange(15)
    return Pool({"x": x}, 0.1 * (x[:, None] - 7.2) ** 2 + _noise(rng, 15), "minimize", 0.12)


def queue(rng):
    return Pool({"load": LOADS}, _waits() + 20 / LOADS[:, None], "minimize", 0.2)


def stock(points, quantities, n, delta, rng):
    """An (s, S) policy over 26 weeks, with lost sales and a week's lead time."""
    factors, rng = _mesh(s=points, q=quantities), np.random.default_rng(2)
    point = np.float32(factors["s"])[:, None]
    full = point + np.float32(factors["q"])[:, None]
    held, ordered, cost = np.tile(full, n), 0, 0
    for _ in range(26):
        left = held - np.float32(rng.negative_binomial(2, 1 / 6, n))
        cost = cost + 12 * np.maximum(-left, 0) + 0.5 * np.maximum(left, 0)
        held = np.maximum(left, 0) + ordered
        ordered = (held <= point) * (full - held)
        cost += 30 * (ordered > 0)
    return Pool(factors, cost / 26, "minimize", delta)


def newsvendor(rng):
    q = np.arange(60, 201, 10)
    profit = 10 * np.minimum(q[:, None], _demand(rng)) - 4 * q[:, None]
    return Pool({"q": q}, profit, "maximize", 10.0)


def project(rng):
    """Nine activities, with a crew that is split between two branches."""
    share = np.round(np.linspace(0.2, 0.8, 13), 2)
    t = rng.lognormal(0, 0.6, (9, SCENARIOS)) * np.c_[[3, 5, 4, 6, 2, 3, 4, 2, 3]]
    one, other = 0.5 / share[:, None], 0.5 / (1 - share[:, None])
    paths = [
        one * (t[1] + t[2]) + t[7],
        other * t[3] + t[4] + t[7],
        other * (t[3] + t[5]) + t[6],
        one * t[1] + t[6],
    ]
    return Pool({"share": share}, t[0] + np.max(paths, axis=0) + t[8], "minimize", 0.3)


def availability(rng):
    """Each planned stop takes 4 hours, and makes failures of about 100 hours rarer."""
    stops, wear = np.arange(1, 13), rng.exponential(size=(6, SCENARIOS)).cumsum(axis=0)
    repairs = rng.lognormal(np.log(100) - 0.32, 0.8, wear.shape)
    down = [4 * count + (repairs * (wear < 0.9 / count**1.5)).sum(axis=0) for count in stops]
    return Pool({"stops": stops}, 1 - np.array(down) / 8760, "maximize", 0.0002)


def mission(unit, rng):
    x = np.arange(11)
    success = _uniforms(rng, 11) > 0.01 + 0.0015 * (x[:, None] - 5.2) ** 2
    return Pool({"x": x}, unit * success, "maximize", 0.005 * unit)


def _insured(rng, kept, rate, sizes, loading):
    """A year's claims up to what is ``kept`` of each, a premium for the rest, and capital."""
    year = np.repeat(np.arange(SCENARIOS), rng.poisson(rate, SCENARIOS))
    claims = sizes(len(year))
    own = np.array([np.bincount(year, claims.clip(0, most), SCENARIOS) for most in kept])
    return own + (loading * (claims.sum() / SCENARIOS - own.mean(axis=1)) + 0.01 * kept)[:, None]


def pareto_claims(rng):
    kept = np.array([2, 3, 4, 6, 8, 12, 16, 24, 32, 48])
    cost = _insured(rng, kept, 2, lambda n: 1 + rng.pareto(2.5, n), 1.6)
    return Pool({"kept": kept}, cost, "minimize", 0.05)


def lognormal_claims(rng):
    kept = np.array([0, 1, 2, 4, 6, 10, 15, 20, 30, 50])
    cost = _insured(rng, kept, 0.5, partial(rng.lognormal, 0.5, 1.5), 0.8 + np.exp(-kept / 4) / 2)
    return Pool({"kept": kept}, cost, "minimize", 0.1)


def epidemic(rng):
    """The final size among 1,000 people at R0 = 2.5, by Sellke's (1983) thresholds, and vaccine."""
    cover, parts = np.round(np.arange(0.30, 0.71, 0.04), 2), []
    for _ in range(10):
        pressure = np.cumsum(0.0025 * rng.exponential(size=(2000, 700)), axis=1)
        gaps, sizes = rng.exponential(size=pressure.shape), []
        for exposed in np.round(1000 * (1 - cover)).astype(int):
            spared = np.cumsum(gaps[:, :exposed] / np.arange(exposed, 0, -1), axis=1)
            spared = spared > pressure[:, :exposed]
            sizes.append(np.where(spared.any(axis=1), spared.argmax(axis=1), exposed))
        parts.append(sizes)
    return Pool({"cover": cover}, np.hstack(parts) + 400 * cover[:, None], "minimize", 5.0)


def late_jobs(rng):
    x, u = np.arange(11), rng.random(SCENARIOS)
    u = np.where(rng.random((11, SCENARIOS)) < 0.7, u, rng.random((11, SCENARIOS)))
    limits = stats.poisson.cdf(np.arange(12), 0.2 + 0.02 * (x[:, None] - 5.2) ** 2)
    return Pool({"x": x}, 1.0 * np.array(list(map(np.searchsorted, limits, u))), "minimize", 0.05)


def odd_one(k, at, mean, sd, slope, rng, *, n=SCENARIOS, skewed=False):
    """Normal outputs of sd 0.3 on a slope, but for one alternative."""
    x, z = np.arange(k), _noise(rng, k, n)
    y = -slope * (x[:, None] - (at == 0)) + 0.3 * z
    y[at] = mean + sd * (stats.zscore(rng.lognormal(0, 1.25, n)) if skewed else z[at])
    return Pool({"x": x}, y, "maximize", 0.2)


def levee(factors, n, rng):
    height, flood = factors["height"][:, None], rng.gumbel(size=n)
    pump = 0.1 * (factors["pump"][:, None] - 4.3) ** 2 if "pump" in factors else 0
    damage = np.where(flood > height, 40 + 20 * (flood - height), 0)
    return Pool(factors, 2 * height + pump + _noise(rng, len(height), n) + damage, "minimize", 0.5)


def limited_wait(rng):
    g = _waits()
    price = 20 / LOADS[:, None] + 0.1 * rng.standard_normal(g.shape)
    limit = round(0.97 * float(g[5].mean()), 2), 0.3
    return Pool({"load": LOADS}, price, "minimize", 0.2, g, limit)


def limited_chance(rng):
    q = np.arange(150, 281, 10)
    left = q[:, None] - _demand(rng)
    return Pool({"q": q}, left.clip(0), "minimize", 5.0, 1.0 * (left < 0), (0.05, 0.01))


def limited_shortage(rng):
    q = np.arange(180, 341, 10)
    short = (_demand(rng) - q[:, None]).clip(0)
    price = q[:, None] + rng.standard_normal(short.shape)
    return Pool({"q": q}, price, "minimize", 5.0, short, (1.0, 0.2))


def limited_downtime(rate, hours, rng):
    level = np.c_[1:9]
    outage = (rng.random(SCENARIOS) < rate / level) * rng.gamma(4, hours / 4, SCENARIOS)
    price = 10 * level + rng.standard_normal(outage.shape)
    return Pool({"level": level[:, 0]}, price, "minimize", 2.0, level / 2 + outage, (8.0, 1.0))


def cost_against_wait(rng):
    factors = _mesh(load=np.arange(0, 15, 2), supplier=np.arange(3))
    wait, price = _waits()[factors["load"]], 20 / LOADS[factors["load"]] + 0.6 * factors["supplier"]
    return Pool(factors, price[:, None] + 2 * _noise(rng, *wait.shape), "minimize", 0.5, wait)


BUILDERS = {
    "normal_bowl": bowl,
    "mmc": queue,
    "inventory": partial(stock, np.arange(15, 41, 5), np.arange(15, 56, 8), 30_000, 0.3),
    "newsvendor": newsvendor,
    "pert": project,
    "availability": availability,
    "reliability": partial(mission, 1.0),
    "reliability_percent": partial(mission, 100.0),
    "insurance_pareto": pareto_claims,
    "insurance_lognormal": lognormal_claims,
    "epidemic": epidemic,
    "ties": late_jobs,
    "levee": partial(levee, {"height": np.arange(1.0, 5.6, 0.5)}, SCENARIOS),
    "loud_rival": partial(odd_one, 10, 2, -0.3, 3.0, 0.15),
    "loud_best": partial(odd_one, 10, 0, 0.3, 3.0, 0.1),
    "loud_best_far": partial(odd_one, 10, 0, 1.0, 6.0, 0.1),
    "skewed_best": partial(odd_one, 10, 0, 0.4, 2.0, 0.1, skewed=True),
    "skewed_best_far": partial(odd_one, 10, 0, 1.0, 6.0, 0.1, skewed=True),
    "limit_wait": limited_wait,
    "limit_chance": limited_chance,
    "limit_unserved": limited_shortage,
    "limit_downtime": partial(limited_downtime, 0.1, 200),
    "limit_rare_downtime": partial(limited_downtime, 0.02, 1000),
    "tradeoff": cost_against_wait,
    "inventory_large": partial(stock, np.arange(10, 49, 2), np.arange(10, 68, 3), 8_000, 0.5),
    "levee_large": partial(
        levee, _mesh(height=np.linspace(1, 5.75, 20), pump=np.arange(10.0)), 30_000
    ),
    "loud_best_large": partial(odd_one, 120, 30, 0.5, 3.0, 0.02, n=20_000),
    "quiet_best_large": partial(odd_one, 120, 30, 0.5, 0.3, 0.02, n=20_000),
}


@cache
def pool(name):
    """Each has a seed of its own; the same problem in other units has the same."""
    return BUILDERS[name](np.random.default_rng(list(name.removesuffix("_percent").encode())))
