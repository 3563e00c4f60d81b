"""How often selections under common random numbers are bad, on randomly drawn instances."""

import argparse

import numpy as np

from benchmarks.crn_study import CORRELATIONS
from stopping.rules.eoc import EOC
from stopping.rules.pgs import PGS
from tests.harness import drawn, estimate, trial

K, DELTA, ALPHA, BETA = 20, 0.1, 0.05, 0.02


def left_out_is_better(means, outcome):
    chosen = list(outcome.selected)
    return np.delete(means, chosen).max() > means[chosen].min() + outcome.delta


def percent(result):
    rate, error = estimate(result.bad)
    return f"{100 * rate:.1f} ± {100 * error:.1f} ({result.replications.mean():,.0f})"


def main(runs):
    print(f"Bad selections in %, at alpha {ALPHA}; mean replications in brackets.\n")
    print(f"| correlation | default | plug-in | default, best 5 | default, loss at EOC({BETA}) |")
    print("|---:" * 5 + "|")
    rule = PGS(DELTA, ALPHA)
    for seed, correlation in enumerate(CORRELATIONS):
        instances = drawn(K, spread=0.5, correlation=correlation)
        same = {"instances": instances, "seed": seed, "batch_size": 2 * K, "assume_normal": True}
        default = trial(rule, runs=runs, crn=True, **same)
        plug_in = trial(rule, runs=runs, crn="plug-in", allocation="dpw", n0=K, **same)
        subset = trial(rule, runs=runs // 4, crn=True, target=5, is_bad=left_out_is_better, **same)
        loss, error = estimate(trial(EOC(BETA), runs=runs // 4, crn=True, **same).loss)
        cells = " | ".join(map(percent, (default, plug_in, subset)))
        print(f"| {correlation:g} | {cells} | {loss:.4f} ± {error:.4f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    main(parser.parse_args().runs)
