"""Value-of-information formulas for rules and allocations: knowledge gradient and sample sizes."""

import math
from dataclasses import dataclass

import numpy as np

from stopping.arrays import Bools, Floats, Ints
from stopping.evidence import Evidence
from stopping.numerics import student

_TINY = 1e-100  # stands for a variance of 0, so that no formula divides by it
_HUGE = 1e50  # gaps are cut at this many units, so that their squares stay finite
_TIE = 0.1  # standard errors; see ``log_demand``


@dataclass(frozen=True, eq=False)
class Standings:
    """A leader and its rivals once the pending replications are in, if no estimate moves.

    Lengths are in multiples of ``unit``, so that the outputs' own units cannot overflow anything.
    """

    best: int
    unit: float
    gap: Floats  # behind the best
    variance: Floats  # of one output
    n: Floats  # replications, with the prior's worth
    df: Floats
    costs: Floats
    unsure: Bools  # whether there is anything to learn
    bar: bool = False  # whether the last entry is no alternative, but a bar that leads them all

    @classmethod
    def of(cls, evidence: Evidence, *, pending: bool = True) -> "Standings":
        posterior = evidence.posterior
        best = int(posterior.mean.argmax())
        unit = float(posterior.scale.max()) or 1.0
        more = evidence.pending if pending else 0
        return cls(
            best=best,
            unit=unit,
            gap=np.minimum(posterior.mean[best] - posterior.mean, _HUGE * unit) / unit,
            variance=np.maximum(np.square(posterior.scale / unit) * evidence.weight, _TINY),
            n=evidence.weight + more,
            df=posterior.df + more,
            costs=evidence.costs,
            unsure=posterior.scale > 0,
        )

    @classmethod
    def against_a_bar(cls, who: Ints, rivals: Floats, costs: Floats) -> "Standings":
        """The rows of ``rivals`` are the gap, scale, n and df of ``who``; the rest are settled."""
        k, unit = len(costs), float(rivals[1].max(initial=0.0)) or 1.0
        gap, scale, n, df = table = np.tile([[np.inf], [0.0], [3.0], [np.inf]], k + 1)
        table[:, who], gap[k] = rivals, 0.0
        return cls(
            best=k,
            unit=unit,
            gap=np.minimum(gap, _HUGE * unit) / unit,
            variance=np.maximum(np.square(scale / unit) * n, _TINY),
            n=n,
            df=df,
            costs=np.append(costs, 1.0),
            unsure=scale > 0,
            bar=True,
        )

    def of_alternatives(self, counts: Ints) -> Ints:
        """A round without the bar, whose part goes to its nearest rival."""
        if not self.bar:
            return counts
        counts[self.gap[:-1].argmin()] += counts[-1]
        return counts[:-1]

    def margin(self, delta: float | None) -> Floats:
        """How far each alternative must turn out above its mean to make the best a bad choice."""
        return self.gap + min((delta or 0.0) / self.unit, _HUGE)


def log_gradient(standings: Standings, extra: Floats | float = 0.0) -> Floats:
    """Log of the knowledge gradient, in the outputs' units, after ``extra`` more replications.

    v = s Psi_df(|mean - best other mean| / s), with s^2 = variance / (n (n + 1)): Frazier and
    Powell (2008), equation (2), with the predictive t's 2a degrees of freedom for their rho.
    """
    n = standings.n + extra
    step = np.sqrt(standings.variance / (n * (n + 1)))
    gap = standings.gap.copy()
    gap[standings.best] = np.inf
    gap[standings.best] = gap.min()
    log_loss = student.log_loss(gap / step, standings.df + extra)
    value: Floats = math.log(standings.unit) + np.log(step) + log_loss
    return value


def log_demand(
    standings: Standings, costs: Floats, loss: str, delta: float | None = None
) -> Floats:
    """Log of sqrt(variance gamma / (2 cost)): the sample size that minimises cost plus loss.

    Chick and Inoue (1998), equation (3) and Theorem 4. With s the scale of a rival's difference
    from the best, t = gap / s, and Welch's degrees of freedom, gamma is t f(t) / s^2 for 0-1 loss
    and f(t) (df + t^2) / ((df - 1) s) for opportunity cost; the best has its rivals' sum.

    Under 0-1 loss ``delta`` widens the gaps, and t is kept from 0, where the formula would hold
    that nothing can be learnt about a tie.
    """
    best, scale = standings.best, np.sqrt(standings.variance / standings.n)
    both, df = student.welch(scale, standings.df, scale[best], standings.df[best])
    if loss == "zero-one":
        t = np.maximum(standings.margin(delta) / both, _TIE)
        gamma = np.log(t) - 2 * np.log(both)
    else:
        t = standings.gap / both
        gamma = np.log1p(t * t / df) - np.log1p(-1 / df) - np.log(both) + math.log(standings.unit)
    gamma += student.log_pdf(t, df)
    gamma[best] = -np.inf
    gamma[best] = log_sum(gamma)
    result: Floats = (gamma + np.log(standings.variance) - np.log(2 * costs)) / 2
    return result


def log_sum(logs: Floats) -> float:
    """log(sum(exp(logs))). SciPy's takes longer than the rest of a small round."""
    top = float(logs.max())
    return top + math.log(np.exp(logs - top).sum())
