"""Envelope: what it costs with common random numbers and with bounds, and the risks it takes."""

from functools import partial

import numpy as np

import orchestrator as rs
from benchmarks import rpi
from benchmarks.calibration.cells import both, cost, rate
from benchmarks.calibration.pools import pool
from benchmarks.calibration.price import study
from orchestrator.api.arguments import settings_for
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.study.core import StudyCore
from stopping.across import Across
from tests import hardest, synthetic
from tests.harness import Instance, slippage, trial

CORRELATIONS = (-0.5, 0, 0.5, 0.9, 0.99)
MODES = ("plain", "crn")


def example(name, mode, seed):
    """On the model itself. The round that is under way at the end counts too."""
    model, table, asked = study(name, seed)
    table, given = Alternatives.of(table), {"costs": None, "variances": None, "prior": "reference"}
    asked |= {"stop": rs.Envelope(asked["stop"].delta), "seed": seed, "crn": mode == "crn"}
    core, rows = StudyCore(settings_for(table, given | asked)), table.frame.to_numpy().tolist()
    while not core.done:
        pairs = zip(*(part.tolist() for part in core.rounds[0].rows(0, core.rounds[0].size)))  # noqa: B905
        streams = ((i, [seed, j, i * (mode != "crn")]) for i, j in pairs)
        outputs = [model(*rows[i], np.random.default_rng(key)) for i, key in streams]
        synthetic.fill(core.rounds[0], outputs)
        core.advance()
    return {"replications": int(core.planned.sum())}


def _row(one):
    return {"bad": bool(one.bad[0] and one.guaranteed[0]), "replications": one.replications[0]}


def normal(k, correlation, seed):
    """Delta is a fifth of a difference's standard deviation, so that all runs are about as long."""
    delta = 0.2 * np.sqrt(2 - 2 * correlation)
    instances = slippage(k, delta, correlation=correlation)
    return _row(trial(rs.Envelope(delta), instances, runs=1, seed=seed, crn=True))


def best_three(mode, seed):
    """Of ten, three are just delta ahead."""
    means, crn = 0.2 * (np.arange(10) % 4 == 0), mode == "crn"
    is_bad = lambda means, answer: not means[list(answer.selected)].all()  # noqa: E731
    asked = {"seed": seed, "crn": crn, "target": 3, "is_bad": is_bad}
    return _row(trial(rs.Envelope(0.2), Instance(means, 1.0, 0.9 * crn), runs=1, **asked))


def cases(seed):
    """Five models on 1,000 items, of which the best gets just 20 more right."""
    rng = np.random.default_rng(seed)
    hard = (rng.normal(size=1000) + 0.3 * rng.normal(size=(5, 1000))).argsort().argsort()
    right = 1.0 * (hard < 900 + 20 * (np.arange(5) == seed % 5)[:, None])
    asked = {"across": Across("cases", 1000), "seed": seed}
    answer = synthetic.run(lambda i, j: right[i, j], 5, rs.Envelope(0.02, bounds=(0, 1)), **asked)
    return {"bad": answer.selected[0] != seed % 5, "replications": answer.replications}


def not_normal(name, k, bounded, mode, seed):
    problem = hardest.PROBLEMS[name]
    stop = rs.Envelope(problem.delta, bounds=problem.bounds if bounded else None)
    instances = partial(problem.instance, k, mode == "crn")
    return _row(trial(stop, instances, runs=1, seed=seed, crn=mode == "crn"))


def reliability(rule, mode, seed):
    problem, rng, crn = pool("reliability"), np.random.default_rng([seed, 1]), mode == "crn"
    stop = (
        rs.PGS(problem.delta) if rule == "PGS" else getattr(rs, rule)(problem.delta, bounds=(0, 1))
    )
    given = {"seed": seed, "crn": crn, "costs": None, "variances": None, "prior": "reference"}
    asked = given | problem.question | {"stop": stop}
    core = StudyCore(settings_for(Alternatives.of(problem.alternatives), asked))
    common = rng.integers(problem.y.shape[1], size=5_000_000 * crn)
    while not core.done:
        i, j = core.rounds[0].rows(0, core.rounds[0].size)
        at = i, common[j] if crn else rng.integers(problem.y.shape[1], size=len(i))
        synthetic.fill(core.rounds[0], {"y": problem.y[at]})
        core.advance()
    bad = problem.is_bad(core.finish("unfinished").selected)
    return {"bad": bad, "replications": int(core.planned.sum())}


def _mean(cell):
    return f"{cost(cell)} ± {cell['replications'].sem():,.0f}"


def _rows(label, two, *columns):
    if both(two, cost):
        rpi.row(*label, *(both(two, column) for column in columns))


def main(cells):
    """Each cell is without and with common random numbers."""
    rpi.header("example", "replications")
    for name in ("inventory example", "flow line 20"):
        _rows([name], [cells.of(example, name, mode, share=0.1) for mode in MODES], _mean)
    rpi.header("normal, the best just delta ahead", *(f"bad at {each}" for each in CORRELATIONS))
    for k in (2, 20):
        rpi.row(f"k = {k}", *(rate(cells.of(normal, k, each)) for each in CORRELATIONS))
    rpi.header("the best just delta ahead", "k", "bounds", "bad", "replications")
    for name, k, bounded in ((n, k, b) for n in hardest.PROBLEMS for k in (2, 10) for b in (0, 1)):
        two = [cells.of(not_normal, name, k, bounded, mode, share=0.5) for mode in MODES]
        _rows([name, k, "yes" if bounded else "no"], two, rate, cost)
    two = [cells.of(best_three, mode, share=0.5) for mode in MODES]
    _rows(["normal, the best three", 10, "no"], two, rate, cost)
    _rows(["1,000 cases", 5, "yes"], [cells.of(cases, share=0.5)], rate, cost)
    rpi.header("`reliability` by", "bad", "replications")
    for rule, share in (("PGS", 0.1), ("Envelope", 0.1), ("SuccessiveElimination", 0.025)):
        two = [cells.of(reliability, rule, mode, share=share) for mode in MODES]
        _rows([rule], two, rate, _mean)
