"""python -m benchmarks.questions [risk] [cost] [scale] [simopt] [--share S]"""

import argparse

from benchmarks.questions import random, scale, simopt

PARTS = {"risk": random.risk, "cost": random.cost, "scale": scale.main, "simopt": simopt.main}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of runs")
    arguments = parser.parse_args()
    for part in arguments.parts:
        PARTS[part](arguments.share)
