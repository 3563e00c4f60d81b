"""SimOpt's FACSIZE-1 and CONTAM-1 as they are, beside Optuna for the same replications.

pip install optuna simoptlib

Their constraints are that an output's mean is at most 0. A pick is judged by brute force: many
replications of every design. Optuna gets 200 trials of equally many replications.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

import orchestrator as rs
from benchmarks import rpi

TRIALS = 200
LOOKS = (300, 3_000, 30_000)  # brute force goes on while a design is within 4 standard errors


@dataclass(frozen=True)
class Problem:
    levels: tuple  # of each factor
    factors: int
    limits: int
    delta: float
    tolerance: float


PROBLEMS = {
    "FACSIZE-1": Problem(tuple(range(160, 261, 20)), 3, 1, 10, 0.01),
    "CONTAM-1": Problem((0, 1), 5, 5, 0.5, 0.02),
}


@cache
def _problem(name):
    from simopt.directory import problem_directory

    return problem_directory[name]()


def replicate(name, x, rng, count=1):
    """The cost, and a row of constraint outputs for each replication."""
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution

    problem = _problem(name)
    solution = Solution(x, problem)
    seeds = rng.integers(1, 2**31, (problem.model.n_rngs, 6)).tolist()
    solution.attach_rngs([MRG32k3a(tuple(seed)) for seed in seeds], copy=False)
    problem.simulate(solution, count)
    return float(solution.objectives[0][0]), np.array(solution.stoch_constraints[:count])


def brute_force(name, designs, tolerance):
    """Each design's cost, and the largest of its constraints' means."""
    rng, rows = np.random.default_rng(0), []
    for x in designs:
        for count in LOOKS:
            cost, outputs = replicate(name, x, rng, count)
            worst = outputs.mean(axis=0).max()
            error = max(outputs.std(axis=0).max(), 0.2) / count**0.5
            if min(abs(worst), abs(worst + tolerance)) > 4 * error:
                break
        rows.append((cost, worst))
    return np.array(rows).T


def ours(name, problem, designs, seed):
    def model(x, rng):
        cost, outputs = replicate(name, x, rng)
        return {"cost": cost} | {f"c{c}": value for c, value in enumerate(outputs[0])}

    return rs.select(
        model,
        designs,
        direction="minimize",
        objective="cost",
        constraints=[
            rs.Constraint(f"c{c}", at_most=0, tolerance=problem.tolerance)
            for c in range(problem.limits)
        ],
        stop=rs.PGS(problem.delta),
        seed=seed,
        workers=0,
        progress=False,
    )


def optuna_pick(name, problem, replications, seed):
    """The cheapest trial that seemed feasible; None if none did."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rng, levels = np.random.default_rng(seed), problem.levels

    def objective(trial):
        step = levels[1] - levels[0]
        x = tuple(
            trial.suggest_int(f"x{f}", levels[0], levels[-1], step=step)
            for f in range(problem.factors)
        )
        cost, outputs = replicate(name, x, rng, max(replications // TRIALS, 1))
        trial.set_user_attr("means", outputs.mean(axis=0).tolist())
        return cost

    sampler = optuna.samplers.TPESampler(
        seed=seed, constraints_func=lambda trial: trial.user_attrs["means"]
    )
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, TRIALS)
    met = [trial for trial in study.trials if max(trial.user_attrs["means"]) <= 0]
    return tuple(min(met, key=lambda trial: trial.value).params.values()) if met else None


def main(share):
    rpi.header("problem", "replications", "feasible", "and good", "Optuna: feasible", "and good")
    runs = max(int(20 * share), 2)
    for name, problem in PROBLEMS.items():
        designs = sorted(product(problem.levels, repeat=problem.factors), key=sum)
        cost, worst = brute_force(name, designs, problem.tolerance)
        bar = cost[worst <= -problem.tolerance].min(initial=np.inf) + problem.delta
        verdicts = {
            x: (w <= 0, w <= 0 and c <= bar) for x, c, w in zip(designs, cost, worst, strict=True)
        }
        verdicts[None] = (False, np.isinf(bar))
        results = [ours(name, problem, designs, seed) for seed in range(runs)]
        picks = [result.best for result in results]
        peers = [optuna_pick(name, problem, r.replications, seed) for seed, r in enumerate(results)]
        counts = [n for some in (picks, peers) for n in np.sum([verdicts[x] for x in some], axis=0)]
        replications = rpi.shown([result.replications for result in results])
        rpi.row(name, replications, *(f"{count} of {runs}" for count in counts))
