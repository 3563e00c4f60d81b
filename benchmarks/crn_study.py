"""The study of Görder and Kolonko (2018), section 6: allocations and posteriors by correlation."""

import argparse

import numpy as np
from matplotlib.figure import Figure

from stopping.rules.pgs import PGS
from stopping.targets import Ranks
from tests.harness import Instance, estimate, trial

K, DELTA = 20, 0.05
CORRELATIONS = (-0.9, -0.5, -0.2, 0.0, 0.2, 0.5, 0.7, 0.9)
RANKED = Ranks(range(1, 11), ordered=True)
# The paper minimises; these are its "unfavourable" means, and its "increasing" ones.
CASES = {
    "best one": (1, [0] + [1] * 19),
    "best ten": (10, [0] * 10 + [1] * 10),
    "ranked ten": (RANKED, [*range(10)] + [10] * 10),
    "best ten, increasing means": (10, range(K)),
}
# With equal sample sizes the plug-in and the paired posterior coincide, so they share "equal".
METHODS = {
    "equal": (True, "equal", "k-"),
    "plug-in, DPW": ("plug-in", "dpw", "C0-"),
    "plug-in, GreedyOCBA": ("plug-in", "greedy-ocba", "C0--"),
    "marginal, DPW": ("marginal", "dpw", "C2-"),
    "paired, DPW": (True, "dpw", "C1-"),
    "paired, GreedyOCBA": (True, "greedy-ocba", "C1--"),
    "paired, auto": (True, "auto", "C3:"),
}


def deviations(rng):
    return np.sqrt(rng.uniform(1, 10, K))


def is_wrong(target):
    """The test of a selection: as in the paper, only the exactly right one passes."""

    def test(means, outcome):
        placed = means[list(outcome.selected)]
        if target is RANKED and (np.diff(placed) > 0).any():
            return True
        return np.delete(means, outcome.selected).max() > placed.min()

    return test


def solve(target, instances, method, runs, **options):
    crn, allocation, _ = METHODS[method]
    return trial(
        PGS(DELTA),
        instances,
        runs=runs,
        is_bad=is_wrong(target),
        crn=crn,
        allocation=allocation,
        target=target,
        n0=K,
        batch_size=10 * K,
        assume_normal=True,
        **options,
    )


def measure(target, means, correlation, method, runs):
    means = -np.array(means, float)
    return solve(target, lambda rng: Instance(means, deviations(rng), correlation), method, runs)


def main(runs):
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    bad = {method: [] for method in METHODS}
    for axes, (case, (target, means)) in zip(
        figure.subplots(2, 2).flat, CASES.items(), strict=True
    ):
        print(f"\n### {case.capitalize()}\n\n| correlation | {' | '.join(METHODS)} |")
        print("|---:" * (len(METHODS) + 1) + "|")
        rows = []
        for correlation in CORRELATIONS:
            trials = [measure(target, means, correlation, method, runs) for method in METHODS]
            rows.append([estimate(result.replications) for result in trials])
            for method, result in zip(METHODS, trials, strict=True):
                bad[method].extend(result.bad)
            cells = " | ".join(f"{mean:,.0f} ± {error:.0f}" for mean, error in rows[-1])
            print(f"| {correlation:g} | {cells} |", flush=True)
        for method, (mean, error) in zip(METHODS, np.transpose(rows, (1, 2, 0)), strict=True):
            axes.errorbar(CORRELATIONS, mean, error, fmt=METHODS[method][2], label=method)
        axes.set(title=case, xlabel="correlation", ylabel="replications", ylim=(0, None))
    print(f"\n| | {' | '.join(METHODS)} |\n|---" + "|---:" * len(METHODS) + "|")
    rates = " | ".join(f"{100 * m:.1f} ± {100 * e:.1f}" for m, e in map(estimate, bad.values()))
    print(f"| bad selections, % | {rates} |")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig("docs/images/crn-study.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    main(parser.parse_args().runs)
