import pickle

import numpy as np
import pytest
from scipy import stats

import orchestrator as rs
from orchestrator.allocation import NAMES
from tests.toys import MEANS, assert_same, select


@pytest.mark.parametrize("level", [20, -20])
@pytest.mark.parametrize("direction", ["maximize", "minimize"])
def test_the_value_is_a_close_lower_bound_on_the_posterior_probability(level, direction):
    rng, share = np.random.default_rng(3), 0.04
    data = rng.normal(level, 2, (4, 30))
    stop = rs.PGS(share, 0.001, relative=True)
    result = rs.analyze(dict(enumerate(data)), direction=direction, stop=stop, assume_normal=True)
    means = data.mean(1) + stats.sem(data, 1) * rng.standard_t(29, (200_000, 4))
    best = means.max(1) if direction == "maximize" else means.min(1)
    good = (np.abs(means[:, result.best_index] - best) <= share * np.abs(best)).mean()
    assert good - 0.06 < result.value < good
    assert "within 4% of the best" in str(result)


@pytest.mark.parametrize(("level", "divisor"), [(20, 1), (-20, 1.05)])
def test_delta_is_the_share_of_a_lower_limit_whose_risk_is_counted(level, divisor):
    data = dict(enumerate(np.random.default_rng(3).normal(level, 2, (4, 30))))
    leader = max(data.values(), key=np.mean)
    size = abs(leader.mean()) - stats.t.ppf(0.999, 29) * stats.sem(leader)
    options = {"direction": "maximize", "assume_normal": True}
    absolute = rs.analyze(data, stop=rs.PGS(0.05 * size / divisor), **options)
    relative = rs.analyze(data, stop=rs.PGS(0.05, relative=True), **options)
    assert relative.value == pytest.approx(absolute.value - 0.001)


@pytest.mark.parametrize("options", [{"crn": True}, *({"allocation": name} for name in NAMES)])
def test_the_unit_of_the_outputs_does_not_matter(options):
    def run(unit):
        def model(mu, rng):
            return unit * (10 + mu + rng.normal(size=11)[int(10 * mu)])

        return select(model, stop=rs.PGS(0.03, relative=True), **options)

    small, large = run(2.0**-20), run(2.0**20)
    assert small.guaranteed
    assert small.table["replications"].tolist() == large.table["replications"].tolist()


def test_a_best_mean_that_may_be_zero_is_refused():
    stop = rs.PGS(0.02, relative=True)
    with pytest.raises(rs.InputError, match="best mean may be zero"):
        select(alternatives=[{"mu": 0}, {"mu": -3}], stop=stop)
    with pytest.raises(rs.InputError, match="best mean may be zero"):
        rs.analyze({"a": [-1, 0, 2], "b": [-5, -6, -7]}, direction="maximize", stop=stop)
    assert select(alternatives=[{"mu": 0.6}, {"mu": -3}], stop=stop).guaranteed


def test_it_resumes_and_pickles(tmp_path):
    stop = rs.PGS(0.2, relative=True)
    assert not select(stop=stop, max_replications=70, run_dir=tmp_path).guaranteed
    assert_same(select(stop=stop, run_dir=tmp_path), select(stop=stop))
    study = rs.Study(MEANS, direction="maximize", stop=stop)
    assert pickle.loads(pickle.dumps(study)).ask() == study.ask()


@pytest.mark.filterwarnings("ignore:.*never varied")
def test_a_constant_leader_is_not_taken_to_be_near_zero():
    def model(noisy, rng):
        return rng.normal(60, 20) if noisy else 1.0

    options = {"direction": "minimize", "seed": 1, "workers": 0, "progress": False}
    result = rs.select(model, [False, True], stop=rs.PGS(0.1, relative=True), **options)
    assert (result.best, result.guaranteed) == (False, True)


@pytest.mark.parametrize("stop", [rs.PGS(0.1, relative=True), rs.Precision(0.1, relative=True)])
def test_a_mean_that_is_zero_but_for_rounding_is_refused_in_time(stop):
    def model(scale, rng):
        return (0.1 + 0.2 - 0.3) + scale * rng.exponential()

    options = {"direction": "minimize", "seed": 1, "workers": 0, "progress": False}
    with pytest.raises(rs.InputError, match="may be zero"):
        rs.select(model, [0, 1], stop=stop, batch_size=500, max_replications=50_000, **options)
