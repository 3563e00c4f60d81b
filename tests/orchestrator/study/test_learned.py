"""Runs under the learned prior."""

import dataclasses
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import orchestrator as rs
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.predictors import predictors_for
from orchestrator.run import guess
from orchestrator.study.core import StudyCore
from orchestrator.study.round import Replications
from orchestrator.study.settings import Settings
from stopping.beliefs.learning import pattern, trees
from tests import synthetic
from tests.toys import assert_same, shell
from workers.output_table import OutputTable

TABLE = pd.DataFrame(np.indices((30, 30)).reshape(2, -1).T, columns=["a", "b"])
OPTIONS = {"direction": "minimize", "stop": rs.PGS(0.2), "seed": 1, "prior": "learned"}


def true(a, b):
    return ((a - 11.3) ** 2 + (b - 19.6) ** 2) / 20


MEANS = true(TABLE.a, TABLE.b).to_numpy()


@rs.vectorized
def bowl(a, b, rng):
    return rng.normal(true(a, b))


def one_by_one(a, b, rng):
    return rng.normal(true(a, b))


def select(model=bowl, table=TABLE, **options):
    return rs.select(model, table, **OPTIONS | {"workers": 0, "progress": False} | options)


def test_it_needs_a_fraction_of_the_replications_and_says_what_it_rests_on(tmp_path):
    result = select()
    table = result.table
    assert result.guaranteed
    assert MEANS[result.best_index] <= MEANS.min() + 0.2
    assert result.replications < select(prior="reference").replications / 2
    assert table.replications.min() == 1
    assert table.replications[result.best_index] >= 30
    assert result.worst_case is None
    assert "under a prior learned from the columns (" in str(result)
    assert "never simulated" not in str(result)
    assert (table.predicted_mean - MEANS).std() < (table.observed_mean - MEANS).std() / 2
    page = result.report(tmp_path / "report.html").read_text()
    assert "learned from a, b" in page
    assert "Predicted" in page


def test_skipping_says_how_many_were_never_simulated():
    result = select(prior=rs.Learned(simulate_all=False))
    never = result.table.replications == 0
    assert never.sum() > 300
    assert f"{never.sum()} of the 900 alternatives were never simulated" in str(result)
    assert result.table.observed_mean.isna().equals(never)
    assert MEANS[result.best_index] <= MEANS.min() + 0.2


@pytest.mark.parametrize(("place", "lead"), [(29, 2.0), (470, 1.5), (880, 40.0)])
def test_a_lone_winner_is_found(place, lead):
    means = np.where(np.arange(900) == place, -lead, MEANS)
    model = rs.vectorized(lambda a, b, rng: rng.normal(means[30 * a + b]))
    assert select(model).best_index == place


@pytest.mark.filterwarnings("ignore:The stated risk may be too low")
def test_a_rare_loss_that_others_have_shown_is_allowed_for():
    @rs.vectorized
    def cost(a, b, rng):
        return rng.normal(true(a, b), 0.1) + 10 * (rng.random(len(a)) < 0.03)

    guarded, trusting = select(cost), select(cost, assume_normal=True)
    assert guarded.table.replications[guarded.best_index] >= 30
    assert guarded.replications > trusting.replications
    assert MEANS[guarded.best_index] <= MEANS.min() + 0.2


@pytest.mark.parametrize("noise", [0, 1e8])
@pytest.mark.filterwarnings("ignore:.*never varied")
def test_huge_penalties_do_not_spoil_it(noise):
    @rs.vectorized
    def cost(a, b, rng):
        return np.where(a + b > 33, rng.normal(1e9, noise, len(a)), rng.normal(true(a, b)))

    result = select(cost, max_replications=9000)
    assert result.guaranteed
    assert MEANS[result.best_index] <= MEANS.min() + 0.2


@pytest.mark.parametrize(
    "options",
    [{"target": 3}, {"variances": 1.0}, {"stop": rs.EOC(0.05)}, {"allocation": "ocba"}],
    ids=lambda options: next(iter(options)),
)
def test_it_goes_with_other_settings(options):
    result = select(max_replications=9000, **options)
    assert result.guaranteed
    assert MEANS[result.selected].max() <= np.sort(MEANS)[len(result.selected) - 1] + 0.2


@pytest.mark.parametrize("limit", ["wait", "late", "a"])
def test_it_finds_the_best_that_meets_a_limit(limit):
    @rs.vectorized
    def model(a, b, rng):
        late = 1.0 * (rng.random(len(a)) < np.where(a > 7, 0.7, 0.05))
        return {"cost": rng.normal(true(a, b)), "wait": rng.normal(a, 2), "late": late}

    bound, tolerance = (0.3, 0.1) if limit == "late" else (7.6, 0.5)
    constraint = rs.Constraint(limit, at_most=bound, tolerance=tolerance)
    result = select(model, objective="cost", constraints=[constraint], max_replications=8000)
    assert result.guaranteed
    assert result.best["a"] <= 7
    assert MEANS[result.best_index] <= MEANS[TABLE.a <= 7].min() + 0.2
    assert "learned from the columns" in str(result)


