"""Runs a cell's seeds on every core, and can keep them so that a long study goes on from there."""

import json
import math
import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

ALPHA = 0.05


def _start(release):
    if release:
        sys.path.insert(0, str(release))
    warnings.simplefilter("ignore")
    threadpool_limits(1)


@dataclass
class Cells:
    runs: int  # of a cell
    first: int  # its first seed
    only: str  # a pattern for the names of the cells to run
    keep: Path | None
    release: Path | None = None  # a checkout of an earlier release
    in_release: bool = False

    @cached_property
    def pool(self):
        start = partial(_start, self.in_release and self.release)
        return ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=start)

    def of_release(self):
        return replace(self, in_release=True, keep=self.keep and self.keep / "release")

    def wants(self, name):
        return bool(re.search(self.only, name))

    def of(self, one_run, *key, share=1.0):
        """A row for each seed, from ``one_run(*key, seed)``; None if the cell is left out."""
        name = " ".join(map(str, (one_run.__name__, *key)))
        if not self.wants(name):
            return None
        path = self.keep and self.keep / f"{re.sub(r'[^A-Za-z0-9]+', '-', name)}.{self.first}.json"
        rows = json.loads(path.read_text()) if path and path.exists() else []
        runs = max(round(share * self.runs), 2)
        seeds = range(self.first + len(rows), self.first + runs)
        rows += self.pool.map(partial(one_run, *key), seeds)
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(rows, default=float))
        return pd.DataFrame(rows[:runs])


def rate(cell, column="bad"):
    """In %, with a star if it is more than two standard errors above the stated risk."""
    if cell is None or column not in cell:
        return ""
    share = cell[column].mean()
    return f"{100 * share:.1f}" + "*" * bool(
        share > ALPHA + 2 * math.sqrt(ALPHA * (1 - ALPHA) / len(cell))
    )


def both(cells, show):
    """Without and with common random numbers."""
    return " / ".join(show(cell) for cell in cells if cell is not None)


def cost(cell):
    return f"{cell['replications'].mean():,.0f}"
