"""The default allocation: replications go where they cut the posterior risk fastest."""

from dataclasses import dataclass

import numpy as np

from orchestrator.allocation.shares import fill
from stopping.arrays import Floats, Ints
from stopping.goals.base import Situation

_CLOSEST = 0.5  # the least t^2: a tie's risk does not fall at fixed means, yet it must be sampled
# Half of the leader's discount is gone at this many replications, or at this many for each
# alternative if that is more: the leader of a larger crowd owes more to luck. Both are tuned.
_SETTLED, _SETTLED_EACH = 100.0, 0.1
_BLOCK = 8192  # alternatives at a time, so that temporaries stay in the cache
_LEAST = 1e-300
_NORMAL = 1e9  # degrees of freedom that stand for infinity


@dataclass(frozen=True)
class Auto:
    """Ranks the alternatives by the fall in pairwise risk per unit of cost, in O(k) a round.

    A rival's risk is the chance that it beats the leader by ``delta``, or its expected lead if
    ``delta`` is None. It has the rival's own degrees of freedom, since Welch's would hide the
    heavy tails that carry most of the risk at large k. With z^2 = (df - 1/2) log(1 + t^2 / df), a
    t tail is about phi(z) / z, so a replication cuts it by the share (dz^2 / dn) / 2: partly
    through the scale, and partly through the degrees of freedom.

    The leader gains from every pair, but the sum overstates it, and this is where OCBA loses: the
    risks of a crowd overlap, and its leader is partly there by luck, which replications undo. So
    the sum is divided by the effective number of rivals to the power 1 / (1 + n / settled).
    A new leader counts as one more rival, and a settled one is in OCBA's square-root balance.
    """

    delta: float | None

    def __call__(self, situation: Situation, size: int) -> Ints:
        standings = situation.goal.standings(situation)
        best, n = standings.best, standings.n
        margin, own = standings.margin(self.delta), standings.variance / n
        margin[best] = np.inf
        second = margin.argmin()
        margin[best] = margin[second]

        log_risk, rate, decay, lead_rate, lead_decay = np.empty((5, len(n)))
        both = own + own[best]
        both[best] = both[second]  # the leader's own entry is its heavy tail against the runner-up
        for low in range(0, len(n), _BLOCK):
            part = slice(low, low + _BLOCK)
            log_risk[part], z2, by_scale, by_df = self._pair(
                margin[part], both[part], standings.df[part]
            )
            share, lead_share = own[part] / both[part], own[best] / both[part]
            rate[part] = by_df + by_scale * share / n[part]
            lead_rate[part] = by_scale * lead_share
            decay[part], lead_decay[part] = 2 + z2 * share / 2, 2 + z2 * lead_share / 2
            if low <= best < low + _BLOCK:
                rate[best] = by_df[best - low]

        log_risk -= log_risk.max()
        score = log_risk + np.log(np.maximum(rate, _LEAST))
        log_risk[best] = -np.inf
        risk = np.exp(log_risk)
        if (total := risk.sum()) > _LEAST:
            risk /= total
            settled = max(_SETTLED, _SETTLED_EACH * len(n))
            crowd = np.square(risk).sum() ** (-1 / (1 + n[best] / settled))
            gain = total * (risk * lead_rate).sum() / n[best] / crowd
            score[best] = np.logaddexp(score[best], np.log(max(gain, _LEAST)))
            decay[best] = (risk * lead_decay).sum()
        return fill(score - np.log(situation.costs), decay, n, size)

    def _pair(self, margin: Floats, variance: Floats, df: Floats) -> tuple[Floats, ...]:
        """Log risk, z^2, and the slopes of z^2 in -log(variance) and in df."""
        df = np.minimum(df, _NORMAL)
        ratio = np.maximum(margin * margin / variance, _CLOSEST) / df
        stretch, slope = np.log1p(ratio), ratio / (1 + ratio)
        z2 = (df - 0.5) * stretch
        log_risk = -0.5 * (z2 + np.log(z2))
        if self.delta is None:  # times the mean lead, given that there is one
            log_risk += 0.5 * np.log(variance * (1 + ratio) / (df * slope))
        return log_risk, z2, df * slope, stretch - slope
