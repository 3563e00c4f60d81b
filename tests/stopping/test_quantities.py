import json
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

from stopping import Posterior, ToleranceError, eoc, pgs, shortlist
from stopping.numerics import monte_carlo
from stopping.numerics.quantities import METHODS
from stopping.validation import InputError
from tests.stopping import oracle

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CASES = json.loads(Path(__file__).with_name("posteriors.json").read_text())


def ordinary(seed, k=8, df=(2, 4, 9, 50, np.inf)):
    rng = np.random.default_rng(seed)
    return Posterior(rng.normal(size=k), rng.uniform(0.1, 1, k), rng.choice(df, k))


def assert_eoc_close(actual, expected, p):
    assert actual == pytest.approx(expected, rel=1e-6, abs=1e-10 * p.scale.max())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_posteriors(case):
    rows = np.array([[np.inf if x is None else x for x in row] for row in case["rows"]])
    counts = rows[:, 3].astype(int)
    p = Posterior(*np.repeat(rows[:, :3], counts, axis=0).T)
    at = (np.cumsum(counts) - 1)[[expected["row"] for expected in case["expected"]]]
    assert pgs(p, at, case["delta"]) == pytest.approx(
        [x["pgs"] for x in case["expected"]], abs=1e-7
    )
    assert_eoc_close(eoc(p, at), [x["eoc"] for x in case["expected"]], p)


@pytest.mark.parametrize("seed", range(40))
def test_nasty_posteriors_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    p = Posterior(*oracle.nasty(rng, rng.integers(2, 7)))
    delta = rng.choice([0, 10 ** rng.uniform(-8, 1)])
    for i in (p.mean.argmax(), rng.integers(len(p))):
        assert pgs(p, i, delta) == pytest.approx(oracle.pgs(p, i, delta), abs=1e-7)
        assert_eoc_close(eoc(p, i), oracle.eoc(p, i), p)


@pytest.mark.parametrize("k", [2, 39, 40, 41, 300, 6000])
@pytest.mark.parametrize("seed", range(3))
def test_ppcs_sums_to_one(k, seed):
    mean, scale, df = oracle.nasty(np.random.default_rng([k, seed]), k)
    p = Posterior(mean, np.where(scale > 0, scale, 1.0), df)
    assert pgs(p, np.arange(k), 0).sum() == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("unit", [1e-250, 3.7, 1e250])
def test_order_shift_and_unit_change_nothing(unit):
    p, order = ordinary(1, 60), np.random.default_rng(0).permutation(60)
    moved = Posterior((p.mean[order] + 1000) * unit, p.scale[order] * unit, p.df[order])
    assert pgs(moved, range(60), 0.3 * unit) == pytest.approx(pgs(p, order, 0.3), abs=1e-7)
    assert_eoc_close(eoc(moved, range(60)) / unit, eoc(p, order), p)


def test_pgs_rises_with_delta_to_one():
    values = np.array([pgs(ordinary(2), range(8), delta) for delta in (0, 0.1, 1, 5, 50, 1e9)])
    assert (np.diff(values, axis=0) > 0).all()
    assert values[-1] == pytest.approx(1, abs=1e-7)


def test_eoc_is_the_integral_of_the_risk_over_delta():
    p = ordinary(3, df=(5, 9, np.inf))
    area = integrate.quad(lambda delta: 1 - pgs(p, 2, delta), 0, 300, points=[3, 10, 30])[0]
    assert eoc(p, 2) == pytest.approx(area, rel=1e-6)


