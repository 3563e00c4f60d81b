"""Optimal computing budget allocation, for pPGS and for pEOC."""

from dataclasses import dataclass

import numpy as np

from orchestrator.allocation.shares import greedy
from stopping.arrays import Floats, Ints
from stopping.goals.base import Situation
from stopping.goals.information import Standings, log_sum
from stopping.numerics import student

_LEAST = 1e-12  # the relative gain of a replication that, by rounding or by Welch, gains nothing


@dataclass(frozen=True)
class OCBA:
    """Samples where one more replication would improve a bound most if no mean moved.

    The bound is Slepian's on pPGS, or Bonferroni's on pEOC if ``delta`` is None, as in section 5
    of Eckman and Henderson (2022). A round of one follows them exactly; gains are per unit of cost.
    """

    delta: float | None

    def __call__(self, situation: Situation, size: int) -> Ints:
        standings = situation.goal.standings(situation)
        price = np.log(standings.costs)
        counts = greedy(lambda extra: self._log_gains(standings, extra) - price, standings.n, size)
        return standings.of_alternatives(counts)

    def _log_gains(self, standings: Standings, extra: Floats | float) -> Floats:
        best = standings.best
        # Rows: as things stand, with one more for the rival, with one more for the best.
        own, lead = np.array([[0], [1], [0]]), np.array([[0], [0], [1]])
        n, df = standings.n + extra, standings.df + extra
        scale, freedom = student.welch(
            np.sqrt(standings.variance / (n + own)),
            df + own,
            np.sqrt(standings.variance[best] / (n[best] + lead)),
            df[best] + lead,
        )
        t = standings.margin(self.delta) / scale
        if self.delta is None:
            risk = np.log(scale) + student.log_loss(t, freedom)
        else:
            risk = student.log_cdf(-t, freedom)
        fall = -np.expm1(np.minimum(risk[1:] - risk[0], 1.0))
        size = risk[0]
        if self.delta is not None:  # a factor 1 - p of the product grows by p fall / (1 - p)
            size = size - np.log1p(-np.exp(size))
        size[best] = -np.inf
        gains: Floats = size + np.log(np.maximum(fall[0], _LEAST))
        total = log_sum(size)
        gains[best] = total + np.log(max(np.exp(size - total) @ fall[1], _LEAST))
        return gains
