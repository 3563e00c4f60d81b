"""Each prior's posterior: its means and scales, and through pPGS its degrees of freedom."""

import math

import numpy as np
import pytest
from scipy import optimize, special

import orchestrator as rs
from tests import papers
from tests.constants import formulas
from tests.constants.formulas import MEANS, SDS, Marginals, N
from tests.stopping import oracle

GUESS, WEIGHT = np.array([2.0, 0.0, 1.0, -1.0, 3.0]), np.array([3.0, 0.5, 10.0, 1.0, 4.0])


def assert_posterior(wanted, sds=SDS, n=N, **options):
    table = papers.analyze(MEANS, sds, n, rs.PGS(0.2), **options).table
    assert table["mean"].to_numpy() == pytest.approx(wanted.mean)
    assert table["stderr"].to_numpy() == pytest.approx(wanted.scale)
    assert table["pgs"][1] == pytest.approx(oracle.pgs(wanted, 1, 0.2), abs=1e-7)


def one_output_at_a_time(mean, weight, shape, rate, outputs):
    """The normal-gamma posterior's mean, scale and df (DeGroot 1970), without its summed form."""
    for x in outputs:
        rate += weight / (weight + 1) * (x - mean) ** 2 / 2
        shape += 0.5 if weight else 0  # under a flat prior the first output only places the mean
        mean, weight = (weight * mean + x) / (weight + 1), weight + 1
    return mean, math.sqrt(rate / (shape * weight)), 2 * shape


def normal_gamma(guess, weight, shape, rate, sds=SDS, n=N):
    rows = [
        one_output_at_a_time(*prior, papers.sample([mean], sd, count)[0])
        for mean, sd, count, *prior in np.broadcast(MEANS, sds, n, guess, weight, shape, rate)
    ]
    return Marginals(**dict(zip(("mean", "scale", "df"), np.transpose(rows), strict=True)))


@pytest.mark.parametrize("known", [False, True])
def test_the_reference_prior(known):
    wanted = formulas.reference(MEANS, 2 * SDS if known else SDS, N, known=known)
    assert_posterior(wanted, **formulas.variances(2 * SDS, known))


def test_outputs_that_have_not_varied_borrow_the_pooled_variance():
    sds = SDS * [1, 0, 1, 1, 0]
    pooled = math.sqrt((N - 1) @ sds**2 / (N - 1).sum())
    assert_posterior(formulas.reference(MEANS, np.where(sds > 0, sds, pooled), N), sds)


@pytest.mark.parametrize(
    ("weight", "shape", "rate"), [(WEIGHT, 2.5, 4.0), (WEIGHT, 0.0, 0.0), (0.0, 2.5, 4.0)]
)
def test_normal_gamma(weight, shape, rate):
    prior = rs.NormalGamma(mean=GUESS, weight=weight, shape=shape, rate=rate)
    assert_posterior(normal_gamma(GUESS, weight, shape, rate), prior=prior)


def test_normal_gamma_adds_precisions_if_variances_are_known():
    before, data = WEIGHT / SDS**2, N / SDS**2
    mean, df = (before * GUESS + data * MEANS) / (before + data), np.full(5, np.inf)
    wanted = Marginals(mean=mean, scale=(before + data) ** -0.5, df=df)
    assert_posterior(wanted, prior=rs.NormalGamma(mean=GUESS, weight=WEIGHT), variances=SDS**2)


@pytest.mark.parametrize(("sds", "floored"), [(SDS**2, False), (SDS**0.1, True)])
def test_the_empirical_prior_matches_two_moments_of_the_log_variances(sds, floored):
    half = (N - 1) / 2
    logs = np.log(sds**2) - special.digamma(half) + np.log(half)
    noise = special.polygamma(1, half).mean()
    spread, floor = logs.var(ddof=1) - noise, noise * math.sqrt(2 / (len(N) - 1))
    assert (spread < floor) == floored
    shape = optimize.brentq(lambda a: special.polygamma(1, a) - max(spread, floor), 0.01, 99)
    rate = math.exp(logs.mean() + special.digamma(shape))
    assert_posterior(normal_gamma(0.0, 0.0, shape, rate, sds), sds, prior="empirical")
