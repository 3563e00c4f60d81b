"""How often ``Result.forecast``'s range holds what the same run then takes."""

import time
from functools import lru_cache

import numpy as np
import pandas as pd

import orchestrator as rs
from benchmarks import rpi
from benchmarks.calibration.pools import Pool, pool
from orchestrator.api.arguments import settings_for
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.conditions import under
from orchestrator.result import make_result
from orchestrator.study.core import StudyCore
from tests import synthetic

MOST = 2_000_000  # replications of a run
DEMAND = [{"demand": d} for d in (0.0, 0.3, 0.6)]
PROBLEMS = {  # a pool, and how the call differs from that pool's own
    "bowl": ("normal_bowl", {}),
    "inventory": ("inventory", {}),
    "inventory, crn": ("inventory", {"crn": True}),
    "queue": ("mmc", {}),
    "newsvendor, crn": ("newsvendor", {"crn": True}),
    "0 or 1": ("reliability", {}),
    "a limit": ("limit_wait", {}),
    "a trade-off, crn": ("tradeoff", {"crn": True}),
    "the best three": ("normal_bowl", {"target": 3}),
    "a median": ("normal_bowl", {"objective": "median(y)"}),
    "the worst condition": ("normal_bowl", {"conditions": rs.Conditions(DEMAND, "worst")}),
    "Envelope": ("normal_bowl", {"stop": rs.Envelope(0.12)}),
    "KN": ("normal_bowl", {"stop": rs.KN(0.12)}),
    "Precision": ("mmc", {"stop": rs.Precision(0.5)}),
    "random means": ("random", {}),
    "30 that tie": ("tied", {}),
    "3,000 alternatives": ("many", {}),
    "3,000, learned": ("many", {"prior": "learned"}),
}


@lru_cache(2)
def problem(name, seed):
    rng = np.random.default_rng([7, seed])
    if name == "random":
        y = 0.5 * rng.standard_normal((20, 1)) + rng.standard_normal((20, 50_000))
        return Pool({"x": np.arange(20)}, y, "maximize", 0.1)
    if name == "tied":
        return Pool({"x": np.arange(30)}, rng.standard_normal((30, 50_000)), "maximize", 0.3)
    if name == "many":
        x = rng.random(3000)
        y = (3 * x + 0.3 * rng.standard_normal(3000))[:, None] + rng.standard_normal((3000, 2000))
        return Pool({"x": x}, y.astype(np.float32), "maximize", 0.2)
    return pool(name)


def run(name, seed, limit):
    """To its first decision at ``limit`` replications or more. A longer run takes the same path."""
    found, options = problem(PROBLEMS[name][0], seed * name.startswith("random")), PROBLEMS[name][1]
    table = under(Alternatives.of(found.alternatives), options.get("conditions"))
    given = {"seed": seed, "crn": False, "costs": None, "variances": None, "prior": "reference"}
    study = StudyCore(settings_for(table, given | found.question | options))
    rng, size, width = np.random.default_rng([seed, 1]), found.y.shape[1], table.across.width
    common = rng.integers(size, size=MOST) if options.get("crn") else None
    while not study.done and not (study.decisions.situation and study.replications >= limit):
        i, j = (round_ := study.rounds[0]).rows(0, round_.size)
        at = i // width, rng.integers(size, size=len(i)) if common is None else common[j]
        shift = 0.3 * (i % width)
        synthetic.fill(round_, {name: rows[at] + shift for name, rows in found.outputs.items()})
        study.advance()
    return make_result(study.finish("max_replications"), table, seed)


def forecast(name, seed):
    """From the first stage alone, and from twice as much if the run goes on so long."""
    whole, row = run(name, seed, MOST).replications, {}
    stop = PROBLEMS[name][1].get("stop") or problem(PROBLEMS[name][0], 0).question["stop"]
    first = run(name, seed, 0)
    for key, pilot in (("first", first), ("twice", run(name, seed, 2 * first.replications))):
        if (true := whole - pilot.replications) > 0:
            began = time.process_time()
            try:
                found = pilot.forecast([getattr(stop, "delta", None) or stop.half_width]).iloc[0]
            except rs.InputError:  # no output has varied yet; that counts as a miss
                row[f"{key} held"] = 0.0
                continue
            row[f"{key} seconds"] = time.process_time() - began
            row[f"{key} held"] = float(found["low"] <= true <= found["high"])
            row[f"{key} span"] = found["high"] / max(found["low"], 1)
            row[f"{key} ratio"] = found["replications"] / true
    return row


def main(cells):
    """Each figure from the first stage, and then from a pilot of twice that."""

    def show(name, cell):
        forms = {"held": "{:.0%}", "span": "{:.1f}", "ratio": "{:.2f}", "seconds": "{:.1f}"}
        rpi.row(
            name,
            *(
                " / ".join(
                    form.format(cell[f"{key} {what}"].agg("mean" if what == "held" else "median"))
                    for key in ("first", "twice")
                    if f"{key} {what}" in cell
                )
                for what, form in forms.items()
            ),
        )

    rpi.header("problem", "range held", "high over low", "forecast over truth", "CPU seconds")
    found = {name: cells.of(forecast, name) for name in PROBLEMS if cells.wants(f"forecast {name}")}
    for name, cell in (found | {"all": pd.concat(found.values())}).items():
        show(name, cell)
