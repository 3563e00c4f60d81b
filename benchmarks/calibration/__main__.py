"""python -m benchmarks.calibration [PART ...] [--runs 200] [--only PATTERN] [--keep DIR]"""

import argparse
from pathlib import Path

from benchmarks.calibration import (
    conditions,
    envelope,
    fixed,
    forecast,
    measures,
    models,
    normal,
    outputs,
    price,
)
from benchmarks.calibration.cells import Cells

_MODULES = fixed, outputs, models, normal, price, measures, conditions, envelope, forecast
PARTS = {part.__name__.rpartition(".")[2]: part for part in _MODULES}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, default=200, help="of a cell")
    parser.add_argument("--first", type=int, default=10_000, help="seed; tuning used those below")
    parser.add_argument("--only", default="", help="a pattern for cells, such as 'levee crn'")
    parser.add_argument("--keep", type=Path, help="a folder for finished cells, to go on from")
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release")
    given = parser.parse_args()
    for part in given.parts:
        cells = Cells(given.runs, given.first, given.only, given.keep, given.release)
        with cells.pool:
            PARTS[part].main(cells)
