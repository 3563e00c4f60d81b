"""Counts the audit's notes on sound models, where there should be none.

    pip install simpy ciw 'mesa[network]' salabim greenlet
    python -m benchmarks.audit [SEEDS]

The models are those of ``benchmarks.styles`` and of the examples. Each is run from every seed in
this process and on two workers, with common random numbers for odd seeds.
"""

import importlib
import sys
import tempfile
import warnings
from pathlib import Path

import orchestrator as rs
from benchmarks.styles.__main__ import MODULES
from orchestrator.audit import verdicts
from orchestrator.store.local.folder import Folder
from workers.ray.embedded import embedded_ray

EXAMPLES = Path(__file__).parents[1] / "examples"


def example(folder, name):
    sys.path.insert(0, str(EXAMPLES / folder))
    return importlib.import_module(name)


def cases():
    """Each model's name, the model, its alternatives and its objective."""
    for module in MODULES:
        for name, case in importlib.import_module(f"benchmarks.styles.{module}").CASES.items():
            yield name, *case, None
    policies, teams, servers = (
        rs.read_table(EXAMPLES / file).head(6)
        for file in (
            "inventory/policies.csv",
            "simpy_queue/staffing.csv",
            "external_program/servers.csv",
        )
    )
    line, vendor = example("flow_line", "flow_line"), example("simopt_newsvendor", "newsvendor")
    quantities = vendor.quantities() if callable(vendor.quantities) else vendor.quantities
    script = str(EXAMPLES / "external_program/sim.py")
    program = rs.Command([sys.executable, script, "--servers", "{servers}", "--seed", "{seed}"])
    yield "inventory", example("inventory", "inventory").simulate, policies, None
    yield "flow_line", line.simulate, line.small()[:6], None
    yield "simpy_queue", example("simpy_queue", "call_centre").simulate, teams, "prompt"
    yield "simopt_newsvendor", vendor.simulate, quantities[:6], None
    yield "external_program", program, servers, "profit"


def found(model, alternatives, objective, seed, workers):
    with tempfile.TemporaryDirectory() as folder:
        rs.select(
            model,
            alternatives,
            objective=objective,
            direction="minimize",
            stop=rs.Budget(80),
            seed=seed,
            crn=bool(seed % 2),
            workers=workers,
            run_dir=folder,
            progress=False,
        )
        return [verdict.note() for verdict in verdicts.stored(Folder(Path(folder)))]


def main(seeds=20):
    warnings.simplefilter("ignore")
    print("| model | notes in this process | notes on two workers |\n|---|---|---|")
    notes = []
    with embedded_ray(2):
        for name, *case in cases():
            here, there = (
                [note for seed in range(seeds) for note in found(*case, seed, workers)]
                for workers in (0, 2)
            )
            print(f"| {name} | {len(here)} | {len(there)} |", flush=True)
            notes += (here + there)[:1]
    sys.exit("\n".join(notes) or None)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
