"""Stop when every mean, or every difference from a baseline, is known closely enough."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from stopping.aim import Aim
from stopping.answer import Answer, Column, Columns
from stopping.arrays import Floats, Ints
from stopping.features import Feature
from stopping.goals.base import Allocate, Situation
from stopping.goals.wording import up
from stopping.rules import intervals
from stopping.rules.base import Rule, Verdict
from stopping.rules.intervals import Intervals
from stopping.validation import flag, positive, risk, share

HALF_WIDTH = "half-width"  # the widest, which is the quantity that a run shows


@dataclass(frozen=True)
class Precision(Rule):
    """Replicate until every mean's interval reaches at most ``half_width`` to each side.

    The intervals hold together with probability ``1 - alpha``. With a ``baseline``, a name or a
    position, they are for the differences from it. With ``relative``, ``half_width`` is a share of
    each mean, or of the baseline's.
    """

    half_width: float
    alpha: float = 0.05
    _: KW_ONLY
    relative: bool = False
    baseline: Any = None

    by_posterior = False
    needs_rivals = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "relative", flag("relative", self.relative))
        check = share if self.relative else positive
        object.__setattr__(self, "half_width", check("half_width", self.half_width))
        object.__setattr__(self, "alpha", risk(self.alpha))

    @property
    def features(self) -> set[Feature]:
        return {Feature.PRECISION}

    @property
    def aim(self) -> Aim:
        return Aim(quantity=HALF_WIDTH, threshold=self.half_width)

    def allocation(self, name: str, named: Callable[[str], Allocate]) -> Allocate:
        return self._allocate

    def decide(self, situation: Situation) -> Verdict:
        found = intervals.of(situation, self.alpha, self.baseline, relative=self.relative)
        if self.relative:
            intervals.refuse_zero(situation, found)
        met = not self._lacking(situation, found).any()
        return Verdict(
            stop=met,
            selected=situation.goal.target.select(found.estimate),
            value=found.widest,
            guaranteed=met and found.exact,
            approximate=met and not found.exact,
        )

    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        found = intervals.of(situation, self.alpha, self.baseline, relative=self.relative)
        selected = situation.goal.target.select(found.estimate)
        sign = situation.setup.sign
        centre, reach = sign * found.estimate + 0.0, self.half_width if verdict else found.widest
        columns: Columns = {} if self.baseline is None else {Column.DIFFERENCE: centre}
        notes = situation.estimates.notes(tuple(range(len(centre))))
        return situation.answer(
            selected=selected,
            value=found.widest,
            promise=f"by the estimates alone; {self._promise(reach, found.exact)}",
            assumptions="The promise is about the intervals, not the selection. "
            + situation.estimates.assumptions,
            columns=columns
            | {Column.LOW: centre - found.half_width, Column.HIGH: centre + found.half_width},
            notes=notes,
            baseline=self.baseline,
        )

    def _promise(self, reach: float, exact: bool) -> str:
        what = "mean" if self.baseline is None else "difference from the baseline"
        if not np.isfinite(reach):
            return "a mean may still be zero, so no share of it can be promised"
        whose = " of the baseline's mean" * (self.baseline is not None)
        shown = 100 * reach if self.relative else reach
        amount = f"{shown:,.10g}" if reach == self.half_width else up(shown)
        amount += f"%{whose}" * self.relative
        chance = f"{'at least' if exact else 'about'} {100 - 100 * self.alpha:.10g}%"
        return f"with {chance} probability every {what} is estimated to within {amount}"

    def _allocate(self, situation: Situation, size: int) -> Ints:
        """A part of what each one lacks, or all of it as advice in an analysis."""
        found = intervals.of(situation, self.alpha, self.baseline, relative=self.relative)
        lacking = np.maximum(self._lacking(situation, found) - situation.pending, 0)
        part = size / max(lacking.sum(), size) if situation.setup.sampling else 1.0
        counts: Ints = np.ceil(lacking * part).astype(np.int64)
        return counts

    def _lacking(self, situation: Situation, found: Intervals) -> Floats:
        """The replications that each alternative is expected to need yet; zeros once it is met."""
        n = situation.replications
        too_few = situation.estimates.needed(tuple(range(len(n))))
        lacking: Floats = found.needed(self.half_width, n) - n
        return np.maximum(lacking, 0 if too_few is None else too_few)
