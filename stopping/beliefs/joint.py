"""The joint posteriors of Görder and Kolonko (2018), for a known and an estimated covariance.

Both rest on one factorisation. Put the alternatives in order of falling sample size, and let G be
the Cholesky factor of the covariance. The entries of G^-1 X are then independent, and entry i needs
only alternatives that have all of i's replications. So z = G^-1 W has independent posteriors, z_i
from n_i rows, and W = G z. This equals the paper's recursion (2.9) and (2.10).
"""

import numpy as np
from scipy import linalg

from stopping.arrays import Floats, Ints, best_first
from stopping.beliefs.base import POSTERIOR_PROMISE, Belief, Draw, Relate, correlated_draws
from stopping.beliefs.paired import PairSummaries
from stopping.beliefs.priors import Prior
from stopping.numerics.comparison import Comparison
from stopping.numerics.posterior import Posterior
from stopping.sample import Series
from stopping.setup import Setup
from stopping.validation import InputError

_RIDGE = 1e-10  # added to a correlation matrix's diagonal, so that duplicates can be factorised
_PROMISE = f"{POSTERIOR_PROMISE} It takes the outputs to be jointly normal"


class Joint(Belief):
    """A belief whose comparisons carry a root of the whole covariance."""

    def draws(self, series: Series, posterior: Posterior, pairs: Comparison, at: Ints) -> Draw:
        assert pairs.root is not None
        loadings = pairs.root[pairs.better[at]] - pairs.root[pairs.worse[at]]
        return correlated_draws(pairs, at, loadings)


class KnownCovariance(Joint):
    """Theorem 1: W is normal, with mean G z and covariance G diag(1 / n) G'."""

    exact = True
    assumptions = f"{_PROMISE}, with the covariance that you gave."

    def __init__(self, setup: Setup, prior: Prior) -> None:
        super().__init__(setup, prior)
        covariance = setup.variances
        assert covariance is not None
        self._sd = np.sqrt(np.diag(covariance))
        self._unit = np.where(self._sd > 0, self._sd, 1.0)
        self._correlation = covariance / np.outer(self._unit, self._unit)
        if not np.allclose(self._correlation, self._correlation.T, rtol=0, atol=1e-8):
            raise InputError("variances must be a covariance matrix, but it is not symmetric.")
        self._correlation = (self._correlation + self._correlation.T) / 2
        try:
            np.linalg.cholesky(self._correlation + _RIDGE / 2 * np.eye(setup.k))
        except np.linalg.LinAlgError:
            raise InputError(
                "variances must be a covariance matrix, but it has a negative eigenvalue. "
                "Give it with all its digits, or leave it out to have it estimated."
            ) from None

    def differences(self, series: Series, posterior: Posterior, relate: Relate) -> Comparison:
        n, centre = series.moments.n, series.moments.mean
        order = best_first(n.astype(np.float64))
        levels, level = np.unique(n[order], return_inverse=True)
        means = np.zeros((len(n), len(levels)))  # of each alternative's first rows, standardised
        for row, i in enumerate(order):
            if self._sd[i] > 0:
                held = levels[: level[row] + 1]
                sums = np.cumsum(series.history.row(i) - centre[i])[held - 1]
                means[row, : len(held)] = sums / held / self._sd[i]
        factor = _factor(self._correlation[np.ix_(order, order)])
        z = linalg.solve_triangular(factor, means, lower=True)[np.arange(len(n)), level]
        factor = self._sd[:, None] * factor[np.argsort(order)]
        score = centre + factor @ z
        better, worse = relate(score)
        root = factor / np.sqrt(n[order])
        variance, scale = _spreads(root, better, worse)
        a, b = self._sd[better], self._sd[worse]
        fixed = (a - b) ** 2 + 2 * a * b * (1 - self._correlation[better, worse]) <= 1e-14 * a * b
        return Comparison(
            score=score,
            variance=variance,
            better=better,
            worse=worse,
            gap=score[better] - score[worse],
            scale=np.where(fixed, 0.0, scale),
            df=np.full(len(better), np.inf),
            alike=np.zeros(len(better), dtype=np.bool_),
            root=root,
        )


class PlugIn(Joint):
    """Equations (2.14), (2.17) and (2.19), with the paper's nu_0 = k - 1.

    Row i of G^-1 is estimated from the n_i complete rows; as printed, (2.13) mixes two sample
    sizes and can give negative variances. The error of that estimate is ignored, as in the paper.
    """

    exact = False
    assumptions = (
        f"{_PROMISE}, and their estimated covariance to be the true one, which understates the "
        "risk when sample sizes are small and unequal."
    )

    def __init__(self, setup: Setup, prior: Prior) -> None:
        super().__init__(setup, prior)
        if setup.n0 < setup.k:
            raise InputError(
                f"crn='plug-in' needs n0 of at least the number of alternatives, {setup.k:,}, but "
                f"n0 is {setup.n0}. Raise n0, or use crn=True, which works with any."
            )
        self._summaries = PairSummaries()

    def differences(self, series: Series, posterior: Posterior, relate: Relate) -> Comparison:
        n, centre = series.moments.n, series.moments.mean
        order = best_first(n.astype(np.float64))
        unit = np.sqrt(self.setup.variances_in(series.moments))
        unit = np.where(unit > 0, unit, 1.0)
        inverse, z = np.zeros((len(n), len(n))), np.zeros(len(n))
        for count in np.unique(n):
            first, last = int((n > count).sum()), int((n >= count).sum())
            held = order[:last]
            rows = (series.history.block(held, 0, count) - centre[held, None]) / unit[held, None]
            means = rows.mean(axis=1)
            rows -= means[:, None]
            covariance = rows @ rows.T / count
            flat = np.flatnonzero(np.diag(covariance) <= _RIDGE)
            covariance[flat, flat] = 1.0  # equal outputs are not certainty
            whitening = _invert(_factor(covariance))[first:]
            inverse[first:last, :last], z[first:last] = whitening, whitening @ means
        factor = unit[:, None] * _invert(inverse)[np.argsort(order)]
        score = centre + factor @ z
        better, worse = relate(score)
        root = factor / np.sqrt(n[order] - 1)
        variance, scale = _spreads(root, better, worse)
        paired = self._summaries.posterior(series, better, worse)
        return Comparison(
            score=score,
            variance=variance,
            better=better,
            worse=worse,
            gap=score[better] - score[worse],
            scale=np.hypot(scale, paired.unseen),
            df=np.full(len(better), n.min() - 1.0),
            alike=paired.alike,
            root=root,
        )


def _factor(correlation: Floats) -> Floats:
    ridged = correlation + _RIDGE * np.eye(len(correlation))
    return np.asarray(np.linalg.cholesky(ridged), dtype=np.float64)


def _invert(lower: Floats) -> Floats:
    inverse: Floats = linalg.lapack.dtrtri(lower, lower=True)[0]
    return inverse


def _spreads(root: Floats, i: Ints, j: Ints) -> tuple[Floats, Floats]:
    """Under the covariance ``root root'``: each variance, and the scale of each W_i - W_j."""
    covariance = root @ root.T
    variance = np.diag(covariance).copy()
    return variance, np.sqrt(np.maximum(variance[i] + variance[j] - 2 * covariance[i, j], 0.0))
