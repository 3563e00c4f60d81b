"""Choices under conditions: the risk of each meaning, and the cost of "worst" and "cases".

Outputs are normal with a standard deviation of 1, or 0/1. Under ``crn`` they have a correlation of
about 0.8. Under "cases" a whole table of outputs is drawn first, and that is the truth.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import orchestrator as rs
from benchmarks import rpi
from benchmarks.calibration.cells import both, cost, rate
from orchestrator.api.arguments import settings_for
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.conditions import under
from orchestrator.result import make_result
from orchestrator.study.core import StudyCore
from stopping.across import MEANINGS, Order
from tests import synthetic

K, MOST = 5, 200_000  # alternatives, and replications of a run
DELTAS = {"normal": 0.4, "0/1": 0.15}


def run(draw, k, count, across, seed, weights=None, **options):
    """As ``select`` would. ``draw`` takes arrays of alternatives, conditions and replications."""
    plans = Alternatives.of(pd.DataFrame({"price": np.arange(k)}))
    table = under(plans, rs.Conditions(range(count), across, weights))
    given = {"seed": seed, "costs": None, "variances": None, "prior": "reference"}
    study, order = StudyCore(settings_for(table, given | options)), Order(table.across, seed)
    while not study.done and study.replications < MOST:
        if (round_ := study.rounds[0]).size:
            sample, j = round_.rows(0, round_.size)
            i, met = np.divmod(sample, table.across.width)
            synthetic.fill(round_, draw(i, order.of(j)[0] if table.across.pooled else met, j))
        study.advance()
    return make_result(study.finish("max_replications"), table, seed)


def noisy(means, law, crn, rng):
    """Draws of each output that has a table of ``means``."""
    common = {name: rng.standard_normal(MOST // 2) for name in means} if crn else {}

    def draw(i, c, j):
        outputs = {}
        for name, table in means.items():
            z = rng.standard_normal(len(i))
            z = np.sqrt(0.2) * z + np.sqrt(0.8) * common[name][j] if crn else z
            outputs[name] = (
                table[i, c] + z if law == "normal" else 1.0 * (special.ndtr(z) < table[i, c])
            )
        return outputs

    return draw


def judged_by(across, values, weights, worst=np.min):
    """A row for each choice that is made, and a column for each alternative."""
    if across == "each":
        return values.T
    return (worst(values, axis=1) if across == "worst" else np.average(values, 1, weights))[None]


def risk(across, law, limits, mode, seed):
    """Every rival is one to two deltas behind the best, whether or not it meets any limit.

    Where conditions are pooled, alternatives react to them in opposite ways.
    """
    rng, delta, crn = np.random.default_rng(seed), DELTAS[law], mode == "crn"
    count = {"cases": 400, "average": 4 + 196 * (seed % 2)}.get(across, 3)
    weights = rng.dirichlet(np.full(count, 2)) if across == "average" and count < 100 else None
    unit = delta if law == "normal" else delta / 2

    def table(values):
        """With these values for each choice, around a level of 0.5."""
        if across == "each":
            return 0.5 + values.T
        if across == "worst":  # some conditions are nearly as bad as the worst
            return 0.5 + values.T + unit * rng.permuted(np.tile([0, 0.3, 1.5], (K, 1)), axis=1)
        swing = unit * np.outer(rng.choice([-1, 1], K), rng.uniform(-1, 1, count))
        return 0.5 + values.T + swing - np.average(swing, 1, weights)[:, None]

    choices = count if across == "each" else 1
    behind = delta * rng.uniform(1, 2, (choices, K)) * (np.arange(K) > 0)
    means = {"y": table(rng.permuted(delta - behind, axis=1))}
    asked = {"objective": "y", "direction": "maximize", "stop": rs.PGS(delta), "crn": crn}
    if limits == "limit":
        means["z"] = table(delta * rng.uniform(-1, 2, (choices, K)))
        asked["constraints"] = [rs.Constraint("z", at_least=0.5, tolerance=delta)]
    draw = noisy(means, law, crn, rng)
    if across == "cases":
        i, c = np.indices((K, count)).reshape(2, -1)
        means = {name: each.reshape(K, count) for name, each in draw(i, c, c).items()}

        def draw(i, c, _):
            return {name: each[i, c] for name, each in means.items()}

    result = run(draw, K, count, across, seed, weights, **asked)
    value = judged_by(across, means["y"], weights)
    slack = judged_by(across, means.get("z", 0 * means["y"] + np.inf), weights) - 0.5
    bad = False
    for at, own, room in zip(result.selected or [None], value, slack, strict=True):
        beaten = own > (-np.inf if at is None else own[at] + delta + 1e-9)
        bad |= (beaten & (room >= delta)).any() or (at is not None and room[at] < -1e-9)
    row = {"bad": bool(bad and result.guaranteed), "replications": result.replications}
    if result.interval is not None:
        true = value[0, result.best_index]
        row["interval"] = not result.interval[0] - 1e-9 <= true <= result.interval[1] + 1e-9
    return row | {"unfinished": not result.guaranteed}


def worst_cost(allocation, seed):
    """Twenty plans, whose loss grows with their distance from what each of six conditions needs."""
    rng = np.random.default_rng(seed)
    loss = np.abs(np.linspace(0, 3, 20)[:, None] - rng.uniform(0.5, 2.5, 6)) * rng.uniform(
        0.5, 1.5, 6
    )
    loss += rng.normal(0, 0.1, (20, 6))
    asked = {"direction": "minimize", "stop": rs.PGS(0.15), "allocation": allocation}
    result = run(noisy({"output": loss}, "normal", False, rng), 20, 6, "worst", seed, **asked)
    worst = loss.max(axis=1)
    bad = result.guaranteed and worst[result.best_index] > worst.min() + 0.15
    return {"bad": bool(bad), "replications": result.replications}


def cases_cost(count, seed):
    """Ten candidates of like skill, scored 0 or 1 on items that differ in how hard they are."""
    rng = np.random.default_rng(seed)
    hard, skill = rng.normal(0, 2, count), rng.normal(1, 0.25, 10)
    score = 1.0 * (skill[:, None] - hard + 0.5 * rng.logistic(size=(10, count)) > 0)
    asked = {"direction": "maximize", "stop": rs.PGS(0.02)}
    result = run(lambda i, c, _: {"output": score[i, c]}, 10, count, "cases", seed, **asked)
    bad = score.mean(axis=1).max() - score[result.best_index].mean() > 0.02 + 1e-9
    return {"bad": bool(bad), "replications": result.replications}


def main(cells):
    rpi.header("across", "outputs", "limit", "bad", "`interval`", "replications", "no guarantee")
    for across in MEANINGS:
        for law in DELTAS:
            for limits in ("free", "limit"):
                two = [cells.of(risk, across, law, limits, mode) for mode in ("plain", "crn")]
                if shown := both(two, cost):
                    rates = (both(two, partial(rate, column=c)) for c in ("bad", "interval"))
                    unfinished = both(two, lambda cell: str(cell["unfinished"].sum()))
                    rpi.row(across, law, limits, *rates, shown, unfinished)
    rpi.header("problem", "bad", "replications", "against", "share")
    auto, equal = (cells.of(worst_cost, name, share=0.5) for name in ("auto", "equal"))
    if auto is not None and equal is not None:
        share = auto["replications"].mean() / equal["replications"].mean()
        rpi.row("worst, 20 by 6", rate(auto), cost(auto), cost(equal), f"{share:.3f}")
    for count in (300, 2000):
        if (cell := cells.of(cases_cost, count)) is not None:
            share = cell["replications"].mean() / 10 / count
            rpi.row(f"cases, 10 by {count:,}", rate(cell), cost(cell), 10 * count, f"{share:.3f}")
