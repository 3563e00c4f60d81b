"""Eckman and Henderson's (2022) Table 3 and Figures 4 and 5, fully sequential.

python -m benchmarks.exact_savings [table|precheck|direct] [RUNS]
"""

import sys
import time
from dataclasses import dataclass, field, replace

import numpy as np

import stopping
from benchmarks import rpi
from stopping.numerics import monte_carlo
from stopping.rules.base import Rule, Verdict
from tests.harness import estimate, trial

FAR, STRIDE = 1.4, 8  # while the risk is FAR times too high, Table 3 checks every STRIDE-th step
NEAR = 1.15  # Figure 5 draws only below NEAR times beta: an estimate errs by about 2%


@dataclass
class Watch(Rule):
    """Follows runs until every check has passed, noting when each did and its CPU time."""

    rules: dict
    stops: list = field(default_factory=list)
    seconds: list = field(default_factory=list)

    @property
    def aim(self):
        return self.rules["exact"].aim

    def start(self, setup):
        self.stops.append({})
        self.seconds.append(dict.fromkeys(self.rules, 0.0))
        return self

    def decide(self, evidence):
        self.check(evidence, int(evidence.replications.sum()), self.stops[-1])
        return Verdict(stop=len(self.stops[-1]) == len(self.rules), selected=(0,), value=np.nan)

    def check(self, evidence, total, stops):
        for name, rule in self.rules.items():
            if name not in stops:
                started = time.process_time()
                if rule.decide(evidence).stop:
                    stops[name] = total
                self.seconds[-1][name] += time.process_time() - started

    def conclude(self, evidence, verdict):
        return evidence.answer(selected=(0,))


class InTurn(Watch):
    """Starts each check where the one before it passed, as in Table 3.

    Far from the threshold, steps are set aside. They are checked after all if the next checked
    step is near it, so only a dip that comes and goes within a stride is missed.
    """

    aside, far = (), False

    def check(self, evidence, total, stops):
        if self.far and total - self.checked < STRIDE:
            self.aside += ((evidence, total),)
            return
        steps, self.aside, self.checked = (*self.aside, (evidence, total)), (), total
        if self.far and self._next(stops)[1](evidence) > FAR:
            return
        for evidence, total in steps:
            while len(stops) < len(self.rules):
                name, excess = self._next(stops)
                times = excess(evidence)
                self.far = times > FAR
                if times:
                    break
                stops[name] = total

    def _next(self, stops):
        """The next check, and how many times too high it finds the risk: 0 if it passes."""
        name, rule = list(self.rules.items())[len(stops)]

        def excess(evidence):
            verdict = rule.decide(evidence)
            risk = verdict.value if self.aim.delta is None else 1 - verdict.value
            return 0 if verdict.stop else risk / self.aim.limit

        return name, excess


class Direct(Watch):
    """Notes the replications and the exact pEOC when that first passes, and when its estimate does.

    The product would confirm a stop on the estimate by the exact value, or call it approximate.
    """

    def check(self, evidence, total, stops):
        posterior, limit = evidence.posterior, self.aim.limit
        exact = stopping.eoc(posterior, int(posterior.mean.argmax()))
        if exact <= limit:
            stops.setdefault("exact", (total, exact))
        is_due = "estimate" not in stops and exact < NEAR * limit
        if is_due and monte_carlo.eoc(posterior, evidence.rng) <= limit:
            stops["estimate"] = total, exact


def follow(watch, instances, allocation, runs, seed):
    """Each check's replications, one entry a run."""
    options = {"allocation": allocation, "n0": rpi.N0, "batch_size": 1, "assume_normal": True}
    trial(watch, rpi.instances(instances), runs=runs, seed=seed, **options)
    return {name: np.array([run[name] for run in watch.stops]) for name in watch.rules}


