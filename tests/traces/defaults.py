"""Seeded calls of ``select`` over the questions, priors, failures and changes, and what is kept.

``assumed.json`` holds them as release 473bd80 ran them with ``assume_normal=True``, which never
changes. ``defaults.json`` holds them with today's safeguard, and is made again only when that is
changed on purpose. This file uses public names only, so any release can run it:

    python -m tests.traces.defaults [assumed] > FILE
"""

import hashlib
import json
import math
import sys
import tempfile
import warnings

import numpy as np

import orchestrator as rs

NOISE = {
    "normal": lambda z, u, x: z,
    "lognormal": lambda z, u, x: math.exp(1.2 * z) - 2,
    "rare loss": lambda z, u, x: 0.2 * z - 15 * (u < 0.02),
    "rare gain": lambda z, u, x: 8.0 * (u < 0.03),
    "some constant": lambda z, u, x: z * (x % 3 > 0),
    "counts": lambda z, u, x: float(round(z)),
}
WAIT = rs.Constraint("wait", at_most=3.4, tolerance=0.3)
QUESTIONS = {
    "limit": {"objective": "y", "constraints": [WAIT]},
    "two limits": {
        "objective": "y",
        "constraints": [WAIT, rs.Constraint("late", at_most=0.3, tolerance=0.08)],
    },
    "band": {
        "objective": "y",
        "constraints": [rs.Constraint("wait", at_least=0.5, at_most=3.4, tolerance=0.3)],
    },
    "none feasible": {
        "objective": "y",
        "constraints": [rs.Constraint("wait", at_most=-1, tolerance=0.3)],
    },
    "cheapest": {"objective": "price", "direction": "minimize", "constraints": [WAIT]},
    "limited column": {
        "objective": "y",
        "constraints": [rs.Constraint("price", at_least=7, tolerance=0)],
    },
    "limited objective": {
        "objective": "y",
        "constraints": [rs.Constraint("y", at_most=0.9, tolerance=0.2)],
    },
    "no event": {
        "objective": "y",
        "constraints": [rs.Constraint("never", at_most=0.1, tolerance=0.05)],
    },
}
TRADE_OFFS = {
    "two": {"y": "maximize", "wait": "minimize"},
    "with a column": {"y": "maximize", "price": "maximize"},
    "three": {"y": "maximize", "wait": "minimize", "late": "minimize"},
}


def simulation(noise="normal", named=False, fails=None):
    """Means rise with x. ``fails`` gives each x its chance of failing."""

    def model(x, rng):
        shared, own, u = rng.standard_normal(), rng.standard_normal(16), rng.random(16)
        z, u, lot = (shared + own[x % 8]) / math.sqrt(2), u[x % 2], u[8 + x % 8]
        if fails and lot < fails.get(x, 0.0):
            raise RuntimeError("the solver gave up")
        y = float(u < 0.1 + 0.08 * x) if noise == "0/1" else 0.3 * x + NOISE[noise](z, u, x)
        wait = x + own[8 + x % 8]
        return {"y": y, "wait": wait, "late": float(wait > 4), "never": 0.0} if named else y

    return model


def bowl(a, b, rng):
    z = rng.standard_normal(2)
    return {"y": -((a - 7) ** 2 + (b - 4) ** 2) / 8 + z[0], "wait": 0.5 * a + 0.5 * z[1]}


def cracked_bowl(a, b, rng):
    if (a, b) == (7, 5) and rng.random() < 0.3:
        raise RuntimeError("the solver gave up")
    return bowl(a, b, rng)


def rows(xs=range(6)):
    return [{"x": x, "price": 10 - x} for x in xs]


def cases():
    """Name, model, and the options of each call in turn on one stored run."""
    rules = {
        "pgs": {},
        "eoc": {"stop": rs.EOC(0.02)},
        "best 2": {"target": 2},
        "ranking": {"target": "ranking"},
        "precision": {"stop": rs.Precision(0.4)},
        "baseline": {"stop": rs.Precision(0.5, baseline=0)},
        "relative": {"stop": rs.PGS(0.2, relative=True)},
    }
    for crn in (False, True):
        for noise in (*NOISE, "0/1"):
            for rule, options in rules.items():
                yield f"{noise}, {rule}, crn {crn}", simulation(noise), [options | {"crn": crn}]
            yield f"{noise}, two, crn {crn}", simulation(noise), [{"rows": [4, 5], "crn": crn}]
            for name in ("limit", "two limits"):
                options = QUESTIONS[name] | {"crn": crn}
                yield f"{noise}, {name}, crn {crn}", simulation(noise, True), [options]
        for name, options in QUESTIONS.items():
            for how in ({}, {"stop": rs.Budget(200)}, {"max_replications": 45}):
                call = options | how | {"crn": crn}
                yield f"{name}, {list(how)}, crn {crn}", simulation(named=True), [call]
        for name, direction in TRADE_OFFS.items():
            for limits in ([], [WAIT]):
                call = {"direction": direction, "stop": rs.PGS(dict.fromkeys(direction, 0.3))}
                call |= {"constraints": limits, "crn": crn}
                yield f"trade-off {name}, {len(limits)}, crn {crn}", simulation(named=True), [call]
    for name, options in {
        "empirical": {"prior": "empirical"},
        "normal-gamma": {"prior": rs.NormalGamma(mean=[0, 0, 0, 1, 1, 1], weight=2)},
        "plug-in": {"crn": "plug-in"},
        "marginal": {"crn": "marginal"},
        "ocba with costs": {"allocation": "ocba", "costs": "price"},
        "normal": {"assume_normal": True},
    }.items():
        yield f"lognormal, {name}", simulation("lognormal"), [options]
        yield f"limit, {name}", simulation("lognormal", True), [QUESTIONS["limit"] | options]
    yield from _learned()
    yield from _failures()
    yield from _changes()


