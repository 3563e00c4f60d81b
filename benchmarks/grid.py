"""The shared grid against ``scipy.integrate.quad``, at scale, across workers, and in a run.

    OMP_NUM_THREADS=1 python -m benchmarks.grid [pgs] [eoc] [scale] [workers] [precheck]

Instances are those of Eckman and Henderson's Table 1: means N(0, 25), squared scales chi-square(4).
Times are CPU seconds on one core, except across workers.
"""

import argparse
import math
import multiprocessing
import resource
import time
from dataclasses import dataclass, field

import numpy as np
from scipy import integrate, special

import stopping
from stopping.numerics.executor import InProcess
from stopping.numerics.grid.build import build
from stopping.numerics.grid.integrals import good_selection
from stopping.rules.base import Rule
from stopping.rules.pgs import PGS

DELTA = 1.0
SEEDS = (101, 102, 103)
KINDS = ("9", "4 to 100")  # of df; the second is uniform on the whole numbers
SAMPLED = 25  # of the k integrals of equation (4)


def instance(k, kind, seed):
    rng = np.random.default_rng(seed)
    df = 9 if kind == "9" else rng.integers(4, 101, k)
    posterior = stopping.Posterior(rng.normal(0, 5, k), np.sqrt(rng.chisquare(4, k)), df)
    return posterior, int(posterior.mean.argmax())


def timed(function, *arguments, repeats=1, clock=time.process_time):
    """The value, and the median time."""
    seconds = []
    for _ in range(repeats):
        started = clock()
        value = function(*arguments)
        seconds.append(clock() - started)
    return value, float(np.median(seconds))


def quad(p, i, delta, weighted=False):
    """Equation (1), or with ``weighted`` one term of (4), at the paper's tolerances."""
    mean, scale, df = (np.delete(x, i) for x in (p.mean, p.scale, p.df))
    nu = p.df[i]
    peak = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)) / math.sqrt(nu * math.pi)

    def integrand(z):
        w = p.mean[i] + p.scale[i] * z
        rivals = special.stdtr(df, (w + delta - mean) / scale).prod()
        return (w if weighted else 1.0) * rivals * peak * (1 + z * z / nu) ** (-(nu + 1) / 2)

    return integrate.quad(integrand, -np.inf, np.inf, epsabs=1e-10, epsrel=1e-6)[0]


