"""Constraints and trade-off sets: the bound, the promise, and what is said."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import orchestrator as rs
from orchestrator.result import findings_of
from stopping import Posterior
from stopping.goals import threat_bounds
from stopping.numerics import front
from tests import questions
from tests.harness import trial
from tests.questions import Instance, drawn

QUIET = {"workers": 0, "progress": False, "seed": 0}
TEAMS = pd.DataFrame({"staff": range(1, 9), "price": range(10, 90, 10)})
WAIT = rs.Constraint("wait", at_most=2.7, tolerance=0.2)  # five staff meet it, with 0.3 to spare


def clinic(staff, rng):
    z = rng.normal()
    return {"wait": 12 / staff + z, "cost": 10 * staff - z + rng.normal(), "pay": 7.5 * staff}


def cheapest(model=clinic, alternatives=TEAMS, **options):
    asked = {"direction": "minimize", "objective": "cost", "constraints": [WAIT], "stop": rs.PGS(2)}
    return rs.select(model, alternatives, **asked | QUIET | options)


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_are_just_above_quadrature(seed):
    rng = np.random.default_rng(seed)
    mean, scale, df = rng.normal(0, 0.3, 5), rng.uniform(0.1, 0.5, 5), rng.integers(3, 40, 5)
    mean[0] += 1
    p, rivals, caps = Posterior(mean, scale, df), np.arange(1, 5), rng.uniform(0.01, 0.4, 4)
    laws = [stats.t(*one) for one in zip(df, mean, scale, strict=True)]

    def over_member(f):
        x = np.linspace(-8, 8, 4001)
        return integrate.simpson(f(laws[0].ppf(stats.norm.cdf(x)) + 0.1) * stats.norm.pdf(x), x=x)

    each = np.array([over_member(law.sf) for law in laws[1:]])
    safe = [(law, 1 - cap) for law, cap in zip(laws[1:], caps, strict=True)]
    any_ = over_member(lambda w: 1 - np.prod([np.maximum(law.cdf(w), q) for law, q in safe], 0))
    true = np.append(each, any_)
    bounds = np.append(
        threat_bounds.beaten(p, np.zeros(4, int), rivals, 0.1, each),
        threat_bounds.any_beats(p, 0, rivals, 0.1, each, caps),
    )
    assert ((bounds >= true) & (bounds < 1.08 * true + 2e-5)).all()


@pytest.mark.parametrize(("objectives", "constraints"), [(1, 1), (1, 3), (2, 0), (3, 1)])
def test_the_stated_risk_bounds_the_posteriors_however_outputs_are_correlated(
    objectives, constraints
):
    """True means are drawn from the table's marginals, tied together in several ways."""
    checked = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        instance = drawn(6, objectives, constraints)(rng)
        outcome = questions.run(instance, rng, limit=90, assume_normal=True)
        columns, draws = {name: entry.values for name, entry in outcome.table().items()}, 1500
        names = [
            "",
            *(f"y{o}_" for o in range(1, objectives)),
            *(f"c{c}_" for c in range(constraints)),
        ]
        mean, error = (np.stack([columns[n + what] for n in names]) for what in ("mean", "stderr"))
        for sign in (1, -1):
            turned = sign ** (np.arange(len(names)) > 0)[:, None]
            t = rng.standard_t(columns["replications"] - 1, (draws, 1, 6)) * turned
            worlds = (
                Instance(w[:objectives], w[objectives:], 0.25, 0, 0.25) for w in mean + error * t
            )
            bad = np.mean([world.is_bad(outcome.selected) for world in worlds])
            stated = 1 - outcome.value
            assert bad <= stated + 4 * np.sqrt(stated * (1 - stated) / draws) + 1e-3
            checked += bad > 0.01
    assert checked >= 6


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_front_is_what_comparing_every_pair_gives(dimensions):
    points = np.random.default_rng(dimensions).integers(0, 7, (dimensions, 60)).astype(float)
    every = {tuple(p) for p in points.T}
    unbeaten = {p for p in every if not any(q != p and min(np.subtract(q, p)) >= 0 for q in every)}
    members = front.of(points, np.arange(60))
    assert sorted(map(tuple, points.T[members])) == sorted(unbeaten)
    thinned = points[:, front.of(points, np.arange(60), 1.0)]
    assert (thinned[:, :, None] + 1 >= points[:, None, :]).all(axis=0).any(axis=0).all()


