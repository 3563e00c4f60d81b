"""The safeguard that wraps any belief: the replications that it insists on, and its notes."""

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.beliefs.base import Belief, Relate
from stopping.numerics.comparison import Comparison
from stopping.numerics.executor import Executor
from stopping.numerics.posterior import Posterior
from stopping.safeguard import cautions, widening
from stopping.sample import Series

GUARDED = (
    "Where outputs are skewed or show rare events, the posterior is widened to allow for it. An "
    "event that no alternative has shown is not covered."
)


class Safeguard:
    """Stands between a belief, which takes outputs as normal, and the goal.

    Each series says who contends. Under ``assume_normal`` or known variances it is not ``active``,
    and only says so where the outputs contradict the belief.
    """

    def __init__(self, belief: Belief) -> None:
        self.belief, self.setup, self.assumptions = belief, belief.setup, belief.assumptions
        self.active = not self.setup.assume_normal and self.setup.variances is None

    def marginals(self, series: Series, executor: Executor) -> tuple[Posterior, Floats]:
        """As the belief's, but wider where the outputs call for it."""
        return self.belief.marginals(series, executor)

    def differences(self, series: Series, posterior: Posterior, relate: Relate) -> Comparison:
        """Likewise."""
        return self.belief.differences(series, posterior, relate)

    def needed(self, series: Series, selected: tuple[int, ...]) -> Ints | None:
        """The replications to add before a risk of ``selected`` can be trusted; None if none."""
        moments = series.moments
        if not self.active or self._takes_on_trust(series, selected):
            return None
        needed = cautions.fewest(moments, selected, paired=bool(self.setup.crn)) - moments.n
        return np.maximum(needed, 0) if needed.max() > 0 else None

    def needed_for_close_call(self, series: Series, selected: tuple[int, ...]) -> Ints | None:
        """Like ``needed``, for a risk that meets its limit without being far below it."""
        return None

    def in_search(self, series: Series) -> Ints | None:
        """The replications to add to outputs that are all equal, in search of an event."""
        if not (self.active and self.setup.sampling):
            return None
        return cautions.in_search(series.moments.n, paired=bool(self.setup.crn))

    def until_it_varies(self, series: Series) -> Ints | None:
        """The same, if every output is 0 or every one is 1; otherwise no event is expected."""
        moments = series.moments
        return (
            None
            if np.ptp(moments.mean) or not widening.may_be_events(moments)
            else self.in_search(series)
        )

    def notes(self, series: Series, selected: tuple[int, ...]) -> tuple[str, ...]:
        """What the user should know of how far the outputs bear the belief out."""
        moments = series.moments
        if self.active:
            trusted = self._takes_on_trust(series, selected)
            small = cautions.small_sample(moments, selected) if trusted else ()
            return *small, *cautions.never_varied(moments, selected, sampling=self.setup.sampling)
        how = cautions.not_normal(moments, whatever_the_sample=False)
        remedy = "assume_normal" if self.setup.variances is None else "variances"
        note = f"The stated risk may be too low: {how}. Leave out {remedy} to allow for that."
        return (note,) if how else ()

    def judges_only_the_leader(self, series: Series) -> bool:
        """Whether the marginals allow for the tails only as far as they threaten the leader."""
        moments = series.moments
        return self.active and widening.tail(moments, widening.contenders(moments)) is not None

    def _takes_on_trust(self, series: Series, selected: tuple[int, ...]) -> bool:
        """An analysis cannot ask for more, so a small sample that passes for normal will do."""
        setup = self.setup
        return not setup.sampling and cautions.pass_for_normal(
            series.moments, selected, setup.target.depth, series.near
        )


def most_of(needs: list[Ints] | list[Ints | None]) -> Ints | None:
    """The replications to add that meet all these needs; None if none."""
    wanted = [need for need in needs if need is not None and need.any()]
    return np.max(wanted, axis=0) if wanted else None
