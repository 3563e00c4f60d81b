"""python -m benchmarks.learned PART [RUNS]

The parts are line, landscapes, models, large and large-skipping; with common random numbers,
crn-line, crn-landscapes, crn-large and crn-large-skipping; and greedy.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import orchestrator as rs
from benchmarks import rpi
from benchmarks.learned import common, peer, problems
from benchmarks.scale import line, measure

PRIORS = {"learned": "learned", "`simulate_all=False`": rs.Learned(simulate_all=False)}
LANDSCAPES = [
    "smooth",
    "many peaks",
    "rugged",
    "no pattern",
    "uneven noise",
    "lone winner +3",
    "lone winner +1",
    "lone winner +0.5",
    "rare losses",
    "lognormal noise",
    "0 or 1",
    "constrained",
]
_FIRST_SEED = 100  # under common random numbers; tuning used those below
_RANKS = [0, 10, 100, 1_000, 10_000]


def cells(runs):
    counts = [run.replications for run in runs]
    bad = f"{sum(not run.good for run in runs)} of {len(runs)}"
    return bad, f"{np.mean(counts):,.0f} ({max(counts):,})"


def flow_line(runs=100):
    rpi.header("designs", "prior", "bad", "replications, mean (largest)", "CPU s outside the model")
    paths = {}
    for size, count in ((20, runs), (50, max(runs // 5, 1))):
        problem = problems.flow_line(size)
        for name, prior in PRIORS.items():
            done = [problems.run(problem, prior, seed) for seed in range(count)]
            seconds = np.mean([run.seconds for run in done])
            rpi.row(f"{len(problem.table):,}", name, *cells(done), f"{seconds:.1f}")
            paths[size, name.strip("`")] = [run.path for run in done]
    peer.plot(paths, runs=max(runs // 12, 1))


def compare(name, make, runs):
    """The default prior and skipping get half the runs each, on the first of the same problems."""
    half, row = max(runs // 2, 1), []
    for prior, count in zip(("reference", *PRIORS.values()), (half, runs, half), strict=True):
        if name == "constrained" and isinstance(prior, rs.Learned):
            row += ["refused", ""]
        else:
            row += cells([problems.run(make(seed), prior, seed) for seed in range(count)])
    rpi.row(name, *row)


def _header():
    rpi.header("", *(c for name in ("default", *PRIORS) for c in (f"{name}: bad", "replications")))


def landscapes(runs=30):
    _header()
    for name in LANDSCAPES:
        compare(name, lambda seed, n=name: problems.landscape(n, np.random.default_rng(seed)), runs)


def models(runs=60):
    _header()
    for make in (problems.inventory, problems.queue):
        compare(make.__name__, lambda _, make=make: make(), runs)


def large(flags, runs=1):
    """The command itself, timed as ``benchmarks.scale large`` times the default prior's."""
    spent = [f"ranks {rank + 1:,} on" for rank in _RANKS]
    rpi.header("flags", "good", "replications", "seconds", "utilisation", "MB", *spent)
    for seed in range(1, runs + 1):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch) / "run"
            words = ["run", line.MODEL, f"{line.MODEL}:large", "--maximize", "--delta", 0.1]
            words += ["--seed", seed, "--out", folder, *flags]
            done = measure.orchestrator(*words)
            counts = np.sort(rs.load(folder).table.replications)[::-1]
        rpi.row(
            " ".join(flags),
            line.is_good(done.result["best"]),
            f"{done.total:,}",
            f"{done.seconds:.0f}",
            f"{done.result['utilization']:.0%}",
            f"{done.megabytes:.0f}",
            *(f"{count:,}" for count in np.add.reduceat(counts, _RANKS)),
        )


def common_runs(make, prior, runs, **options):
    return [
        problems.run(make(np.random.default_rng([2, seed])), prior, seed, crn=True, **options)
        for seed in range(_FIRST_SEED, _FIRST_SEED + runs)
    ]


def common_line(runs=20):
    rpi.header("designs", "prior", "bad", "replications, mean (largest)")
    for size, designs in ((20, "3,249"), (50, "57,624")):
        for name, prior in PRIORS.items():
            rpi.row(
                designs, name, *cells(common_runs(partial(common.flow_line, size), prior, runs))
            )


def common_landscapes(runs=40):
    rpi.header("", *(c for name in PRIORS for c in (f"{name}: bad", "replications")))
    for name in common.LANDSCAPES:
        make, (every, skipping) = partial(common.landscape, name), PRIORS.values()
        refused = name == "constrained"
        other = ("refused", "") if refused else cells(common_runs(make, skipping, runs // 2))
        rpi.row(name, *cells(common_runs(make, every, runs)), *other)


def greedy(runs=10):
    """Li, Fan and Hong's budget is 30 replications a design. A tenth of it gets twice the runs."""
    rpi.header("totals", "designs", "good picks", "with a tenth")
    for totals in common.GREEDY:
        make, shares = partial(common.greedy_line, *totals), []
        k = len(make(None).table)
        for each, count in ((30, runs), (3, 2 * runs)):
            done = common_runs(
                make, rs.Learned(simulate_all=False), count, stop=rs.Budget(each * k)
            )
            shares.append(f"{sum(run.good for run in done)} of {count}")
        rpi.row("{}, {}".format(*totals), f"{k:,}", *shares)


PARTS = {
    "line": flow_line,
    "landscapes": landscapes,
    "models": models,
    "large": partial(large, ["--prior", "learned"]),
    "large-skipping": partial(large, ["--prior", "learned", "--no-simulate-all"]),
    "crn-line": common_line,
    "crn-landscapes": common_landscapes,
    "crn-large": partial(large, ["--prior", "learned", "--crn"]),
    "crn-large-skipping": partial(large, ["--prior", "learned", "--no-simulate-all", "--crn"]),
    "greedy": greedy,
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in PARTS:
        sys.exit(__doc__)
    PARTS[sys.argv[1]](*map(int, sys.argv[2:]))
    print(f"\n{time.process_time():.0f} s of CPU in this process.")
