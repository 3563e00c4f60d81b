import numpy as np
import pytest
from scipy import stats

from stopping import Posterior
from stopping.goals.cuts import bound
from stopping.targets import Ranks, Target

MEAN = np.array([0.0, 3.0, 1.5, -1.0, 4.5, 1.2])
SCALE = np.array([0.5, 0.8, 1e-4, 1.5, 0.3, 0.0])
DF = np.array([4, 9, 3, 5, 200, 9])


@pytest.mark.parametrize("delta", [0.0, 0.4, None])
@pytest.mark.parametrize("given", [1, 2, 3, "median", "ranking", Ranks([1, 2], ordered=True)])
def test_the_bound_is_above_the_simulated_risk_and_tight_for_the_best_m(given, delta):
    target = Target.of(given, 6)
    draws = MEAN + SCALE * np.random.default_rng(1).standard_t(DF, (60_000, 6))
    earlier, later = np.argsort(-MEAN)[np.array(target.pairs(100))]
    worst = (draws[:, later] - draws[:, earlier]).max(axis=1)
    risks = np.maximum(worst, 0) if delta is None else worst > delta
    error = 4 * risks.std() / np.sqrt(len(risks))
    value = bound(Posterior(MEAN, SCALE, DF), target, delta)
    assert value >= risks.mean() - error
    if isinstance(given, int):
        assert value <= 1.02 * (risks.mean() + error)


@pytest.mark.parametrize("unit", [1e-100, 1.0, 1e100])
@pytest.mark.parametrize("z", [0.0, 1.6, 5.0])
def test_two_normals_in_any_unit(z, unit):
    posterior = Posterior(unit * np.array([7, 7 + 5 * z]), unit * np.array([3, 4]))
    chance, loss = stats.norm.sf(z), 5 * unit * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    assert chance <= bound(posterior, Target.of(1, 2), 0.0) <= 1.02 * chance
    assert loss <= bound(posterior, Target.of(1, 2), None) <= 1.02 * loss


@pytest.mark.parametrize("delta", [0.0, 1.0, None])
def test_tied_point_masses_carry_no_risk(delta):
    assert bound(Posterior([2, 1, 1, 0], 0.0), Target.of(2, 4), delta, 0.05) < 1e-3


def test_it_gives_up_only_above_the_threshold():
    posterior, target = Posterior(MEAN, SCALE, DF), Target.of("ranking", 6)
    value = bound(posterior, target, 0.4)
    assert bound(posterior, target, 0.4, 0.9 * value) == np.inf
    assert bound(posterior, target, 0.4, 1.05 * value) == pytest.approx(value, rel=0.03)
