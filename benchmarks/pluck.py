"""PLUCK (Qu, Ryzhov and Fu 2012), derived from Görder and Kolonko's (2018) account in section 6.6.

The belief is that Sigma is inverse Wishart (gamma, Gamma) and the means are N(theta, Sigma / q).
One output y of alternative i leaves that family, and is projected back. Let d = y - theta_i, and
let nu = gamma - k + 1 be the degrees of freedom of Sigma_ii. The output tells only of Sigma_ii,
which is independent of the others' regression on i. So exactly

    E(means | y)    = theta + Gamma_.i / Gamma_ii * d / (q + 1)
    E(Sigma^-1 | y) = gamma Gamma^-1 + c e_i e_i'
    c               = (nu + 1) / (Gamma_ii + q d^2 / (q + 1)) - nu / Gamma_ii

Their account gives gamma' = gamma + 1 / k, but not the other updates. The choices made here are
that theta' and Gamma' keep those two expectations, and that q' = q + 1 / k, like gamma.
"""

from dataclasses import dataclass

import numpy as np

from stopping.numerics import student


@dataclass
class Belief:
    theta: np.ndarray
    scale: np.ndarray  # Gamma
    gamma: float
    q: float

    @property
    def df(self):
        return self.gamma - len(self.theta) + 1

    def updated(self, i, output):
        column, own, miss = self.scale[i], self.scale[i, i], output - self.theta[i]
        step, weight = 1 / len(self.theta), self.q / (self.q + 1)
        added = ((self.df + 1) / (own + weight * miss**2) - self.df / own) / self.gamma
        scale = self.scale - added / (1 + added * own) * np.outer(
            column, column
        )  # Sherman-Morrison
        return Belief(
            self.theta + column / own * miss / (self.q + 1),
            scale * (1 + step / self.gamma),
            self.gamma + step,
            self.q + step,
        )

    def log_values(self):
        """For each i, log(E max(theta + slopes_i T) - max theta), with T a Student variable.

        The maximum of the lines is convex. Each of its corners c adds the rise in slope there,
        times E(T - |c|)^+.
        """
        spread = self.q * (self.q + 1) * self.df * np.diag(self.scale)
        slopes = self.scale / np.sqrt(spread)[:, None]
        rise = slopes[:, None, :] - slopes[:, :, None]  # [i, j, l]: from line j to line l
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = np.subtract.outer(self.theta, self.theta) / rise
        begins = np.where(rise < 0, crossing, -np.inf).max(axis=2)
        later = np.where(rise > 0, crossing, np.inf)
        ends = later.min(axis=2)
        hidden = ((rise == 0) & np.less.outer(self.theta, self.theta)).any(axis=2)
        i, j = np.nonzero((begins < ends) & (ends < np.inf) & ~hidden)
        # Of lines through one corner, as those of equal means are, the steepest goes on from it.
        rises = np.where(later[i, j] == ends[i, j, None], rise[i, j], 0).max(axis=1)
        values = np.full(len(self.theta), -np.inf)
        np.logaddexp.at(values, i, np.log(rises) + student.log_loss(np.abs(ends[i, j]), self.df))
        return values


def run(belief, means, sds, delta, limit, rng):
    """The replications until its leader is within ``delta`` of the true best; None at ``limit``.

    As in the paper it has no stopping rule, and is told when it has arrived.
    """
    for count in range(1, limit + 1):
        i = belief.log_values().argmax()
        belief = belief.updated(i, rng.normal(means[i], sds[i]))
        if means.max() - means[belief.theta.argmax()] < delta:
            return count
    return None
