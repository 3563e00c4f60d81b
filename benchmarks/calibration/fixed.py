"""The fixed problems of ``pools``: selections, their intervals, ``compare`` and ``Precision``."""

from functools import partial

import numpy as np

import orchestrator as rs
from benchmarks import rpi
from benchmarks.calibration.cells import both, cost, rate
from benchmarks.calibration.pools import BUILDERS, pool
from orchestrator.api.arguments import settings_for
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.result import make_result
from orchestrator.study.core import StudyCore
from tests import synthetic

MOST = 1_000_000  # replications of a run
WIDTHS = {"mmc": 1.0, "levee": 2.0, "availability": 0.002, "epidemic": 20.0}
WIDTHS |= {"insurance_lognormal": 1.0, "reliability_percent": 2.0}


def run(problem, seed, crn, **options):
    """As ``select`` would, without the cost of calling a model."""
    alternatives, rng = Alternatives.of(problem.alternatives), np.random.default_rng([seed, 1])
    given = {"seed": seed, "crn": crn, "costs": None, "variances": None, "prior": "reference"}
    study = StudyCore(settings_for(alternatives, given | problem.question | options))
    size = problem.y.shape[1]
    common = rng.integers(size, size=MOST + MOST // 10) if crn else None
    while not study.done and study.replications < MOST:
        if (round_ := study.rounds[0]).size:
            i, j = round_.rows(0, round_.size)
            at = i, common[j] if crn else rng.integers(size, size=len(i))
            synthetic.fill(round_, {name: rows[at] for name, rows in problem.outputs.items()})
        study.advance()
    return make_result(study.finish("max_replications"), alternatives, seed)


def judged(problem, result):
    """A run that ends without a guarantee has promised nothing, so it is counted apart."""
    means, first = problem.truth["y"], result.best_index
    row = {"replications": result.replications, "unfinished": not result.guaranteed}
    row["bad"] = result.guaranteed and problem.is_bad(result.selected)
    if first is not None:
        row["interval"] = _missed(*result.interval, means[first])
    if len(means) < 50:  # against a neighbour of the best, as today's plan might be
        base = (int(problem.merit.argmax()) + 1) % len(means)
        found = result.compare(base)
        true = np.stack([problem.truth[name] for name in found["output"].unique()], axis=1)
        row["compare"] = _missed(found["low"], found["high"], np.delete(true - true[base], base, 0))
    return row


def selection(name, mode, seed):
    options = {"prior": "learned"} if mode == "learned" else {}
    return judged(pool(name), run(pool(name), seed, mode == "crn", **options))


def precision(name, mode, seed):
    problem, stop = pool(name), rs.Precision(WIDTHS[name])
    result = run(problem, seed, mode.endswith("crn"), stop=stop)
    bad = _missed(result.table["low"], result.table["high"], problem.truth["y"])
    return {"bad": bad, "replications": result.replications}


def envelope(name, seed):
    return {
        "replications": run(
            pool(name), seed, False, stop=rs.Envelope(pool(name).delta)
        ).replications
    }


def _missed(low, high, true):
    true = np.ravel(true)
    slack = 1e-9 * np.abs(true).max()
    return bool(np.any((low > true + slack) | (high < true - slack)))


def main(cells):
    rpi.header("problem", "bad", "`interval`", "`compare`", "replications", "no guarantee")
    for name in BUILDERS:
        modes = ("learned" if name.endswith("large") else "plain", "crn")
        two = [cells.of(selection, name, mode) for mode in modes]
        if shown := both(two, cost):
            rates = (both(two, partial(rate, column=c)) for c in ("bad", "interval", "compare"))
            rpi.row(name, *rates, shown, both(two, lambda cell: str(cell["unfinished"].sum())))
    rpi.header("`Precision` on", "half-width", "missed", "replications")
    for name, width in WIDTHS.items():
        two = [cells.of(precision, name, mode) for mode in ("precision", "precision crn")]
        if shown := both(two, cost):
            rpi.row(name, width, both(two, rate), shown)
