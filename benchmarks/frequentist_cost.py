"""Replications that each procedure needs on the two examples, beside the posterior rule's."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from examples.flow_line import flow_line
from examples.inventory import inventory
from orchestrator.procedures import KN, NSGS, Bechhofer, Bootstrap, Envelope, Rinott
from orchestrator.procedures.median_elimination import stage_sizes
from stopping.rules.pgs import PGS
from tests import synthetic
from tests.harness import Instance, estimate, trial

EXAMPLES = Path(__file__).parents[1] / "examples"
ALPHA, SEED = 0.05, 2000


@dataclass
class Problem:
    simulate: object
    table: pd.DataFrame
    sign: int
    delta: float

    def run(self, stop, seed, crn):
        rows, rng = self.table.to_numpy().tolist(), np.random.default_rng([SEED, seed])

        def sample(alternatives, replications):
            return [
                self.sign
                * self.simulate(*rows[i], np.random.default_rng([SEED, seed, j]) if crn else rng)
                for i, j in zip(alternatives.tolist(), replications.tolist(), strict=True)
            ]

        return synthetic.run(sample, len(rows), stop, seed=seed, crn=crn)

    def pilot(self):
        """A normal stand-in from 40 outputs of each alternative, or 440 of the best twentieth."""
        rows, rng = self.table.to_numpy().tolist(), np.random.default_rng(SEED)
        outputs = [[self.sign * self.simulate(*row, rng) for _ in range(40)] for row in rows]
        for i in np.argsort(np.mean(outputs, axis=1))[-len(rows) // 20 :]:
            outputs[i] += [self.sign * self.simulate(*rows[i], rng) for _ in range(400)]
        means = np.array([np.mean(row) for row in outputs])
        sds = np.array([np.std(row, ddof=1) for row in outputs])
        return Instance(means, sds), max(map(max, outputs)) - min(map(min, outputs))


def bounded_totals(means, width, delta):
    """What the procedures for bounded outputs would need if every sample mean were exact."""
    k, gaps = len(means), np.sort(means.max() - means)
    apart = np.maximum(gaps, gaps[1] + delta)
    n = np.ones(k)
    for _ in range(50):  # to the n at which two bands span that distance
        n = 2 * (width / apart) ** 2 * np.log(k * n * (n + 1) / ALPHA)
    return {
        "Hoeffding": k * 2 * (width / delta) ** 2 * np.log(2 * k / ALPHA),
        "SuccessiveElimination": n.sum(),
        "MedianElimination": np.dot(*stage_sizes(k, width / delta, ALPHA)),
    }


def shown(replications):
    return "{:,.0f} ± {:,.0f}".format(*estimate(replications))


def report(title, problem, good=None):
    delta, (stand_in, width) = problem.delta, problem.pilot()
    print(f"\n{title}: {len(problem.table):,} alternatives, delta {delta}, alpha {ALPHA}\n")
    print("| rule | replications | outputs | runs | good selections |\n|---|---|---|---|---|")
    for label, stop, runs, crn in [
        ("PGS (posterior)", PGS(delta), 10, False),
        ("KN", KN(delta), 4, False),
        ("KN++", KN(delta, update_variances=True), 4, False),
        ("KN++, crn", KN(delta, update_variances=True), 4, True),
    ]:
        outcomes = [problem.run(stop, seed, crn) for seed in range(runs)]
        hits = "" if good is None else sum(outcome.selected[0] in good for outcome in outcomes)
        total = shown([outcome.replications for outcome in outcomes])
        print(f"| {label} | {total} | model | {runs} | {hits} |", flush=True)
    for kind in (NSGS, Bechhofer, Rinott, Bootstrap):
        known = {"variances": stand_in.sds**2} if kind is Bechhofer else {}
        result = trial(kind(delta), stand_in, runs=4, seed=SEED, **known)
        print(f"| {kind.__name__} | {shown(result.replications)} | stand-in | 4 | |", flush=True)
    for label, total in bounded_totals(stand_in.means, width, delta).items():
        print(f"| {label} | {total:.1e} | formula, range {width:.3g} | | |")
    return stand_in


def screening(stand_in, delta):
    print("\nOur own CPU time on copies of the flow line's stand-in, one run each\n")
    print("| rule | alternatives | replications | rounds | seconds |\n|---|---|---|---|---|")
    means, sds = np.tile(stand_in.means, 18), np.tile(stand_in.sds, 18)
    rules = {"KN": KN(delta), "KN++": KN(delta, update_variances=True), "Envelope": Envelope(delta)}
    for label, stop in rules.items():
        sample = synthetic.normal(means, sds, np.random.default_rng(SEED))
        start = time.process_time()
        outcome = synthetic.run(sample, len(means), stop)
        seconds = time.process_time() - start
        print(
            f"| {label} | {len(means):,} | {outcome.replications:,} | {len(outcome.trace)} "
            f"| {seconds:.1f} |"
        )


def main():
    policies = pd.read_csv(EXAMPLES / "inventory" / "policies.csv")
    report("Inventory", Problem(inventory.simulate, policies, -1, 0.5))
    designs = flow_line.small()
    good = pd.read_csv(EXAMPLES / "flow_line" / "flow-line-good.csv").query("size == 20")
    good = set(designs.reset_index().merge(good, on=list(designs.columns))["index"])
    screening(report("Flow line", Problem(flow_line.simulate, designs, 1, 0.1), good), 0.1)


if __name__ == "__main__":
    main()
