"""The rounds that each allocation plans, against its formula."""

import numpy as np
import pytest
from scipy import optimize, stats

import orchestrator as rs
from tests import papers
from tests.constants import formulas
from tests.constants.formulas import COSTS, MEANS, SDS, N
from tests.stopping import oracle

ONE = np.eye(5)
BEST_TWO = formulas.related([[1, 2], [0, 4, 3]])


def unmet(delta):
    return rs.EOC(1e-9) if delta is None else rs.PGS(delta, 1e-9)


def planned(allocation, size, stop, means=MEANS, sds=SDS, n=N, **options):
    result = papers.analyze(means, sds, n, stop, allocation=allocation, batch_size=size, **options)
    return result.table["next"].to_numpy()


def shares(weights, size):
    """Equal to whole numbers in proportion to ``weights``, however they are rounded."""
    return pytest.approx(size * weights / weights.sum(), abs=0.999)


def ocba(means, sds, n, delta):
    """What one more replication takes off Bonferroni's bound on pEOC, or adds to Slepian's on pPGS.

    The leader moves every factor of Slepian's product, and their relative gains are added.
    """
    posteriors = (formulas.reference(means, sds, m) for m in (n, *(n + ONE)))
    now, *then = (
        formulas.risks(*formulas.against_rivals(p, means.argmax()), delta) for p in posteriors
    )
    return ((now - then) / (1 if delta is None else 1 - now)).sum(axis=1)


def gradient(means, sds, n, delta):
    return formulas.gradient(means, sds, n)


def auto(means, sds, n, delta):
    """The fall in pairwise risk that ``Auto`` describes, with slopes by finite differences."""
    best, rivals = means.argmax(), np.delete(np.arange(5), means.argmax())
    other = np.full(5, best)
    other[best] = rivals[means[rivals].argmax()]  # the leader's own tail counts against this one
    variance, df = sds**2 / n + (sds**2 / n)[other], n - 1
    t2 = np.maximum((np.abs(means - means[other]) + (delta or 0)) ** 2 / variance, 0.5)
    z2 = (df - 0.5) * np.log1p(t2 / df)
    risk = np.exp(-z2 / 2) / np.sqrt(z2)
    if delta is None:
        risk *= np.sqrt(variance / t2) * (1 + t2 / df)

    def slope(shrinking, freedom, step=1e-6):
        later, more = t2 * variance / (variance - step * shrinking), df + step * freedom
        return risk * (more * np.log1p(later / more) - df * np.log1p(t2 / df)) / step

    gains = slope(np.where(np.arange(5) == best, 0, sds**2 / n**2), 1)
    crowd = risk[rivals].sum() ** 2 / (risk[rivals] ** 2).sum()
    led = slope(sds[best] ** 2 / n[best] ** 2, 0)[rivals].sum()
    gains[best] += led / crowd ** (1 / (1 + n[best] / 100))
    return gains


@pytest.mark.parametrize(
    ("allocation", "gains", "delta"),
    [
        ("ocba", ocba, 0.2),
        ("ocba", ocba, None),
        ("auto", auto, 0.2),
        ("auto", auto, None),
        ("knowledge-gradient", gradient, None),
    ],
)
def test_one_replication_goes_to_the_largest_gain_per_cost(allocation, gains, delta):
    """Costs make the gains level, and then each alternative in turn a little cheaper."""
    level = gains(MEANS, SDS, 2 * N, delta)
    for i in range(5):
        costs = level * (1 - 1e-4 * ONE[i])
        assert planned(allocation, 1, unmet(delta), n=2 * N, costs=costs).argmax() == i


@pytest.mark.parametrize("size", [10, 100])
def test_a_round_brings_the_gains_to_one_level(size):
    """Each gain falls as a power of n, which is fitted over a quarter more replications."""
    n = 4 * N
    ahead = n + np.minimum(n / 4, size)
    now, then = (formulas.gradient(MEANS, SDS, m) / COSTS for m in (n, ahead))
    power = np.log(now / then) / np.log(ahead / n)

    def extra(level):
        return np.maximum(n * (now / np.exp(level)) ** (1 / power) - n, 0)

    level = optimize.brentq(lambda x: extra(x).sum() - size, -99, 0)
    round_ = planned("knowledge-gradient", size, unmet(None), n=n, costs=COSTS)
    assert round_ == shares(extra(level), size)


