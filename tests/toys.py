"""Small models and shortcuts that many tests share."""

import os
import subprocess
import sys
import time

import pandas as pd
import psutil

import orchestrator as rs
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.model.description import Model
from orchestrator.model.fingerprint import Fingerprint

MEANS = [{"mu": mu} for mu in (0.0, 0.4, 0.8, 0.9, 1.0)]
MODEL_FILE = "def simulate(mu, rng):\n    return mu + rng.standard_normal()\n"


def noisy(mu, rng):
    return mu + rng.standard_normal()


def select(model=noisy, alternatives=MEANS, **options):
    defaults = {"direction": "maximize", "stop": rs.PGS(0.1), "seed": 1}
    return rs.select(model, alternatives, **defaults | {"workers": 0, "progress": False} | options)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.table, other.table, check_exact=True)
    assert (one.selected, one.value, one.reason) == (other.selected, other.value, other.reason)


def fingerprint(model, alternatives=(1, 2)):
    return Fingerprint.of(Model(model), Alternatives.of(alternatives)).digest


def command(*words):
    return [sys.executable, "-m", "orchestrator", *map(str, words)]


def shell(*words, **options):
    return subprocess.run(command(*words), capture_output=True, text=True, check=False, **options)


def write_inputs(folder, model=MODEL_FILE):
    (folder / "model.py").write_text(model)
    pd.DataFrame(MEANS).to_csv(folder / "table.csv", index=False)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return answer


def size(path):
    return os.path.getsize(path) if os.path.exists(path) else 0


def marked(mark):
    """The live processes that have inherited ``MARK``. Ray's keep it only with ``SPT_NOENV``."""
    return [
        process
        for process in psutil.process_iter(["environ", "status"])
        if (process.info["environ"] or {}).get("MARK") == mark
        and process.info["status"] != "zombie"
    ]
