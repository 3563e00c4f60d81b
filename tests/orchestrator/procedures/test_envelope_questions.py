"""Envelope under common random numbers, with limits, for the best m, and in an analysis."""

import math
from functools import partial

import numpy as np
import pytest

import orchestrator as rs
from tests import hardest, papers
from tests.harness import slippage, trial
from tests.orchestrator.procedures.definitions import band_width
from tests.toys import assert_same, select


def risks(alpha, uppers, lowers):
    """Of one lower band and one upper band."""
    odds = math.log(alpha / lowers) / math.log(alpha / uppers)
    return alpha / (1 + odds) / lowers, alpha * odds / (1 + odds) / uppers


def above(y, risk, start=10):
    return y.mean() + y.std(ddof=1) * band_width(risk, start, len(y), known=False)


def paired_shortfall(rows, selected, sampled=True):
    """As docs/background/methods.md defines it, and which kinds of band decide."""
    k, m = len(rows), len(selected)
    lower, upper = risks(0.025, m, k - m)
    starts = [row[:10].mean() for row in rows]
    rank = max(sum(other >= starts[s] for other in starts) for s in selected)
    later_risk, leads = 0.0125 / m * (rank**-0.5 - (rank + 1) ** -0.5), []
    for j, s in ((j, s) for j in range(k) if j not in selected for s in selected):
        d = rows[j][: len(rows[s])] - rows[s][: len(rows[j])]
        ways = {"own": above(rows[j], upper) + above(-rows[s], lower)}
        ways["whole"] = above(d, 0.0125 / m / (k - m))
        if sampled and len(d) >= 40:
            sd = max(d.std(ddof=1), d[10:].std(ddof=1))
            ways["later"] = d[10:].mean() + sd * band_width(
                later_risk, 30, len(d) - 10, known=False
            )
        leads.append(min((lead, way) for way, lead in ways.items()))
    return max(leads)


def test_under_crn_the_shortfall_is_that_of_the_three_kinds_of_band():
    deciding = set()
    for seed in range(6):
        rng, k, m = np.random.default_rng(seed), 12, 1 + seed % 2
        shared, n = [(1, 30), (1, 600), (np.c_[(-1) ** np.arange(k)], 100)][seed % 3]
        y = shared * rng.normal(size=n) + 0.3 * rng.normal(size=(k, n))
        y[:m, :10] += 0.5  # so that these start well
        asked = {"stop": rs.Envelope(1e-3), "crn": True, "target": m} | papers.AS_PUBLISHED
        result = rs.analyze({f"a{i}": row for i, row in enumerate(y)}, **asked)
        # A table's first rows may be first for their outputs, so they are no first stage.
        wanted = paired_shortfall(list(y), result.selected, sampled=False)[0]
        assert result.value == pytest.approx(wanted, rel=1e-6)
        result = papers.run(y, rs.Budget(k * n), crn=True, target=m, allocation="equal")
        wanted, way = paired_shortfall(list(y), result.selected)
        assert result.worst_case == pytest.approx(wanted, rel=1e-6)
        deciding.add(way)
    assert deciding == {"own", "whole", "later"}


@pytest.mark.parametrize("target", [1, 2])
def test_a_posterior_rule_has_the_same_bands_for_its_worst_case(target):
    rng = np.random.default_rng(3)
    y = 3 * rng.normal(size=5000) + rng.normal(np.c_[[0, 0.1, 0.15, 0.2]], 1, (4, 5000))
    result = papers.run(y, rs.PGS(0.1), crn=True, target=target)
    rows = [row[:n] for row, n in zip(y, result.table["replications"], strict=True)]
    assert result.worst_case == pytest.approx(paired_shortfall(rows, result.selected)[0], rel=1e-6)


def test_shared_luck_saves_most_replications():
    instances = slippage(10, 0.1, correlation=0.95)
    paired, plain = (trial(rs.Envelope(0.1), instances, runs=3, crn=crn) for crn in (True, False))
    assert not paired.bad.any()
    assert paired.replications.max() < plain.replications.min() / 5


def test_a_band_on_differences_does_not_close_before_a_rare_loss_can_show():
    problem = hardest.PROBLEMS["hidden rare loss"]
    run = partial(trial, rs.Envelope(problem.delta), partial(problem.instance, 2, True), runs=40)
    run(crn=True, batch_size=200).assert_risk(0.05, catches=0.3)
    run(crn=True, batch_size=200, assume_normal=True).assert_risk_reaches(0.5)


