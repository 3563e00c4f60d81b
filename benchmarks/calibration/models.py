"""Fixed models from other people's packages and textbooks.

pip install ciw mesa networkx salabim simoptlib simpy treat-sim

Each alternative is simulated on the same many seeds, once. Runs then draw from that sample, whose
means are the true ones. Unless the source gives a delta, it is a tenth of the median standard
deviation. The samples are kept in the temporary folder.
"""

import re
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks import rpi
from benchmarks.calibration import fixed
from benchmarks.calibration.cells import both, cost, rate
from benchmarks.calibration.pools import Pool


def simopt(name, x, rng):
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution
    from simopt.directory import problem_directory

    problem = problem_directory[name]()
    solution = Solution(x, problem)
    seeds = rng.integers(1, 2**31, (problem.model.n_rngs, 6)).tolist()
    solution.attach_rngs([MRG32k3a(tuple(seed)) for seed in seeds], copy=False)
    problem.simulate(solution)
    return problem.minmax[0] * float(solution.objectives[0][0])


def five_policies(policy, rng):
    """Koenig and Law (1985): an (s, S) inventory over 30 periods."""
    (reorder, full), cost = policy, 0.0
    stock = full
    for demand in rng.poisson(25, 30).tolist():
        if stock < reorder:
            cost, stock = cost + 32 + 3 * (full - stock), full
        stock -= demand
        cost += max(stock, -5 * stock)
    return -cost / 30


def bank(servers, rng):
    """The bank of Ciw's tutorial. A server costs as much as three minutes of mean wait."""
    import ciw

    ciw.seed(int(rng.integers(2**31)))
    day = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(0.2)],
            service_distributions=[ciw.dists.Exponential(0.1)],
            number_of_servers=[servers],
        )
    )
    day.simulate_until_max_time(1640)
    waits = [r.waiting_time for r in day.get_all_records() if 100 < r.arrival_date < 1540]
    return -3 * servers - np.mean(waits)


def treatment_centre(name, rng):
    """treat-sim's scenarios, by the mean time that a trauma patient spends."""
    from treat_sim.model import get_scenarios, single_run

    day = single_run(get_scenarios()[name], random_no_set=int(rng.integers(2**31)))
    return -float(day["08_total_time(trauma)"].iloc[0])


def cafe(staff, rng):
    """The cafe of Ciw's tutorial, with three counters. A server costs 0.2 minutes of mean wait."""
    import ciw

    ciw.seed(int(rng.integers(2**31)))
    exponential = ciw.dists.Exponential
    lunch = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[exponential(0.3), exponential(0.2), None],
            service_distributions=[exponential(1.0), exponential(0.4), exponential(0.5)],
            routing=[[0.0, 0.3, 0.7], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]],
            number_of_servers=list(staff),
        )
    )
    lunch.simulate_until_max_time(200)
    return -0.2 * sum(staff) - np.mean([r.waiting_time for r in lunch.get_all_records()])


def virus(checks, rng):
    """Mesa's virus on a network: the infections of 15 steps, and the price of checking for them."""
    from mesa.examples.basic.virus_on_network.model import VirusOnNetwork

    net = VirusOnNetwork(num_nodes=30, virus_check_frequency=checks, seed=int(rng.integers(2**31)))
    for _ in range(15):
        net.step()
    return -sum(net.datacollector.model_vars["Infected"]) - 200 * checks


def wealth(side, rng):
    """Mesa's Boltzmann wealth model: the Gini coefficient of 30 agents after 20 steps."""
    from mesa.examples.basic.boltzmann_wealth_model.model import BoltzmannWealth

    town = BoltzmannWealth(30, side, side, seed=int(rng.integers(2**31)))
    for _ in range(20):
        town.step()
    return -town.compute_gini()


def reneging(plan, rng):
    """A bank in salabim, whose customers balk and renege. A clerk costs as much as five of them."""
    import salabim as sim

    sim.yieldless(False)
    (count, room), lost = plan, []
    env = sim.Environment(random_seed=int(rng.integers(2**31)))
    clerks = sim.Resource(capacity=count)

    class Customer(sim.Component):
        def process(self):
            if len(clerks.requesters()) < room:
                yield self.request(clerks, fail_delay=50)
                if not self.failed():
                    yield self.hold(sim.Exponential(30).sample())
                    return
            lost.append(self)

    sim.ComponentGenerator(Customer, iat=sim.Exponential(10))
    env.run(480)
    return -5 * count - len(lost)


@dataclass(frozen=True)
class Model:
    simulate: Callable  # larger is better
    alternatives: list
    size: int  # of the large sample, for each alternative
    delta: float | None = None


