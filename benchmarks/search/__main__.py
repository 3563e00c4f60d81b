"""python -m benchmarks.search [PART ...] [--runs 20] [--only PATTERN] [--keep DIR] [--plot FILE]

pip install optuna simoptlib
"""

import argparse
from pathlib import Path

from benchmarks.calibration.cells import Cells
from benchmarks.search.parts import PARTS

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, default=20, help="of a cell")
    parser.add_argument("--first", type=int, default=1000, help="seed; tuning used those below")
    parser.add_argument("--only", default="", help="a pattern for cells, such as 'search stock'")
    parser.add_argument("--keep", type=Path, help="a folder for finished cells, to go on from")
    parser.add_argument("--plot", type=Path, help="a file for the gaps on the five spaces")
    given = parser.parse_args()
    for part in given.parts:
        cells = Cells(given.runs, given.first, given.only, given.keep)
        with cells.pool:
            PARTS[part](cells, given.plot)