def table_1(demand, n, size):
    """Totals in proportion to ``demand``, but for those that have more already."""
    level = optimize.brentq(lambda x: np.maximum(x * demand - n, 0).sum() - size, 0, 1e9)
    return shares(np.maximum(level * demand - n, 0), size)


@pytest.mark.parametrize("size", [30, 20_000])
@pytest.mark.parametrize("loss", ["zero-one", "opportunity-cost"])
@pytest.mark.parametrize(("means", "delta"), [(MEANS, 0.2), (np.minimum(MEANS, 0.86), None)])
def test_value_of_information_follows_corollary_5(means, delta, loss, size):
    demand = formulas.demand(means, SDS, N, COSTS, loss, delta=delta or 0)
    assert planned(loss, size, unmet(delta), means, costs=COSTS) == table_1(demand, N, size)


def test_pending_replications_count_as_done():
    options = {"allocation": "opportunity-cost", "batch_size": 2000}
    study = papers.first_stage(papers.sample(MEANS, SDS, 4), unmet(None), **options)
    n = 4 + papers.counts(study.ask(), 5)
    demand = formulas.demand(MEANS, SDS, n, 1, "opportunity-cost")
    assert papers.counts(study.ask(), 5) == table_1(demand, n, 2000)


def test_outputs_that_have_not_varied_are_still_sampled():
    sds = SDS * [1, 1, 0, 1, 1]
    pooled = np.where(sds > 0, sds, np.sqrt((N - 1) @ sds**2 / (N - 1).sum()))
    round_ = planned("auto", 100, unmet(0.2), sds=sds)
    assert round_.tolist() == planned("auto", 100, unmet(0.2), sds=pooled).tolist()
    assert round_[2] > 0


@pytest.mark.parametrize(("size", "each"), [(3, 1), (24, 4)])
def test_equal_makes_whole_passes(size, each):
    assert planned("equal", size, unmet(0.2)).tolist() == [each] * 5


@pytest.mark.parametrize("size", [10_000, 50_000], ids=["outright", "by points"])
def test_thompson_samples_in_proportion_to_ppcs(size):
    p = formulas.reference(MEANS, SDS, N)
    chances = np.array([oracle.pgs(p, i, 0.0) for i in range(5)])
    round_ = planned("thompson", size, unmet(0.2))
    assert stats.chisquare(round_, size * chances / chances.sum()).pvalue > 1e-3


def pair_risks(n, delta):
    p = formulas.reference(3 * MEANS, SDS, n, known=True)
    return formulas.risks(*formulas.differences(p, *BEST_TWO), delta)


def planned_for_best_two(allocation, size, stop, n=N):
    return planned(allocation, size, stop, 3 * MEANS, n=n, costs=COSTS, variances=SDS**2, target=2)


@pytest.mark.parametrize(("size", "first"), [(49, 0), (50, 1), (5000, 1)])
@pytest.mark.parametrize("alpha", [1e-9, 0.01])
def test_dpw_follows_equation_5_4(alpha, size, first):
    risks, own = pair_risks(N, 0.1), SDS**2 / N
    weights = np.zeros(5)
    for risk, pair in zip(risks, BEST_TWO.T, strict=True):
        if risk > alpha / len(risks):
            weights[pair] = np.maximum(weights[pair], risk * own[pair] / own[pair].sum())
    round_ = planned_for_best_two("dpw", size, rs.PGS(0.1, alpha))
    assert round_ - first == shares(weights / np.sqrt(COSTS), size - 5 * first)


@pytest.mark.parametrize("delta", [0.1, None])
def test_greedy_ocba_follows_equation_5_2(delta):
    falls = [(pair_risks(N, delta) - pair_risks(N + 500 * one, delta)).sum() for one in ONE]
    round_ = planned_for_best_two("greedy-ocba", 500, unmet(delta))
    assert round_ - 1 == shares(falls / COSTS, 495)


@pytest.mark.parametrize("delta", [0.1, None])
def test_the_default_for_a_target_is_nearly_greedy_in_the_summed_risk(delta):
    n = 2 * N
    for _ in range(12):
        falls = [(pair_risks(n, delta) - pair_risks(n + one, delta)).sum() for one in ONE]
        n[np.argmax(falls / COSTS)] += 1
    assert planned_for_best_two("auto", 12, unmet(delta), 2 * N) == pytest.approx(n - 2 * N, abs=1)