MODELS = {
    "Koenig and Law's inventory": Model(
        five_policies, [(20, 40), (20, 80), (40, 60), (40, 100), (60, 100)], 20_000, 1.0
    ),
    "Ciw's bank": Model(bank, [3, 4, 5, 6], 1500, 0.25),
    "treat-sim (SimPy)": Model(
        treatment_centre, ["base", "triage+1", "exam+1", "treat+1", "short_exam"], 300
    ),
    "SimOpt MM1-1": Model(partial(simopt, "MM1-1"), [(2.0,), (2.5,), (3.0,), (3.5,)], 1000),
    "SimOpt CNTNEWS-1": Model(
        partial(simopt, "CNTNEWS-1"), [(q / 20,) for q in range(1, 11)], 3000
    ),
    "SimOpt SSCONT-1": Model(
        partial(simopt, "SSCONT-1"), list(product((400, 500, 600), (50, 150, 300))), 1500
    ),
    "SimOpt SAN-1": Model(partial(simopt, "SAN-1"), [(m / 4,) * 13 for m in range(2, 10)], 2000),
    "SimOpt RMITD-1": Model(
        partial(simopt, "RMITD-1"), [(b, r, 20) for b in (60, 90, 120) for r in (30, 50)], 3000
    ),
    "SimOpt PARAMESTI-1": Model(
        partial(simopt, "PARAMESTI-1"), list(product((1.5, 2, 3), (3, 5, 7))), 2000
    ),
    "Ciw's cafe": Model(cafe, list(product((1, 2), (1, 2, 3), (2, 3))), 600),
    "Mesa's virus": Model(virus, [0.2, 0.35, 0.5, 0.65, 0.8, 0.95], 1000),
    "SimOpt TABLEALLOCATION-1": Model(
        partial(simopt, "TABLEALLOCATION-1"),
        [(10, 5, 4, 2), (8, 6, 4, 2), (6, 7, 4, 2), (9, 4, 5, 2), (8, 4, 4, 3), (12, 4, 4, 2)],
        1000,
    ),
    "SimOpt IRONORE-1": Model(
        partial(simopt, "IRONORE-1"),
        [(start, 7000, 40, sell) for start in (60, 80) for sell in (90, 100, 110)],
        1000,
    ),
}


# These were first run after the safeguard had been fixed.
HELD_OUT = {
    "Mesa's wealth": Model(wealth, [4, 5, 6, 8, 10, 12], 1000),
    "salabim's bank": Model(reneging, list(product((2, 3, 4), (2, 5, 10))), 600),
    "SimOpt NETWORK-1": Model(
        partial(simopt, "NETWORK-1"),
        [tuple(w / w.sum()) for w in (r ** np.arange(10.0) for r in (0.6, 0.7, 0.8, 0.9, 1, 1.1))],
        600,
    ),
    "SimOpt DUALSOURCING-1": Model(
        partial(simopt, "DUALSOURCING-1"), list(product((40, 50, 60), (70, 80, 90))), 600
    ),
    "SimOpt AMBULANCE-1": Model(
        partial(simopt, "AMBULANCE-1"),
        [(a, b, 20 - a, c) for a in (5, 10) for b, c in ((5, 5), (5, 15), (10, 10))],
        600,
    ),
}


def _simulated(name):
    model = (MODELS | HELD_OUT)[name]
    seeds = range(model.size)
    return [
        [model.simulate(x, np.random.default_rng(j)) for j in seeds] for x in model.alternatives
    ]


@cache
def sample(name):
    model = (MODELS | HELD_OUT)[name]
    path = Path(tempfile.gettempdir(), "rs-calibration", re.sub(r"\W+", "-", name) + ".npy")
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        # In a process of its own, as one package can slow another down badly.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            np.save(path, pool.submit(_simulated, name).result())
    rows = np.load(path)
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    delta = model.delta or float(f"{np.median(rows.std(axis=1)) / 10:.1g}")
    return Pool({"row": range(len(rows))}, rows, "maximize", delta)


def outside(name, mode, seed):
    return fixed.judged(sample(name), fixed.run(sample(name), seed, mode == "crn"))


def main(cells):
    for models in (HELD_OUT, MODELS):
        rpi.header("model", "k", "of which bad", "bad", "`interval`", "`compare`", "replications")
        for name in (name for name in models if re.search(cells.only, f"outside {name} plain")):
            pool = sample(name)
            two = [cells.of(outside, name, mode) for mode in ("plain", "crn")]
            behind = sum(pool.is_bad([i]) for i in range(len(pool.y)))
            rates = (both(two, partial(rate, column=c)) for c in ("bad", "interval", "compare"))
            rpi.row(name, len(pool.y), behind, *rates, both(two, cost))
