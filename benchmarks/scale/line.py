"""The flow line at delta 0.1 and alpha 0.05, with default settings and storing on."""

import os
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.scale.measure import ROOT, orchestrator, table

MODEL = ROOT / "examples" / "flow_line" / "flow_line.py"
_HEADER = ["designs", "seed", "replications", "seconds", "utilisation", "peak MB", "good pick"]
_CORES = len(os.sched_getaffinity(0))


def is_good(design):
    good = pd.read_csv(MODEL.with_name("flow-line-good.csv"))
    return not good.merge(pd.DataFrame([design])).empty


def run(size, seed, folder):
    flags = ["--maximize", "--delta", 0.1, "--seed", seed, "--out", folder]
    return orchestrator("run", MODEL, f"{MODEL}:{size}", *flags)


def _row(designs, measured):
    result = measured.result
    return [
        f"{designs:,}",
        result["seed"],
        f"{measured.total:,}",
        f"{measured.seconds:.1f}",
        f"{result['utilization']:.1%}",
        f"{measured.megabytes:.0f}",
        "yes" if is_good(result["best"]) else "NO",
    ]


def _seeds(size, designs, count, scratch):
    runs = [run(size, seed, scratch / str(seed)) for seed in range(1, count + 1)]
    table(_HEADER, [_row(designs, measured) for measured in runs])
    print(f"\nMean: {statistics.mean(measured.total for measured in runs):,.0f} replications.")
    discarded = max(measured.result["discarded"] / measured.total for measured in runs)
    print(f"At most {discarded:.1%} of a run's replications were discarded.")


def small(scratch):
    _seeds("small", 3_249, 5, scratch)


def medium(scratch):
    _seeds("medium", 57_624, 3, scratch)


def _bare(seed, calls=300_000):
    """Seconds for one call of the model, in a plain loop on one generator."""
    sys.path.insert(0, str(MODEL.parent))
    import flow_line

    rng = np.random.default_rng(seed)
    rows = flow_line.large().sample(calls // 10, random_state=seed).to_numpy().tolist()
    flow_line.simulate(*rows[0], rng)
    began = time.perf_counter()
    for row in rows:
        for _ in range(10):
            flow_line.simulate(*row, rng)
    return (time.perf_counter() - began) / calls


def _bare_on_all_cores():
    with ProcessPoolExecutor(_CORES) as pool:
        return statistics.mean(pool.map(_bare, range(_CORES)))


def large(scratch):
    before = _bare_on_all_cores()
    measured = run("large", 1, scratch / "run")
    call = (before + _bare_on_all_cores()) / 2
    bare = call * measured.total / _CORES
    table(_HEADER, [_row(1_016_127, measured)])
    print(
        f"\nThe bare model takes {call * 1e6:.1f} us a call with {_CORES} cores busy, so "
        f"{bare:.0f} s in all: the run took {measured.seconds / bare:.2f} times that."
    )
    journal = scratch / "run" / "journal.bin"
    size = journal.stat().st_size
    os.truncate(journal, int(0.99 * size))
    resumed = orchestrator("resume", scratch / "run")
    same = all(resumed.result[name] == measured.result[name] for name in ("best", "value"))
    print(
        f"With the last 1% of its {size / 1e6:.0f} MB journal cut off, resuming took "
        f"{resumed.seconds:.1f} s, {resumed.seconds / measured.seconds:.1%} of the run, in "
        f"{resumed.megabytes:.0f} MB, and gave {'the same' if same else 'ANOTHER'} result."
    )
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "orchestrator", "report", scratch / "run"], check=True)
    size = (scratch / "run" / "report.html").stat().st_size
    print(f"Its report took {time.perf_counter() - began:.1f} s, and has {size / 1e3:.0f} KB.")
