"""Replications by default, beside those of an earlier release and of ``assume_normal=True``.

The runs use public names only, so that any release can make them.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import orchestrator as rs
from benchmarks import rpi
from benchmarks.calibration.cells import cost
from benchmarks.calibration.pools import pool
from examples.flow_line import flow_line
from examples.inventory import inventory

NEARLY_NORMAL = {"inventory example": 0.05, "flow line 20": 0.05, "flow line 50": 0.01}
NEARLY_NORMAL |= dict.fromkeys(rpi.SCALES, 0.5)  # with each one's share of the runs
SKEWED = (
    "mmc inventory newsvendor pert reliability insurance_pareto insurance_lognormal epidemic ties "
    "levee limit_wait limit_chance limit_unserved tradeoff"
)

SMALL_GRIDS = "normal_bowl mmc inventory newsvendor pert epidemic ties"


@rs.vectorized
def normal(mean, sd, rng):
    return rng.normal(mean, sd)


def resampling(problem):
    @rs.vectorized
    def model(row, seed):
        x = np.asarray(seed, np.uint64)
        for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            x = (x ^ (x >> np.uint64(31))) * np.uint64(factor)
        at = row, (x >> np.uint64(11)).astype(int) % problem.y.shape[1]
        return {name: rows[at].astype(float) for name, rows in problem.outputs.items()}

    return model


def study(name, seed):
    """The model, the alternatives and the question."""
    if name == "inventory example":
        policies = Path(inventory.__file__).with_name("policies.csv")
        return inventory.simulate, policies, {"direction": "minimize", "stop": rs.PGS(0.5)}
    if name.startswith("flow line"):
        designs = flow_line.designs(int(name.split()[-1]))
        return flow_line.simulate, designs, {"direction": "maximize", "stop": rs.PGS(0.1)}
    if name in rpi.SCALES:
        drawn = rpi.instances(name)(np.random.default_rng(seed))
        asked = {"direction": "maximize", "stop": rpi.RULES["pPGS"], "n0": rpi.N0}
        return normal, pd.DataFrame({"mean": drawn.means, "sd": drawn.sds}), asked
    problem = pool(name)
    return resampling(problem), pd.DataFrame({"row": range(len(problem.y))}), problem.question


def spent(name, mode, seed):
    model, alternatives, asked = study(name, seed)
    how = {"crn": mode == "crn", "assume_normal": mode == "normal", "workers": 0, "progress": False}
    return {"replications": rs.select(model, alternatives, seed=seed, **asked, **how).replications}


def main(cells):
    from benchmarks.calibration.fixed import envelope, selection

    def row(name, now, before):
        if now is not None and before is not None:
            means = [cell["replications"].mean() for cell in (now, before)]
            error = np.hypot(
                *(c["replications"].sem() / c["replications"].mean() for c in (now, before))
            )
            ratio = means[0] / means[1]
            rpi.row(name, cost(now), cost(before), f"{ratio:.2f} ± {ratio * error:.2f}")

    rpi.header("problem", "replications", "before" if cells.release else "`assume_normal`", "ratio")
    before = cells.of_release() if cells.release else cells
    for name, share in NEARLY_NORMAL.items():
        other = before.of(spent, name, "plain" if cells.release else "normal", share=share)
        row(name, cells.of(spent, name, "plain", share=share), other)
    for name in SKEWED.split() if cells.release else ():
        for mode in ("plain", "crn"):
            other = before.of(spent, name, mode, share=0.2)
            row(f"{name}, {mode}", cells.of(selection, name, mode), other)
    rpi.header("problem", "`Envelope`", "`PGS`", "ratio")
    for name in SMALL_GRIDS.split():
        row(name, cells.of(envelope, name, share=0.05), cells.of(selection, name, "plain"))
