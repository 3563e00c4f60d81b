"""Medians, quantiles, tail means, spreads and ratios: their risk, their cost and a round's time.

A law is a table of equally likely values, so NumPy gives the true measures. Under ``crn`` the
alternatives' places in their tables have a correlation of 0.9. Odd seeds maximise, and have lower
limits.
"""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import orchestrator as rs
from benchmarks import rpi
from benchmarks.calibration.cells import both, cost, rate
from orchestrator.api.arguments import settings_for
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.result import make_result
from orchestrator.study.core import StudyCore
from tests import synthetic

SIZE, MOST, K = 20_000, 12_000, 5  # values of a table, replications of a run, and alternatives
NORMAL = special.ndtri((np.arange(SIZE) + 0.5) / SIZE)
MEASURES = {  # the text, its value on a sorted table, and delta
    "median": ("median(x)", lambda x: x[:, SIZE // 2], 0.3),
    "quantile": ("quantile(x, 0.9)", lambda x: x[:, 9 * SIZE // 10], 0.5),
    "tail_mean": ("tail_mean(x, 0.9)", lambda x: x[:, 9 * SIZE // 10 :].mean(axis=1), 0.5),
    "sd": ("sd(x)", lambda x: x.std(axis=1), 0.2),
    "ratio": ("ratio(total, count)", lambda x: x.mean(axis=1), 0.3),
}
LAWS = ("normal", "lognormal", "two modes", "counts")


def asked_of(measure, law):
    """Lognormal outputs are about twice as noisy in most measures, and so is their delta."""
    text, of, delta = MEASURES[measure]
    return text, of, delta * (2 if law == "lognormal" else 1)


def two_modes(share):
    upper = round(share * SIZE)
    low, high = (special.ndtri((np.arange(n) + 0.5) / n) for n in (SIZE - upper, upper))
    return np.sort(np.concatenate((2 + 0.4 * low, 6 + 0.8 * high)))


def tables(measure, law, steps, rng):
    """A row for each of the ``steps``, which are about its measure's distances in deltas.

    With two modes, a quantile is near the gap between them, and may lie on either side.
    """
    _, of, delta = asked_of(measure, law)
    if law == "counts":
        size = 4 + steps * delta * {"sd": 4, "ratio": 1, "median": 1}.get(measure, 0.75)
        limits = stats.poisson.cdf(np.arange(40), (size + rng.random())[:, None])
        return np.array([row.searchsorted(special.ndtr(NORMAL)) for row in limits], float)
    if law == "two modes":
        middle = 0.1 if measure in ("quantile", "tail_mean") else 0.5
        spread = {"median": 0.15, "quantile": 0.07}.get(measure, 0.0)
        base = np.array([two_modes(middle + spread * u) for u in rng.uniform(-1, 1, len(steps))])
    else:
        base = (4 + 2 * NORMAL if law == "normal" else 3.3 * np.exp(0.6 * NORMAL))[None]
    return base * (1 + steps * delta / of(base))[:, None]


@dataclass
class Draws:
    """The outputs of replications, from ``table``."""

    table: np.ndarray
    rng: np.random.Generator
    crn: bool

    def __post_init__(self):
        self.common = self.rng.standard_normal((2, 4 * MOST)) if self.crn else None

    def __call__(self, i, j):
        z = self.rng.standard_normal((2, len(i)))
        z = np.sqrt(0.1) * z + np.sqrt(0.9) * self.common[:, j] if self.crn else z
        x = self.table[i, (special.ndtr(z[0]) * SIZE).astype(int)]
        count = np.floor(-3 * special.log_ndtr(z[1]))
        return {"x": x, "total": count * x, "count": count}


def run(draw, k, seed, most=MOST, **options):
    """As ``select`` would, without the cost of calling a model."""
    alternatives = Alternatives.of(pd.DataFrame({"price": np.arange(k)}))
    given = {"seed": seed, "costs": None, "variances": None, "prior": "reference"}
    study = StudyCore(settings := settings_for(alternatives, given | options))
    while not study.done and study.replications < most:
        if (round_ := study.rounds[0]).size:
            outputs = draw(*round_.rows(0, round_.size))
            synthetic.fill(round_, {name: outputs[name] for name in settings.required})
        study.advance()
    return make_result(study.finish("max_replications"), alternatives, seed)


def objective(measure, law, mode, seed):
    """Every rival is one to two deltas behind the best, so each is a bad selection."""
    text, of, delta = asked_of(measure, law)
    rng, sign = np.random.default_rng(seed), seed % 2 * 2 - 1
    steps = rng.permutation(np.append(0, -sign * rng.uniform(1, 2, K - 1)))
    truth = of(table := tables(measure, law, steps, rng))
    asked = {"objective": text, "direction": "maximize" if sign > 0 else "minimize"}
    crn = mode == "crn"
    result = run(Draws(table, rng, crn), K, seed, stop=rs.PGS(delta), crn=crn, **asked)
    behind = (sign * truth).max() - sign * truth[result.best_index]
    (low, high), found = result.interval or (-np.inf, np.inf), result.compare(0)
    found, true = found[found["output"] == text], truth[1:] - truth[0]
    return _row(result, behind > delta) | {
        "interval": not low - 1e-9 <= truth[result.best_index] <= high + 1e-9,
        "compare": bool(((true < found["low"] - 1e-9) | (true > found["high"] + 1e-9)).any()),
    }


def limit(measure, law, mode, seed):
    """The cheaper an alternative, the nearer it is to breaking the limit, which lies among them."""
    text, of, delta = asked_of(measure, law)
    rng, sign = np.random.default_rng(seed), seed % 2 * 2 - 1
    truth = of(table := tables(measure, law, sign * np.sort(rng.uniform(-2, 2, K)), rng))
    bound = rng.uniform(truth.min() - delta / 10, truth.max() + delta / 10)
    kept = rs.Constraint(text, **{"at_least" if sign > 0 else "at_most": bound}, tolerance=delta)
    asked = {"objective": "price", "direction": "minimize", "constraints": [kept]}
    crn = mode == "crn"
    result = run(Draws(table, rng, crn), K, seed, stop=rs.PGS(0.5), crn=crn, **asked)
    slack, at = sign * (truth - bound), K if result.best_index is None else result.best_index
    return _row(result, (slack[:at] >= delta).any() or (at < K and slack[at] < 0))


def _row(result, bad):
    return {
        "bad": bool(bad and result.guaranteed),
        "unfinished": not result.guaranteed,
        "replications": result.replications,
    }


def _lognormals(k, rng):
    mu, sigma = rng.uniform(0, 0.5, k), rng.uniform(0.3, 0.7, k)

    def draw(i, j):
        x, count = rng.lognormal(mu[i], sigma[i]), rng.gamma(2, size=len(i))
        return {"x": x, "total": count * x, "count": count}

    return draw


def allocated(measure, allocation, seed):
    """Twenty lognormal alternatives, drawn at random."""
    text, _, delta = MEASURES[measure]
    asked = {"objective": text, "direction": "minimize", "stop": rs.PGS(delta / 5)}
    draw = _lognormals(20, np.random.default_rng(seed))
    return _row(run(draw, 20, seed, np.inf, allocation=allocation, **asked), False)


def round_seconds(text, k, crn):
    """The CPU time of one of the ten rounds after the first stage."""
    alternatives, draw = Alternatives.of(range(k)), _lognormals(k, np.random.default_rng(0))
    asked = {"objective": text, "direction": "minimize", "stop": rs.PGS(1e-3), "crn": crn}
    given = {"seed": 0, "costs": None, "variances": None, "prior": "reference", "n0": 100}
    study, times = StudyCore(settings_for(alternatives, given | asked)), []
    for _ in range(11):
        synthetic.fill(study.rounds[0], draw(*study.rounds[0].rows(0, study.rounds[0].size)))
        began = time.process_time()
        study.advance()
        times.append(time.process_time() - began)
    return np.mean(times[1:])


def main(cells):
    columns = "objective", "`interval`", "`compare`", "limit", "no guarantee", "replications"
    rpi.header("measure", "outputs", *columns)
    for measure in MEASURES:
        for law in LAWS:
            best, within = (
                [cells.of(role, measure, law, mode) for mode in ("plain", "crn")]
                for role in (objective, limit)
            )
            if every := [cell for cell in best + within if cell is not None]:
                rates = (
                    both(best, partial(rate, column=c)) for c in ("bad", "interval", "compare")
                )
                unfinished = rate(pd.concat(every), "unfinished").rstrip("*")
                rpi.row(measure, law, *rates, both(within, rate), unfinished, both(best, cost))
    rpi.header("measure, k = 20", "replications", "equal allocation", "ratio")
    for measure in MEASURES:
        two = [cells.of(allocated, measure, way, share=0.1) for way in ("auto", "equal")]
        if two[0] is not None:
            ratio = two[0]["replications"].mean() / two[1]["replications"].mean()
            rpi.row(measure, *map(cost, two), f"{ratio:.2f}")
    sizes = (100, 1_000, 10_000) if cells.wants("round") else ()
    rpi.header("ms a round", *(f"k = {k:,}" for k in sizes))
    for text in ("x", *(text for text, _, _ in MEASURES.values())) if sizes else ():
        times = [[1e3 * round_seconds(text, k, crn) for crn in (False, True)] for k in sizes]
        rpi.row(text, *(f"{plain:.0f} / {crn:.0f}" for plain, crn in times))
