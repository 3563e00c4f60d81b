"""Bound the risk of a ranking or subset under independent posteriors, by numerical integration.

At the cut below a tier, let A be the tier's smallest mean and B the largest in all later tiers.
With a(x) = P(A < x) and b(x) = P(B > x + delta), each a product over alternatives,

    P(B > A + delta) = integral of b da,        E max(B - A, 0) = integral of a b dx.

As a rises and b falls, sums over any grid enclose both integrals, whatever the tails. The sum over
cuts bounds the whole risk. The best m have one cut, so there it is the exact value, rounded up.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stopping.arrays import Floats, Ints, best_first, ranges
from stopping.numerics import student
from stopping.numerics.comparison import log_risk, standardised
from stopping.numerics.posterior import Posterior
from stopping.targets import Target

_SLACK = 0.02  # a cut's two sums are brought within this share of the risk
_PASSES = 24  # the most refinements; the upper sum is a bound after any number
_BLOCK = 1 << 16  # values of the distribution function computed at a time


def bound(
    posterior: Posterior, target: Target, delta: float | None, give_up: float = np.inf
) -> float:
    """An upper bound on the risk; or infinity, as soon as it is sure to exceed ``give_up``."""
    order = best_first(posterior.mean)
    cuts = list(pairwise(target.edges[:-1].tolist()))
    negligible = 0.0 if np.isinf(give_up) else 0.25 * give_up / len(cuts)
    total = 0.0
    for start, end in cuts:
        cut = _Cut(posterior, order[start:end], order[end:], delta)
        total += cut.upper(max(negligible, total / len(cuts)), give_up - total)
        if total > give_up:
            return np.inf
    return total


class _Cut:
    def __init__(self, posterior: Posterior, tier: Ints, rest: Ints, delta: float | None) -> None:
        """Means are measured from the tier's last, and the later ones are lowered by delta."""
        origin, scale, df = posterior.mean[tier[-1]], posterior.scale, posterior.df
        self._tier = posterior.mean[tier] - origin, scale[tier], df[tier]
        self._rest = posterior.mean[rest] - origin - (delta or 0.0), scale[rest], df[rest]
        self._loss = delta is None

    def upper(self, negligible: float, give_up: float) -> float:
        x = self._first_grid()
        a = _any_below(*self._tier, x)
        outside = self._outside(x, a) + self._set_aside(x, a, negligible)
        b = self._any_above(x)
        for _ in range(_PASSES):
            if self._loss:
                high, low = a[1:] * b[:-1] * np.diff(x), a[:-1] * b[1:] * np.diff(x)
            else:
                high, low = np.diff(a) * b[:-1], np.diff(a) * b[1:]
            if low.sum() > give_up:
                return np.inf
            slack = np.maximum(high - low, 0.0)
            allowed = _SLACK * max(high.sum(), negligible, 1e-300 if self._loss else 1e-12)
            if slack.sum() <= allowed:
                break
            # A cell's slack falls as one over its parts, so the best split follows the root.
            root = np.sqrt(slack / allowed)
            parts = np.clip(np.ceil(1.2 * root * root.sum()), 1, 4).astype(np.int64)
            cell = np.repeat(np.arange(len(parts)), parts - 1)
            new = x[cell] + np.diff(x)[cell] * ranges(np.ones_like(parts), parts - 1) / parts[cell]
            more_a, more_b = _any_below(*self._tier, new), self._any_above(new)
            x, a, b = (np.insert(u, cell + 1, v) for u, v in ((x, new), (a, more_a), (b, more_b)))
        return float(high.sum()) + outside

    def _first_grid(self) -> Floats:
        """Nodes that spread geometrically from the cut to far beyond every posterior."""
        means, scales = (np.concatenate((self._tier[c], self._rest[c])) for c in (0, 1))
        far = 2 * float(np.abs(means).max()) + 1e6 * float(scales.max()) or 1.0
        near = max(self._tier[1][-1], self._rest[1][0], -self._rest[0][0]) or far * 1e-9
        side = np.geomspace(near / 2, far, min(int(np.log(far / near) / 2), 40) + 2)
        return np.concatenate((-side[::-1], [0.0], side))

    def _any_above(self, x: Floats) -> Floats:
        return _any_below(-self._rest[0], *self._rest[1:], -x)

    def _set_aside(self, x: Floats, a: Floats, negligible: float) -> float:
        """Drop the later alternatives that hardly matter, and return a bound on their risk."""
        width = np.diff(x)
        upper, lower = (a[1:] * width, a[:-1] * width) if self._loss else (np.diff(a), np.diff(a))
        high, low = [], []
        for log_above in _log_not_below(*self._rest, x):
            above = np.exp(log_above)
            high.append((above[:, :-1] * upper).sum(axis=1))
            low.append((above[:, 1:] * lower).sum(axis=1).max())
        risks = np.concatenate(high)
        order = np.argsort(risks, kind="stable")
        count = int((np.cumsum(risks[order]) < _SLACK / 8 * max(negligible, *low)).sum())
        mean, scale, df = (column[order[count:]] for column in self._rest)
        self._rest = mean, scale, df
        return float(risks[order[:count]].sum())

    def _outside(self, x: Floats, a: Floats) -> float:
        """A bound on the integral beyond the grid."""
        if not self._loss:
            return float(a[0] + self._any_above(x[-1:])[0])
        left = log_risk(self._tier[0] - x[0], *self._tier[1:], None)
        right = log_risk(x[-1] - self._rest[0], *self._rest[1:], None)
        return float(np.exp(left).sum() + np.exp(right).sum())


def _any_below(mean: Floats, scale: Floats, df: Floats, x: Floats) -> Floats:
    """P(some W_i < x), at each x."""
    none_below = np.zeros(len(x))
    for block in _log_not_below(mean, scale, df, x):
        none_below += block.sum(axis=0)
    return -np.expm1(none_below)


def _log_not_below(mean: Floats, scale: Floats, df: Floats, x: Floats) -> Iterator[Floats]:
    """log P(W_i >= x), a row per alternative, in blocks of rows."""
    step = max(1, _BLOCK // len(x))
    for low in range(0, len(mean), step):
        part = slice(low, low + step)
        yield student.log_cdf(standardised(mean[part, None] - x, scale[part, None]), df[part, None])
