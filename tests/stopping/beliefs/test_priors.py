import numpy as np
import pytest
from scipy import stats

from stopping.beliefs.priors import Empirical, NormalGamma, Reference
from stopping.numerics import borrowing
from stopping.numerics.moments import Moments
from stopping.rules.budget import Budget
from stopping.rules.pgs import PGS
from stopping.validation import InputError
from tests.harness import Instance, trial
from tests.states import opening
from tests.synthetic import run


def moments_of(outputs):
    outputs = np.asarray(outputs, float)
    k, n = outputs.shape
    moments = Moments.empty(k)
    moments.add(np.arange(k), np.full(k, n), outputs.ravel())
    return moments


def updated(prior, moments):
    return prior.update(moments, borrowing.variances(moments, assume_normal=True))


def test_normal_gamma_is_bayes_rule():
    outputs = np.array([1.0, 2.5, 4.0, 3.0])
    mean, precision = np.linspace(-8, 12, 401)[:, None], np.linspace(1e-4, 5, 1000)
    joint = stats.gamma.pdf(precision, 2, scale=1 / 3) * stats.norm.pdf(
        mean, -1, (1.5 * precision) ** -0.5
    )
    for output in outputs:
        joint *= stats.norm.pdf(output, mean, precision**-0.5)
    p, weight = updated(NormalGamma(mean=-1, weight=1.5, shape=2, rate=3), moments_of([outputs]))
    density = stats.t.pdf(mean.ravel(), p.df, p.mean, p.scale)
    assert joint.sum(axis=1) / joint.sum() == pytest.approx(density / density.sum(), abs=1e-6)
    assert weight == [5.5]


def test_a_prior_that_says_nothing_is_the_reference_prior():
    moments = moments_of([[1, 2, 4], [3, 3, 3]])
    silent, reference = (
        updated(p, moments)[0] for p in (NormalGamma(mean=9, weight=0), Reference())
    )
    for name in ("mean", "scale", "df"):
        assert getattr(silent, name) == pytest.approx(getattr(reference, name))


def test_prior_means_are_in_the_users_sign_and_suit_known_variances():
    options = {"prior": NormalGamma(mean=[9, 1], weight=[10, 30]), "variances": 4.0}
    outcome = run(opening([3, 5], 1), 2, Budget(20), direction="minimize", **options)
    assert outcome.columns["mean"] == pytest.approx([6, 2])
    assert outcome.columns["stderr"] == pytest.approx(np.sqrt([4 / 20, 4 / 40]))
    assert outcome.selected == (1,)


def test_the_promise_is_exact_on_instances_from_the_prior():
    def from_prior(rng):
        sds = rng.gamma(3, 1 / 3, 4) ** -0.5
        return Instance(rng.normal(0, sds / 2), sds)

    prior = NormalGamma(mean=0, weight=4, shape=3, rate=3)
    trial(PGS(0.1, 0.2), from_prior, runs=150, prior=prior, n0=3).assert_risk(0.2)


def test_the_empirical_prior_recovers_the_variances_distribution():
    rng = np.random.default_rng(0)
    fits = []
    for _ in range(20):
        sds = rng.gamma(3, 1 / 6, (2000, 1)) ** -0.5
        prior = Empirical().learn(moments_of(sds * rng.standard_normal((2000, 5))))
        fits.append((prior.shape, prior.rate))
    assert (abs(np.mean(fits, axis=0) - (3, 6)) < 4 * stats.sem(fits)).all()


def test_the_empirical_prior_leaves_means_alone_and_two_alternatives_teach_it_little():
    moments = moments_of([[0, 1, 2, 3, 4], [10, 11, 12, 13, 14]])
    posterior, weight = updated(Empirical().learn(moments), moments)
    assert (posterior.mean.tolist(), weight.tolist()) == ([2, 12], [5, 5])
    assert 4 < posterior.df[0] <= 8


@pytest.mark.parametrize("prior", [Reference(), Empirical(), NormalGamma(mean=0, weight=1)])
@pytest.mark.parametrize("varied", [1, 3])
def test_equal_outputs_are_not_certainty(prior, varied):
    moments = moments_of([[0] * 10] + [[1, 1] + [0] * 8] * varied)
    scale = updated(prior.learn(moments), moments)[0].scale
    assert scale[0] > scale[1] / 2


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: "emprical", {}, "'reference', 'empirical', 'learned' or NormalGamma"),
        (lambda: np.zeros(2), {}, "prior must be"),
        (lambda: "empirical", {"variances": 1}, "are given"),
        (lambda: NormalGamma(mean=0, weight=1, shape=1, rate=1), {"variances": 1}, "Leave out"),
        (lambda: NormalGamma(mean=[0, 1, 2], weight=1), {}, "3 values"),
        (lambda: NormalGamma(mean=0, weight=[1, -1]), {}, "position 1"),
        (lambda: NormalGamma(mean=np.nan, weight=1), {}, "finite"),
        (lambda: NormalGamma(mean="high", weight=1), {}, "numbers"),
        (lambda: NormalGamma(mean=0, weight=1, shape=2), {}, "rate of 0"),
    ],
)
def test_bad_priors_are_explained(make, options, message):
    with pytest.raises(InputError, match=message):
        run(None, 2, Budget(20), prior=make(), **options)
