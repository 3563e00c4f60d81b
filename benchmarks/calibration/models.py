"""Fixed models from other people's packages and textbooks.

pip install ciw simoptlib simpy treat-sim

Each alternative is simulated many times, once. Runs then draw from that large sample, whose means
are the true ones. Unless the source gives a delta, it is a tenth of the median standard deviation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from benchmarks import rpi
from stopping.rules.pgs import PGS
from tests.harness import trial

RUNS = 400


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
}


@dataclass(frozen=True, eq=False)
class Resampled:
    """An instance for the harness, with a row of outputs for each alternative."""

    rows: list

    @property
    def means(self):
        return np.array([row.mean() for row in self.rows])

    def sampler(self, rng):
        sizes = np.array([len(row) for row in self.rows])
        outputs, starts = np.concatenate(self.rows), np.cumsum(sizes) - sizes
        return lambda i, _: outputs[starts[i] + rng.integers(sizes[i])]


def main(share):
    rpi.header("model", "k", "of which bad", "delta", "bad selections, %", "`assume_normal`")
    runs, rates = max(int(share * RUNS), 2), []
    for seed, (name, model) in enumerate(MODELS.items(), start=2000):
        rng = np.random.default_rng(seed)
        rows = [
            np.array([model.simulate(x, rng) for _ in range(model.size)])
            for x in model.alternatives
        ]
        instance = Resampled([row[np.isfinite(row)] for row in rows])
        delta = model.delta or float(f"{np.median([row.std() for row in instance.rows]) / 10:.1g}")
        bad = [
            trial(PGS(delta), instance, runs=runs, seed=seed, assume_normal=assume).bad
            for assume in (False, True)
        ]
        rates.append(np.mean(bad, axis=1))
        behind = int((instance.means <= instance.means.max() - delta).sum())
        rpi.row(name, len(rows), behind, f"{delta:g}", *(rpi.shown(100 * b, 1) for b in bad))
    rpi.row("average", "", "", "", *(f"{rate:.1f}" for rate in 100 * np.mean(rates, axis=0)))
