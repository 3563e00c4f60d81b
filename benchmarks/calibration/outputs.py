"""Random instances of seven kinds of output, by default settings."""

import math
from itertools import product

import numpy as np

from benchmarks import rpi
from stopping.rules.pgs import PGS
from tests import laws
from tests.harness import trial

ALPHA = 0.05
RUNS = {2: 200, 20: 200, 200: 50}
CELLS = list(product(RUNS, ("minimize", "maximize"), (False, True)))


def main(share, kinds=tuple(laws.DELTAS)):
    """A row for each kind: its cells' bad selections in %, with a star on one that misses."""
    names = [f"k = {k}, {direction[:3]}{', crn' * crn}" for k, direction, crn in CELLS]
    rpi.header("outputs", *names, "together")
    for law in kinds:
        place, delta = list(laws.DELTAS).index(law), laws.DELTAS[law]
        shown, every = [], []
        for cell, (k, direction, crn) in enumerate(CELLS):
            runs = max(int(share * RUNS[k]), 2)
            instances = laws.instances(law, k, direction, crn)
            bad = trial(
                PGS(delta), instances, runs=runs, seed=1000 + 20 * place + cell, crn=crn
            ).bad
            missed = bad.mean() > ALPHA + 2 * math.sqrt(ALPHA * (1 - ALPHA) / runs)
            shown.append(f"{100 * bad.mean():.1f}{'*' * int(missed)}")
            every.append(bad)
        rpi.row(law, *shown, rpi.shown(100 * np.concatenate(every), 1))
