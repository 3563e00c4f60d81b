"""Optuna's samplers and SimOpt's ASTRO-DF, for as many replications as a search took."""

import os
import tempfile
from functools import cache

import numpy as np

import orchestrator as rs
from benchmarks.search import staffing
from benchmarks.search.problems import PROBLEMS, array, network_gap

TRIALS = {"TPESampler": 300, "CmaEsSampler": 1000, "NSGAIISampler": 4000}
BUDGET = 5000


def _study(sampler, seed, **options):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=seed), **options)


def _common(seed, count):
    """Every trial gets the same random numbers."""
    rng = np.random.default_rng(seed)
    return (rng for _ in range(count))


def optuna_best(name, sampler, replications, seed):
    """The gap of its best trial."""
    problem, study = PROBLEMS[name], _study(sampler, seed)

    def objective(trial):
        suggest = trial.suggest_int if problem.whole else trial.suggest_float
        ends = zip(problem.low, problem.high, strict=True)
        x = np.array([suggest(f"x{j}", *end) for j, end in enumerate(ends)], float)
        if problem.allowed and not problem.allowed(x):
            return 0.0  # no throughput
        streams = _common(seed, replications // TRIALS[sampler])
        return np.mean([problem.simulate(x, rng) for rng in streams])

    study.optimize(objective, n_trials=TRIALS[sampler])
    return {"gap": problem.gap(array(study.best_params))}


def nsga(replications, seed):
    study = _study("NSGAIISampler", seed, directions=["minimize"] * 3)

    def objective(trial):
        plan = [trial.suggest_int(desk, 1, staffing.MOST) for desk in staffing.DESKS]
        streams = _common(seed, replications // TRIALS["NSGAIISampler"])
        days = [staffing.day(*plan, rng) for rng in streams]
        return [np.mean([day[name] for day in days]) for name in staffing.DELTAS]

    study.optimize(objective, n_trials=TRIALS["NSGAIISampler"])
    plans = [list(trial.params.values()) for trial in study.best_trials]
    return {"shortfall": staffing.shortfall(plans), "selected": len(np.unique(plans, axis=0))}


@cache
def _san():
    from simopt.directory import problem_directory

    return problem_directory["SAN-1"]()


def san(x, rng):
    """One replication of SimOpt's own SAN-1."""
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution

    solution = Solution(x, _san())
    solution.attach_rngs([MRG32k3a(tuple(rng.integers(1, 2**31, 6).tolist()))], copy=False)
    _san().simulate(solution, 1)
    return float(solution.objectives[0][0])


def search_san(mode, seed):
    space, crn = rs.Space(x=rs.Real(0.1, 10, size=13)), mode == "crn"
    how = {"seed": seed, "crn": crn, "workers": 0, "progress": False, "audit": False}
    result = rs.select(san, space, direction="minimize", stop=rs.Budget(BUDGET), **how)
    return {"gap": network_gap(result.best["x"])}


def astro_df(runs, gradients):
    """The gaps of its last solutions, from its own starting point.

    By default it uses the gradients that SAN-1 gives beside each output.
    """
    with tempfile.TemporaryDirectory() as folder:
        here = os.getcwd()
        os.chdir(folder)  # SimOpt makes a folder for its logs
        try:
            from simopt.experiment import ProblemSolver

            budget = {"budget": BUDGET}
            solver = ProblemSolver(
                "ASTRODF",
                "SAN-1",
                solver_fixed_factors={"use_gradients": gradients},
                problem_fixed_factors=budget,
                create_pickle=False,
            )
            solver.run(runs, n_jobs=1)
        finally:
            os.chdir(here)
    return np.array([network_gap(each[-1]) for each in solver.all_recommended_xs])
