"""Each part of the benchmark prints one table."""

import itertools
import time

import numpy as np

import orchestrator as rs
from benchmarks import rpi
from benchmarks.calibration.cells import cost, rate
from benchmarks.search import peers, staffing
from benchmarks.search.problems import PROBLEMS, array
from benchmarks.search.workers import on_workers
from orchestrator.result import findings_of

HERE = {"workers": 0, "progress": False}
SAMPLERS = {"TPESampler": "Optuna's default", "CmaEsSampler": "Optuna's CMA-ES"}


def _row(result, **more):
    searching = findings_of(result).answer.search.replications
    counts = {"replications": result.replications, "raced": len(result.table)}
    return counts | {"searching": searching, "unfinished": not result.guaranteed} | more


def search(name, seed):
    problem = PROBLEMS[name]
    asked = {"direction": "minimize", "stop": rs.PGS(problem.delta), "crn": True, "seed": seed}
    result = rs.select(problem.model, problem.space(), **asked, **HERE)
    gap = problem.gap(array(result.best))
    raced = result.table.iloc[:, : len(problem.low)].to_numpy(float)
    bad = gap > problem.delta and not gap - min(map(problem.gap, raced)) <= problem.delta
    return _row(result, gap=gap, bad=bad)


def spaces(cells, plot):
    rpi.header(
        "space", "within delta", "broken", "replications", "searching", "raced", *SAMPLERS.values()
    )
    figure, panels = rpi.figure(len(PROBLEMS), width=11)
    for (name, problem), axes in zip(PROBLEMS.items(), panels, strict=True):
        if (own := cells.of(search, name)) is None:
            continue
        count = int(own["replications"].mean())
        others = [cells.of(peers.optuna_best, name, sampler, count) for sampler in SAMPLERS]
        gaps = [cell["gap"] / problem.delta for cell in (own, *others) if cell is not None]
        good = [f"{(each <= 1).sum()} of {len(each)}" for each in gaps]
        shares = (
            f"{own['searching'].sum() / own['replications'].sum():.0%}",
            f"{own['raced'].mean():.0f}",
        )
        rpi.row(name, good[0], int(own["bad"].sum()), cost(own), *shares, *good[1:])
        for place, each in enumerate(gaps):
            axes.plot(place + np.linspace(-0.25, 0.25, len(each)), each.clip(0.01, 100), ".")
        axes.axhline(1, color="grey", linestyle="--")
        axes.set(yscale="log", ylim=(0.007, 140), title=f"{name}, {count:,}")
        axes.set_xticks(range(3), ["Space", "default", "CMA-ES"])
    panels[0].set_ylabel("gap from the true best, in deltas")
    if plot:
        figure.savefig(plot, dpi=90)


def budget(cells, _):
    rpi.header("SAN-1", "median gap", "quartiles")
    gaps = {f"Budget, {mode}": cells.of(peers.search_san, mode)["gap"] for mode in ("plain", "crn")}
    gaps |= {f"ASTRO-DF, gradients {on}": peers.astro_df(cells.runs, on) for on in (True, False)}
    for name, each in gaps.items():
        rpi.row(
            name,
            f"{np.median(each):.2f}",
            "{:.2f} to {:.2f}".format(*np.quantile(each, (0.25, 0.75))),
        )


def cheapest(mode, seed):
    result = staffing.cheapest(seed, crn=mode == "crn", **HERE)
    plans = result.table[list(staffing.DESKS)].to_numpy()
    gap, among = (staffing.excess(plans[result.selected], each) for each in (None, plans))
    return _row(result, good=gap <= staffing.DELTA, bad=among > staffing.DELTA)


def trade_off(seed):
    result = staffing.trade_off(seed, crn=True, **HERE)
    plans = result.table[list(staffing.DESKS)].to_numpy()
    shortfall, among = (staffing.shortfall(plans[result.selected], each) for each in (None, plans))
    return _row(result, shortfall=shortfall, bad=among > 1, selected=len(result.selected))


def limit(cells, _):
    rpi.header("staffing", "within delta", "broken", "replications", "raced")
    for mode in ("plain", "crn"):
        own = cells.of(cheapest, mode)
        rpi.row(
            mode,
            int(own["good"].sum()),
            int(own["bad"].sum()),
            cost(own),
            f"{own['raced'].mean():.0f}",
        )


