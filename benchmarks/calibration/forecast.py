"""How often ``Result.forecast``'s range holds what the same run then takes."""

from functools import cache

import numpy as np

import orchestrator as rs
from benchmarks.calibration.pools import Pool, pool

MOST = 2_000_000  # replications of a run
DEMAND = [{"demand": d} for d in (0.0, 0.3, 0.6)]
PROBLEMS = {  # a pool, and how the call differs from that pool's own
    "bowl": ("normal_bowl", {}),
    "inventory": ("inventory", {}),
    "inventory, crn": ("inventory", {"crn": True}),
    "queue": ("mmc", {}),
    "newsvendor, crn": ("newsvendor", {"crn": True}),
    "0 or 1": ("reliability", {}),
    "a limit": ("limit_wait", {}),
    "a trade-off, crn": ("tradeoff", {"crn": True}),
    "the best three": ("normal_bowl", {"target": 3}),
    "a median": ("normal_bowl", {"objective": "median(y)"}),
    "the worst condition": ("normal_bowl", {"conditions": rs.Conditions(DEMAND, "worst")}),
    "Envelope": ("normal_bowl", {"stop": rs.Envelope(0.12)}),
    "KN": ("normal_bowl", {"stop": rs.KN(0.12)}),
    "Precision": ("mmc", {"stop": rs.Precision(0.5)}),
    "30 that tie": ("tied", {}),
    "3,000 alternatives": ("many", {}),
    "3,000, learned": ("many", {"prior": "learned"}),
}


@cache
def problem(name):
    rng = np.random.default_rng(7)
    if name == "tied":
        return Pool({"x": np.arange(30)}, rng.standard_normal((30, 50_000)), "maximize", 0.3)
    if name == "many":
        x = rng.random(3000)
        y = (3 * x + 0.3 * rng.standard_normal(3000))[:, None] + rng.standard_normal((3000, 2000))
        return Pool({"x": x}, y.astype(np.float32), "maximize", 0.2)
    return pool(name)


def run(name, seed, limit):
    """Replication j of an alternative is the same scenario in the pilot as in the whole run."""
    which, options = PROBLEMS[name]
    found = problem(which)
    return _study(found, options, seed, limit)


def _study(found, options, seed, limit):
    from orchestrator.api.arguments import settings_for
    from orchestrator.inputs.alternatives import Alternatives
    from orchestrator.inputs.conditions import under
    from orchestrator.result import make_result
    from orchestrator.study.core import StudyCore
    from tests import synthetic

    table = under(Alternatives.of(found.alternatives), options.get("conditions"))
    given = {"seed": seed, "crn": False, "costs": None, "variances": None, "prior": "reference"}
    study = StudyCore(settings_for(table, given | found.question | options))
    rng, size, width = np.random.default_rng([seed, 1]), found.y.shape[1], table.across.width
    common = rng.integers(size, size=MOST) if options.get("crn") else None
    while not study.done and not (study.decisions.situation and study.replications >= limit):
        i, j = (round_ := study.rounds[0]).rows(0, round_.size)
        at = i // width, rng.integers(size, size=len(i)) if common is None else common[j]
        shift = 0.3 * (i % width)
        synthetic.fill(round_, {name: rows[at] + shift for name, rows in found.outputs.items()})
        study.advance()
    return make_result(study.finish("max_replications"), table, seed)
