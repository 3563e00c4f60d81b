"""Replications by default, over those with ``assume_normal=True``, on the same seeds."""

from functools import partial
from pathlib import Path

import numpy as np

import orchestrator as rs
from benchmarks import rpi
from examples.flow_line import flow_line
from examples.inventory import inventory
from tests import laws
from tests.harness import trial

POLICIES = Path(inventory.__file__).with_name("policies.csv")


def example(model, alternatives, direction, delta, runs, assume):
    options = {"direction": direction, "stop": rs.PGS(delta), "workers": 0, "progress": False}
    return [
        rs.select(model, alternatives, seed=seed, assume_normal=assume, **options).replications
        for seed in range(runs)
    ]


def random(stop, instances, runs, assume, **options):
    return trial(
        stop, instances, runs=runs, seed=3000, assume_normal=assume, **options
    ).replications


def cases():
    yield "inventory", 10, partial(example, inventory.simulate, POLICIES, "minimize", 0.5)
    for size, runs in ((20, 6), (50, 1)):
        designs = flow_line.designs(size)
        count = partial(example, flow_line.simulate, designs, "maximize", 0.1)
        yield f"flow line, {len(designs):,}", runs, count
    for name in rpi.SCALES:
        yield name, 50, partial(random, rpi.RULES["pPGS"], rpi.instances(name), n0=rpi.N0)
    for law in ("exponential", "lognormal", "0/1"):
        for k, direction in ((2, "minimize"), (20, "minimize"), (20, "maximize")):
            count = partial(random, rs.PGS(laws.DELTAS[law]), laws.instances(law, k, direction))
            yield f"{law}, k = {k}, {direction}", 100, count


def main(share):
    rpi.header("problem", "runs", "replications", "`assume_normal`", "ratio")
    for name, runs, count in cases():
        runs = max(int(share * runs), 1)
        default, assumed = (np.mean(count(runs, assume)) for assume in (False, True))
        rpi.row(name, runs, f"{default:,.0f}", f"{assumed:,.0f}", f"{default / assumed:.2f}")
