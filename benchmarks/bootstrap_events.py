"""Bootstrap stopped on each of the events A, B and C of Eckman and Henderson (2018), section 3.3.

python -m benchmarks.bootstrap_events [RUNS]

A is the product's. B and C speak of the true best and the true gaps, for which a procedure must put
the leader and the observed gaps. They are defined here, and are no part of the product.
"""

import sys
from dataclasses import dataclass

import numpy as np

from benchmarks import rpi
from orchestrator.procedures.bootstrap import Bootstrap, Resampling
from tests.harness import Instance, drawn, slippage, trial

K, DELTA, ALPHA = 10, 0.5, 0.05


class _AgainstLeader(Resampling):
    def worst(self, errors, means):
        """The most that a rival gains on the leader; under C, less its gap beyond delta."""
        leader = means.argmax()
        gains = errors - errors[:, [leader]]
        if self.rule.event == "C":
            gains -= np.maximum(means[leader] - means - self.delta, 0)
        return np.delete(gains, leader, axis=1).max(axis=1)


@dataclass(frozen=True)
class OnEvent(Bootstrap):
    event: str = "B"

    def start(self, setup):
        return _AgainstLeader(self, setup, setup.n0)


def noisy_best(k):
    """The best is delta ahead and four times as noisy as its rivals."""
    return Instance(np.append(np.zeros(k - 1), DELTA), np.append(np.full(k - 1, 0.5), 2.0))


PROBLEMS = {
    "10 random means": drawn(K),
    "one of 10 is delta ahead": slippage(K, DELTA),
    "one of 2 is delta ahead": slippage(2, DELTA),
    "one of 10 is delta ahead, and noisy": noisy_best(K),
}


def main(runs):
    print(f"Bad selections in % at alpha {ALPHA}, and mean replications; {runs:,} runs a cell")
    rpi.header("problem", *(f"event {event}" for event in "ABC"))
    rules = Bootstrap(DELTA, ALPHA), *(OnEvent(DELTA, ALPHA, event) for event in "BC")
    for seed, (name, instances) in enumerate(PROBLEMS.items()):
        options = {"runs": runs, "seed": seed, "n0": 10, "batch_size": 1000, "assume_normal": True}
        trials = [trial(rule, instances, **options) for rule in rules]
        cells = (f"{rpi.shown(100 * t.bad, 1)} ({t.replications.mean():,.0f})" for t in trials)
        rpi.row(name, *cells)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
