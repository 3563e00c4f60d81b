"""Frazier and Powell's (2008) ordering of sampling and stopping rules.

python -m benchmarks.knowledge_gradient [RUNS]

The differences need many thousands of runs, so all runs advance together here as rows of arrays,
and one run serves every threshold. The first few are repeated through the product's own loop, which
must stop at the same replication with the same selection.
"""

import sys

import numpy as np

from benchmarks import rpi
from stopping.numerics import student
from stopping.rules.budget import Budget
from stopping.rules.eoc import EOC
from stopping.rules.knowledge_gradient import KnowledgeGradient
from tests import synthetic
from tests.harness import estimate

BATCHES, REPEATED = 10, 2
LIMIT = 600  # replications; after a freak first stage a run can go on almost for ever
MEANS, PRECISIONS = [0.16, 0.21, -1.4, -1.2, -0.16], [1.07, 1.04, 0.89, 1.05, 0.97]  # Figure 4
# Means, precisions, the mean replications at which rules are compared, and the least beta.
CONFIGURATIONS = {
    "slippage": ([0.5, 0, 0, 0, 0], 1.0, 100, 0.013),
    "decreasing means": (-0.5 * np.arange(10), 1.0, 100, 0.004),
    "random instance": (MEANS, PRECISIONS, 80, 0.025),
}
ALLOCATIONS = {"LL1": "knowledge-gradient", "LL(S)": "opportunity-cost"}
LEAST_COST = {"LL1": 1e-11, "LL(S)": 1e-8}
RULES = ("knowledge gradient", "Bonferroni's pEOC", "budget")


def statistics(n, mean, m2):
    """Per run: the log gradients, Bonferroni's pEOC, and where LL(S) puts one replication."""
    rows, best = np.arange(len(n))[:, None], mean.argmax(axis=1)[:, None]
    variance, gap = m2 / (n - 1), mean[rows, best] - mean
    rival = np.arange(n.shape[1]) != best
    lead = np.where(rival, gap, np.where(rival, gap, np.inf).min(axis=1, keepdims=True))
    step = np.sqrt(variance / (n * (n + 1)))
    gradient = np.log(step) + student.log_loss(lead / step, n - 1)

    scale = np.sqrt(variance / n)
    both, df = student.welch(scale, n - 1, scale[rows, best], n[rows, best] - 1)
    t = gap / both
    bound = (rival * both * np.exp(student.log_loss(t, df))).sum(axis=1)
    gamma = rival * (df + t * t) / (df - 1) * np.exp(student.log_pdf(t, df)) / both
    demand = np.sqrt(variance * np.where(rival, gamma, gamma.sum(axis=1, keepdims=True)))
    for _ in range(n.shape[1]):
        total = 1 + (n * (demand > 0)).sum(axis=1, keepdims=True)
        share = total * demand / demand.sum(axis=1, keepdims=True) - n
        demand = demand * (share >= 0)
    return gradient, bound, share.argmax(axis=1)


