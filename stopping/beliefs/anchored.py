"""The learned prior under common random numbers, with anchor alternatives as control variates."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import fdtri

from stopping.answer import Column
from stopping.arrays import Floats, Ints
from stopping.beliefs.base import Disclosure
from stopping.beliefs.learned import SCENARIOS, Learning
from stopping.beliefs.learning.anchors import Anchors, nominees
from stopping.beliefs.learning.noise import Noise
from stopping.beliefs.learning.spread import WIDTHS
from stopping.numerics.executor import Executor
from stopping.numerics.moments import Moments
from stopping.numerics.posterior import Posterior
from stopping.sample import Series

_FOR_ANCHORS = 0.3  # of the replications so far, beyond the one of each alternative
_MOST_ANCHORS = 16
_RARE = 0.001

_ASSUMES = (
    "The luck of each seed is taken out of an output as {} it, and the errors that remain "
    "are taken as independent."
)


class Anchored(Learning):
    """Learns from outputs less their seeds' luck, as a few anchors that meet every seed show it.

    With weights w_i on the anchors, an output y_i on seed s becomes

        z_i = y_i - sum_a w_ia (y_as - mean_a),

    a control variate whose mean is estimated. The error of the anchors' means then adds
    (w_i - w_l)' S (w_i - w_l) / N to a rival's variance, where l is the leader and S the covariance
    of the anchors' N outputs. Between two anchors that is just the paired difference's variance.

    Two allowances are made for the pool being finite. A pattern is learned on its seeds, so it is
    worth no more than those that an alternative has yet to meet. And there may be one more seed, on
    which luck does not cancel.
    """

    needs_outputs = True

    def __init__(self, *learning: Any, **more: Any) -> None:
        super().__init__(*learning, **more)
        self._pool = self.setup.seeds
        self._anchors: Anchors | None = None
        self._nominees: Ints | None = None  # they take over once they have met every seed
        self._adjusted = Moments.empty(0)
        self._by_seed = np.empty((0, 0))  # the anchors' outputs, a column each

    def took_round(self, series: Series, *, first: bool) -> None:
        n, size = series.moments.n, self._pool.size
        if first:
            super().took_round(series, first=True)
        if series.is_column:  # it has no luck
            return
        if self._nominees is None and (first or self._is_due(n)):
            every = max(n.max(), size)
            count = min(int(_FOR_ANCHORS * (n.sum() - self._once) / every), _MOST_ANCHORS)
            self._nominees = nominees(self.seen(series), self._anchors, count, every)
        if self._nominees is not None and n[self._nominees].min() == n.max() >= size:
            if self._anchors is None:
                self._stock = None  # its trees were grown on outputs with all their luck
            self._anchors = Anchors.of(self._nominees, self._predictors, series.history, self._pool)
            self._nominees, self._adjusted = None, Moments.empty(len(n))
            self._take_stock(self.seen(series))
        self.seen(series)  # round by round, so that a replay adds up in the same order

    def seen(self, series: Series) -> Series:
        if (anchors := self._anchors) is None:
            return series
        outputs, moments, size = series.history, self._adjusted, self._pool.size
        usable = np.minimum(series.moments.n, series.moments.n[anchors.at].min())
        if len(at := np.flatnonzero(usable > moments.n)):
            had, self._by_seed = moments.n[at], self._pool.by_seed(outputs, anchors.at)
            own, luck = anchors.split(outputs, self._by_seed, at, had, usable[at] - had)
            moments.add(at, usable[at] - had, own - luck)
            df = np.clip(usable[at] - 1, 0, size) - np.clip(had - 1, 0, size)
            moments.m2[at] += self._unseen * df / size
        return replace(series, moments=moments, outputs=None)

    def marginals(self, series: Series, executor: Executor) -> tuple[Posterior, Floats]:
        own, weight = super().marginals(series, executor)
        if (anchors := self._anchors) is None:
            return own, weight
        mean, square, count = own.mean.copy(), np.square(own.scale), len(self._by_seed)
        mean[anchors.at], square[anchors.at] = anchors.means, 0.0
        mean += anchors.drift(self._by_seed)
        may_lead = True if series.eligible is None else series.eligible
        shared = anchors.doubt(self._by_seed, int(np.where(may_lead, mean, -np.inf).argmax()))
        # Two that both differ from the leader may do so in opposite ways.
        shared = (shared + self._unseen / count**2) * (2 - self.setup.target.single_best)
        # An alternative's own replications do nothing for the part that it shares.
        weight *= 1 + np.divide(shared, square, out=np.zeros_like(shared), where=square > 0)
        weight[anchors.at] = count
        return Posterior(mean, np.sqrt(square + shared), own.df), weight

    def moved(self, series: Series, posterior: Posterior, weight: Floats, by: Floats) -> Floats:
        """An output that moves a sample's mean by c also adds c^2 to that mean's variance s^2.

        Under a prior of variance t^2 the posterior then moves by c t^2 / (t^2 + s^2 + c^2), which
        is largest at c^2 = t^2 + s^2. So the rare seeds on which luck does not cancel count less.
        """
        moved = super().moved(series, posterior, weight, by)
        if self._stock is not None:
            at = np.flatnonzero((moved > 0) & np.isinf(posterior.df))  # the others have no prior
            part, found = series.moments.take(at), self._fit().pattern
            variance = found.noise.given(part, found.noise.usual[at])[0]
            prior = WIDTHS[-1] * (found.variance[at] + self._doubt_of_pattern(variance, part.n))
            both = prior + variance / part.n
            c = np.minimum(by[at], np.sqrt(both))
            moved[at] = np.minimum(moved[at], c * prior / (both + c * c))
        return moved

    def least(self, series: Series, selected: tuple[int, ...]) -> Ints | int:
        least = np.zeros_like(series.moments.n) + super().least(self.seen(series), selected)
        if self._anchors is None and self._nominees is not None:
            least[self._nominees] = self._pool.size  # till then, shared luck passes for independent
        if not self.setup.assume_normal:  # what luck leaves is often nothing but a rare event
            least[list(selected)] = np.maximum(least[list(selected)], SCENARIOS)
        return least

    def with_partners(self, counts: Ints, planned: Ints) -> Ints:
        """Anchors, and those about to be, meet every seed that another does."""
        counts, every = counts.copy(), max((planned + counts).max(), self._pool.size)
        for at in (self._nominees, self._anchors.at if self._anchors else None):
            if at is not None:
                counts[at] = every - planned[at]
        return counts

    def disclosure(self, series: Series, posterior: Posterior) -> Disclosure:
        """The table has means, and not differences, so the leader's own luck is in every error."""
        said = super().disclosure(series, posterior)
        if self._anchors is None:
            return said
        anchors, count = series.moments.take(self._anchors.at), len(self._anchors.at)
        common = np.sqrt(anchors.variance() / anchors.n)[anchors.mean.argmax()]
        assumes = _ASSUMES.format(f"{count} anchors show" if count > 1 else "one anchor shows")
        return replace(
            said,
            assumptions=f"{said.assumptions} {assumes}",
            columns=said.columns | {Column.STDERR: np.hypot(posterior.scale, common)},
        )

    @property
    def _unseen(self) -> float:
        """The square of a difference in which luck has not cancelled."""
        return float(self._by_seed.var(axis=0).min())

    def _loud(self, noise: Noise) -> float:
        """Luck cancels very unevenly, so only what contradicts the noise's own prior is loud."""
        return max(float(fdtri(self.setup.n0 - 1, noise.worth, 1 - _RARE)), super()._loud(noise))

    def _doubt_of_pattern(self, variance: Floats, n: Ints) -> Floats | float:
        doubt: Floats = variance / np.maximum(self._pool.size - n, 1)
        return doubt