def test_a_cheap_alternative_just_over_a_chance_limit_is_seldom_taken():
    """Filtering on the means after ten replications would take it about every other time."""
    instance = Instance(
        np.array([[1.0, 0.0]]), np.array([[0.1, 0.01]]), 0.1, 0.05, 0.03, law="0/1", exact=True
    )
    questions.trial(instance, runs=30).assert_risk(0.05, catches=0.4)


def test_a_run_goes_on_until_the_selection_is_well_inside_its_limit():
    instance = Instance(-np.arange(4.0)[None], np.array([[0.1, -0.3, -2, -2]]), 0.5, 0, 0.25)
    chances = {False: [], True: []}
    for seed, assume in itertools.product(range(6), chances):
        outcome = questions.run(instance, np.random.default_rng(seed), assume_normal=assume)
        chances[assume].append(outcome.columns["p_feasible"][outcome.selected[0]])
    assert min(chances[False]) >= 0.995 > min(chances[True])


def _analysis(waits, limit, **options):
    """Of two alternatives whose prices are 1.5 deltas apart."""
    rows = pd.DataFrame({"price": np.repeat([10, 13], len(waits[0])), "wait": np.ravel(waits)})
    asked = {"direction": "minimize", "objective": "price", "stop": rs.PGS(2), "by": "price"}
    return rs.analyze(rows, constraints=[limit], **asked, **options)


def test_a_rival_that_is_cheaper_by_a_little_more_than_delta_counts_in_full():
    noise = stats.norm.ppf((np.arange(40) + 0.5) / 40)
    result = _analysis([2.7 + noise, noise - 9], WAIT, assume_normal=True)
    assert result.best == {"price": 13}
    assert 1 - result.value == pytest.approx(stats.t(39, 2.7, stats.sem(noise)).cdf(2.5))


@pytest.mark.parametrize("unit", [1, 100])
def test_a_chance_is_judged_by_about_the_variance_at_its_limit_in_any_units(unit):
    counts = np.array([6, 1])
    limit = rs.Constraint("wait", at_most=0.2 * unit, tolerance=0.05 * unit)
    result = _analysis(unit * 1.0 * (np.arange(60) < counts[:, None]), limit)
    score = (0.2 - counts / 60) / np.sqrt(0.2 * 0.8 / 60)  # Wilson's
    assert stats.t.ppf(result.table.p_feasible, 59) == pytest.approx(score, rel=0.1)


def test_the_default_allocation_needs_far_fewer_replications_than_equal_allocation():
    default, equal = (
        questions.trial(drawn(40), runs=5, allocation=name).replications.sum()
        for name in ("auto", "equal")
    )
    assert default < 0.6 * equal


@pytest.mark.parametrize("objective", ["cost", "pay", "price"])
@pytest.mark.parametrize("crn", [False, True])
def test_the_objective_may_be_random_or_not_or_a_column(objective, crn):
    result = cheapest(objective=objective, crn=crn)
    assert (result.best["staff"], result.guaranteed, result.notes) == (5, True, ())
    mean = "mean " * (objective == "cost")
    assert str(result).endswith(
        "it has mean wait at most 2.7, and no alternative that does so with 0.2 to spare is "
        f"lower in {mean}{objective} by more than 2."
    )
    exact = "'pay' never varied, so it is taken as exact." in findings_of(result).answer.assumptions
    assert exact == (objective == "pay")
    table = result.table
    t = stats.t(table.replications - 1, table.wait_mean, table.wait_stderr)
    assert table.p_feasible.to_numpy() == pytest.approx(t.cdf(2.7))