def test_the_safeguard_widens_the_bands_and_the_note_points_to_bounds():
    rng = np.random.default_rng(0)
    data = {
        name: rng.normal(size=200) - 40 * (np.arange(200) < lost)
        for name, lost in zip("ab", (0, 3), strict=True)
    }
    ask = partial(rs.analyze, data, direction="maximize", stop=rs.Envelope(0.01))
    guarded, plain = ask(), ask(assume_normal=True)
    assert guarded.value > 1.5 * plain.value
    assert (
        "no proof covers it. If the outputs have known bounds, Envelope with" in guarded.notes[-1]
    )


def test_under_limits_each_band_has_its_share_of_the_risk():
    y = papers.sample(np.array([0, 0.3, 5.0]), np.ones(3), 10)
    lower, upper = risks(0.05, 2, 3)
    sure, hoped = (band_width(risk, 10, 10, known=False) for risk in (lower, upper))

    def value(own, rivals):
        """With the selection's wait and that of the best objective so far from the limit."""
        wait = papers.sample(np.array([-9, -own, rivals - 0.5]), np.ones(3), 10)
        limit = rs.Constraint("wait", at_most=0, tolerance=0.5)
        study = papers.study(3, rs.Envelope(1e-3), objective="y", constraints=[limit])
        for each in study.ask():
            at = each.index, each.replication
            study.tell(each, {"y": y[at], "wait": wait[at]})
        return study.result().value

    assert value(1.001 * sure, 1.001 * hoped) == pytest.approx(sure + hoped - 0.3)
    assert value(1.001 * sure, 0.999 * hoped) == pytest.approx(sure + hoped + 4.7)
    assert math.isnan(value(0.999 * sure, 1.001 * hoped))


def staffing(staff, rng):
    luck = rng.normal()
    return {"cost": staff + luck + 0.3 * rng.normal(), "wait": 8 - staff + luck}


def limited(bound, **options):
    limit = rs.Constraint("wait", at_most=bound, tolerance=0.2)
    asked = {"direction": "minimize", "objective": "cost", "stop": rs.Envelope(0.5)}
    return select(
        staffing, [{"staff": s} for s in range(1, 8)], constraints=[limit], **asked | options
    )


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize(
    ("bound", "options", "selected", "says"),
    [
        (3.5, {}, [4], "it has mean wait at most 3.5, and no alternative that does so with 0.2"),
        (3.5, {"objective": "staff"}, [4], "is lower in staff by more than 0.5"),
        (4.5, {"target": 2}, [3, 4], "these are the best 2 in mean cost to within 0.5, among"),
        (2.5, {"target": 3}, [5, 6], "2 alternatives have mean wait at most 2.5, and no other"),
        (0.5, {}, [], "no alternative has mean wait at most 0.5 with 0.2 to spare"),
    ],
)
def test_it_answers_under_limits(bound, options, selected, says, crn):
    result = limited(bound, crn=crn, **options)
    assert (result.selected, result.guaranteed) == (selected, True)
    assert says in str(result)
    assert "with probability at least 95%" in str(result)


def test_a_run_that_is_cut_short_claims_no_limit_that_it_has_not_shown(tmp_path):
    early = limited(3.25, max_replications=70, run_dir=tmp_path, crn=True)
    assert "too few to show which alternatives meet the limits" in str(early)
    assert_same(limited(3.25, run_dir=tmp_path, crn=True), limited(3.25, crn=True))


@pytest.mark.parametrize("crn", [False, True])
def test_an_analysis_of_its_outputs_agrees_with_the_run(crn, tmp_path):
    model = lambda mu, rng: mu + rng.normal() + 0.5 * rng.normal(size=11)[int(10 * mu)]  # noqa: E731
    options = {"direction": "maximize", "stop": rs.Envelope(0.2), "crn": crn}
    run = select(model, run_dir=tmp_path, **options)
    analysis = rs.analyze(rs.outputs(tmp_path), **options)
    assert (analysis.selected, analysis.guaranteed) == (run.selected, True)
    assert analysis.value == pytest.approx(run.value)


def test_an_analysis_needs_ten_outputs_of_each_and_a_run_can_start_from_fewer():
    data = {mu: np.random.default_rng(mu).normal(100 * mu, 1, 6) for mu in range(2)}
    analysis = rs.analyze(data, direction="maximize", stop=rs.Envelope(1))
    assert "some alternatives have fewer than 10 outputs" in str(analysis)
    assert analysis.table["next"].tolist() == [4, 4]
    run = select(lambda mu, rng: rng.normal(100 * mu), [0, 1], data=data, stop=rs.Envelope(1))
    assert (run.best, run.guaranteed) == (1, True)
