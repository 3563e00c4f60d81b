"""Checks that each model gives one table in this process, on two workers and in a new process.

    pip install simpy ciw 'mesa[network]' salabim greenlet
    python -m benchmarks.styles [simpy_models ...]

Each module has ``CASES``, and a ``what_if`` that changes its settings as a calling script would.
"""

import importlib
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import orchestrator as rs
from workers.ray.embedded import embedded_ray

MODULES = ["simpy_models", "ciw_models", "mesa_models", "salabim_models"]


def table(model, alternatives, workers):
    options = {"direction": "minimize", "seed": 7, "batch_size": 8, "progress": False}
    result = rs.select(model, alternatives, stop=rs.Budget(48), workers=workers, **options)
    # Objects as alternatives are in the table themselves, and equal none of another process.
    return result.table.drop(columns="alternative", errors="ignore")


def tables(modules, workers):
    return {name: table(*case, workers) for m in modules for name, case in m.CASES.items()}


def main(names, file=None):
    modules = [importlib.import_module(f"benchmarks.styles.{name}") for name in names]
    unchanged = {} if file else tables(modules, 0)
    for module in modules:
        module.what_if()
    here = tables(modules, 0)
    if file:
        return Path(file).write_bytes(pickle.dumps(here))
    with embedded_ray(2):
        on_workers = tables(modules, 2)
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "tables"))
        code = f"from benchmarks.styles.__main__ import main; main({names!r}, {file!r})"
        subprocess.run([sys.executable, "-c", code], check=True)
        anew = pickle.loads(Path(file).read_bytes())
    print("| model | the what-if matters | same on two workers | same in a new process |")
    print("|---|---|---|---|")
    passed = True
    for name, own in here.items():
        checks = not own.equals(unchanged[name]), *(own.equals(t[name]) for t in (on_workers, anew))
        print("|", " | ".join([name, *("yes" if check else "NO" for check in checks)]), "|")
        passed &= all(checks)
    sys.exit(not passed)


if __name__ == "__main__":
    main(sys.argv[1:] or MODULES)