def test_a_limit_on_a_column_is_exact_and_the_order_of_rows_is_no_matter():
    limits = [rs.Constraint("price", at_most=40, tolerance=15)]
    result = cheapest(alternatives=TEAMS[::-1], objective="wait", constraints=limits, stop=rs.PCS())
    assert result.best["price"] == 40
    assert "it has price at most 40, and no alternative that does so is lower" in str(result)


def test_limits_on_both_sides_of_one_output():
    limits = [rs.Constraint("wait", at_least=2.7, at_most=3.6, tolerance=0.2)]
    assert cheapest(constraints=limits).best["staff"] == 4


@pytest.mark.parametrize("teams", [TEAMS, TEAMS[-1:]])
def test_nothing_feasible_is_an_answer(teams, tmp_path):
    result = cheapest(
        alternatives=teams, constraints=rs.Constraint("wait", at_most=0.5, tolerance=0.1)
    )
    assert (result.best, result.selected, result.guaranteed) == (None, [], True)
    assert "no alternative has mean wait at most 0.5 with 0.1 to spare. The nearest is" in str(
        result
    )
    assert "None clearly meets the limits" in result.report(tmp_path / "r.html").read_text()


def test_an_event_that_no_alternative_has_shown_is_looked_for():
    def model(staff, rng):
        return {"pay": staff, "failed": rng.random() < 1e-9}

    limits = [rs.Constraint("failed", at_most=0.01, tolerance=0.005)]
    with pytest.warns(UserWarning, match="failed: No alternative's outputs varied"):
        result = cheapest(model, objective="pay", constraints=limits, stop=rs.PGS(0.5))
    assert result.guaranteed
    assert 0.99 ** result.table.replications[result.best_index] < 0.05


def test_a_model_without_any_randomness_gets_no_guarantee():
    result = cheapest(lambda staff: {"cost": staff, "wait": 12 / staff})
    assert (result.reason, result.guaranteed, result.best["staff"]) == ("deterministic", False, 5)


def test_a_trade_off_set_leaves_out_what_is_beaten_or_infeasible():
    def model(staff, lazy, rng):
        return {"wait": 12 / staff + 3 * lazy + rng.normal(), "pay": staff + lazy}

    teams = [{"staff": s, "lazy": z} for s, z in itertools.product((1, 2, 3, 6), (0, 1))]
    result = rs.select(
        model,
        teams,
        direction={"pay": "minimize", "wait": "minimize"},
        constraints=[rs.Constraint("wait", at_most=8, tolerance=0.5)],
        stop=rs.PGS({"wait": 0.5, "pay": 0.5}),
        **QUIET,
    )
    assert (result.selected, result.guaranteed) == ([2, 4, 6], True)
    assert "matched by one of these to within 0.5 in pay and 0.5 in wait" in str(result)
    assert len(result.plot("question").axes) == 1


def test_a_front_too_large_to_judge_at_once_is_judged_in_full(monkeypatch):
    monkeypatch.setattr("stopping.goals.feasible._MOST_MATCHUPS", 1)
    instance = drawn(250, 2, 0)(np.random.default_rng(0))
    parted = questions.run(
        instance, np.random.default_rng(1), stop=rs.PGS({"y0": 1.5, "y1": 1.5}), limit=2500
    )
    monkeypatch.undo()
    whole = questions.run(
        instance, np.random.default_rng(1), stop=rs.PGS({"y0": 1.5, "y1": 1.5}), limit=2500
    )
    assert 0.05 < whole.value < 0.999
    assert parted.value == pytest.approx(whole.value, abs=0.01)


