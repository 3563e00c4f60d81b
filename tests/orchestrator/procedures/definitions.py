"""The procedures' constants and intervals from their definitions, sharing no code with them."""

import math
from functools import cache

import numpy as np
from scipy import integrate, optimize, special, stats


@cache
def rinott(k, alpha, df):
    """Rinott's h, or Bechhofer's if ``df`` is infinite, by Gauss's quadrature."""
    if math.isinf(df):
        z, weights = special.roots_hermitenorm(120)
        weights = weights / weights.sum()
        return optimize.brentq(lambda h: weights @ special.ndtr(h + z) ** (k - 1) - 1 + alpha, 0, 9)
    nodes, weights = special.roots_legendre(150)
    half = stats.chi.isf(1e-14, df) / 2
    root = half * (nodes + 1)  # of a chi-square variable
    weights = half * weights * stats.chi.pdf(root, df)
    spread = np.sqrt(df / root**2 + df / root[:, None] ** 2)
    return optimize.brentq(
        lambda h: weights @ (special.ndtr(h / spread) @ weights) ** (k - 1) - 1 + alpha, 0, 99
    )


def band_width(risk, n0, n, *, known):
    """Lai's width in standard deviations, with the b at which Ville's bound is ``risk``."""
    b = math.exp(optimize.brentq(lambda x: _ville(math.exp(x), n0, known) - risk, -1, 40))
    return np.sqrt(np.log(b * n) / n if known else (n - 1) / n * ((b * n) ** (1 / n) - 1))


def _ville(b, m, known):
    """P(T >= edge) + E[H; T < edge] / c at n = m, as in docs/background/methods.md."""
    if known:
        edge, cdf = math.sqrt(math.log(b * m)), special.ndtr
        beyond, peak, stretch = cdf(-edge), stats.norm.pdf(0), 1
    else:
        edge, cdf = math.sqrt((m - 1) * ((b * m) ** (1 / m) - 1)), lambda x: special.stdtr(m, x)
        beyond, peak = stats.t.sf(edge, m - 1), stats.t.pdf(0, m - 1)
        stretch = math.sqrt(m / (m - 1))
    # H's first factor times the density of T is the density's peak, wherever T is.
    area = sum(
        integrate.quad(lambda t: cdf(stretch * t), *ends)[0] for ends in ((-np.inf, 0), (0, edge))
    )
    return beyond + peak * area / math.sqrt(m) / (math.sqrt(b) * cdf(math.sqrt(math.log(b * m))))


def hsu(lower, upper):
    """Hsu's constrained intervals for each mean less the best of the others, as two rows."""
    everyone = range(len(lower))
    ahead = [upper[i] - max(lower[j] for j in everyone if j != i) for i in everyone]
    possible = [j for j in everyone if ahead[j] >= 0]
    low = [min([0, *(lower[i] - upper[j] for j in possible if j != i)]) for i in everyone]
    return np.array([low, np.maximum(ahead, 0)])


def intervals(result, sign=1):
    """A result's intervals as ``hsu`` gives them, were larger better."""
    return sign * result.table[["vs_best_low", "vs_best_high"]].to_numpy().T[::sign]
