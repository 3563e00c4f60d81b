import numpy as np
import pytest
from scipy import integrate, special, stats

from stopping.numerics import student
from stopping.numerics.tail import Tail, loss_reach, reach

DFS = [2, 2.7, 9, 29.9, 30, 412.5, 1e7, np.inf]


@pytest.mark.parametrize("size", [20, 10_000])
def test_log_cdf_matches_scipy_in_both_tails_for_any_df(size):
    rng = np.random.default_rng(0)
    z, df = np.sinh(rng.uniform(-4, 4, size)), 1.5 / rng.random(size) ** 3
    tail = special.stdtr(df, -np.abs(z))
    expected = np.where(z > 0, np.log1p(-tail), np.log(tail))
    np.testing.assert_allclose(student.log_cdf(z, df), expected, rtol=2e-10)


def test_log_cdf_does_not_underflow():
    z = np.array([-40.0, -1e3, -1e8])
    np.testing.assert_allclose(student.log_cdf(z, np.inf), special.log_ndtr(z), rtol=1e-12)
    assert student.log_cdf(np.inf, 9) == 0


@pytest.mark.parametrize("df", DFS)
def test_log_pdf_matches_scipy(df):
    z = np.array([-30, -1, 0, 4.0])
    np.testing.assert_allclose(student.log_pdf(z, df), stats.t.logpdf(z, df), rtol=1e-8)


@pytest.mark.parametrize("df", DFS)
@pytest.mark.parametrize("z", [-3.0, 0.0, 2.0, 29.0, 31.0])
def test_log_loss_is_the_integral_of_the_tail(df, z):
    area = integrate.quad(lambda t: special.stdtr(df, -t), z, np.inf, epsabs=0, epsrel=1e-10)[0]
    assert student.log_loss(z, df) == pytest.approx(np.log(area), abs=1e-7)


def test_log_loss_far_out_follows_the_asymptotes():
    assert student.log_loss(1e4, np.inf) == pytest.approx(stats.norm.logpdf(1e4) - np.log(1e8))
    assert student.log_loss(1e100, 2) == pytest.approx(np.log(0.5e-100))


def test_welch():
    assert student.welch(3, 5, 4, 7) == pytest.approx((5, 625 / (81 / 5 + 256 / 7)))
    assert student.welch(1e-200, 4, 1e-200, 4)[1] == pytest.approx(8)
    assert student.welch(2, 6, 0, 3) == (2, 6)
    assert student.welch(1, np.inf, 1, np.inf)[1] == student.welch(0, 3, 0, 3)[1] == np.inf


def test_the_rough_table_is_within_one_percent():
    z = np.linspace(-9, 9, 91)[:, None] * np.ones(len(DFS))
    rough = Tail(np.array(DFS), rough=True).log_cdf(z)
    np.testing.assert_allclose(rough, student.log_cdf(z, DFS), rtol=0.01)


@pytest.mark.parametrize("cut", [1e-3, 1e-18])
def test_what_lies_past_a_reach_is_below_the_cut(cut):
    df = np.array(DFS)
    assert (special.stdtr(df, -reach(df, cut)) <= cut).all()
    assert (student.log_loss(loss_reach(df, cut), df) <= np.log(cut)).all()