def test_a_budget_is_kept_and_promises_nothing():
    result = cheapest(stop=rs.Budget(300))
    assert (result.replications, result.guaranteed, result.best["staff"]) == (300, False, 5)
    assert 0.9 < result.value <= 1


def test_a_study_and_an_analysis_agree_with_the_run(tmp_path):
    result = cheapest(run_dir=tmp_path)
    asked = {"direction": "minimize", "objective": "cost", "constraints": [WAIT], "stop": rs.PGS(2)}
    study = rs.Study(TEAMS, seed=0, **asked)
    while not study.done:
        for request in study.ask():
            study.tell(request, clinic(request.alternative["staff"], request.rng))
    pd.testing.assert_frame_equal(study.result().table, result.table)
    rows = rs.outputs(tmp_path)
    rows = rows[rows.replication < result.table.replications[rows.alternative].to_numpy()]
    rows = rows.join(TEAMS, on="alternative")[["staff", "price", "replication", "cost", "wait"]]
    assert rs.analyze(rows, **asked).value == pytest.approx(result.value)
    by_price = rs.analyze(rows, **asked | {"objective": "price"})
    assert (by_price.best["price"], by_price.guaranteed) == (50, True)
    with pytest.raises(rs.InputError, match="row 4 is empty or NaN in column 'cost'"):
        rs.analyze(rows.assign(cost=rows.cost.mask(rows.index == 3)), **asked)


def test_a_stored_run_takes_other_questions_and_repeats_no_replication(tmp_path):
    calls = []

    def counted(staff, seed):
        calls.append((staff, seed))
        return clinic(staff, np.random.default_rng(seed))

    again = {"model": counted, "run_dir": tmp_path, "accept_model_change": True, "audit": False}
    assert cheapest(constraints=(), **again).best["staff"] == 1
    assert cheapest(**again).best["staff"] == 5
    looser = rs.Constraint("wait", at_most=4.5, tolerance=0.2)
    assert cheapest(objective="price", constraints=[looser], **again).best["staff"] == 3
    with pytest.raises(rs.InputError, match=r"has the outputs \['cost', .*'wiat'"):
        cheapest(constraints=[rs.Constraint("wiat", at_most=1, tolerance=1)], **again)
    assert rs.load(tmp_path).best["staff"] == 3
    most_pay = cheapest(objective="wait", direction="maximize", constraints=(), **again)
    assert most_pay.table["mean"][0] == pytest.approx(12, abs=1.5)
    assert len(set(calls)) == len(calls) == len(rs.outputs(tmp_path))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at_most": 5}, "needs a tolerance"),
        ({"tolerance": 1}, "needs at_most or at_least"),
        ({"at_most": 1, "at_least": 2, "tolerance": 0}, "contradict"),
        ({"at_most": 2, "at_least": 1, "tolerance": 0.6}, "too close"),
        ({"at_most": float("nan"), "tolerance": 0}, "at_most of 'wait'"),
        ({"at_most": 1, "tolerance": -1}, "negative"),
    ],
)
def test_a_bad_constraint_is_refused(options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.Constraint("wait", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": [WAIT, rs.Constraint("wait", at_least=3, tolerance=0)]}, "contradict"),
        ({"constraints": {"wait": 3}}, "must be a list such as"),
        ({"objective": None}, "say which output or column to minimize"),
        ({"direction": {"cost": "minimize", "wait": "minimize"}, "objective": None}, "own units"),
        ({"stop": rs.PGS({"cost": 1, "wait": 1}), "constraints": ()}, "direction for each"),
        ({"alternatives": TEAMS.assign(price="x"), "objective": "price"}, "must have a number"),
    ],
)
def test_a_bad_question_is_refused(options, message):
    with pytest.raises(rs.InputError, match=message):
        cheapest(**options)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"cost": 1, "delay": 2}, r"outputs \['cost', 'delay'\], but the question is about 'wait'"),
        ({"cost": 1, "wait": None}, "None for 'wait'"),
        ({"cost": 1, "wait": np.inf}, "inf for 'wait'"),
        (1.5, "must return a dict"),
    ],
)
def test_a_bad_output_stops_the_run_at_once(output, message):
    with pytest.raises(rs.ModelError, match=message) as error:
        cheapest(lambda staff: output)
    assert (error.value.alternative, error.value.replication) == (0, 0)