def table(runs):
    rpi.header(
        *("rule", "instances", "allocation", "replications", "authors", "z"),
        *("saved against Bonferroni", "authors", "against Slepian", "authors"),
    )
    canvas, (left, right) = rpi.figure(2)
    for seed, (key, (total, error, *saved)) in enumerate(rpi.AUTHORS.items()):
        rule, instances, allocation = key
        checks = ("exact", "slepian", "bonferroni")  # Bonferroni's cannot pass before Slepian's
        watch = InTurn({check: replace(rpi.RULES[rule], check=check) for check in checks})
        stops = follow(watch, instances, allocation, runs, seed)
        mean, own = estimate(stops["exact"])
        colour = f"C{('equal', 'thompson', 'ocba').index(allocation)}"
        label = allocation if seed < 3 else None
        left.errorbar(total, mean, 2 * own, 2 * error, "o", color=colour, ms=3, label=label)
        cells = []
        for bound, theirs, mark in zip(("bonferroni", "slepian"), saved, "os", strict=True):
            savings = 1 - stops["exact"] / stops[bound]
            cells += [rpi.shown(savings, 3), f"{theirs:.3f}"]
            middle, spread = estimate(savings)
            right.errorbar(theirs, middle, 2 * spread, fmt=mark, color=colour, ms=3)
        z = (mean - total) / np.hypot(own, error)
        rpi.row(*key, rpi.shown(stops["exact"]), f"{total:,} ± {error}", f"{z:+.1f}", *cells)
    titles = ("Replications, exact check", "Share saved (● Bonferroni, ■ Slepian)")
    for axes, title in zip((left, right), titles, strict=True):
        axes.axline((axes.get_xlim()[0],) * 2, slope=1, color="grey", lw=0.7)
        axes.set(title=title, xlabel="authors", ylabel="here (± 2 standard errors)")
    left.legend()
    canvas.savefig(rpi.IMAGES / "exact-savings.png", dpi=90)


def precheck(runs):
    rule = rpi.RULES["pEOC"]
    watch = Watch(
        {
            "exact": replace(rule, precheck=False),
            "exact, with precheck": rule,
            "slepian": replace(rule, check="slepian"),
            "bonferroni": replace(rule, check="bonferroni"),
        }
    )
    stops = follow(watch, "RPI-2", "thompson", runs, seed=100)
    rpi.header("check", "replications", "runs that stop with the exact check", "CPU seconds")
    canvas, (left, right) = rpi.figure(2)
    for name, style in zip(watch.rules, ("-", "--", "-", "-"), strict=True):
        seconds = [run[name] for run in watch.seconds]
        same = int((stops[name] == stops["exact"]).sum())
        rpi.row(name, rpi.shown(stops[name]), f"{same} of {runs}", rpi.shown(seconds, 2))
        left.ecdf(stops[name], ls=style, label=name)
        right.ecdf(seconds, ls=style)
    left.set(xlabel="replications", ylabel="share of runs")
    right.set(xlabel="CPU seconds spent checking", xscale="log")
    left.legend()
    canvas.savefig(rpi.IMAGES / "precheck-savings.png", dpi=90)


def direct(runs):
    rule = rpi.RULES["pEOC"]
    stops = follow(Direct({"exact": rule, "estimate": None}), "RPI-2", "thompson", runs, seed=101)
    totals, values = stops["estimate"].T
    rpi.header("exact pEOC within beta, %", "largest", "replications beyond the exact stop")
    beyond = rpi.shown(totals - stops["exact"][:, 0], 1)
    rpi.row(rpi.shown(100 * (values <= rule.beta)), f"{values.max():.3f}", beyond)
    canvas, axes = rpi.figure(1, width=5.5)
    axes.hist(values, np.arange(np.floor(100 * values.min()), 100 * values.max() + 1) / 100)
    axes.axvline(rule.beta, color="black", ls="--")
    axes.set(xlabel="exact pEOC when the estimate passes", ylabel="runs")
    canvas.savefig(rpi.IMAGES / "direct-monte-carlo.png", dpi=90)


if __name__ == "__main__":
    for part in (table, precheck, direct):
        if sys.argv[1:2] in ([], [part.__name__]):
            part(int(sys.argv[2]) if sys.argv[2:] else 100)
