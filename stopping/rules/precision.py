"""Stop when the interval for every measure, or difference from a baseline, is narrow enough."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from stopping.aim import Aim
from stopping.answer import Answer, Column, Columns
from stopping.arrays import Floats, Ints, positive_first
from stopping.features import Feature
from stopping.goals.base import Allocate, Situation
from stopping.goals.wording import listed, up
from stopping.question import Question
from stopping.rules import intervals
from stopping.rules.base import Rule, Verdict
from stopping.rules.intervals import Intervals
from stopping.text import printable
from stopping.validation import InputError, flag, positive, risk, share

HALF_WIDTH = "half-width"  # the widest, which is the quantity that a run shows


@dataclass(frozen=True)
class Precision(Rule):
    """Replicate until every mean's interval reaches at most ``half_width`` to each side.

    The intervals hold together with probability ``1 - alpha``. With a ``baseline``, a name or a
    position, they are for the differences from it. With ``relative``, ``half_width`` is a share of
    each mean, or of the baseline's. A dict gives a half-width for each of several outputs or
    measures. It needs no direction.
    """

    half_width: float | Mapping[str, float]
    alpha: float = 0.05
    _: KW_ONLY
    relative: bool = False
    baseline: Any = None

    by_posterior = False
    needs_rivals = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "relative", flag("relative", self.relative))
        check = share if self.relative else positive
        given: Any = self.half_width
        if not (isinstance(given, Mapping) and given):
            given = check("half_width", given)
        elif odd := [name for name in given if not isinstance(name, str) or not name]:
            raise InputError(f"half_width must name outputs or measures, not {odd[0]!r}.")
        else:
            given = {name: check(f"half_width for {name!r}", h) for name, h in given.items()}
        object.__setattr__(self, "half_width", given)
        object.__setattr__(self, "alpha", risk(self.alpha))

    @property
    def features(self) -> set[Feature]:
        return {Feature.PRECISION}

    @property
    def aim(self) -> Aim:
        """Where half-widths differ, each is shown as a multiple of its own."""
        widths = {self._width(name) for name in measures_of(self) or [""]}
        return Aim(quantity=HALF_WIDTH, threshold=widths.pop() if len(widths) == 1 else 1.0)

    def allocation(self, name: str, named: Callable[[str], Allocate]) -> Allocate:
        return self._allocate

    def decide(self, situation: Situation) -> Verdict:
        found = self._intervals(situation)
        for measure in situation.estimates.objectives if self.relative else ():
            intervals.refuse_zero(situation, measure, found[measure.name])
        met = not self._lacking(situation, found).any()
        exact = all(each.exact for each in found.values())
        return Verdict(
            stop=met,
            selected=situation.goal.target.select(found[situation.question.objective].estimate),
            value=self._widest(found),
            guaranteed=met and exact,
            approximate=met and not exact,
        )

    def undecided(self, situation: Situation) -> Ints:
        return positive_first(self._lacking(situation, self._intervals(situation)))

    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        found, question = self._intervals(situation), situation.question
        columns = {name: self._columns(found[name], s) for name, s in question.objectives.items()}
        return situation.answer(
            selected=situation.goal.target.select(found[question.objective].estimate),
            value=self._widest(found),
            promise=self._promise(question, found, met=verdict is not None),
            assumptions="The promise is about the intervals, not a selection. "
            + situation.estimates.assumptions,
            columns=columns[question.objective],
            intervals={} if question.is_simple else columns,
            notes=situation.estimates.notes(tuple(range(situation.setup.k))),
            baseline=self.baseline,
        )

    def _intervals(self, situation: Situation) -> dict[str, Intervals]:
        return {
            each.name: intervals.of(
                situation, each, self.alpha, self.baseline, relative=self.relative
            )
            for each in situation.estimates.objectives
        }

    def _width(self, name: str) -> float:
        return self.half_width[name] if isinstance(self.half_width, Mapping) else self.half_width

    def _widest(self, found: dict[str, Intervals]) -> float:
        """On the scale of the aim: in the unit of the threshold, if all measures have one."""
        unit = self.aim.threshold or 1.0
        return float(np.max([each.widest * (unit / self._width(n)) for n, each in found.items()]))

    def _columns(self, found: Intervals, sign: float) -> Columns:
        centre = sign * found.estimate + 0.0
        ends = {Column.LOW: centre - found.half_width, Column.HIGH: centre + found.half_width}
        return ends if self.baseline is None else {Column.DIFFERENCE: centre} | ends

    def _promise(self, question: Question, found: dict[str, Intervals], *, met: bool) -> str:
        plain = not question.statistics
        noun = question.noun if question.is_simple or plain else "measure"
        reach = {name: self._width(name) if met else each.widest for name, each in found.items()}
        if not np.isfinite(list(reach.values())).all():
            return f"a {noun} may still be zero, so no share of it can be promised"
        show = (lambda amount: f"{amount:,.10g}") if met else up
        amounts = {n: f"{show(100 * r)}%" if self.relative else show(r) for n, r in reach.items()}
        within = listed([f"{amount} in {printable(name)}" for name, amount in amounts.items()])
        within = amounts[question.objective] if len(set(amounts.values())) == 1 else within
        if self.baseline is not None:
            within += f" of the baseline's {noun}" * self.relative
            noun = "difference from the baseline"
        exact = all(each.exact for each in found.values())
        chance = f"{'at least' if exact else 'about'} {100 - 100 * self.alpha:.10g}%"
        return f"with {chance} probability every {noun} is estimated to within {within}"

    def _allocate(self, situation: Situation, size: int) -> Ints:
        """A part of what each one lacks, or all of it as advice in an analysis."""
        lacking = self._lacking(situation, self._intervals(situation))
        lacking = np.maximum(lacking - situation.pending, 0)
        part = size / max(lacking.sum(), size) if situation.setup.sampling else 1.0
        counts: Ints = np.ceil(lacking * part).astype(np.int64)
        return counts

    def _lacking(self, situation: Situation, found: dict[str, Intervals]) -> Floats:
        """The replications that each alternative is expected to need yet; zeros once it is met."""
        n = situation.replications
        too_few = situation.estimates.needed(tuple(range(len(n))))
        needed = np.max([each.needed(self._width(name), n) for name, each in found.items()], axis=0)
        lacking: Floats = np.maximum(needed - n, 0 if too_few is None else too_few)
        return lacking


def measures_of(rule: Precision) -> tuple[str, ...]:
    """The measures that the rule gives half-widths for by name."""
    return tuple(rule.half_width) if isinstance(rule.half_width, Mapping) else ()
