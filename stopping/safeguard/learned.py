"""The safeguard under a learned prior, where most samples are too small to show a tail."""

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.beliefs.learned import SHOWN, Learning
from stopping.numerics.executor import Executor
from stopping.numerics.posterior import Posterior
from stopping.safeguard import cautions, widening
from stopping.safeguard.base import most_of
from stopping.safeguard.independent import ForIndependent
from stopping.sample import Series


class ForLearned(ForIndependent):
    """Until there is a fit, it is the safeguard of the reference prior."""

    belief: Learning

    def __init__(self, belief: Learning) -> None:
        super().__init__(belief)
        belief.floor = widening.for_all if self.active else None

    def marginals(self, series: Series, executor: Executor) -> tuple[Posterior, Floats]:
        own = self.belief.marginals if self.belief.is_fitted else super().marginals
        return own(series, executor)

    def needed(self, series: Series, selected: tuple[int, ...]) -> Ints | None:
        if not self.belief.is_fitted:
            return super().needed(series, selected)
        n, wanted = series.moments.n, self.belief.outweighing(series, selected, cautions.FEWEST)
        if self.active and self.setup.sampling and n[list(selected)].min() >= SHOWN:
            wanted = np.maximum(wanted, cautions.fewest(series.moments, selected, paired=False))
        return most_of([np.maximum(wanted - n, 0)])

    def needed_for_close_call(self, series: Series, selected: tuple[int, ...]) -> Ints | None:
        if not self.belief.is_fitted:
            return super().needed_for_close_call(series, selected)
        at, part, places = _with_at_least(SHOWN, series, selected)
        more = super().needed_for_close_call(part, places) if len(at) > 1 else None
        return None if more is None else np.bincount(at, more, self.setup.k).astype(np.int64)

    def notes(self, series: Series, selected: tuple[int, ...]) -> tuple[str, ...]:
        if not self.belief.is_fitted:
            return super().notes(series, selected)
        _, part, places = _with_at_least(self.setup.n0, series, selected)
        return () if part.moments.n.min() < SHOWN else super().notes(part, places)

    def judges_only_the_leader(self, series: Series) -> bool:
        return not self.belief.is_fitted and super().judges_only_the_leader(series)


def _with_at_least(
    count: int, series: Series, selected: tuple[int, ...]
) -> tuple[Ints, Series, tuple[int, ...]]:
    """Those with so many outputs or selected: positions, series, and the selected's places."""
    at = np.union1d(np.flatnonzero(series.moments.n >= count), selected)
    return at, Series(series.moments.take(at)), tuple(at.searchsorted(selected).tolist())
