"""The examples that meet other tools, each against an answer that is known exactly."""

import math
import runpy
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy import integrate

import orchestrator as rs

EXAMPLES = Path(__file__).parents[2] / "examples"
QUIET = {"workers": 0, "seed": 1, "progress": False}


def check(result, truth, delta, sign):
    """The selection is good, and every mean lies within five standard errors of the truth."""
    truth, table = np.array(truth), result.table
    assert result.guaranteed
    assert (sign * truth).max() - sign * truth[result.best_index] <= delta
    assert (abs(table["mean"] - truth) < 5 * table["stderr"]).all()


def test_the_call_centre_finds_the_cheapest_team_that_answers_in_time():
    """Six trainees are cheaper. They meet it on the average day, but not over all calls."""
    pytest.importorskip("simpy")
    folder = EXAMPLES / "simpy_queue"
    result = rs.select(
        runpy.run_path(str(folder / "call_centre.py"))["simulate"],
        folder / "staffing.csv",
        direction="minimize",
        objective="wages",
        constraints=[rs.Constraint("ratio(prompt, calls)", at_least=0.8, tolerance=0.01)],
        stop=rs.PGS(0.5),
        **QUIET,
    )
    assert (result.best["team"], result.guaranteed) == ("Seven trainees", True)


def test_the_bank_needs_the_tellers_that_erlangs_formula_gives():
    """A day starts empty, so its waits are a little shorter than the formula's."""
    pytest.importorskip("ciw")
    result = rs.select(
        runpy.run_path(str(EXAMPLES / "ciw_bank/bank.py"))["simulate"],
        rs.factorial(tellers=range(2, 8)),
        conditions=rs.Conditions(rs.factorial(per_hour=[12, 24]), "each"),
        objective="tellers",
        direction="minimize",
        constraints=[rs.Constraint("wait", at_most=2, tolerance=1)],
        stop=rs.PGS(0.5),
        **QUIET,
    )

    def wait(tellers, load):
        busy = load**tellers / math.factorial(tellers) / (1 - load / tellers)
        free = sum(load**n / math.factorial(n) for n in range(tellers))
        return busy / (busy + free) * 10 / (tellers - load)

    fewest = [next(n for n in range(load + 1, 8) if wait(n, load) < 2) for load in (2, 4)]
    assert ([best["tellers"] for best in result.best], result.guaranteed) == (fewest, True)


def test_the_classifier_is_within_delta_of_the_best_on_all_items():
    example = runpy.run_path(str(EXAMPLES / "classifiers/digits.py"))
    classifiers, x, y = example["CLASSIFIERS"], example["X"][300:], example["y"][300:]
    items = rs.Conditions(range(300, 1797), "cases")
    asked = {"conditions": items, "direction": "maximize", "stop": rs.PGS(0.02)}
    result = rs.select(example["score"], list(classifiers), **asked, **QUIET)
    accuracy = {name: each.score(x, y) for name, each in classifiers.items()}
    assert accuracy[result.best] >= max(accuracy.values()) - 0.02
    assert result.guaranteed
    assert result.replications < len(classifiers) * len(y) / 2


def test_simpy_queue():
    pytest.importorskip("simpy")
    folder = EXAMPLES / "simpy_queue"
    model = runpy.run_path(str(folder / "call_centre.py"))
    result = rs.select(
        model["simulate"],
        folder / "staffing.csv",
        direction="minimize",
        objective="cost",
        stop=rs.PGS(2),
        **QUIET,
    )
    truth = []
    for team in result.table.itertuples():  # Erlang A, as a birth-and-death chain
        present = np.arange(1, 100)
        hanging_up = np.maximum(present - team.agents, 0) * 60 / model["PATIENCE"]
        leaving = np.minimum(present, team.agents) * 60 / team.minutes_per_call + hanging_up
        weights = np.cumprod(np.c_[list(model["CALLS_PER_HOUR"])] / leaving, axis=1)
        lost = np.mean(weights @ hanging_up / (1 + weights.sum(axis=1)))
        truth.append(team.agents * team.wage + model["LOST_CALL"] * lost)
    check(result, truth, 2, -1)


def test_simopt_newsvendor():
    pytest.importorskip("simopt")
    model = runpy.run_path(str(EXAMPLES / "simopt_newsvendor" / "newsvendor.py"))
    result = rs.select(
        model["simulate"],
        model["quantities"],
        direction="maximize",
        stop=rs.PGS(0.05, alpha=0.001),  # a runner-up is only just worse than delta allows
        n0=50,
        **QUIET,
    )
    # It buys at 5, sells at 9 and salvages at 1; P(demand > x) is (1 + x^2)^-20.
    truth = [
        8 * integrate.quad(lambda x: (1 + x * x) ** -20, 0, quantity)[0] - 4 * quantity
        for quantity in result.table["quantity"]
    ]
    check(result, truth, 0.05, 1)


def test_external_program():
    folder = EXAMPLES / "external_program"
    words = [sys.executable, "-S", folder / "sim.py", "--servers", "{servers}", "--seed", "{seed}"]
    result = rs.select(
        rs.Command(words),
        folder / "servers.csv",
        direction="maximize",
        objective="profit",
        stop=rs.PGS(1),
        **QUIET,
    )
    truth = []
    for servers in result.table["servers"]:  # Erlang B
        weights = [4**n / math.factorial(n) for n in range(servers + 1)]
        truth.append(20 * 4 * (1 - weights[-1] / sum(weights)) - 9 * servers)
    check(result, truth, 1, 1)


def test_spreadsheet():
    folder = EXAMPLES / "spreadsheet"
    result = runpy.run_path(str(folder / "compare.py"))["result"]
    sheet = openpyxl.load_workbook(folder / "layouts.xlsx").active
    means = {
        name: np.mean([cell for cell in cells if cell is not None])
        for name, *cells in sheet.iter_cols(min_row=3, min_col=2, values_only=True)
    }
    table = result.table.set_index("alternative")
    assert table["mean"].to_dict() == pytest.approx(means)
    assert table.index[result.best_index] == min(means, key=means.get)
    assert not result.guaranteed
    assert table["next"].idxmax() in sorted(means, key=means.get)[:2]
