"""Random instances: the realised risk, and the replications beside equal allocation's."""

import numpy as np

from benchmarks import rpi
from tests.questions import Instance, drawn, trial

CORRELATIONS = (-0.8, 0.0, 0.8)
KINDS = {  # the instance's options, and the run's
    "one constraint": ({}, {}),
    "three constraints": ({"constraints": 3}, {}),
    "two objectives": ({"objectives": 2, "constraints": 0}, {}),
    "three objectives, one constraint": ({"objectives": 3}, {}),
    "one constraint, `crn`": ({}, {"crn": True}),
    "two objectives, one constraint, `crn`": ({"objectives": 2}, {"crn": True}),
    "a limit on an exponential output": ({"law": "exponential"}, {}),
    "a limit on a lognormal output": ({"law": "lognormal"}, {}),
    "a chance of at most 5%": ({"law": "0/1"}, {}),
    "the best three within a limit": ({"best": 3}, {}),
    "the best three within a limit, `crn`": ({"best": 3}, {"crn": True}),
    "a limit and a relative delta": ({"relative": True, "level": -10.0}, {}),
    "a limit and known variances": ({}, {"variances": 1.0}),
}


def risk(share):
    """Bad answers in %, among 20 alternatives."""
    rpi.header("question", *(f"correlation {r:g}" for r in CORRELATIONS), "replications")
    for place, (name, (shape, options)) in enumerate(KINDS.items()):
        trials = [
            trial(
                drawn(20, correlation=r, **shape),
                runs=max(int(share * 200), 2),
                seed=4000 + 10 * place + cell,
                **options,
            )
            for cell, r in enumerate(CORRELATIONS)
        ]
        mean = sum(one.replications.mean() for one in trials) / len(trials)
        rpi.row(name, *(rpi.shown(100 * one.bad, 1) for one in trials), f"{mean:,.0f}")
    hard(share)


def hard(share):
    """Ten cheap alternatives are all just over the limit, and only a dear one meets it."""
    rpi.header("over the limit by, in tolerances", "bad answers", "replications")
    for over in (0.5, 1.0):
        limited = np.array([[0.25 * over] * 10 + [-1.0]])
        instance = Instance(-np.arange(11.0)[None], limited, 0.5, 0.0, 0.25, exact=True)
        runs = trial(instance, runs=max(int(share * 200), 2), seed=4400)
        rpi.row(over, rpi.shown(100 * runs.bad, 1), rpi.shown(runs.replications))


def cost(share):
    """Among 100 alternatives."""
    rpi.header("question", "default", "equal", "ratio")
    for name in list(KINDS)[:3]:
        instances, runs = drawn(100, **KINDS[name][0]), max(int(share * 30), 2)
        default, equal = (
            trial(instances, runs=runs, seed=4500, allocation=allocation).replications
            for allocation in ("auto", "equal")
        )
        rpi.row(name, rpi.shown(default), rpi.shown(equal), f"{default.mean() / equal.mean():.2f}")
