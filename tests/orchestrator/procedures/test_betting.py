"""The betting bands, against the wealth that they stand for; and Envelope with bounds."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import orchestrator as rs
from orchestrator.procedures.betting import Betting, of_cases
from stopping.numerics.history import History
from tests import hardest, papers
from tests.harness import trial
from tests.toys import select, shell


def lower_limit(y, risk):
    return y.mean() - Betting(risk).width(np.array([y.mean()]), np.array([y.var()]), len(y))[0]


def log_wealth(y, mean):
    """Of the universal portfolio, by quadrature; with b = sin^2 its weight is flat."""
    at = lambda angle: np.log1p(np.sin(angle) ** 2 * (y / mean - 1)).sum()  # noqa: E731
    peak = max(map(at, np.linspace(0, 1.57, 200)))
    area = integrate.quad(lambda angle: np.exp(at(angle) - peak), 0, np.pi / 2, limit=200)[0]
    return peak + np.log(area * 2 / np.pi)


@pytest.mark.parametrize("seed", range(20))
def test_the_true_wealth_has_crossed_at_the_limit_and_the_limit_is_not_much_too_low(seed):
    rng = np.random.default_rng(seed)
    y, risk = rng.beta(*rng.uniform(0.1, 4, 2), rng.integers(60, 400)), 10 ** rng.uniform(-5, -1)
    limit = lower_limit(y, risk)
    assert log_wealth(y, limit) >= -np.log(risk)
    assert log_wealth(y, (limit + y.mean()) / 2) < -np.log(risk)


@pytest.mark.parametrize(("ones", "n"), [(1, 10), (10, 10), (99, 100), (5, 10**5), (6_000, 10**4)])
def test_for_outputs_of_0_or_1_it_is_the_likelihood_ratio_less_the_regret(ones, n):
    regret = special.gammaln(n + 1) - special.gammaln(n + 0.5) + np.log(np.pi) / 2
    best = stats.binom.logpmf(ones, n, ones / n)
    wanted = optimize.brentq(
        lambda p: best - stats.binom.logpmf(ones, n, p) - regret + np.log(0.01),
        1e-12,
        ones / n,
        xtol=1e-18,
    )
    assert lower_limit(1.0 * (np.arange(n) < ones), 0.01) == pytest.approx(wanted, rel=1e-6)


def test_planning_inverts_the_width():
    bet, n = Betting(1e-4), np.array([30.0, 1e3, 1e6])
    mean, variance = np.full(3, 0.9), np.array([0.0, 0.05, 0.001])
    assert bet.size(bet.width(mean, variance, n), mean, variance) == pytest.approx(n, rel=0.01)


def test_each_estimate_from_cases_has_their_mean_whatever_came_before():
    values, by_start = np.array([0.0, 1.0, 5.0, 2.0, 9.0]), {}
    for order in itertools.permutations(values, 3):
        outputs, one = History(1), np.array([0])
        outputs.add(one, np.array([3]), np.array(order))
        two, three = (n * of_cases(outputs, one, one, np.array([n]), 5, True)[1, 0] for n in (2, 3))
        z = [(sum(order[:t]) + (5 - t) * order[t]) / 5 for t in range(3)]
        assert of_cases(outputs, one, one, np.array([3]), 5, True)[2] == pytest.approx(
            3 * np.var(z)
        )
        by_start.setdefault(order[:2], []).append(three - two)
    assert np.mean(list(by_start.values()), axis=1) == pytest.approx(values.mean())
    assert 0 <= np.min(list(by_start.values())) < np.max(list(by_start.values())) <= 9


@pytest.mark.parametrize(("sign", "direction"), [(1, "maximize"), (-1, "minimize")])
@pytest.mark.parametrize("crn", [False, True])
def test_the_shortfall_is_that_of_the_bands(crn, sign, direction):
    u = np.random.default_rng(0).random(400)
    y = 2 + 3.0 * (u < np.c_[[0.6, 0.59]])
    stop = rs.Envelope(1e-3, bounds=tuple(sorted((sign * 1, sign * 6))))
    result = papers.first_stage(sign * y, stop, crn=crn, direction=direction).result()
    risk = 0.025 / (1 + crn)
    wanted = 6 - lower_limit(6 - y[1], risk) - 1 - lower_limit(y[0] - 1, risk)
    if crn:
        wanted, apart = 5 - lower_limit(5 - y[1] + y[0], 0.025), wanted
        assert wanted < apart
    assert result.value == pytest.approx(max(wanted, 0), rel=1e-6)
    assert wanted > 0


@pytest.mark.parametrize("crn", [False, True])
def test_a_loss_that_has_not_shown_cannot_break_it(crn):
    """Bands for normal outputs are wrong here about four times in ten."""
    problem = hardest.Problem(100, 0.05, 2.5, noise=1.0, hidden=True)
    stop, instances = (
        rs.Envelope(problem.delta, bounds=problem.bounds),
        partial(problem.instance, 2, crn),
    )
    trial(stop, instances, runs=25, crn=crn, batch_size=200).assert_risk(0.05, catches=0.4)


def test_a_leader_with_fewer_outputs_than_its_rivals_gets_its_turn():
    """A plan by paired scores once left this leader at 447 outputs for ever."""
    problem = hardest.PROBLEMS["hidden rare loss"]
    stop, instances = rs.Envelope(1, bounds=problem.bounds), partial(problem.instance, 10, True)
    assert trial(stop, instances, runs=1, seed=10005, crn=True, limit=40_000).guaranteed.all()


def accuracy(skill, item):
    return float(item * 7919 % 1000 / 1000 < skill)


def test_on_cases_it_stops_early_or_else_at_the_last():
    cases = rs.Conditions([{"item": i} for i in range(1000)], "cases")
    ask = partial(select, accuracy, [{"skill": s} for s in (0.5, 0.88, 0.9)], conditions=cases)
    early, late = (ask(stop=rs.Envelope(delta, bounds=(0, 1))) for delta in (0.05, 1e-4))
    assert early.guaranteed
    assert early.best_index > 0
    assert early.table["replications"].max() < 400
    assert "for any outputs from 0 to 1. This is about these 1,000 cases" in str(early)
    assert (late.best_index, late.guaranteed) == (2, True)
    assert late.table["replications"].iloc[0] < 200


def test_on_cases_an_alternative_exactly_at_its_limit_meets_it():
    model = lambda a, item: {"y": 0.9 - 0.8 * a, "z": float(item < 6 and not a)}  # noqa: E731
    asked = {"conditions": rs.Conditions([{"item": i} for i in range(40)], "cases")}
    asked |= {"objective": "y", "constraints": [rs.Constraint("z", at_most=0.15, tolerance=0)]}
    for seed in range(20):
        stop = rs.Envelope(0.05, bounds=(0, 1))
        assert select(model, [{"a": 0}, {"a": 1}], stop=stop, seed=seed, **asked).selected == [0]


def test_the_outputs_that_steer_a_search_are_held_to_the_bounds_too():
    model = lambda x, rng: -5.0 if x < 0.3 else x * rng.random()  # noqa: E731
    with pytest.raises(
        rs.InputError, match=r"In the search, the model returned -5\.0, which is out"
    ):
        select(model, rs.Space(x=rs.Real(0, 1)), stop=rs.Envelope(0.2, bounds=(0, 1)))


def plan(staff, rng):
    return {"cost": 10 * staff + rng.random(), "late": float(rng.random() < 0.5**staff)}


LATE = {"objective": "cost", "direction": "minimize"}
LATE["constraints"] = [rs.Constraint("late", at_most=0.1, tolerance=0.02)]


def test_each_output_may_have_bounds_of_its_own():
    stop = rs.Envelope(5, bounds={"cost": (0, 70), "late": (0, 1)})
    result = select(plan, range(1, 7), stop=stop, **LATE)
    assert (result.best, result.guaranteed) == (4, True)
    assert "for any outputs with cost from 0 to 70 and late from 0 to 1" in str(result)
    with pytest.raises(rs.InputError, match="no range for the output 'late'"):
        select(plan, range(1, 7), stop=rs.Envelope(5, bounds={"cost": (0, 70)}), **LATE)
    narrow = rs.Envelope(5, bounds={"cost": (0, 70), "late": (0, 0.5)})
    with pytest.raises(rs.InputError, match=r"returned 1\.0 as 'late', outside bounds"):
        select(plan, range(1, 7), stop=narrow, **LATE)
    study = rs.Study(range(1, 7), stop=narrow, **LATE)
    with pytest.raises(rs.InputError, match="is outside bounds"):
        study.tell(study.ask()[0], {"cost": 1, "late": 1})


def test_an_analysis_checks_the_bounds_and_does_not_mind_the_order_of_rows(tmp_path):
    rng = np.random.default_rng(1)
    data = {name: rng.beta(a, 2, 500) for name, a in (("old", 2), ("new", 3))}
    ask = partial(rs.analyze, direction="maximize", stop=rs.Envelope(0.05, bounds=(0, 1)))
    result = ask(data)
    assert (result.best_index, result.guaranteed) == (1, True)
    assert ask({name: np.sort(row) for name, row in data.items()}).value == pytest.approx(
        result.value
    )
    with pytest.raises(rs.InputError, match="outside bounds"):
        ask(data | {"odd": [0.5, 0.5, 1.5]})
    summary = pd.DataFrame({"alternative": ["a", "b"], "n": 50, "mean": [0.2, 0.8], "sd": 0.1})
    with pytest.raises(rs.InputError, match="a summary has only"):
        ask(summary, layout="summary")
    pd.DataFrame(data).to_csv(tmp_path / "outputs.csv", index=False)
    flags = "--maximize", "--delta", 0.05, "--procedure", "envelope", "--bounds", 0, 1
    assert "from 0 to 1" in " ".join(
        shell("analyze", tmp_path / "outputs.csv", *flags).stdout.split()
    )
