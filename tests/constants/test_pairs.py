"""Targets and the posteriors under common random numbers, against Görder and Kolonko (2018)."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import orchestrator as rs
from tests import papers
from tests.constants import formulas

MEANS, N = np.array([2.0, 3.0, 0.0, 1.1]), np.array([12, 20, 7, 16])
COVARIANCE = np.outer(*[[1.0, 1.3, 0.8, 1.1]] * 2) * (0.5 * np.eye(4) + 0.5)
OUTPUTS = np.random.default_rng(1).multivariate_normal(MEANS, COVARIANCE, 3000).T
RAGGED = [row[:n] for row, n in zip(OUTPUTS, N, strict=True)]
TARGETS = [  # each with its tiers of alternatives, and its selection
    (None, [[1], [0, 3, 2]], [1]),
    (2, [[1, 0], [3, 2]], [1, 0]),
    ("median", [[1], [0], [3, 2]], [0]),
    ("ranking", [[1], [0], [3], [2]], [1, 0, 3, 2]),
    (rs.Ranks([2, 3]), [[1], [0, 3], [2]], [0, 3]),
    (rs.Ranks([1, 2], ordered=True), [[1], [0], [3, 2]], [1, 0]),
]


def rule(delta, risk, **options):
    if delta is None:
        return rs.EOC(risk, **options)
    return rs.PGS(delta, risk, **options) if delta else rs.PCS(risk, **options)


def risk_of(result, delta):
    return result.value if delta is None else 1 - result.value


def paired(rows, better, worse):
    """The paired t posterior, on the replications that both have."""
    pairs = []
    for i, j in zip(better, worse, strict=True):
        n = min(len(rows[i]), len(rows[j]))
        difference = rows[i][:n] - rows[j][:n]
        pairs.append((difference.mean(), stats.sem(difference), n - 1))
    return np.transpose(pairs)


def marginal(rows, better, worse):
    means, sds, n = np.transpose([(row.mean(), row.std(ddof=1), len(row)) for row in rows])
    return formulas.differences(formulas.reference(means, sds, n), better, worse)


def known_covariance(rows, better, worse):
    """Theorem 1, as generalised least squares on one replication after another."""
    precision, total = np.zeros((4, 4)), np.zeros(4)
    for replication in range(max(map(len, rows))):
        has = [i for i, row in enumerate(rows) if len(row) > replication]
        inverse = linalg.inv(COVARIANCE[np.ix_(has, has)])
        precision[np.ix_(has, has)] += inverse
        total[has] += inverse @ [rows[i][replication] for i in has]
    return joint(linalg.solve(precision, total), linalg.inv(precision), better, worse, np.inf)


def plug_in(rows, better, worse):
    """The recursion (2.9) and (2.10), with each regression fitted to its complete rows."""
    mean, covariance, earlier = np.zeros(4), np.zeros((4, 4)), []
    for i in np.argsort([-len(row) for row in rows], kind="stable"):
        n = len(rows[i])
        design = np.column_stack([np.ones(n), *(rows[j][:n] for j in earlier)])
        fit, (residual,), *_ = linalg.lstsq(design, rows[i][:, None])
        slopes = np.zeros(4)
        slopes[earlier] = fit[1:, 0]
        mean[i] = fit[0, 0] + slopes @ mean
        covariance[i] = covariance[:, i] = covariance @ slopes
        covariance[i, i] = residual / n / (n - 1) + slopes @ covariance @ slopes
        earlier.append(i)
    return joint(mean, covariance, better, worse, min(map(len, rows)) - 1)


def joint(mean, covariance, i, j, df):
    return (
        mean[i] - mean[j],
        np.sqrt(covariance[i, i] + covariance[j, j] - 2 * covariance[i, j]),
        df,
    )


POSTERIORS = [
    pytest.param(paired, {"crn": True}, id="paired"),
    pytest.param(known_covariance, {"crn": True, "variances": COVARIANCE}, id="known"),
    pytest.param(plug_in, {"crn": "plug-in"}, id="plug-in"),
    pytest.param(marginal, {"crn": "marginal"}, id="marginal"),
]


@pytest.mark.parametrize("delta", [0.2, 0.0, None])
@pytest.mark.parametrize(("posterior", "options"), POSTERIORS)
def test_a_run_stops_just_when_the_pairs_risks_sum_to_the_threshold(posterior, options, delta):
    risk = formulas.risks(*posterior(RAGGED, *formulas.related(TARGETS[0][1])), delta).sum()
    exact = posterior in (paired, known_covariance)
    for factor in (0.9999, 1.0001):
        result = papers.after(RAGGED, rule(delta, factor * risk), **options)
        assert risk_of(result, delta) == pytest.approx(risk, rel=1e-6)
        met = factor > 1
        assert (result.guaranteed, result.approximate) == (met and exact, met and not exact)


def test_known_variances_do_not_make_the_marginal_posterior_exact():
    result = papers.after(OUTPUTS[:, :99], rs.PCS(), crn="marginal", variances=np.diag(COVARIANCE))
    assert (result.guaranteed, result.approximate) == (False, True)


@pytest.mark.parametrize(("target", "tiers", "selected"), TARGETS, ids=repr)
def test_a_target_relates_every_pair_across_its_tiers(target, tiers, selected):
    risk = formulas.risks(*paired(RAGGED, *formulas.related(tiers)), 0.1).sum()
    result = papers.after(RAGGED, rs.PGS(0.1, 1e-9), crn=True, target=target)
    assert result.selected == selected
    assert 1 - result.value == pytest.approx(risk, rel=1e-6)


@pytest.mark.parametrize("delta", [0.1, None])
@pytest.mark.parametrize(("target", "tiers", "selected"), [TARGETS[0], TARGETS[-1]], ids=repr)
def test_a_whole_run_ends_on_the_risk_of_its_own_outputs(target, tiers, selected, delta):
    outputs = OUTPUTS - 0.7 * np.c_[MEANS]
    result = papers.run(outputs, rule(delta, 0.002), crn=True, target=target)
    rows = [row[:n] for row, n in zip(outputs, result.table["replications"], strict=True)]
    risk = formulas.risks(*paired(rows, *formulas.related(tiers)), delta).sum()
    assert result.replications > 40
    assert (result.selected, result.guaranteed) == (selected, True)
    assert 0.002 >= risk_of(result, delta) == pytest.approx(risk, rel=1e-6)


def test_means_are_adjusted_by_the_luck_of_the_most_sampled():
    anchor = RAGGED[1]
    wanted = [anchor.mean() + (row - anchor[: len(row)]).mean() for row in RAGGED]
    table = papers.after(RAGGED, rs.PCS(1e-9), crn=True).table
    assert table["adjusted_mean"].tolist() == pytest.approx(wanted)
    assert table["rank"].tolist() == [2, 1, 4, 3]


@pytest.mark.parametrize(("differing", "unseen"), [(0, True), (1, True), (9, True), (11, False)])
def test_mostly_equal_differences_leave_room_for_two_jumps_in_n(differing, unseen):
    second = np.tile([0.0, 3.0], 10)
    difference = np.append(np.linspace(-1, 4, differing), np.zeros(20 - differing))
    jump = np.ptp(difference) or np.ptp(second)
    scale = np.hypot(stats.sem(difference), unseen * 2 * jump / 20)
    result = papers.after([second + difference, second], rs.PGS(0.1, 1e-9), crn=True)
    wanted = formulas.risks(abs(difference.mean()), scale, 19, 0.1)
    assert 1 - result.value == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_differences_that_vary_only_by_rounding_count_as_equal(unit):
    second = unit * papers.sample([0], 1, 20)[0]
    result = papers.after([second + 0.1 * unit, second], rs.PCS(1e-9), crn=True)
    wanted = formulas.risks(0.1 * unit, 2 * np.ptp(second) / 20, 19, 0)
    assert 1 - result.value == pytest.approx(wanted, rel=1e-6)


def test_the_plug_in_lends_the_pooled_variance_to_outputs_that_have_not_varied():
    result = papers.after(papers.sample([1, 0], [2, 0], 10), rs.PCS(1e-9), crn="plug-in")
    scale = np.sqrt(4 / 10 + 4 / 2 / 9)
    assert 1 - result.value == pytest.approx(formulas.risks(1, scale, 9, 0), rel=1e-6)


@pytest.mark.parametrize("sd", [1e-9, 1, 1e9])
def test_a_known_correlation_leaves_no_doubt_only_if_it_is_perfect(sd):
    outputs = np.tile([[0.01 * sd], [0]], 10)
    for correlation, chance in ((1, 1), (0.999, stats.norm.cdf(0.01 / np.sqrt(0.002 / 10)))):
        covariance = sd * sd * np.array([[1, correlation], [correlation, 1]])
        result = papers.after(outputs, rs.PCS(1e-9), crn=True, variances=covariance)
        assert result.value == pytest.approx(chance, abs=1e-6)


def cut(p, tier, later, delta):
    """P(max of later > min of tier + delta), or the expected excess, on a fine grid."""
    x = np.linspace(-30, 30, 12_001)[:, None]
    below = 1 - stats.t.sf(x, p.df[tier], p.mean[tier], p.scale[tier]).prod(axis=1)
    shifted = x + (delta or 0)
    above = 1 - stats.t.cdf(shifted, p.df[later], p.mean[later], p.scale[later]).prod(axis=1)
    if delta is None:
        return integrate.trapezoid(below * above, x[:, 0])
    return integrate.trapezoid(above, below)


@pytest.mark.parametrize("delta", [0.1, None])
@pytest.mark.parametrize(("target", "tiers", "selected"), TARGETS[1:], ids=repr)
def test_without_crn_the_risk_is_the_sum_over_cuts_rounded_up(target, tiers, selected, delta):
    p = formulas.reference(MEANS, 1.2, N)
    later = [np.concatenate(tiers[at:]) for at in range(1, len(tiers))]
    risk = sum(cut(p, tier, rest, delta) for tier, rest in zip(tiers, later, strict=False))
    for factor in (0.999, 1.03):  # each cut's sum is refined to within 2%
        result = papers.analyze(MEANS, 1.2, N, rule(delta, factor * risk), target=target)
        assert (result.selected, result.guaranteed) == (selected, factor > 1)
        assert risk <= risk_of(result, delta) <= 1.03 * risk


def test_without_crn_weak_rivals_and_many_cuts_leave_the_bound_tight():
    means = np.append(np.arange(6, 0, -1.0), np.linspace(0.1, -1, 30))
    p = formulas.reference(means, 1, 30, known=True)
    risk = sum(cut(p, [i], np.arange(i + 1, 36), 0.1) for i in range(6))
    options = {"target": rs.Ranks(range(1, 7), ordered=True), "variances": 1}
    result = papers.analyze(means, 1, 30, rs.PGS(0.1, 1.03 * risk), **options)
    assert result.guaranteed
    assert risk <= 1 - result.value


@pytest.mark.parametrize("known", [False, True])
def test_without_crn_bonferronis_check_sums_over_pairs(known):
    p = formulas.reference(MEANS, 1.2, N, known=known)
    risk = formulas.risks(*formulas.differences(p, *formulas.related(TARGETS[1][1])), 0.1).sum()
    for factor in (0.9999, 1.0001):
        stop, options = rule(0.1, factor * risk, check="bonferroni"), formulas.variances(1.2, known)
        result = papers.analyze(MEANS, 1.2, N, stop, target=2, **options)
        assert (result.reason == "rule") == (factor > 1)
