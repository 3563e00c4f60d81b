"""The cheapest of 57,624 flow lines with a throughput of 15: time beside the model's own."""

import time

import numpy as np

import orchestrator as rs
from benchmarks import rpi
from examples.flow_line import flow_line


def simulate(rate1, rate2, rate3, buffer2, buffer3, rng):
    return {"throughput": flow_line.simulate(rate1, rate2, rate3, buffer2, buffer3, rng)}


def bare(designs, count):
    """Seconds of CPU for one replication, in a plain loop."""
    rows, rng = designs.sample(count, random_state=0).to_numpy().tolist(), np.random.default_rng(0)
    began = time.process_time()
    for row in rows:
        simulate(*row, rng)
    return (time.process_time() - began) / count


def main(share):
    """In one process and in CPU time, so that all of the product's work counts."""
    designs = flow_line.medium()
    bare(designs, 10)  # compiles the model
    before, began = bare(designs, 30_000), time.process_time()
    result = rs.select(
        simulate,
        designs.assign(price=designs @ np.array([3.0, 5.0, 4.0, 0.2, 0.3])),
        direction="minimize",
        objective="price",
        constraints=[rs.Constraint("throughput", at_least=15, tolerance=0.1)],
        stop=rs.PGS(0.5),
        seed=0,
        workers=0,
        progress=False,
    )
    seconds = time.process_time() - began
    model = result.replications * (before + bare(designs, 30_000)) / 2
    rpi.header("replications", "seconds", "of the model alone", "ratio")
    rpi.row(f"{result.replications:,}", f"{seconds:.1f}", f"{model:.1f}", f"{seconds / model:.2f}")
    print(f"\n{result}")
