"""Bounded outputs far from normal, with the best just delta ahead. Benchmarks use them too."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tests.laws import Instance


@dataclass(frozen=True)
class Problem:
    """An output is a little uniform noise, less a ``loss`` that comes at some rate.

    Only the best has a lower rate, by just enough to lead by ``delta``. If the others' losses are
    ``hidden``, the best has none, and looks worse until they show.
    """

    loss: float
    rate: float
    delta: float
    noise: float = 0.0
    hidden: bool = False

    @property
    def bounds(self):
        return -self.loss - self.noise, self.noise

    def instance(self, k, crn, rng):
        best = np.arange(k) == rng.integers(k)
        rate = np.where(best, 0 if self.hidden else self.rate - self.delta / self.loss, self.rate)
        means = -self.loss * self.rate + self.delta * best
        usual = self.hidden * best * means

        def output(i, z, w):
            lost = self.loss * (special.ndtr(w) < rate[i])
            return usual[i] - lost + self.noise * (2 * special.ndtr(z) - 1)

        return Instance(means, output, 1.0, 0.9 * crn)


PROBLEMS = {
    "0 or 1": Problem(1, 0.5, 0.1),
    "0 or 1, mostly 1": Problem(1, 0.04, 0.02),
    "rare loss": Problem(100, 0.02, 1.0, noise=1.0),
    "hidden rare loss": Problem(100, 0.02, 1.0, noise=1.0, hidden=True),
}
