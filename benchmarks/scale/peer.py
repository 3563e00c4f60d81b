"""Beside the KT procedure of PyPRS 1.0.0, on our flow-line model and the same cores.

PyPRS pins another Ray, so it gets an environment of its own; PYPRS_PYTHON may name one that
exists. Its Ray head would contact cloud metadata addresses, so it runs in a network namespace
that has only loopback.
"""

import os
import subprocess
import sys
from pathlib import Path
from statistics import mean

from benchmarks.scale import line
from benchmarks.scale.measure import command, table

_OFFLINE = [
    "unshare",
    "--net",
    "--map-root-user",
    "sh",
    "-c",
    'ip link set lo up && exec "$@"',
    "-",
]


def _python(scratch):
    if "PYPRS_PYTHON" in os.environ:
        return os.environ["PYPRS_PYTHON"]
    subprocess.run([sys.executable, "-m", "venv", scratch / "venv"], check=True)
    python = scratch / "venv" / "bin" / "python"
    subprocess.run([python, "-m", "pip", "install", "-q", "PyPRS==1.0.0", "pandas"], check=True)
    return python


def compare(scratch):
    python, rows = _python(scratch), []
    environment = os.environ | {
        "PYTHONPATH": str(line.MODEL.parent),
        "RAY_USAGE_STATS_ENABLED": "0",
    }
    for size, designs in (("small", 3_249), ("medium", 57_624)):
        # Ours runs before and after the peer's, as the machine's speed drifts.
        ours = [line.run(size, 1, scratch / f"{size}1")]
        words = [*_OFFLINE, python, Path(__file__).with_name("peer_kt.py"), size]
        theirs = command(words, env=environment, stderr=subprocess.DEVNULL)
        ours.append(line.run(size, 2, scratch / f"{size}2"))
        runs = {"rs-orchestrator, mean of two seeds": ours, "KT, common random numbers": [theirs]}
        for name, group in runs.items():
            seconds = mean(run.seconds for run in group)
            rows.append(
                [
                    f"{designs:,}",
                    name,
                    f"{mean(run.total for run in group):,.0f}",
                    f"{seconds:.1f}",
                    f"{seconds / mean(run.seconds for run in ours):.1f}",
                    "yes" if all(line.is_good(run.result["best"]) for run in group) else "NO",
                ]
            )
    table(["designs", "procedure", "replications", "seconds", "times ours", "good pick"], rows)
    print("\nKT's promise is frequentist, which is stronger than our posterior one.")
