"""Runs in the peer's environment: KT, at the defaults of its own interface (g = 20, n0 = 20)."""

import json
import os
import sys

import flow_line
import numpy as np
import ray
from PyPRS.Procedures.KT import KT
from PyPRS.SampleGen.SampleGenerate import SampleGenerate

RNG = np.random.default_rng()
MASK = 2**128 - 1


def simulate(arguments, seed):
    """Our model. Setting a generator's state keeps seeding as cheap for the peer as for us."""
    state = hash(tuple(seed)) * 0x9E3779B97F4A7C15F39CC0605CEDC835 & MASK
    RNG.bit_generator.state = {
        "bit_generator": "PCG64",
        "state": {"state": state, "inc": state >> 7 | 1},
        "has_uint32": 0,
        "uinteger": 0,
    }
    return flow_line.simulate(*arguments[1:], RNG)


if __name__ == "__main__":
    designs = getattr(flow_line, sys.argv[1])()
    alternatives = []
    for number, design in enumerate(designs.to_numpy().tolist(), start=1):
        alternatives.append(SampleGenerate(simulate))
        alternatives[-1].set_args([number, *design])
    cores = len(os.sched_getaffinity(0))
    ray.init(num_cpus=cores, include_dashboard=False, log_to_driver=False)
    settings = {"alpha": 0.05, "delta": 0.1, "n0": 20, "g": 20, "CRNs": True}
    settings |= {"Number of Processors": cores, "Reference Seed": [1, 2, 3]}
    summary = KT(alternatives, settings, 1)[-1]
    best = dict(zip(designs.columns, summary["Best Alternative"][1:], strict=True))
    print(json.dumps({"best": best, "replications": summary["Total Sample Size"], "discarded": 0}))