def test_one_huge_scale_far_away_does_not_blunt_eoc():
    p = Posterior([0, -0.003, -1e12], [1e-3, 1e-3, 1e9])
    assert eoc(p, 0) == pytest.approx(eoc(Posterior([0, -0.003], 1e-3), 0), rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_point_masses_alone_and_a_single_alternative(method):
    p = Posterior([1, 1, 0.5, 0], 0)
    assert pgs(p, range(4), 0, method).tolist() == [1, 1, 0, 0]
    assert pgs(p, range(4), 0.5, method).tolist() == [1, 1, 1, 0]
    assert eoc(p, 0, method) == 0
    assert (pgs(Posterior([3], 1), 0, 0, method), eoc(Posterior([3], 1), 0, method)) == (1, 0)


@pytest.mark.parametrize("seed", range(5))
def test_bounds_lie_on_the_right_side_for_normal_posteriors(seed):
    p, every = ordinary(seed, df=[np.inf]), range(8)
    chances = [pgs(p, every, 1.0, method) for method in ("bonferroni", "slepian", "exact")]
    costs = [eoc(p, every, method) for method in ("exact", "slepian", "bonferroni")]
    assert (np.diff(chances, axis=0) > -1e-7).all()
    assert (np.diff(costs, axis=0) > -1e-7).all()


def test_bounds_follow_the_papers_formulas_with_welchs_approximation():
    p = Posterior([1, 0, 0, 0], [0.3, 0.4, 0.4, 0.4], [4, 9, 9, 9])
    difference = stats.t(0.25**2 / (0.3**4 / 4 + 0.4**4 / 9), loc=-1, scale=0.5)
    assert pgs(p, 0, 0.2, "bonferroni") == pytest.approx(1 - 3 * difference.sf(0.2))
    assert pgs(p, 0, 0.2, "slepian") == pytest.approx(difference.cdf(0.2) ** 3)
    assert eoc(p, 0, "bonferroni") == pytest.approx(3 * integrate.quad(difference.sf, 0, np.inf)[0])
    product = integrate.quad(lambda d: 1 - difference.cdf(d) ** 3, 0, np.inf)[0]
    assert eoc(p, 0, "slepian") == pytest.approx(product)


@pytest.mark.parametrize("k", [6, 3000])
def test_monte_carlo_is_within_its_standard_errors(k):
    p = ordinary(4, k, df=(6, 20, np.inf))
    at = np.argsort(-p.mean)[[2, 0, 1, 0]]
    exact = pgs(p, at, 1.0)
    error = np.sqrt(exact * (1 - exact) / monte_carlo.DRAWS)
    assert (abs(pgs(p, at, 1.0, "monte-carlo") - exact) < 4 * error).all()
    estimate = eoc(p, at[1], "monte-carlo")
    four_errors = monte_carlo.eoc(p, np.random.default_rng(0), stats.norm.cdf(4)) - estimate
    assert abs(estimate - eoc(p, at[1])) < four_errors


def test_positions_keep_their_shape():
    p = ordinary(5)
    assert type(pgs(p, np.int32(1), 0)) is type(eoc(p, 1)) is float
    assert pgs(p, [[0, 1], [1, 7]], 0)[1, 0] == pytest.approx(pgs(p, 1, 0), abs=1e-9)
    assert pgs(p, [], 0).shape == eoc(p, []).shape == (0,)


@pytest.mark.parametrize("i", [-1, 8, 1.0, True, [0, 9], "0", None, [True] * 8])
def test_bad_positions_are_refused(i):
    with pytest.raises(InputError, match="position"):
        pgs(ordinary(0), i, 0.1)


def test_other_bad_arguments_are_refused():
    p = ordinary(0)
    for call, message in [
        (lambda: pgs(p, 0, -0.1), "at least 0"),
        (lambda: pgs(p, 0, np.nan), "finite"),
        (lambda: eoc(p, 0, "quad"), "'slepian'"),
        (lambda: eoc([0, 1], 0), "must be a Posterior"),
        (lambda: shortlist(p, 95), "0.95"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_what_floats_cannot_resolve_is_an_error():
    with pytest.raises(ToleranceError, match="scales differ"):
        pgs(Posterior([0, 0], [1e300, 1e-300]), 0, 0)


@pytest.mark.parametrize("probability", [0.3, 0.9, 0.999])
def test_the_short_list_is_the_smallest_that_suffices(probability):
    p = ordinary(6)
    chance = np.array([oracle.pgs(p, i, 0) for i in range(len(p))])
    chosen = shortlist(p, probability)
    assert list(chosen) == list(np.argsort(-chance)[: len(chosen)])
    assert chance[chosen[:-1]].sum() < probability <= chance[chosen].sum()


def test_short_lists_of_ties():
    assert len(shortlist(Posterior([0] * 4, 1, 9), 0.75)) == 3
    assert shortlist(Posterior([0, 0, 0], [0, 0, 1]), 0.9).tolist() in ([0, 2], [2, 0])
