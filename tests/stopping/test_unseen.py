"""The charge for an unseen output, against what it stands for."""

import math

import numpy as np
import pytest
from scipy import stats

from stopping.safeguard import unseen
from stopping.safeguard.unseen import Extremes
from tests.states import evidence_of
from tests.stopping.test_skewness import moments_of

EVEN = np.resize([-0.1, 0.1], 10_000)  # noise that has no tail


def scales(table, **options):
    """By default, and with the outputs taken as normal."""
    return [evidence_of(table, assume_normal=a, **options).posterior.scale for a in (False, True)]


def paired(table):
    """The same for the leader's differences from the others, best first."""
    situations = (evidence_of(table, crn=True, assume_normal=a) for a in (False, True))
    return [each.goal.pairs.compare(each).scale for each in situations]


def with_one(size, n=40):
    return np.append(EVEN[: n - 1], size)


def test_the_charge_is_the_move_of_the_mean_by_one_more_output():
    quiet, shown = np.zeros(400), moments_of([with_one(-100, 200)])
    down, up = (unseen.charges(moments_of([quiet]), Extremes.of(shown), up) for up in (False, True))
    assert down == pytest.approx(-np.append(quiet, -100).mean(), rel=0.01)
    assert up < 0.01 * down


def test_normal_noise_explains_as_much_as_its_largest_output_reaches():
    n = 10_000
    shown = Extremes(np.ones(1), np.ones(1), np.full(1, 1e-9), n)
    left = n * unseen.charges(moments_of([EVEN]), shown)
    assert left == pytest.approx(1 - 0.1 * math.sqrt(2 * math.log(n)), rel=0.01)


@pytest.mark.parametrize("shape", [(2, 3), (5, 10), (500, 5), (20, 300)])
def test_normal_samples_are_seldom_charged(shape):
    rng = np.random.default_rng(0)
    draws = (moments_of(rng.normal(size=shape)) for _ in range(100))
    assert np.mean([unseen.charges(each, Extremes.of(each)) > 0 for each in draws]) < 0.1


def test_an_extreme_is_lent_until_many_were_due():
    shown = Extremes.of(moments_of([np.resize(with_one(-100, 20), 2000)]))  # one in 20
    lent = unseen.charges(moments_of([EVEN[:200], EVEN[:400]]), shown)
    assert lent[0] > 0.4
    assert lent[1] == 0


@pytest.mark.parametrize("seed", range(5))
def test_the_largest_extreme_that_is_still_due_is_lent(seed):
    rng = np.random.default_rng(seed)
    size, variance, n = rng.random(30), rng.random(30) / 10, np.geomspace(1, 1e5, 400)
    due = n[:, None] * variance / size**2
    assert Extremes(size, size, variance, 0).lent(size, n) == pytest.approx(
        (size * (due <= 14)).max(1)
    )


def test_jumps_too_frequent_to_stand_out_are_charged_on_their_side():
    events = moments_of([1.0 * (np.arange(10_000) < 2_000)])
    down, up = (unseen.charges(events, Extremes.of(events), up) for up in (False, True))
    assert (down[0], 10_000 * up[0]) == (0, pytest.approx(1 - 2 * 0.2, rel=0.01))


def test_a_widened_scale_gives_the_far_end_of_the_score_interval():
    n, z = 2000, stats.norm.isf(0.005)
    wilson = stats.binomtest(3, n).proportion_ci(0.99, "wilson")
    reach = z * unseen.widened(np.array([math.sqrt(3) / n]), np.array([1 / n]), z)
    assert 3 / n + reach == pytest.approx(wilson.high, rel=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_only_a_loss_of_the_leader_or_a_gain_of_a_rival_is_charged(sign):
    default, assumed = scales([5 + EVEN[:40], 4.99 + EVEN[:40], with_one(sign * 100)])
    assert (default > 10 * assumed)[:2].tolist() == [sign < 0, sign > 0]


def test_a_quiet_leader_has_at_least_the_error_that_it_would_have_with_the_loss():
    default, _ = scales([1 + EVEN[:40], with_one(-100)])
    assert 0.9 < default[0] / stats.sem(np.append(1 + EVEN[:40], -100)) < 1.1


def test_hopeless_alternatives_lend_nothing():
    default, assumed = scales([99 + EVEN[:40], 99 + EVEN[:40], with_one(-100), with_one(100)])
    assert default[:2].tolist() == assumed[:2].tolist()


def test_a_pair_is_lent_the_loss_that_another_has_shown():
    default, assumed = paired([1 + EVEN[:40], 0.9 - EVEN[:40], with_one(30)])
    assert default[0] == pytest.approx(2 * 30 / 40, rel=0.1)
    assert assumed[0] < 0.1


def test_a_shock_that_hit_both_sides_may_next_hit_one():
    default, assumed = paired([1 + with_one(-100), np.append(-EVEN[:39], -100)])
    assert default == pytest.approx(100 / 40, rel=0.1)
    assert assumed < 0.1


@pytest.mark.parametrize(("n", "gap", "doubted"), [(100, 1, True), (400, 1, False), (400, 0, True)])
def test_a_difference_that_never_varied_is_doubted_by_the_range_of_the_outputs(n, gap, doubted):
    default, _ = paired([gap + 40 * EVEN[:n], 40 * EVEN[:n]])
    assert default == pytest.approx(doubted * 2 * 8 / n)


@pytest.mark.parametrize("of", [scales, paired])
def test_it_keeps_to_the_outputs_units(of):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        rows = [rng.lognormal(0, 1.5, rng.integers(3, 40)) * rng.choice([-1, 1]) for _ in range(6)]
        default, assumed = of(rows)
        assert (default >= assumed).all()
        for unit, offset in ((8, 1000), (1e-100, 0), (1e100, 0)):
            moved = of([unit * row + offset for row in rows])[0]
            assert moved / unit == pytest.approx(default, rel=1e-6)
