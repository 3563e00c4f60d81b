"""The learned prior under common random numbers, and how users hear of those."""

import re
import warnings
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
import pytest

import orchestrator as rs
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.predictors import predictors_for
from orchestrator.study.core import StudyCore
from orchestrator.study.settings import Settings
from stopping.beliefs.learning.anchors import Anchors
from stopping.beliefs.learning.kriging import Distances
from stopping.numerics.history import History
from stopping.seed_pool import SeedPool
from tests import synthetic, toys
from tests.random_studies.drawing import uniforms
from tests.toys import assert_same, shell

TABLE = pd.DataFrame(np.indices((20, 20)).reshape(2, -1).T, columns=["a", "b"])


def true(a, b):
    return ((a - 7.3) ** 2 + (b - 12.6) ** 2) / 20


MEANS = true(TABLE.a, TABLE.b).to_numpy()


@rs.vectorized
def bowl(a, b, seed):
    """Most luck is shared, and the rest tilts the whole landscape."""
    u = uniforms(seed, 3) - 0.5
    return true(a, b) + 10 * u[:, 0] + 0.3 * (a * u[:, 1] + b * u[:, 2])


def select(model=bowl, table=TABLE, **options):
    asked = {"direction": "minimize", "stop": rs.PGS(0.1), "prior": "learned", "crn": True}
    return toys.select(model, table, **asked | options)


@pytest.mark.parametrize("simulate_all", [True, False])
def test_it_needs_far_fewer_replications_and_counts_the_anchors_among_them(simulate_all):
    calls, prior = [], rs.Learned(simulate_all=simulate_all)
    counted = rs.vectorized(lambda a, b, seed: calls.append(len(a)) or bowl(a, b, seed))
    result = select(counted, prior=prior, audit=False)
    assert result.guaranteed
    assert MEANS[result.best_index] <= MEANS.min() + 0.1
    assert sum(calls) == result.replications + result.discarded
    assert result.replications < select(prior=prior, crn=False).replications / 10
    assert (result.table["replications"] > 0).all() == simulate_all
    assert result.table["stderr"].min() > 0.1  # the shared luck is in every mean
    assert (result.worst_case, result.notes) == (None, ())


def test_first_replications_meet_many_seeds_and_long_runs_meet_the_same():
    pool, at = SeedPool(100), np.arange(400)
    assert max(Counter(pool.seed_of(at, 0 * at).tolist()).values()) < 15
    for i in (0, 7):
        assert sorted(pool.seed_of(np.full(130, i), np.arange(130))) == list(range(130))
    assert pool.seed_of(at[:4], at[:4]).tolist() == [0, 90, 32, 59]  # stored runs rely on it


def test_the_errors_of_differences_from_the_leader_are_as_stated():
    """Luck that tilts the landscape is the same for neighbours, so no held-out check shows it."""
    z, x = [], TABLE.to_numpy() - 10.0
    predictors = predictors_for(rs.Learned(), Alternatives.of(TABLE))
    for seed in range(25):
        tilts, pool = np.random.default_rng(seed).normal(0, 0.3, (5000, 2)), SeedPool(100)
        asked = {"direction": "minimize", "stop": rs.Budget(2500), "crn": True, "seed": seed}
        options = {"prior": rs.Learned(), "predictors": predictors, "seed_pool": 100}
        study = StudyCore(Settings(k=400, batch_size=200, **asked, **options))
        while not study.done:
            i, j = study.rounds[0].rows(0, study.rounds[0].size)
            synthetic.fill(study.rounds[0], MEANS[i] + (x[i] * tilts[pool.seed_of(i, j)]).sum(1))
            study.advance()
        p = study.decisions._situation(0).posterior
        leader, *rivals = np.argsort(-p.mean)[:30]
        miss = (p.mean + MEANS)[rivals] - (p.mean + MEANS)[leader]
        z.append(miss / np.hypot(p.scale[rivals], p.scale[leader]))
    assert 0.3 < np.mean(np.square(z)) < 1.4


def test_weights_interpolate_between_the_known():
    table = Alternatives.of(pd.DataFrame({"x": np.arange(101.0)}))
    distances = Distances(predictors_for(rs.Learned(), table), np.ones(101))
    weights, nearest = distances.weights(slice(None), np.array([20, 60, 80]))
    wanted = [np.interp(np.arange(101), [20, 60, 80], row) for row in np.eye(3)]
    assert pytest.approx(np.array(wanted), abs=1e-5) == weights.T
    assert nearest[70] == pytest.approx(nearest[10])


def test_anchors_learn_which_columns_the_luck_depends_on():
    """Here it depends on a alone, though each anchor's b is far from that of most that share it."""
    a, rng = TABLE.a.to_numpy() // 10, np.random.default_rng(0)
    table = Alternatives.of(pd.DataFrame({"a": a, "b": TABLE.b}))
    outputs, luck, everyone = History(400), rng.normal(size=(2, 20)), np.arange(400)
    outputs.add(everyone, np.full(400, 20), luck[a].ravel())
    at, predictors = np.array([0, 399]), predictors_for(rs.Learned(), table)
    weights = Anchors.of(at, predictors, outputs, SeedPool()).weights
    assert weights == pytest.approx(np.eye(2)[a], abs=0.05)


