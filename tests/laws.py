"""Random instances with the kinds of output that real simulations give. Benchmarks use them too."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from tests.harness import noise

SIGMA = 1.25  # of the lognormal's logarithm: a skewness of 13


def _exponential(z):
    return -special.log_ndtr(z)


def _student(z, w):
    """t with three degrees of freedom, scaled to a variance of 1."""
    return z / np.sqrt(special.chdtri(3, special.ndtr(w)))


# An output from its mean and two standard normal numbers.
LAWS = {
    "normal": lambda mean, z, w: mean * (1 + z),
    "exponential": lambda mean, z, w: mean * _exponential(z),
    "lognormal": lambda mean, z, w: mean * np.exp(SIGMA * z - SIGMA**2 / 2),
    "0/1": lambda mean, z, w: 1.0 * (special.ndtr(z) < mean),
    "zero-inflated": lambda mean, z, w: 5 * mean * _exponential(z) * (special.ndtr(w) < 0.2),
    "heavy-tailed": lambda mean, z, w: mean * (1 + _student(z, w)),
}
DELTAS = dict.fromkeys([*LAWS, "rare loss"], 0.2) | {"0/1": 0.01, "rare loss": 1.0}
CORRELATIONS = (0.5, 0.9, 1.0)  # of the normal numbers under crn; an instance has one of them


@dataclass(frozen=True, eq=False)
class Instance:
    """For the harness, which maximises ``means``: ``sign`` is -1 if the outputs are costs."""

    levels: np.ndarray
    output: object  # of the alternatives and two normal numbers
    sign: float
    correlation: float

    @property
    def means(self):
        return self.sign * self.levels

    def sampler(self, rng):
        z, w = (noise(len(self.levels), self.correlation, rng) for _ in range(2))
        return lambda i, j: self.sign * self.output(i, z(i, j), w(i, j))


def _draw(law, k, sign, crn, rng):
    correlation = rng.choice(CORRELATIONS) * crn
    if law == "rare loss":
        cost, rate = rng.uniform(0, 3, k), rng.uniform(0, 0.1, k)

        def output(i, z, w):
            return cost[i] * (1 + 0.1 * z) + 100 * (special.ndtr(w) < rate[i])

        return Instance(cost + 100 * rate, output, sign, correlation)
    means = rng.uniform(0.005, 0.1, k) if law == "0/1" else rng.uniform(1, 2, k)
    return Instance(means, lambda i, z, w: LAWS[law](means[i], z, w), sign, correlation)


def instances(law, k, direction, crn=False):
    return partial(_draw, law, k, 1.0 if direction == "maximize" else -1.0, crn)