def simulate(means, sds, n0, allocation, thresholds, runs, rng):
    """Each rule's replications and selections, a row a run and a column a threshold."""
    costs, betas, budgets = thresholds
    first = means[:, None] + sds[:, None] * rng.standard_normal((runs, len(means), n0))
    n, mean, m2 = np.full(first.shape[:2], float(n0)), first.mean(axis=2), first.var(axis=2) * n0
    kept = [[list(outputs) for outputs in run] for run in first[:REPEATED]]
    edges = np.cumsum([len(costs), len(betas), len(budgets)])
    stops, picks = np.zeros((2, runs, edges[-1]), dtype=int)
    live, total = np.arange(runs), n0 * len(means)
    while len(live):
        gradient, bound, shared = statistics(n[live], mean[live], m2[live])
        met = np.hstack(
            [
                gradient.max(axis=1, keepdims=True) <= np.log(costs),
                bound[:, None] <= betas,
                np.tile(total >= budgets, (len(live), 1)),
            ]
        )
        run, column = np.nonzero((met | (total == LIMIT)) & (stops[live] == 0))
        stops[live[run], column], picks[live[run], column] = total, mean[live[run]].argmax(axis=1)
        going = (stops[live] == 0).any(axis=1)
        live, i = live[going], (gradient.argmax(axis=1) if allocation == "LL1" else shared)[going]
        output = means[i] + sds[i] * rng.standard_normal(len(live))
        for j in np.flatnonzero(live < REPEATED):
            kept[live[j]][i[j]].append(output[j])
        miss = output - mean[live, i]
        n[live, i] += 1
        mean[live, i] += miss / n[live, i]
        m2[live, i] += miss * (output - mean[live, i])
        total += 1

    rules = {10: KnowledgeGradient(costs[10]), edges[1] + 3: Budget(int(budgets[3]))}
    rules[edges[0] + 8] = EOC(betas[8], check="bonferroni")
    for run, outputs in enumerate(kept):
        for column, rule in rules.items():
            assert repeat(outputs, n0, rule, allocation) == (stops[run, column], picks[run, column])
    return zip(*(np.split(x, edges[:-1], axis=1) for x in (stops, picks)), strict=True)


def repeat(outputs, n0, rule, allocation):
    """The replications and the selection of the product's own loop on the same outputs."""
    outcome = synthetic.run(
        lambda i, j: [outputs[a][b] for a, b in zip(i, j, strict=True)],
        len(outputs),
        rule,
        allocation=ALLOCATIONS[allocation],
        n0=n0,
        batch_size=1,
        limit=LIMIT,
        assume_normal=True,
    )
    return outcome.replications, outcome.selected[0]


def at_effort(effort, stops, loss):
    """The mean loss where the mean replications are ``effort``, once for each batch of runs."""
    pairs = zip(np.array_split(stops, BATCHES), np.array_split(loss, BATCHES), strict=True)
    return [np.interp(effort, x.mean(0), y.mean(0), left=np.nan, right=np.nan) for x, y in pairs]


def compare(name, n0, runs, seed, axes):
    means, precisions, effort, beta = CONFIGURATIONS[name]
    means = np.asarray(means, float)
    sds = np.broadcast_to(precisions, means.shape) ** -0.5
    budgets = np.arange(effort + 10, n0 * len(means) - 1, -10)[::-1]
    for allocation, style in zip(ALLOCATIONS, ("-", "--"), strict=True):
        costs = np.geomspace(1e-2, LEAST_COST[allocation], 25)
        thresholds, cells = (costs, np.geomspace(0.4, beta, 16), budgets), []
        rng = np.random.default_rng([seed, n0])
        results = simulate(means, sds, n0, allocation, thresholds, runs, rng)
        for j, (stops, picks) in enumerate(results):
            loss = means.max() - means[picks]
            cells.append("{:.4f} ± {:.4f}".format(*estimate(at_effort(effort, stops, loss))))
            x = np.linspace(budgets[0], budgets[-1])
            y = np.interp(x, stops.mean(0), loss.mean(0), left=np.nan, right=np.nan)
            axes.semilogy(x, y, style, color=f"C{j}", label=f"{allocation}, {RULES[j]}")
        rpi.row(name, n0, effort, allocation, *cells)
    axes.set(title=f"{name}, n0 = {n0}", xlabel="mean replications")


def main(runs):
    rpi.header("configuration", "n0", "replications", "allocation", *RULES)
    canvas, plots = rpi.figure(3, width=10, rows=2)
    for row, n0 in zip(plots, (3, 6), strict=True):  # the paper does not give its first stage
        for seed, name in enumerate(CONFIGURATIONS):
            compare(name, n0, runs, seed, row[seed])
        row[0].set(ylabel="mean opportunity cost")
    canvas.legend(*plots[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    canvas.savefig(rpi.IMAGES / "knowledge-gradient.png", dpi=80)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5_000)
