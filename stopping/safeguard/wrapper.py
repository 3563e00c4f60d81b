"""Apply the safeguard to a belief: widen its posteriors, set minimum sample sizes, add warnings."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stopping.arrays import Bools, Floats, Ints
from stopping.beliefs.base import POSTERIOR_PROMISE, SHOWN, Belief, Relate
from stopping.beliefs.independent import Independent
from stopping.beliefs.paired import Paired, PairSummaries
from stopping.numerics.comparison import Comparison
from stopping.numerics.executor import Executor
from stopping.numerics.moments import Moments
from stopping.numerics.posterior import Posterior
from stopping.safeguard import notes, unseen
from stopping.safeguard.unseen import FEWEST_EQUAL, Extremes
from stopping.sample import Series

FEWEST = 30  # replications of a selected alternative, if they have varied
_IN_ALL = 100  # outputs of all alternatives, or of two under common random numbers
_SEARCH = 2_000  # equal outputs in all, after which a run gives up on seeing another
_EACH_SIDE = 1.0  # the standard errors at which each side of a difference is charged
_ROUNDING = 1e-9  # a spread this small beside what matters is a rounding error
_GUARDED = (
    "Each sample is allowed one unseen output, as extreme as any that a contender has shown. An "
    "event that no contender has shown is not covered."
)


class Safeguard:
    """Stands between a belief, which takes outputs as normal, and the goal.

    Each series says who contends. Under ``assume_normal`` or known variances it is not ``active``,
    and only says so where the outputs contradict the belief. ``size`` is that of a difference which
    matters to the question, beside which rounding errors are told from noise. ``shared`` is whether
    all alternatives meet the same scenarios, though the belief may make no use of that.
    """

    def __init__(self, belief: Belief, size: float, *, shared: bool = False) -> None:
        self._grain, self._shared = _ROUNDING * size, shared or bool(belief.setup.crn)
        self.belief, self.setup, self.assumptions = belief, belief.setup, belief.assumptions
        self.active = not self.setup.assume_normal and self.setup.variances is None
        self._paired, self._pairs = not isinstance(belief, Independent), PairSummaries()
        if self.active and belief.independent:
            self.assumptions = f"{POSTERIOR_PROMISE} It takes replications to be independent."
        elif self.active and isinstance(belief, Paired):
            self.assumptions = f"{POSTERIOR_PROMISE} It compares paired outputs."
        self.assumptions += f" {_GUARDED}" * self.active

    def marginals(self, series: Series, executor: Executor) -> tuple[Posterior, Floats]:
        """As the belief's, with each sample charged on the side that could spoil the answer."""
        series = self.belief.seen(series)
        posterior, weight = self.belief.marginals(series, executor)
        if not self.active or self._paired:
            return posterior, weight
        target, upward = self.setup.target, None
        if series.near is None and target.leading and not target.ordered:
            upward = np.ones(len(posterior), np.bool_)  # only a loss harms one that is selected
            at = target.select(posterior.mean) if target.depth else (int(posterior.mean.argmax()),)
            upward[list(at)] = False
        charge = self.charges(series, upward)
        if not charge.any():
            return posterior, weight
        charge = self.belief.moved(series, posterior, weight, charge)
        scale = unseen.widened(posterior.scale, charge, _EACH_SIDE)
        return Posterior(posterior.mean, scale, posterior.df), weight

    def charges(self, series: Series, upward: Bools | bool | None = None) -> Floats:
        """Of every sample, by its contenders. One too small to show a tail is left to the prior."""
        moments = series.moments
        if not self.active:
            return np.zeros(len(moments.n))
        shown = Extremes.of(moments, self._witnesses(series))
        if (enough := moments.n >= SHOWN).all():
            return unseen.charges(moments, shown, upward)
        charges, way = (
            np.zeros(len(enough)),
            upward[enough] if isinstance(upward, np.ndarray) else upward,
        )
        charges[enough] = unseen.charges(moments.take(enough), shown, way)
        return charges

    def differences(
        self, series: Series, posterior: Posterior, relate: Relate, t: float | None = None
    ) -> Comparison:
        """As the belief's. Paired ones are samples of their own, with close pairs as witnesses.

        They are charged downward; or with ``t``, both ways for intervals of so many errors.
        """
        if self.active and t and not self._paired:
            wider = unseen.widened(posterior.scale, unseen.of_intervals(series.moments), t)
            posterior = Posterior(posterior.mean, wider, posterior.df)
        found = self.belief.differences(series, posterior, relate)
        if self.active and self._paired and len(found.gap):
            found = self._charged(series, found, t)
        if self._paired and series.of_first is not None:
            common = np.minimum(series.moments.n[found.better], series.moments.n[found.worse])
            (one, apart), (other, more) = (
                series.of_first(side, common) for side in (found.better, found.worse)
            )
            gap, scale = one - other if found.paired else found.gap, np.hypot(apart, more)
            found = replace(found, gap=gap, scale=np.hypot(found.scale, scale))
        if (across := self.setup.across).finite:
            open_ = across.open_share(found.df + 1, jumps=series.jumps)
            found = replace(found, scale=found.scale * np.sqrt(open_))
        return found

    def _charged(self, series: Series, found: Comparison, t: float | None) -> Comparison:
        paired = found.paired or self._pairs.posterior(series, found.better, found.worse)
        pairs, own, row = paired.moments, series.moments, series.history.row
        # A joint belief's scale can be too small. The paired belief's has an allowance of its own.
        scale = paired.scale if found.paired else np.maximum(paired.scale, found.scale)
        equal = ~pairs.varied()
        if t is None:
            near = np.abs(pairs.mean) <= unseen.REACH * scale
            if series.near is not None:
                near &= series.near[found.worse]
            leader = found.better[found.score[found.better].argmax()]
            sides = np.unique(np.concatenate(([leader], found.better[near], found.worse[near])))
            shown = Extremes.of(pairs, near), Extremes.of_shocks(own, sides, row)
            charge = np.maximum(*(unseen.charges(pairs, each, False) for each in shown))
        else:
            charge = unseen.of_paired_intervals(pairs, own, row)
            equal |= paired.unseen > 0  # as most of them are
        charge = np.maximum(charge, unseen.of_equal(pairs, own, found.better, equal, paired.alike))
        return replace(found, scale=unseen.widened(scale, charge, t or 2 * _EACH_SIDE))

    def needed(self, series: Series, selected: tuple[int, ...]) -> Ints | None:
        """The replications to add before a risk of ``selected`` can be trusted; None if none."""
        moments, least = series.moments, self.belief.least(series, selected)
        at = np.array(selected)
        if self.active and moments.n[at].min() >= SHOWN and not self._on_trust(series, selected):
            least = np.maximum(least, self._fewest(series, at))
        return most_of([np.maximum(least - moments.n, 0)])

    def in_search(self, series: Series) -> Ints | None:
        """The replications to add to outputs that are all equal, in search of another."""
        n, k = series.moments.n, self.setup.k
        if not (self.active and self.setup.sampling and series.has_one_value):
            return None
        # Under common random numbers, many alternatives may show no more than one does.
        shared = min(_SEARCH // 2, 50 * _SEARCH // k) if self._shared else 0
        return most_of([np.clip(max(math.ceil(_SEARCH / k), shared) - n, 0, n)])

    def notes(self, series: Series, selected: tuple[int, ...]) -> tuple[str, ...]:
        """What the user should know of how far the outputs bear the belief out."""
        moments, trusted = series.moments, self.active and self._on_trust(series, selected)
        if self.belief.first_counts is not None:  # most samples are too small to say anything of
            at = np.union1d(np.flatnonzero(moments.n >= self.setup.n0), selected)
            moments, selected = moments.take(at), tuple(at.searchsorted(selected).tolist())
            if moments.n.min() < SHOWN:
                return ()
        if self.active:
            moments = replace(moments, m2=moments.m2 * self._varied(moments))
            if not moments.m2.any():
                return (notes.none_varied(moments, selected),)
            small = notes.small_sample(moments, selected, FEWEST) if trusted else ()
            return *small, *notes.never_varied(moments, selected, sampling=self.setup.sampling)
        how = notes.not_normal(moments, whatever_the_sample=False)
        remedy = "assume_normal" if self.setup.variances is None else "variances"
        note = f"The stated risk may be too low: {how}. Leave out {remedy} to allow for that."
        return (note,) if how else ()

    def _varied(self, moments: Moments) -> Bools:
        varied: Bools = moments.varied() & (np.sqrt(moments.variance()) > self._grain)
        return varied

    def _witnesses(self, series: Series) -> Bools:
        """The contenders, as far as their samples are large enough to show a tail."""
        moments, depth = series.moments, self.setup.target.depth
        shown: Bools = moments.n >= SHOWN
        if series.near is not None:
            return shown & series.near
        if shown.sum() > depth:
            shown[shown] = unseen.contenders(moments if shown.all() else moments.take(shown), depth)
        return shown

    def _fewest(self, series: Series, selected: Ints) -> Ints:
        """No charge can be made for a tail that too few outputs have had the chance to show.

        Independent contenders stand in for the leader in part, and all outputs count toward the
        total. Under ``crn`` they have all met the same scenarios, unless a pool sets them apart.
        """
        moments, least = series.moments, np.zeros_like(series.moments.n)
        n, independent = moments.n, not self._shared or bool(self.setup.seeds)
        others = max(n[self._witnesses(series)].sum() - n[selected].sum(), 0)
        own = FEWEST - independent * others * FEWEST // FEWEST_EQUAL
        least[selected] = np.where(self._varied(moments)[selected], own, FEWEST_EQUAL)
        rivals = np.setdiff1d(np.arange(len(n)), selected, assume_unique=True)
        two = np.append(
            selected, rivals[[moments.mean[rivals].argmax()]] if len(rivals) else rivals
        )
        lacking = _IN_ALL - independent * (n.sum() - n[two].sum())
        least[two] = np.maximum(least[two], -(-lacking // (len(two) if independent else 2)))
        return least

    def _on_trust(self, series: Series, selected: tuple[int, ...]) -> bool:
        """An analysis cannot ask for more, so a small sample will do if it is charged nothing."""
        at = np.array(selected)
        return not self.setup.sampling and bool(
            self._varied(series.moments)[at].all() and not self.charges(series)[at].any()
        )


def most_of(needs: Sequence[Ints | None]) -> Ints | None:
    """The replications to add that meet all these needs; None if none."""
    wanted = [need for need in needs if need is not None and need.any()]
    return np.max(wanted, axis=0) if wanted else None
