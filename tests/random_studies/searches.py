"""Whole searches drawn over all kinds of factor and all options, each with an obvious answer."""

import contextlib
import io
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import special

import orchestrator as rs
from orchestrator.cli import terminal
from tests.random_studies.drawing import GAP, pick, uniforms
from tests.random_studies.properties import Refused, check_forecast, check_same, listed

FACTORS = {  # each with how many gaps a value is from the best
    "whole": (range(3, 90, 2), lambda x: abs(x - 31) / 2),
    "real": (rs.Real(-5, 5), lambda x: max(abs(x - 1) - 0.3, 0)),
    "ratio": (rs.Real(0.01, 100, log=True), lambda x: max(abs(np.log(x)) - 0.3, 0)),
    "pair": (rs.Real(0, 1, size=2), lambda x: 5 * max(abs(x[0] - 0.8) + x[1] - 0.1, 0)),
    "rule": (["fifo", "edd", None, 7], lambda x: x is not None),
    "sizes": ([8, 1, 2.5], lambda x: x != 2.5),
    "parts": (rs.Split(9, parts=3), lambda x: abs(x[0] - 5) + abs(x[1] - 1)),
    "fixed": (5, lambda x: 0),
}


def gaps(row):
    return sum(FACTORS[name][1](row[name]) for name in row.keys() & FACTORS.keys())


def _outputs(row, u):
    own = u[1 + int(row["n"]) % 8]
    y = GAP * (gaps(row) + abs(row["n"] - 1700) / 100) + special.ndtri([u[0], own]).sum()
    fails = row["n"] > 2900 or u[9] < 0.02
    return {"y": y + row.get("shift", 0), "z": row["n"] / 10 + special.ndtri(u[10])}, fails


def drawn(seed):
    """The arguments of ``select``, and the best n."""
    rng = np.random.default_rng([seed, 4])
    names = rng.choice(list(FACTORS), rng.integers(4), replace=False).tolist()
    where = pick(rng, [None, None, lambda n: n % 300 or n == 0])
    factors = {"n": range(0, 3001, 100), "free": range(100)} | {n: FACTORS[n][0] for n in names}
    on_error = pick(rng, ["stop", "stop", "skip"])

    def outputs(row, u):
        values, fails = _outputs(row, u)
        return dict.fromkeys(values, np.nan) if fails and on_error == "skip" else values

    def in_blocks(seed, **columns):
        rows = (
            dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)
        )
        found = list(map(outputs, rows, uniforms(seed, 11)))
        return {name: np.array([each[name] for each in found]) for name in "yz"}

    models = [
        lambda rng, **row: outputs(row, rng.random(11)),
        lambda row, seed: outputs(row, uniforms(seed, 11)),
        rs.vectorized(in_blocks, block=7),
    ]
    rules = [rs.PGS(GAP / 2), rs.PGS(GAP / 2), rs.Envelope(GAP / 2), rs.Budget(14_000)]
    options = {
        "direction": "minimize",
        "objective": pick(rng, ["y", "y", "y", "median(y)"]),
        "stop": pick(rng, rules),
        "crn": rng.random() < 0.5,
        "on_error": on_error,
        "batch_means": pick(rng, [1, 1, 1, 2]),
        "assume_normal": rng.random() < 0.2,
        "seed": seed,
    }
    best = 1700
    if rng.random() < 0.3:
        limits = (
            rs.Constraint("z", at_most=145, tolerance=2),
            rs.Constraint("n", at_most=1400, tolerance=0),
        )
        options["constraints"], best = [pick(rng, limits)], 1400
    if across := pick(rng, [None, None, None, None, "each", "worst", "average"]):
        options["conditions"] = rs.Conditions([{"shift": 0.0}, {"shift": 1.0}], across)
    return pick(rng, models), rs.Space(factors, where=where), options, best


def check_search(seed):
    """Returns whether the search ran, and was not refused."""
    (model, space, options, best), rng = drawn(seed), np.random.default_rng([seed, 5])

    def select(**more):
        return rs.select(model, space, workers=0, progress=False, **options | more)

    def show(result):
        with contextlib.redirect_stdout(io.StringIO()):
            terminal.print_result(result)
        assert "Nothing is promised about the rest" in result._repr_html_()
        check_forecast(result, whole=False)
        if rng.random() < 0.1:
            assert "</html>" in result.report(folder / "report.html").read_text()

    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder = Path(name)
        try:
            with listed():
                result = select(max_replications=300_000)
        except Refused:
            return False
        budget = isinstance(options["stop"], rs.Budget)
        assert (result.reason, result.guaranteed) == ("rule", not budget), result
        assert not budget or result.replications <= 14_000
        for row in result.best if isinstance(result.best, list) else [result.best]:
            assert budget or (row["n"] == best and gaps(row) < 1), result
        show(result)
        cut = int(rng.integers(1, result.replications))
        show(select(run_dir=folder / "run", max_replications=cut))
        check_same(result, resumed := select(run_dir=folder / "run"))
        check_same(resumed, rs.load(folder / "run"))
        assert len(resumed.compare(resumed.selected[0]))
    return True
