"""The papers' formulas, written plainly with SciPy and sharing no code with the product."""

from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy import integrate, special, stats

# Five alternatives with unequal samples; the second leads.
MEANS, SDS = np.array([0.6, 1.0, 0.85, -0.4, 0.3]), np.array([1.0, 1.4, 0.7, 2.5, 1.1])
N, COSTS = np.array([8, 14, 6, 5, 20]), np.array([1.0, 2.5, 0.4, 1.5, 0.8])


def reference(means, sds, n, *, known=False):
    """The posterior under the reference prior: Eckman and Henderson (2022), section 2.4."""
    means, sds, n = np.broadcast_arrays(means, sds, n)
    return Marginals(mean=means, scale=sds / np.sqrt(n), df=np.where(known, np.inf, n - 1.0))


class Marginals(SimpleNamespace):
    """Independent t posteriors, as ``tests.stopping.oracle`` takes them."""

    def __len__(self):
        return len(self.mean)


def variances(sds, known):
    return {"variances": np.square(sds)} if known else {}


def psi(z, df):
    """E(T - z)^+ in closed form (Frazier and Powell 2008)."""
    return (1 + z * z / df) / (1 - 1 / df) * stats.t.pdf(z, df) - z * special.stdtr(df, -z)


def integral(function, low, high=np.inf):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-10)[0]


def differences(p, i, j):
    """The mean, scale and df of W_i - W_j, by Welch's approximation."""
    a, b = p.scale[i] ** 2, p.scale[j] ** 2
    with np.errstate(divide="ignore"):
        df = (a + b) ** 2 / (a * a / p.df[i] + b * b / p.df[j])
    return p.mean[i] - p.mean[j], np.sqrt(a + b), df


def against_rivals(p, i):
    return differences(p, i, np.delete(np.arange(len(p)), i))


def risks(gap, scale, df, delta):
    """For D = gap + scale T: P(D < -delta), or E max(-D, 0) if ``delta`` is None."""
    if delta is None:
        return scale * psi(gap / scale, df)
    return special.stdtr(df, -(gap + delta) / scale)


def bound(p, i, delta, method):
    """Bonferroni's or Slepian's bound on 1 - pPGS, or on pEOC if ``delta`` is None."""
    pairs = against_rivals(p, i)
    if method == "bonferroni":
        return risks(*pairs, delta).sum()
    if delta is None:
        return integral(lambda x: bound(p, i, x, method), 0)
    return -np.expm1(np.log1p(-risks(*pairs, delta)).sum())


def related(tiers):
    """The better and the worse side of every pair that tiers of alternatives put in order."""
    pairs = [
        pair
        for at, tier in enumerate(tiers)
        for later in tiers[at + 1 :]
        for pair in product(tier, later)
    ]
    return np.array(pairs).T


def gradient(means, sds, n, *, known=False):
    """The knowledge gradient: Frazier and Powell (2008), equation (2)."""
    step = np.sqrt(sds**2 / n - sds**2 / (n + 1))
    gap = np.array([abs(mean - np.delete(means, i).max()) for i, mean in enumerate(means)])
    return step * psi(gap / step, np.inf if known else n - 1)


def demand(means, sds, n, costs, loss, *, known=False, delta=0.0):
    """The sample sizes that minimise cost plus loss: Chick and Inoue (1998), (3), (6), Theorem 4.

    As the product documents, ``delta`` widens the gaps under 0-1 loss, and t is at least 0.1.
    """
    best = means.argmax()
    gap, scale, df = against_rivals(reference(means, sds, n, known=known), best)
    if loss == "zero-one":
        t = np.maximum((gap + delta) / scale, 0.1)
        gamma = t * stats.t.pdf(t, df) / scale**2
    else:  # twice the slope of scale Psi(gap / scale) in the squared scale
        t = gap / scale
        gamma = (psi(t, df) + t * stats.t.sf(t, df)) / scale
    return np.sqrt(sds**2 * np.insert(gamma, best, gamma.sum()) / (2 * costs))
