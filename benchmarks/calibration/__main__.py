"""python -m benchmarks.calibration [normal] [outputs] [models] [price] [--share S]"""

import argparse

from benchmarks.calibration import models, normal, outputs, price

PARTS = {"normal": normal, "outputs": outputs, "models": models, "price": price}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of runs")
    arguments = parser.parse_args()
    for part in arguments.parts:
        PARTS[part].main(arguments.share)
