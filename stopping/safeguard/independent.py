"""The safeguard for beliefs that go by each alternative's own outputs."""

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.beliefs.base import POSTERIOR_PROMISE, Belief
from stopping.numerics.executor import Executor
from stopping.numerics.posterior import Posterior
from stopping.safeguard import cautions, widening
from stopping.safeguard.base import GUARDED, Safeguard, most_of
from stopping.sample import Series


class ForIndependent(Safeguard):
    """Widens the marginals as ``widening`` describes."""

    def __init__(self, belief: Belief) -> None:
        super().__init__(belief)
        if self.active and belief.independent:
            self.assumptions = (
                f"{POSTERIOR_PROMISE} It takes replications to be independent. {GUARDED}"
            )

    def marginals(self, series: Series, executor: Executor) -> tuple[Posterior, Floats]:
        if not self.active:
            return super().marginals(series, executor)
        variance, widened = widening.variances(series.moments, self.setup.target, series.near)
        p, weight = self.belief.prior.update(series.moments, variance)
        if not widened.any():
            return p, weight
        # A prior on the variances knows of no tails, so it may not shrink the allowance for them.
        scale = np.maximum(p.scale, np.sqrt(widened * variance / weight))
        return Posterior(p.mean, scale, p.df), weight

    def needed(self, series: Series, selected: tuple[int, ...]) -> Ints | None:
        needed = super().needed(series, selected)
        if needed is None or len(selected) > 1 or series.near is not None:
            return needed
        plain = self.belief.independent and self.setup.target.single_best
        return None if plain and cautions.in_normal_crowd(series.moments) else needed

    def needed_for_close_call(self, series: Series, selected: tuple[int, ...]) -> Ints | None:
        moments, target = series.moments, self.setup.target
        if not (self.active and self.belief.independent) or moments.are_zero_or_one():
            return None
        needs = []
        for pair in cautions.close_calls(moments.mean, selected, target, series):
            if series.near is not None:
                near = series.near | np.isin(np.arange(len(moments.n)), pair)
            elif target.single_best:
                near = widening.contenders(moments)
            else:
                near = widening.close_to(moments, pair[0])
            needs.append(cautions.for_skew(moments.n, pair, moments, near))
        return most_of(needs)
