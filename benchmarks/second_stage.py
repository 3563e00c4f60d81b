"""Chick and Inoue's (1998) comparison: Bayesian and Rinott's second stages on one budget."""

import numpy as np
from scipy import stats

from examples.inventory.inventory import simulate
from orchestrator.procedures import Rinott, constants
from stopping.rules.budget import Budget
from tests import synthetic
from tests.harness import estimate

POLICIES = [(20, 40), (20, 80), (40, 60), (40, 100), (60, 100)]
BEST = 1  # by 3.8, where long runs have a standard error of 0.1
TABLE_2 = np.array([[123.86, 122.70, 124.48, 132.36, 145.19], [4.11, 2.01, 2.54, 2.80, 3.03]])
K, N0, RUNS = len(POLICIES), 10, 500


def first_stage(rng, as_published):
    outputs = np.array([[simulate(*policy, rng) for _ in range(N0)] for policy in POLICIES])
    if not as_published:
        return outputs
    return TABLE_2[0, :, None] + TABLE_2[1, :, None] * stats.zscore(outputs, axis=1, ddof=1)


def rinott_spending(budget, first):
    """Rinott's procedure with the delta at which its second stage takes ``budget``."""
    demand = constants.rinott(K, 0.05, N0 - 1) ** 2 * first.var(axis=1, ddof=1)
    steps = np.sort((np.arange(N0, N0 + budget + 1) / demand[:, None]).ravel())
    return Rinott(steps[budget - 1 : budget + 1].mean() ** -0.5)  # each step of 1/delta^2 adds one


def evidence(outcome):
    """Bonferroni's bound on the posterior probability of correct selection, with Welch's df."""
    mean, variance = outcome.columns["mean"], outcome.columns["stderr"] ** 2
    part, best = variance**2 / (outcome.columns["replications"] - 1), mean.argmin()
    both = variance + variance[best]
    risks = stats.t.sf((mean - mean[best]) / np.sqrt(both), both**2 / (part + part[best]))
    return 1 - np.delete(risks, best).sum()


def compare(run, as_published):
    """Each second stage's evidence and whether it chose the best, all on the same outputs."""
    rng = np.random.default_rng([run, as_published])
    first = first_stage(rng, as_published)
    outputs = first.tolist()

    def output(i, j):
        while len(outputs[i]) <= j:
            outputs[i].append(simulate(*POLICIES[i], rng))
        return outputs[i][j]

    rows = []
    for budget, stop, options in [
        (100, rinott_spending(100, first), {}),
        (100, Budget(K * N0 + 100), {"allocation": "zero-one"}),
        (50, Budget(K * N0 + 50), {"allocation": "zero-one"}),
    ]:
        outcome = synthetic.run(
            lambda i, j: list(map(output, i, j)),
            K,
            stop,
            direction="minimize",
            batch_size=budget,
            assume_normal=True,
            **options,
        )
        assert outcome.replications == K * N0 + budget
        rows.append((evidence(outcome), outcome.selected == (BEST,)))
    return rows


def main():
    print(f"{RUNS} runs; means with standard errors\n")
    print("| first stage | second stage | posterior P(CS) | gain on Rinott | correct |")
    print("|---|---|---|---|---|")
    for first, as_published in [("the paper's", True), ("drawn afresh", False)]:
        results = np.array([compare(run, as_published) for run in range(RUNS)])
        for column, label in enumerate(["Rinott, 100", "Bayesian, 100", "Bayesian, 50"]):
            value, correct = results[:, column].T
            shown = "{:.5f} ± {:.5f}".format
            gain = shown(*estimate(value - results[:, 0, 0])) if column else ""
            print(
                f"| {first} | {label} | {shown(*estimate(value))} | {gain} | {correct.sum():.0f} |"
            )


if __name__ == "__main__":
    main()
