"""Random instances of seven kinds of output, by default settings."""

import pandas as pd

from benchmarks import rpi
from benchmarks.calibration.cells import both, rate
from stopping.rules.pgs import PGS
from tests import laws
from tests.harness import trial

SIZES = (2, 20, 200)


def random(law, k, direction, mode, seed):
    delta, crn, row = laws.DELTAS[law], mode == "crn", {}

    def is_bad(means, answer):
        row["interval"] = not answer.interval[0] <= means[answer.selected[0]] <= answer.interval[1]
        return means.max() - means[answer.selected[0]] >= delta

    instances = laws.instances(law, k, direction, crn)
    one = trial(PGS(delta), instances, runs=1, seed=seed, crn=crn, is_bad=is_bad)
    return row | {"bad": one.bad[0], "replications": one.replications[0]}


def main(cells):
    """A row for each kind. For ``interval`` it has the worst cell."""
    columns = [(k, direction) for k in SIZES for direction in ("minimize", "maximize")]
    rpi.header("outputs", *(f"{k}, {way[:3]}" for k, way in columns), "together", "`interval`")
    for law in laws.DELTAS:
        found = [
            [cells.of(random, law, k, way, mode) for mode in ("plain", "crn")] for k, way in columns
        ]
        if every := [cell for two in found for cell in two if cell is not None]:
            worst = max(every, key=lambda cell: cell["interval"].mean())
            together = rate(pd.concat(every))
            rpi.row(law, *(both(two, rate) for two in found), together, rate(worst, "interval"))