@pytest.mark.filterwarnings("ignore:Some alternatives differ only")
def test_an_objective_that_is_a_column_falls_back():
    model = rs.vectorized(lambda a, rng: {"wait": rng.normal(-a)})
    constraint = rs.Constraint("wait", at_most=-4.4, tolerance=0.4)
    with pytest.warns(UserWarning, match="not learned"):
        result = select(model, TABLE[::5], objective="a", constraints=[constraint])
    assert result.best["a"] == 5


def test_a_relative_delta_is_free_of_the_units():
    runs = [
        select(
            rs.vectorized(lambda a, b, rng, unit=unit: unit * rng.normal(20 + true(a, b))),
            stop=rs.PGS(0.01, relative=True),
        )
        for unit in (1, 1024)
    ]
    assert runs[0].table.replications.equals(runs[1].table.replications)
    assert MEANS[runs[0].best_index] <= MEANS.min() + 0.2


def test_a_budget_need_only_cover_its_own_first_stage():
    assert select(stop=rs.Budget(1300)).replications == 1300
    with pytest.raises(rs.InputError, match="first stage, which takes 1,140"):
        select(stop=rs.Budget(1000))


def test_without_columns_it_still_shares_the_noise_and_the_spread():
    means = np.random.default_rng(0).normal(0, 3, 900)
    result = select(lambda name, rng: rng.normal(means[int(name)]), list(map(str, range(900))))
    assert "as no column is usable" in str(result)
    assert result.replications < 4500
    assert means[result.best_index] <= means.min() + 0.2


def test_with_few_alternatives_it_falls_back():
    with pytest.warns(UserWarning, match="not learned, as it takes at least 100"):
        result = select(table=TABLE[300:390])
    assert result.table.equals(select(table=TABLE[300:390], prior="reference").table)


def test_outputs_that_hardly_vary_get_the_usual_first_stage():
    model = rs.vectorized(lambda a, b, rng: -1.0 * (rng.random(len(a)) < 0.5 * (a + b == 0)))
    with pytest.warns(UserWarning, match="not learned, as only . alternatives varied"):
        result = select(model)
    assert result.best_index == 0
    assert result.table.replications.min() >= 10
    with pytest.raises(rs.InputError, match=r"Too few outputs varied.*A budget of 2,000"):
        select(model, stop=rs.Budget(2000))


def test_which_columns_are_used():
    i = np.arange(120)
    frame = pd.DataFrame(
        {
            "designId": i[::-1],
            "label": [f"plan {j}" for j in i],
            "price": np.exp(i / 3),
            "gaps": pd.array([None if j % 7 == 0 else j % 5 for j in i], dtype="Int64"),
            "rule": np.where(i % 4, "fifo", None),
            "express": i % 2 == 0,
            "size": pd.Categorical.from_codes(i % 3, ["S", "M", "L"], ordered=True),
            "same": 1,
            "lists": [[j] for j in i],
        }
    )
    found = predictors_for(rs.Learned(), Alternatives.of(frame))
    assert found.names == ("price", "gaps", "rule", "express", "size")
    assert found.categorical.tolist() == [False, False, True, False, False]
    np.testing.assert_array_equal(
        found.values[[0, 2]], [[0, np.nan, np.nan, 1, 0], [2, 2, 0, 1, 2]]
    )
    assert predictors_for(rs.Learned("designId"), Alternatives.of(frame)).names == ("designId",)
    for name, why in (("label", "Nothing can be learned"), ("prize", "no column 'prize'")):
        with pytest.raises(rs.InputError, match=why):
            predictors_for(rs.Learned([name]), Alternatives.of(frame))
    plan = dataclasses.make_dataclass("Plan", ["s", "S"])
    plans = Alternatives.of([plan(j % 9, j) for j in range(50)])
    assert predictors_for(rs.Learned(), plans).names == ("s", "S")


def test_it_learns_from_categories_and_gaps():
    rng = np.random.default_rng(0)
    kind, x = rng.integers(6, size=900), np.where(rng.random(900) < 0.2, np.nan, rng.random(900))
    means = np.array([3, 0, 5, 1, 8, 2])[kind] + np.nan_to_num(4 * x, nan=6)
    table = pd.DataFrame({"id": range(900), "kind": np.array(list("uvwxyz"))[kind], "x": x})
    result = select(rs.vectorized(lambda id, rng: rng.normal(means[id])), table)
    assert (result.table.predicted_mean - means).std() < 0.4


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(1) or function(*given))
    return calls


