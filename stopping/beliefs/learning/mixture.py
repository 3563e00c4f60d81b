"""Compute the mixture posterior under the learned prior, and approximate it by a normal.

The prior is a mixture of normals, and so is the likelihood, as the variance is uncertain. Goals
take one normal for each alternative. It gets the mixture's mean, and a scale that gives it the
mixture's risk at the bar where that alternative would make the selection wrong.
"""

import numpy as np
from scipy import special

from stopping.arrays import Floats
from stopping.beliefs.learning.spread import WIDTHS
from stopping.numerics import student

# Three values stand for an uncertain variance: its quantiles that leave _ABOVE, with _CHANCES.
_ABOVE, _CHANCES = np.array([0.55, 0.08, 0.003]), np.array([0.8, 0.19, 0.01])
_DF = np.geomspace(2, 1e6, 80)
_FACTORS = _DF / special.chdtri(_DF, 1 - _ABOVE[:, None])
_LEAST_Z = 0.5  # nearer to the bar than this, a tail says little about a scale
_Z = np.geomspace(_LEAST_Z, 30, 200)
_LOSS = student.log_loss(_Z, np.inf) - np.log(_Z)  # log E(W - bar)^+ / distance, for a normal


class Mixture:
    """Arrays have an entry for each kind of prior, value of the variance, and alternative."""

    def __init__(
        self,
        *,
        mean: Floats,
        n: Floats,
        variance: Floats,
        df: Floats,
        predicted: Floats,
        spread: Floats,
        shares: Floats,
        lone: tuple[float, float, float],
        lone_variance: Floats,
    ) -> None:
        """``lone`` is the prior chance, centre and variance of a mean that breaks the pattern.

        The outputs of such an alternative have ``lone_variance``, and the others' ``variance``.
        """
        seen, kinds = n > 0, len(WIDTHS) + 1
        centre, width, log_share, noise = np.empty((4, kinds, 1, len(n)))
        centre[:-1], centre[-1] = predicted, lone[1]
        width[:-1, 0], width[-1] = WIDTHS[:, None] * spread, lone[2]
        log_share[:-1, 0] = np.log(shares)[:, None]
        log_share[-1] = np.where(seen, np.log(lone[0]), -np.inf)
        noise[:-1], noise[-1] = variance, lone_variance
        # The widest kind stretches to any outputs, at a price: a tail that falls as a power.
        stretch = np.maximum(seen * np.square(mean - predicted) / width[-2], 1.0)
        width[-2] *= stretch
        log_share[-2] -= 1.5 * np.log(stretch)

        log_df = np.log(np.minimum(df, _DF[-1]))
        factors = np.array([np.interp(log_df, np.log(_DF), row) for row in _FACTORS])
        error = noise * (factors / np.maximum(n, 1))
        total, miss = width + error, mean - centre
        log = log_share + np.log(_CHANCES)[:, None] - seen * (np.log(total) + miss**2 / total) / 2
        weight = np.exp(log - log.max(axis=(0, 1)))
        self._weight = weight / weight.sum(axis=(0, 1))
        pull = seen * (width / total)
        self._means = centre + pull * miss
        self._variances = np.where(seen, pull * error, width)
        self.mean: Floats = self._expected(self._means)

    def scale(self, bar: Floats | float, *, loss: bool) -> Floats:
        """At least the standard deviation; more, if the chance of crossing ``bar`` calls for it.

        With ``loss`` it is the expected distance beyond the bar that the normal must match.
        """
        sd = np.sqrt(self._variances)
        distance = np.abs(bar - self.mean)
        z = np.where(bar >= self.mean, 1.0, -1.0) * (bar - self._means) / sd
        z = np.clip(z, -1e100, 1e100)
        tail = special.ndtr(-z)
        if loss:
            beyond = self._expected(sd * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * tail))
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = np.log(np.maximum(beyond, 0.0)) - np.log(distance)
            matched = np.interp(np.nan_to_num(-ratio), -_LOSS, _Z)
        else:
            matched = np.maximum(-special.ndtri(np.minimum(self._expected(tail), 0.5)), _LEAST_Z)
        own = np.sqrt(self._expected(self._variances + np.square(self._means - self.mean)))
        scale: Floats = np.maximum(own, distance / matched)
        return scale

    def _expected(self, values: Floats) -> Floats:
        expected: Floats = (self._weight * values).sum(axis=(0, 1))
        return expected