def front(cells, _):
    rpi.header("three objectives", "within delta", "median shortfall", "selected")
    own = cells.of(trade_off)
    for name, cell in (
        ("Space", own),
        ("NSGA-II", cells.of(peers.nsga, int(own["replications"].mean()))),
    ):
        behind = cell["shortfall"]
        rpi.row(
            name,
            int((behind <= 1).sum()),
            f"{behind.median():.2f}",
            f"{cell['selected'].mean():.0f}",
        )
    print(f"{cost(own)} replications, {own['raced'].mean():,.0f} raced, {own['bad'].sum()} broken.")


def plateau(mode, seed):
    """One alternative in 30 is 1.05 deltas ahead of the others, and no factor says which."""
    ahead = np.random.default_rng(seed).random((300, 300)) < 1 / 30

    def model(a, b, rng):
        return 0.525 * ahead[a, b] + rng.normal(size=98)[[0, 1 + (a + 7 * b) % 97]].sum() / 2**0.5

    asked = {"direction": "maximize", "stop": rs.PGS(0.5), "crn": mode == "crn", "seed": seed}
    result = rs.select(model, rs.Space(a=range(300), b=range(300)), **asked, **HERE)
    raced = ahead[result.table["a"], result.table["b"]]
    return _row(result, bad=raced.any() and not raced[result.best_index])


def boundary(mode, seed):
    """The cost falls toward a noisy limit, so that hundreds of racers lie just beyond it."""

    def model(x, rng):
        own = np.random.default_rng([rng.integers(2**32), hash(x) % 2**32]).normal()
        return {
            "cost": rng.normal(sum(x), 0.1),
            "w": 1 - sum(x) / 2 + (rng.normal() + own) / 2**0.5,
        }

    limit, space = rs.Constraint("w", at_most=0, tolerance=0.4), rs.Space(x=rs.Real(0, 1, size=4))
    asked = {"direction": "minimize", "objective": "cost", "constraints": [limit], "seed": seed}
    result = rs.select(model, space, stop=rs.PGS(0.2), crn=mode == "crn", **asked, **HERE)
    costs, own = result.table["x"].map(sum), sum(result.best["x"]) if result.best else np.inf
    bad = bool(own < 2 or (costs[costs >= 2.8] < own - 0.2).any())
    return _row(result, bad=bad, none=result.best is None)


def promise(cells, _):
    rpi.header("problem", "runs", "broken, %", "none selected", "replications")
    for problem, mode in itertools.product((plateau, boundary), ("plain", "crn")):
        cell = cells.of(problem, mode, share=10)
        none = int(np.sum(cell.get("none", 0)))
        rpi.row(f"{problem.__name__}, {mode}", len(cell), rate(cell), none, cost(cell))


def overhead(name, seed):
    """CPU time outside a model that is slowed to 1 ms, and the use of 64 virtual workers."""
    problem, inside = PROBLEMS[name], np.zeros(1)
    asked = {"direction": "minimize", "stop": rs.PGS(problem.delta), "crn": True, "seed": seed}
    rs.select(problem.model, problem.space(), max_replications=99, **asked, **HERE)  # to compile

    def model(rng, **x):
        began = time.process_time()
        output = problem.model(rng, **x)
        while time.process_time() < began + 1e-3:
            pass
        inside[0] += time.process_time() - began
        return output

    began = time.process_time()
    rs.select(model, problem.space(), audit=False, **asked, **HERE)
    row = {"own": 1 - inside[0] / (time.process_time() - began)}
    return row | {
        str(s): on_workers(64, s, problem.model, problem.space(), **asked)[1] for s in (0, 0.5)
    }


def time_taken(cells, _):
    rpi.header("space", "own CPU", "64 workers, equal times", "times that vary by half")
    for name in PROBLEMS:
        if (cell := cells.of(overhead, name, share=0.1)) is not None:
            rpi.row(name, *(f"{share:.1%}" for share in cell.mean()))


PARTS = {
    "spaces": spaces,
    "budget": budget,
    "limit": limit,
    "front": front,
    "promise": promise,
    "time": time_taken,
}
