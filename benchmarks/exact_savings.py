"""Eckman and Henderson's (2022) Table 3 and Figures 4 and 5, fully sequential.

python -m benchmarks.exact_savings [table|precheck|direct] [RUNS]
"""

import sys
import time
from dataclasses import dataclass, field, replace

import numpy as np

import stopping
from benchmarks import rpi
from stopping import monte_carlo
from stopping.rules.base import Conclusion, Rule, Verdict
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
        return Conclusion(selected=(0,), value=np.nan, promise="")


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
    """Stops each rule on its Monte Carlo estimate alone, and notes the exact pEOC there.

    The product would confirm such a stop by the exact value, or else call it approximate.
    """

    def check(self, evidence, total, stops):
        posterior, limit = evidence.posterior, self.aim.limit
        if not replace(self.rules["exact"], beta=NEAR * limit).decide(evidence).stop:
            return
        exact = stopping.eoc(posterior, int(posterior.mean.argmax()))
        for name, rule in self.rules.items():
            if name not in stops:
                if rule.check == "exact":
                    risk = exact
                else:
                    risk = monte_carlo.eoc(posterior, evidence.rng, rule.confidence)
                if risk <= limit:
                    stops[name] = total, exact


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
    rule, estimated = rpi.RULES["pEOC"], replace(rpi.RULES["pEOC"], check="monte-carlo")
    rules = {"estimate": estimated, "95% upper bound": replace(estimated, confidence=0.95)}
    stops = follow(Direct({"exact": rule} | rules), "RPI-2", "thompson", runs, seed=101)
    rpi.header(
        "stopped on", "exact pEOC within 0.5", "largest", "replications beyond the exact stop"
    )
    canvas, axes = rpi.figure(1, width=5.5)
    for name in rules:
        totals, values = stops[name].T
        kept = f"{(values <= rule.beta).sum()} of {runs}"
        rpi.row(name, kept, f"{values.max():.3f}", rpi.shown(totals - stops["exact"][:, 0], 1))
        axes.hist(values.clip(0.4), np.linspace(0.4, 0.55, 31), alpha=0.6, label=name)
    axes.axvline(rule.beta, color="black", ls="--")
    axes.set(xlabel="exact pEOC at the stop (0.4: or less)", ylabel="runs")
    axes.legend()
    canvas.savefig(rpi.IMAGES / "direct-monte-carlo.png", dpi=90)


if __name__ == "__main__":
    for part in (table, precheck, direct):
        if sys.argv[1:2] in ([], [part.__name__]):
            part(int(sys.argv[2]) if sys.argv[2:] else 100)