def test_resuming_gives_the_same_result_without_the_earlier_fits(tmp_path, monkeypatch):
    fits = counted(monkeypatch, pattern, "fit")
    with threadpool_limits(4):
        whole = select(one_by_one, stop=rs.PGS(0.1))
    assert len(fits) > 4
    select(one_by_one, stop=rs.PGS(0.1), run_dir=tmp_path, max_replications=whole.replications - 40)
    (tmp_path / "result.json").unlink()
    assert "learned from the columns" in str(rs.load(tmp_path))
    fits.clear()
    assert_same(select(one_by_one, stop=rs.PGS(0.1), run_dir=tmp_path), whole)
    assert len(fits) <= 2
    with pytest.raises(rs.InputError, match="simulate_all=True, not a prior that is not learned"):
        select(one_by_one, run_dir=tmp_path, prior="reference")


def test_a_copy_that_guesses_fits_nothing(monkeypatch):
    predictors = predictors_for(rs.Learned(), Alternatives.of(TABLE))
    study = StudyCore(Settings(k=900, predictors=predictors, **OPTIONS | {"prior": rs.Learned()}))
    assert not guess._can_suppose(study.decisions)
    first, rng = study.rounds[0], np.random.default_rng(0)
    synthetic.fill(first, rng.normal(MEANS[first.rows(0, first.size)[0]]))
    study.advance()
    fits = counted(monkeypatch, pattern, "fit"), counted(monkeypatch, trees, "predict")
    twin, at = study.decisions.copy(), np.repeat(np.arange(900), 3)
    outputs = OutputTable.of({"output": rng.normal(MEANS[at])})
    twin.suppose(Replications(Replications.keys_of(at, at * 0), outputs))
    assert twin.would_plan(np.zeros(900, int), 50).sum() == 50
    assert fits == ([], [])


@pytest.mark.usefixtures("ray_cluster")
def test_workers_change_nothing():
    options = {"model": one_by_one, "stop": rs.PGS(0.4)}
    assert_same(select(workers=2, grid="workers", **options), select(**options))


def test_a_large_default_run_names_the_option(capsys):
    for options, named in (({}, True), ({"crn": True}, True), ({"prior": "empirical"}, False)):
        given = {"prior": "reference", "progress": True, "max_replications": 5} | options
        select(lambda x, rng: rng.normal(x), range(1000), **given)
        assert ("--prior learned" in capsys.readouterr().err) == named


def test_the_flags(tmp_path):
    (tmp_path / "model.py").write_text("def simulate(a, rng):\n    return rng.normal(a)\n")
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    run = ["run", tmp_path / "model.py", tmp_path / "t.csv", "--minimize", "--delta", 1]
    run += ["--workers", 0, "--out", tmp_path / "run", "--learn-from", "a", "--no-simulate-all"]
    done = shell(*run, "--prior", "learned")
    assert "never simulated" in done.stdout, done.stderr
    stored = json.loads((tmp_path / "run" / "run.json").read_text())["settings"]["prior"]
    assert stored == {"type": "Learned", "columns": ["a"], "simulate_all": False}


def test_the_trees_are_imported_only_when_used():
    code = "import sys, orchestrator as rs; rs.select, rs.Learned; exit('sklearn' in sys.modules)"
    assert not subprocess.run([sys.executable, "-c", code], check=False).returncode


def slope(odd, k=600, **options):
    """Quiet outputs on a slope. Those of the 30th, the best, are ``odd(replication, rng)``."""
    table, rng = pd.DataFrame({"x": range(k)}), np.random.default_rng(0)
    predictors = predictors_for(rs.Learned(), Alternatives.of(table))

    def sample(i, j):
        return np.where(i == 30, odd(j, rng), rng.normal(-0.02 * i, 0.3))

    more = {"prior": rs.Learned(), "predictors": predictors, "batch_size": 200}
    return synthetic.run(sample, k, rs.PGS(0.2), **more, **options)


def test_a_noisy_best_whose_first_outputs_are_low_earns_more_and_wins():
    def odd(j, rng):
        return np.where(j < 2, -3.0 - 0.1 * j, rng.normal(1.5, 3.0, len(j)))

    default, assumed = slope(odd), slope(odd, assume_normal=True)
    assert (default.selected, default.guaranteed) == ((30,), True)
    assert "takes neighbours to be alike in noise" in default.promise
    assert assumed.selected != (30,)


def test_a_noisy_alternative_is_judged_by_its_own_outputs():
    outcome = slope(lambda j, rng: np.where(j % 2, 2.0, -5.0))
    n = outcome.counts[30]
    assert outcome.columns["mean"][30] == pytest.approx(-1.5, abs=3.5 / n + 1e-9)
    assert outcome.df[30] == n - 1 >= 9


@pytest.mark.parametrize(("k", "fewest"), [(120, 3), (300, 2), (600, 1)])
def test_few_alternatives_get_more_than_one_replication_each(k, fewest):
    assert slope(lambda j, rng: rng.normal(-0.6, 0.3, len(j)), k).counts.min() == fewest