@pytest.mark.parametrize("crn", [False, True])
def test_a_first_stage_without_an_event_does_not_end_the_run(crn):
    class Rare:
        means = np.array([0.002, 0.03])

        def sampler(self, rng):
            return lambda i, _: 1.0 * (rng.random(len(i)) < self.means[i])

    result = trial(rs.PGS(0.01), Rare(), runs=25, crn=crn)
    assert result.guaranteed.all()
    result.assert_risk(0.05, catches=0.5)


@pytest.mark.filterwarnings("ignore:loss")
@pytest.mark.parametrize("trade_off", [False, True])
def test_an_objective_that_has_shown_no_event_is_not_taken_as_exact(trade_off):
    """Without a search for the event, over a quarter of these runs passed over the safer one."""

    def model(rate, rng):
        return {"loss": 100.0 * (rng.random() < rate), "wait": rng.normal(1 - 20 * rate, 0.01)}

    asked = {"objective": "loss", "stop": rs.PGS(0.5)}
    if trade_off:
        both = {"loss": "minimize", "wait": "minimize"}
        asked = {"direction": both, "objective": None, "stop": rs.PGS({"loss": 0.5, "wait": 0.1})}
    rates = [{"rate": 0.02}, {"rate": 0.001}]
    results = [cheapest(model, rates, **asked, seed=seed) for seed in range(30)]
    assert sum(1 not in result.selected for result in results) <= 3


def test_an_objective_that_never_shows_one_ends_with_a_note():
    with pytest.warns(UserWarning, match="loss: No alternative's outputs varied"):
        result = cheapest(lambda staff, rng: clinic(staff, rng) | {"loss": 0}, objective="loss")
    assert result.guaranteed
    assert 2000 <= result.replications < 4000


@pytest.mark.filterwarnings("ignore:Replication")
def test_one_that_lacked_a_limited_output_comes_back_with_the_limit_gone(tmp_path):
    def model(staff, rng):
        return clinic(staff, rng) | ({"wait": np.nan} if staff == 1 else {})

    options = {"on_error": "exclude", "run_dir": tmp_path}
    assert cheapest(model, **options).table["excluded"][0]
    assert cheapest(model, constraints=[], **options).best_index == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_front_has_one_of_those_whose_paired_outputs_are_equal(seed):
    def lake(lever, rng):
        release = min(lever, 0.1)
        return {"harm": rng.normal(40 * release), "gain": rng.normal(10 * release, 0.3 + release)}

    result = rs.select(
        lake,
        [0.01, 0.05, *np.linspace(0.2, 1, 15)],
        direction={"harm": "minimize", "gain": "maximize"},
        stop=rs.PGS({"harm": 0.25, "gain": 0.1}),
        crn=True,
        seed=seed,
        workers=0,
        progress=False,
    )
    assert result.guaranteed
    assert sorted(min(i, 2) for i in result.selected) == [0, 1, 2]


@pytest.mark.parametrize("order", [1, -1])
def test_two_tolerances_on_one_output_are_claimed_by_the_larger(order):
    def model(price, load, rng):
        return {"cost": price + rng.normal(0, 0.1), "wait": load + rng.normal(0, 0.01)}

    limits = [
        rs.Constraint("wait", at_most=10, tolerance=3),
        rs.Constraint("wait", at_least=0, tolerance=0.1),
    ]
    plans = [{"price": 0, "load": 9.5}, {"price": 10, "load": 5}]  # the first has 0.5 to spare
    assert "with 3 to spare" in str(cheapest(model, plans, constraints=limits[::order]))