def show(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |", flush=True)


def pgs():
    rows = []
    for kind in KINDS:
        runs = []
        for seed in SEEDS:
            p, best = instance(100_000, kind, seed)
            theirs, slow = timed(quad, p, best, DELTA)
            ours, fast = timed(stopping.pgs, p, best, DELTA, repeats=7)
            runs.append((slow, fast, abs(ours - theirs)))
        slow, fast, gap = np.array(runs).T
        times = f"{slow.mean():.2f} s", f"{fast.mean() * 1e3:.1f} ms"
        rows.append([kind, *times, f"{slow.sum() / fast.sum():.0f}", f"{gap.max():.0e}"])
    header = ["df", "quad on (1)", "grid", "times faster", "largest difference"]
    show("One pPGS at k = 100,000", header, rows)


def eoc():
    rows = []
    for kind in KINDS:
        runs = []
        for seed in SEEDS:
            p, best = instance(1000, kind, seed)
            sample = np.random.default_rng(seed).choice(len(p), SAMPLED, replace=False)
            slow = np.mean([timed(quad, p, i, 0.0, True)[1] for i in sample]) * len(p)
            runs.append((slow, timed(stopping.eoc, p, best, repeats=15)[1]))
        slow, fast = np.mean(runs, axis=0)
        p, best = instance(100, kind, SEEDS[0])
        theirs = sum(quad(p, i, 0.0, True) for i in range(len(p))) - p.mean[best]
        gap = abs(stopping.eoc(p, best) / theirs - 1)
        times = f"{slow:.1f} s", f"{fast * 1e3:.1f} ms"
        rows.append([kind, *times, f"{slow / fast:,.0f}", f"{gap:.0e}"])
    header = ["df", "quad on (4)", "grid", "times faster", "relative difference at k = 100"]
    show(f"One pEOC at k = 1,000 (quad from {SAMPLED} random integrals of the k)", header, rows)


def _at_scale(kind):
    seconds = {}
    for k in (100_000, 1_000_000):
        runs = []
        for seed in SEEDS:
            p, best = instance(k, kind, seed)
            one = timed(stopping.pgs, p, best, DELTA, repeats=3)[1]
            runs.append((one, timed(stopping.eoc, p, best)[1]))
        seconds[k] = np.mean(runs, axis=0)
    every = timed(stopping.pgs, p, np.arange(len(p)), DELTA)[1]
    small, large = seconds.values()
    return [
        kind,
        *(f"{b:.2f} s ({b / a:.1f})" for a, b in zip(small, large, strict=True)),
        f"{every:.1f} s",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
    ]


def scale():
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.map(_at_scale, KINDS, chunksize=1)
    header = ["df", "one pPGS", "one pEOC", "every pPGS", "peak memory of the process"]
    show("k = 1,000,000 (in brackets: times the cost at k = 100,000)", header, rows)


def workers():
    from workers.ray.embedded import embedded_ray
    from workers.ray.grid import GridTasks

    def check(p, best, executor):
        return good_selection(build(p, executor), p, np.array([best]), DELTA, executor)[0][0]

    def measure(executor):
        return [timed(check, *case, executor, repeats=5, clock=time.perf_counter) for case in cases]

    names = [(k, kind) for k in (1_000_000, 4_000_000) for kind in KINDS]
    cases = [instance(k, kind, SEEDS[0]) for k, kind in names]
    columns = [measure(InProcess())]
    for cpus in (1, 2):
        with embedded_ray(cpus):
            columns.append(measure(GridTasks(force=True)))
    rows = []
    for (k, kind), *results in zip(names, *columns, strict=True):
        values, seconds = zip(*results, strict=True)
        times = [f"{x:.2f} s" for x in seconds]
        same = "yes" if len(set(values)) == 1 else "NO"
        rows.append([f"{k:,}", kind, *times, f"{seconds[1] / seconds[2]:.2f}", same])
    header = ["k", "df", "in process", "one worker", "two workers", "speed-up", "identical"]
    show("One pPGS across workers (wall clock, median of five)", header, rows)


@dataclass
class _Both(Rule):
    """Checks one run both with and without the precheck, each until it would have stopped."""

    seconds: dict = field(default_factory=lambda: {True: 0.0, False: 0.0})
    stops: dict = field(default_factory=dict)
    rules: dict = field(default_factory=lambda: {on: PGS(0.1, precheck=on) for on in (False, True)})

    @property
    def aim(self):
        return self.rules[True].aim

    def decide(self, evidence):
        for on, rule in self.rules.items():  # the precheck comes last, and never stops first
            if on not in self.stops:
                verdict, seconds = timed(rule.decide, evidence)
                self.seconds[on] += seconds
                if verdict.stop:
                    self.stops[on] = int(evidence.replications.sum())
        return verdict

    def conclude(self, evidence, verdict):
        return self.rules[True].conclude(evidence, verdict)


def precheck():
    from examples.flow_line import flow_line
    from tests.synthetic import run

    designs = flow_line.medium().to_numpy().tolist()
    rows = []
    for seed in SEEDS[:2]:
        rng, rule = np.random.default_rng(seed), _Both()

        def sample(alternative, _, rng=rng):
            return [flow_line.simulate(*designs[i], rng) for i in alternative.tolist()]

        rounds = run(sample, len(designs), rule, seed=seed).tally.prechecks
        times = [f"{rule.seconds[on]:.3f} s" for on in (False, True)]
        share = f"{rule.seconds[True] / rule.seconds[False]:.0%}"
        added = f"{rule.stops[True] / rule.stops[False] - 1:.2%}"
        rows.append([str(seed), str(rounds), *times, share, f"{rule.stops[False]:,}", added])
    header = ["seed", "rounds", "exact only", "with precheck", "share", "replications", "added"]
    show("Checking time on the 57,624-design flow line (delta 0.1, alpha 0.05)", header, rows)


def main():
    parts = {part.__name__: part for part in (pgs, eoc, scale, workers, precheck)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
