"""The interval for the selection's objective."""

import json

import numpy as np
import pytest
from scipy import stats

import orchestrator as rs
from orchestrator.cli import terminal
from orchestrator.report import facts
from orchestrator.result import findings_of
from tests import laws
from tests.harness import Instance, trial
from tests.toys import select


def misses(means, outcome):
    return not outcome.interval[0] <= means[outcome.selected[0]] <= outcome.interval[1]


def plainly_misses(means, outcome):
    mean, stderr = (outcome.columns[name][outcome.selected[0]] for name in ("mean", "stderr"))
    return abs(mean - means[outcome.selected[0]]) > 1.96 * stderr


def test_it_covers_the_luckiest_of_many_equals_as_a_plain_interval_does_not():
    many = {"instances": Instance(np.zeros(60)), "runs": 100, "n0": 40}
    trial(rs.Budget(2400), is_bad=misses, **many).assert_risk(0.05, catches=0.2)
    trial(rs.Budget(2400), is_bad=plainly_misses, **many).assert_risk_reaches(0.6)


@pytest.mark.parametrize("crn", [False, True])
def test_it_covers_a_winner_that_has_missed_its_losses(crn):
    instances = laws.instances("rare loss", 10, "minimize", crn)
    options = {"runs": 60, "n0": 30, "crn": crn, "is_bad": misses}
    trial(rs.Budget(300), instances, **options).assert_risk(0.05, catches=0.3)
    trial(rs.Budget(300), instances, assume_normal=True, **options).assert_risk_reaches(0.3)


@pytest.mark.parametrize(("direction", "alpha"), [("maximize", 0.01), ("minimize", 0.2)])
def test_the_alternatives_share_the_risk_on_the_side_that_luck_flatters(direction, alpha):
    data = dict(enumerate(np.random.default_rng(0).normal(size=(4, 25))))
    result = rs.analyze(data, direction=direction, stop=rs.PGS(1, alpha))
    own, risk = data[result.best_index], min(alpha, 0.05)
    shared, alone = (stats.ttest_1samp(own, 0).confidence_interval(1 - r) for r in (risk / 4, risk))
    expected = (shared.low, alone.high) if direction == "maximize" else (alone.low, shared.high)
    assert result.interval == pytest.approx(expected)
    assert result.table["mean"][result.best_index] == pytest.approx(own.mean())


def test_a_run_shares_it_among_the_doublings_of_the_sample_too():
    result = select(stop=rs.Budget(400), variances=1.0, direction="maximize")
    row = result.table.iloc[result.best_index]
    looks = 1 + np.log2(row["replications"] / 10)
    assert result.interval[1] - row["mean"] == pytest.approx(
        stats.norm.isf(0.025 / looks) * row["stderr"]
    )


def test_a_column_is_exact_and_no_selection_has_no_interval():
    def limited(most):
        asked = {"objective": "x", "constraints": [rs.Constraint("y", at_most=most, tolerance=1)]}
        rows = rs.factorial(x=[0, 9])
        return select(lambda x, rng: {"y": rng.normal(x)}, rows, direction="maximize", **asked)

    assert limited(20).interval == (9, 9)
    assert limited(-20).interval is None


def test_a_few_equal_outputs_give_no_interval():
    assert (
        rs.analyze({"a": [1] * 5, "b": [0] * 5}, direction="maximize", stop=rs.PGS(0.1)).interval
        is None
    )


def test_it_is_stored_and_shown_wherever_the_winners_mean_is(tmp_path, capsys):
    result = select(run_dir=tmp_path / "run")
    findings, (low, high) = findings_of(result), result.interval
    assert rs.load(tmp_path / "run").interval == (low, high)

    terminal.print_result(result)
    terminal.print_json(findings.summary())
    lines = capsys.readouterr().out.splitlines()
    assert json.loads(lines[-1])["interval"] == [low, high]
    shown = [float(end) for end in lines[1].rstrip(".").split("between ")[1].split(" and ")]
    assert shown[0] <= low < high <= shown[1] < shown[0] + 1.2 * (high - low)

    line = result.plot("contenders").axes[0].lines[0]
    assert tuple(line.get_xdata()) == (low, high)
    digits = 1 - int(np.floor(np.log10(facts.precision(findings, (high - low) / 2))))
    text = f"{low:.{digits}f} to {high:.{digits}f}"
    assert f"{text} (95% interval)" in result.report(tmp_path / "report.html").read_text()
    assert text in result._repr_html_()
