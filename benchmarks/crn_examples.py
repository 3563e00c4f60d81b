"""What common random numbers save on the inventory example and the 3,249-design flow line."""

import argparse
import math
import sys
from pathlib import Path

import pandas as pd

import orchestrator as rs
from tests.harness import estimate

EXAMPLES = Path(__file__).parent.parent / "examples"
INVENTORY_SETTINGS = ((0.5, 10), (0.5, 5), (0.1, 10), (0.1, 5))  # delta and n0


def both_ways(runs, model, alternatives, **options):
    """Results without common random numbers, and with them."""
    quiet = {"workers": 0, "progress": False, "assume_normal": True}
    return [
        [
            rs.select(model, alternatives, crn=crn, seed=seed, **quiet, **options)
            for seed in range(runs)
        ]
        for crn in (False, True)
    ]


def replications(results):
    return estimate([result.replications for result in results])


def inventory(runs):
    from inventory import simulate

    policies = pd.read_csv(EXAMPLES / "inventory" / "policies.csv")
    print("| delta | n0 | first stage | independent | `crn=True` | ratio | ratio after the first |")
    print("|---:" * 7 + "|")
    for delta, n0 in INVENTORY_SETTINGS:
        results = both_ways(
            runs, simulate, policies, direction="minimize", stop=rs.PGS(delta), n0=n0
        )
        (plain, plain_error), (common, common_error) = map(replications, results)
        first, ratio = n0 * len(policies), common / plain
        error = ratio * math.hypot(plain_error / plain, common_error / common)
        print(
            f"| {delta} | {n0} | {first:,} | {plain:,.0f} ± {plain_error:,.0f} | "
            f"{common:,.0f} ± {common_error:,.0f} | {ratio:.2f} ± {error:.2f} | "
            f"{(common - first) / (plain - first):.2f} |",
            flush=True,
        )


def flow_line(runs):
    from flow_line import simulate, small

    designs = small()
    good = pd.read_csv(EXAMPLES / "flow_line" / "flow-line-good.csv").query("size == 20")
    good = set(good[designs.columns].itertuples(index=False, name=None))
    print("\n| | replications | guaranteed | good designs |\n|---|---:|---:|---:|")
    both = both_ways(runs, simulate, designs, direction="maximize", stop=rs.PGS(0.1))
    for name, results in zip(("independent", "`crn=True`"), both, strict=True):
        mean, error = replications(results)
        hits = sum(tuple(result.best.values()) in good for result in results)
        sure = sum(result.guaranteed for result in results)
        print(f"| {name} | {mean:,.0f} ± {error:,.0f} | {sure} of {runs} | {hits} of {runs} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="half as many for the flow line")
    runs = parser.parse_args().runs
    sys.path += [str(EXAMPLES / "inventory"), str(EXAMPLES / "flow_line")]
    inventory(runs)
    flow_line(runs // 2)
