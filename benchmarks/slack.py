"""Eckman and Henderson's (2022) Figures 1 and 2: how far the bounds are from the exact values.

python -m benchmarks.slack

All k posteriors are normal with variance 1. One mean is ahead of the equal others, by as much as
gives it the stated exact pPGS or pEOC. Nothing is simulated.
"""

import numpy as np
from scipy import optimize

import stopping
from benchmarks import rpi

SIZES = (2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)
SHOWN = (10, 100, 1000)
BOUNDS = ("bonferroni", "slepian")
DELTA = 0.1  # the bounds at a given pPGS do not depend on it
LEVELS = {"pPGS": (0.9, 0.95, 0.99), "pEOC": (0.05, 0.1, 0.25)}


def value(quantity, k, lead, method="exact"):
    posterior = stopping.Posterior(np.append(lead, np.zeros(k - 1)), 1.0)
    if quantity == "pPGS":
        return stopping.pgs(posterior, 0, DELTA, method)
    return stopping.eoc(posterior, 0, method)


def bounds(quantity, k, level):
    """Both bounds, where the exact value is ``level``."""
    lead = optimize.brentq(lambda lead: value(quantity, k, lead) - level, 0, 8, xtol=1e-9)
    return [value(quantity, k, lead, method) for method in BOUNDS]


def main():
    rpi.header("exact value", *(f"{b.capitalize()}, k = {k:,}" for b in BOUNDS for k in SHOWN))
    canvas, plots = rpi.figure(2)
    for axes, (quantity, levels) in zip(plots, LEVELS.items(), strict=True):
        for j, level in enumerate(levels):
            curves = np.transpose([bounds(quantity, k, level) for k in SIZES])
            rpi.row(
                f"{quantity} {level}", *(f"{v:.3f}" for v in curves[:, np.isin(SIZES, SHOWN)].flat)
            )
            for curve, method, style in zip(curves, BOUNDS, ("-", "--"), strict=True):
                axes.semilogx(SIZES, curve, f"C{j}{style}", label=f"{method.capitalize()}, {level}")
        axes.set(title=f"Bounds at a given exact {quantity}", xlabel="alternatives")
        axes.legend(fontsize="small")
    canvas.savefig(rpi.IMAGES / "slack.png", dpi=90)


if __name__ == "__main__":
    main()
