import math

import numpy as np
import pytest
from scipy import stats

import orchestrator as rs
from benchmarks import intervals
from tests.toys import assert_same, select

DATA = {
    name: np.random.default_rng(j).normal(10 + j, 1 + j, 40 + 5 * j) for j, name in enumerate("abc")
}


def analyze(stop, data=DATA, **options):
    return rs.analyze(data, direction="minimize", stop=stop, **options)


def own(mu, rng):
    common, *rest = rng.normal(size=12)
    return {"y": 5 + mu + 3 * common + rest[int(10 * mu)], "z": rest[0]}


def test_the_intervals_are_bonferronis():
    table = analyze(rs.Precision(2, 0.1)).table
    for row, outputs in zip(table.itertuples(), DATA.values(), strict=True):
        expected = stats.ttest_1samp(outputs, 0).confidence_interval(1 - 0.1 / 3)
        assert (row.low, row.high) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("relative", [False, True])
def test_the_rule_is_met_where_the_interval_has_four_outputs_to_spare(relative):
    outputs = DATA["a"]
    half = stats.t.ppf(0.975, 39) * stats.sem(outputs)
    edge = half * math.sqrt(40 / 36) / (outputs.mean() - half if relative else 1)
    for factor in (0.999, 1.001):
        result = analyze(rs.Precision(factor * edge, relative=relative), {"a": outputs})
        assert result.guaranteed == (factor > 1) == (result.table["next"][0] == 0)


def test_an_analysis_says_how_many_are_needed_in_all():
    table = analyze(rs.Precision(0.1)).table
    needed = [(stats.norm.ppf(1 - 0.025 / 3) * y.std(ddof=1) / 0.1) ** 2 for y in DATA.values()]
    assert (table["replications"] + table["next"]).tolist() == pytest.approx(needed, abs=10)


@pytest.mark.parametrize("crn", [True, False])
def test_the_comparison_is_as_narrow_as_was_asked(crn, tmp_path):
    stop = rs.Precision(0.6 if crn else 1.5, baseline="mu=0.4")
    result = select(own, stop=stop, objective="y", crn=crn, run_dir=tmp_path)
    found = rs.load(tmp_path).compare().query("output == 'y'")
    assert result.guaranteed
    assert 0.4 not in found["alternative"].tolist()
    assert 0.8 < ((found["high"] - found["low"]) / 2).max() / stop.half_width <= 1


def test_one_alternative_is_simulated_and_resumes(tmp_path):
    options = {"alternatives": [{"mu": 3}], "stop": rs.Precision(0.05, relative=True)}
    assert not select(max_replications=50, run_dir=tmp_path, **options).guaranteed
    result = select(run_dir=tmp_path, **options)
    assert_same(result, select(**options))
    assert "every mean is estimated to within 5%" in str(result)
    assert result.replications == pytest.approx((1.96 * 1.05 / 0.15) ** 2, rel=0.3)


def test_a_quiet_alternative_borrows_the_tail_of_its_peers():
    rng = np.random.default_rng(1)
    data = {j: rng.normal(0, 0.1, 40) + 9 * (np.arange(40) < j) for j in range(3)}
    stop = rs.Precision(0.1)
    assert analyze(stop, data, assume_normal=True).table["next"][0] == 0
    for direction in ("minimize", "maximize"):
        assert rs.analyze(data, direction=direction, stop=stop).table["next"][0] > 40


def test_a_share_of_a_mean_that_may_be_zero_is_refused():
    with pytest.raises(rs.InputError, match="alternative 0 may be zero"):
        select(stop=rs.Precision(0.1, relative=True))
    with pytest.raises(rs.InputError, match="must be below 1"):
        rs.Precision(5, relative=True)


def test_coverage():
    runs, stop = 150, rs.Precision(0.35, alpha=0.3, baseline=0)
    missed = sum(intervals.precise(seed, [0, 1], stop, crn=True, n0=25)[0] for seed in range(runs))
    assert missed <= 0.3 * runs + 3 * math.sqrt(0.21 * runs)


@pytest.mark.parametrize("unit", [1, -100])
def test_the_interval_of_a_chance_covers_in_any_units(unit):
    """The coverage is summed over every count of events, in 100 outputs of which some vary."""
    counts, chances = np.arange(1, 100), np.linspace(0.04, 0.96, 47)[:, None]
    missed = []
    for assume in (False, True):
        data = ({"a": unit * 1.0 * (np.arange(100) < ones)} for ones in counts)
        rows = [analyze(rs.Precision(1), one, assume_normal=assume).table for one in data]
        low, high = np.sort([row[["low", "high"]].iloc[0] / unit for row in rows]).T
        outside = (chances < low) | (chances > high)
        missed.append((stats.binom.pmf(counts, 100, chances) * outside).sum(axis=1))
    assert missed[0].mean() < 0.05 < missed[1].mean()
    assert missed[0].max() < missed[1].max()


def test_the_interval_of_a_quiet_sample_allows_for_the_loss_that_others_show():
    data = {name: np.random.default_rng(j).normal(size=80) for j, name in enumerate("ab")}
    data["b"][::20] += 100
    rate = stats.beta.ppf(1 - 0.05 / 4, 1, 80)  # Clopper and Pearson's limit, after no event
    assert analyze(rs.Precision(3), data).table["high"][0] > 0.75 * 100 * rate


@pytest.mark.filterwarnings("ignore:.*never varied")
def test_it_searches_for_an_event_before_it_says_that_nothing_varies():
    result = select(lambda p, rng: rng.random() < p, [0.002, 0.004], stop=rs.Precision(0.05))
    assert result.guaranteed


@pytest.mark.parametrize("crn", [False, True, "plug-in", "marginal"])
def test_a_difference_from_the_baseline_allows_for_that_loss_too(crn):
    data = {name: np.random.default_rng(j).normal(size=80) for j, name in enumerate("abc")}
    data["c"][::40] += 100
    rate = stats.beta.ppf(1 - 0.05 / 4, 1, 80)
    table = analyze(rs.Precision(3, baseline="a"), data, crn=crn).table
    assert table["high"][1] - table["difference"][1] > 0.5 * 100 * rate
