"""A ``class g`` holder, constants with ``from random import``, and frozen SciPy distributions."""

import random
import statistics
from dataclasses import dataclass, field
from random import expovariate, uniform

import pandas as pd
import scipy.stats
import simpy


class g:
    between_patients = 5
    consultation = 6
    duration = 240


class Surgery:
    def __init__(self, nurses):
        self.env = simpy.Environment()
        self.nurse = simpy.Resource(self.env, capacity=nurses)
        self.waits = []

    def arrivals(self):
        while True:
            self.env.process(self.visit())
            yield self.env.timeout(random.expovariate(1 / g.between_patients))

    def visit(self):
        came = self.env.now
        with self.nurse.request() as turn:
            yield turn
            self.waits.append(self.env.now - came)
            yield self.env.timeout(random.expovariate(1 / g.consultation))


def surgery(nurses):
    model = Surgery(nurses)
    model.env.process(model.arrivals())
    model.env.run(until=g.duration)
    return pd.Series({"wait": statistics.mean(model.waits)})


PATIENCE = [1, 3]
reneged = 0


def customer(env, counter):
    global reneged
    with counter.request() as turn:
        if turn in (yield turn | env.timeout(uniform(*PATIENCE))):
            yield env.timeout(expovariate(1 / 12))
        else:
            reneged += 1


def bank(tellers, seed):
    global reneged
    reneged = 0
    random.seed(seed)
    env = simpy.Environment()
    counter = simpy.Resource(env, tellers)
    for _ in range(40):
        env.process(customer(env, counter))
        env.run(env.now + expovariate(1 / 4))
    return reneged


@dataclass
class Workshop:
    crew: int
    downtime: list = field(default_factory=list)


TIMES = {"failure": scipy.stats.weibull_min(1.5, scale=60), "repair": scipy.stats.gamma(2, scale=6)}


def machines(shop, rng):
    def machine():
        while True:
            yield env.timeout(TIMES["failure"].rvs(random_state=rng))
            broke = env.now
            with crew.request() as turn:
                yield turn
                yield env.timeout(TIMES["repair"].rvs())
            shop.downtime.append(env.now - broke)

    env = simpy.Environment()
    crew = simpy.Resource(env, shop.crew)
    for _ in range(5):
        env.process(machine())
    env.run(300)
    return sum(shop.downtime)


def what_if():
    g.between_patients = 3
    PATIENCE[1] = 9
    TIMES["repair"] = scipy.stats.lognorm(0.5, scale=20)


CASES = {
    "SimPy surgery": (surgery, [{"nurses": n} for n in (1, 2, 3)]),
    "SimPy bank": (bank, [{"tellers": n} for n in (1, 2, 3)]),
    "SimPy machines": (machines, [Workshop(n) for n in (1, 2, 3)]),
}
