"""The default allocation against Eckman and Henderson's (2022) better one, and its promise.

python -m benchmarks.auto_allocation [RUNS]
"""

import sys

import numpy as np

from benchmarks import rpi
from tests.harness import estimate, trial

PAIRS = [(rule, instances) for rule in rpi.RULES for instances in rpi.SCALES]


def measure(prior, runs):
    """Prints a table, and returns each pair's ratio to the authors' with its standard error."""
    rpi.header(f"{prior} prior", "replications", "authors' better", "ratio", "promised", "realised")
    ratios = []
    for seed, (rule, instances) in enumerate(PAIRS, start=200):
        options = {"n0": rpi.N0, "prior": prior, "assume_normal": True}
        result = trial(rpi.RULES[rule], rpi.instances(instances), runs=runs, seed=seed, **options)
        theirs, their_error, *_ = min(rpi.AUTHORS[rule, instances, a] for a in ("thompson", "ocba"))
        mean, error = estimate(result.replications)
        ratio = mean / theirs
        ratios.append((ratio, ratio * np.hypot(error / mean, their_error / theirs)))
        rpi.row(
            f"{rule}, {instances}",
            rpi.shown(result.replications),
            f"{theirs:,} ± {their_error}",
            "{:.3f} ± {:.3f}".format(*ratios[-1]),
            "risk 0.1" if rule == "pPGS" else "loss 0.5",
            rpi.shown(result.bad if rule == "pPGS" else result.loss, 3),
        )
    ratio, error = np.transpose(ratios)
    overall = np.exp(np.log(ratio).mean())
    spread = overall * np.linalg.norm(error / ratio) / len(ratio)
    rpi.row("geometric mean", "", "", f"{overall:.3f} ± {spread:.3f}", "", "")
    return ratio, error


def main(runs):
    canvas, axes = rpi.figure(1, width=7.5)
    at = np.arange(len(PAIRS))
    for shift, prior in ((-0.2, "reference"), (0.2, "empirical")):
        ratio, error = measure(prior, runs)
        axes.bar(at + shift, ratio, 0.4, yerr=2 * error, label=f"{prior} prior")
    axes.axhline(1, color="grey", lw=0.7)
    axes.set_xticks(at, ["\n".join(pair) for pair in PAIRS])
    axes.set(ylabel="replications / authors' better", ylim=(0, 1.25))
    axes.legend(ncols=2, loc="upper right")
    canvas.savefig(rpi.IMAGES / "auto-allocation.png", dpi=90)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