def test_it_takes_limits_and_the_best_m():
    both = rs.vectorized(
        lambda a, b, seed: {"y": bowl(a, b, seed), "z": a + uniforms(seed, 5)[:, 4]}
    )
    limit = rs.Constraint("z", at_least=11, tolerance=0.2)
    result = select(both, objective="y", constraints=[limit])
    assert (result.best["a"], result.guaranteed) == (11, True)
    assert MEANS[result.best_index] <= MEANS[TABLE.a >= 11].min() + 0.1
    three = select(target=3).selected
    assert MEANS[three].max() <= np.delete(MEANS, three).min() + 0.1


def test_a_resumed_run_is_the_unbroken_one_and_keeps_its_seeds_when_rows_change(tmp_path):
    def spy(a, b, seed):
        return {"y": bowl(a, b, seed), "seed_met": seed * 1.0}

    ask = partial(select, rs.vectorized(spy), objective="y")
    table = pd.DataFrame(np.indices((30, 30)).reshape(2, -1).T, columns=["a", "b"])
    whole = ask(table)
    ask(table, run_dir=tmp_path, max_replications=whole.replications - 100)
    assert_same(ask(table, run_dir=tmp_path), whole)
    fewer = table.iloc[:100:-1].query("b > 5")
    again = ask(fewer, run_dir=tmp_path, stop=rs.PGS(0.05))
    assert true(**again.best) <= MEANS.min() + 0.05
    assert again.replications < 2 * whole.replications
    met = [set(rows) for _, rows in rs.outputs(tmp_path).groupby("alternative")["seed_met"]]
    assert set.union(*met) == max(met, key=len)


def test_a_failed_replication_can_be_run_again(tmp_path):
    source = (
        "def simulate(a, seed):\n    if a == 7:\n        raise ValueError(seed)\n    return seed\n"
    )
    (tmp_path / "model.py").write_text(source)
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    words = "run", tmp_path / "model.py", tmp_path / "t.csv", "--minimize", "--delta", 1, "--crn"
    said = shell(
        *words, "--prior", "learned", "--workers", 0, "--seed", 1, "--out", tmp_path / "run"
    ).stderr
    seed = re.search(r"ValueError: (\d+)", said)[1]
    assert f"ValueError: {seed}" in shell("rerun", tmp_path / "run", 140, 0).stderr
    number = int(
        re.search(r"alternatives, 140, (\d+), seed=1, crn=True", " ".join(said.split()))[1]
    )
    assert rs.rerun(lambda a, seed: seed, TABLE, 140, number, seed=1, crn=True) == int(seed)


def test_a_loss_that_is_rarer_than_one_seed_in_fifty_has_time_to_show():
    @rs.vectorized
    def gamble(x, seed):
        u = uniforms(seed, 2)
        return 3 * u[:, 0] + (x > 60) * (0.3 - 50 * (u[:, 1] < 0.012))

    table = pd.DataFrame({"x": range(120)})
    ask = partial(
        select, gamble, table, direction="maximize", max_replications=3_000, batch_size=100
    )
    with warnings.catch_warnings(action="ignore"):
        wrong = sum((one := ask(seed=seed)).guaranteed and one.best["x"] > 60 for seed in range(30))
    assert wrong <= 3  # 300 seeds miss it 2.7% of the time, and 100 seeds 30%


def test_a_column_as_the_objective_needs_no_anchor():
    limit = rs.Constraint("z", at_least=11, tolerance=0.2)
    model = rs.vectorized(lambda a, seed: {"z": a + uniforms(seed, 1)[:, 0]})
    with pytest.warns(UserWarning, match="The prior was not learned"):
        result = select(model, objective="a", constraints=[limit])
    assert (result.best["a"], result.guaranteed) == (11, True)


def test_too_few_alternatives_are_simply_paired():
    with pytest.warns(UserWarning, match="The prior was not learned"):
        few = select(table=TABLE.iloc[100:180])
    assert_same(few, select(table=TABLE.iloc[100:180], prior="reference"))


def out_of_step(mu, rng):
    return mu + rng.normal(size=11)[int(10 * mu)]


@pytest.mark.parametrize("stop", [rs.PGS(0.1), rs.Envelope(0.2)], ids=str)
def test_a_note_says_when_the_draws_are_out_of_step(stop):
    with pytest.warns(UserWarning, match=r"gained nothing.*out of step.*rng\.spawn"):
        toys.select(out_of_step, stop=stop, crn=True)
    half = lambda mu, rng: rng.normal() + out_of_step(mu, rng)  # noqa: E731
    assert not toys.select(half, stop=stop, crn=True).notes
    assert not toys.select(out_of_step, stop=stop).notes


def test_the_learned_prior_says_so_too():
    unshared = rs.vectorized(
        lambda a, b, seed: true(a, b) + uniforms(seed + 20 * a + b, 1)[:, 0] * 3
    )
    with pytest.warns(UserWarning, match="gained nothing"):
        select(unshared, stop=rs.PGS(0.05))


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({}, True),
        ({"max_replications": 5_000}, False),
        ({"crn": True}, False),
        ({"prior": "empirical"}, False),
        ({"progress": False}, False),
    ],
    ids=str,
)
def test_a_long_run_without_them_is_told_once_that_they_exist(options, told, capsys):
    model = rs.vectorized(lambda x, seed: uniforms(seed + x, 1)[:, 0])
    given = {"stop": rs.Budget(400_000), "batch_size": 5_000, "progress": True} | options
    toys.select(model, [1, 2], **given)
    assert capsys.readouterr().err.count("crn=True (--crn) gives") == told