def _learned():
    grid = {"alternatives": rs.factorial(a=range(12), b=range(10)), "objective": "y"}
    grid |= {"prior": "learned", "stop": rs.PGS(0.5)}
    for name, options in {
        "plain": {},
        "skipping": {"prior": rs.Learned(simulate_all=False)},
        "best 3": {"target": 3},
        "eoc": {"stop": rs.EOC(0.05)},
        "known": {"variances": 1.0},
        "limit": {"constraints": [rs.Constraint("wait", at_most=2.8, tolerance=0.3)]},
    }.items():
        yield f"learned, {name}", bowl, [grid | options]
    yield "learned, too few", simulation(), [{"prior": "learned"}]
    yield "learned, one fails", cracked_bowl, [grid | {"on_error": "exclude"}]


def _failures():
    for fails in ({5: 0.02}, {0: 1.0, 4: 0.01, 5: 0.01}, dict.fromkeys(range(1, 6), 0.3)):
        for on_error in ("exclude", "skip"):
            for name, options in {
                "pgs": {"stop": rs.PGS(0.05)},
                "crn": {"stop": rs.PGS(0.05), "crn": True},
                "cut short": {"stop": rs.PGS(0.05), "max_replications": 95},
                "best 2": {"target": 2},
                "empirical": {"prior": "empirical", "allocation": "thompson"},
                "budget": {"stop": rs.Budget(300)},
                "kn": {"stop": rs.KN(0.2)},
                "kn, cut short": {"stop": rs.KN(0.1), "max_replications": 250},
                "precision": {"stop": rs.Precision(0.4, baseline=1)},
                "data": {"stop": rs.PGS(0.05), "data": {0: [0.1, 0.5, -1], 3: [2, 0, 0.3, 1]}},
                "limit": QUESTIONS["limit"],
            }.items():
                model = simulation(named=name == "limit", fails=fails)
                yield f"{fails}, {on_error}, {name}", model, [options | {"on_error": on_error}]
    every = dict.fromkeys(range(6), 1.0)
    yield "all fail", simulation(fails=every), [{"on_error": "exclude"}]
    yield "one fails and stops", simulation(fails={4: 0.05}), [{}]


def _changes():
    changes = {
        "added": {"rows": [0, 1, 6, 2, 3, 4, 5]},
        "removed": {"rows": [0, 1, 2, 3, 4]},
        "reordered": {"rows": [5, 4, 3, 2, 1, 0], "stop": rs.PGS(0.05)},
        "n0": {"n0": 25},
        "tighter": {"stop": rs.PGS(0.05)},
    }
    for name, change in changes.items():
        for how, options in {
            "plain": {},
            "crn": {"crn": True},
            "kn": {"stop": rs.KN(0.3)},
            "limit": QUESTIONS["limit"],
            "failures": {"on_error": "exclude"},
        }.items():
            model = simulation(named=how == "limit", fails={3: 0.05} if how == "failures" else None)
            yield f"{name}, {how}", model, [options, options | change]
    named = simulation(named=True)
    yield "a row comes back", simulation(), [{}, changes["removed"], changes["added"]]
    yield "a limit is added", named, [{"objective": "y"}, QUESTIONS["limit"]]
    yield "another objective", named, [{"objective": "y"}, {"objective": "wait"}]
    failing = simulation(fails={5: 0.1})
    yield "failures are tried again", failing, [{"on_error": "exclude"}, {"on_error": "skip"}]


def result(seed, model, calls, assume_normal):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for call in calls:
            options = {"direction": "maximize", "stop": rs.PGS(0.15), "max_replications": 1500}
            options |= {"seed": seed, "batch_size": 24, "workers": 0, "progress": False}
            options |= {"run_dir": folder if calls[1:] else None, "assume_normal": assume_normal}
            options |= call
            options.setdefault("alternatives", rows(options.pop("rows", range(6))))
            try:
                found = rs.select(model, **options)
            except rs.ModelError as error:
                found = error.result
        return found


def record(found):
    """What must be equal, and what must be equal but for a processor's rounding."""
    table = found.table.astype(float)
    path = [found.selected, list(table.columns), found.table["replications"].tolist()]
    same = [found.reason, found.guaranteed, found.approximate, found.replications]
    same += [found.prechecks, found.exact_checks, _digest(path), _digest([str(found), found.notes])]
    close = [found.value, math.nan if found.worst_case is None else found.worst_case]
    close += [np.nansum(table[name] * np.cos(np.arange(len(table)))) for name in table]
    return [same, [float(f"{value:.12g}") if math.isfinite(value) else None for value in close]]


def _digest(value):
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:12]


if __name__ == "__main__":
    lines = (
        f"{json.dumps(name)}: {json.dumps(record(result(seed, model, calls, bool(sys.argv[1:]))))}"
        for seed, (name, model, calls) in enumerate(cases())
    )
    print("{\n" + ",\n".join(lines) + "\n}")
