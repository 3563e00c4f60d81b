"""What the procedures for bounded outputs share: the stated range, and holding outputs to it."""

from dataclasses import dataclass, field

import numpy as np

from orchestrator.procedures import promises
from orchestrator.procedures.base import Frequentist
from orchestrator.procedures.staged import Staged
from stopping.answer import Answer
from stopping.arrays import ranges
from stopping.goals.base import Situation
from stopping.rules.base import Verdict
from stopping.setup import Setup
from stopping.validation import InputError, number


@dataclass(frozen=True)
class Bounded(Frequentist):
    """Settings with ``bounds=(low, high)``, between which every output lies."""

    bounds: tuple[float, float] = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            low, high = self.bounds
        except (TypeError, ValueError):
            raise InputError(
                f"bounds must be two numbers, (low, high), such as (0, 1), not {self.bounds!r}."
            ) from None
        low, high = number("The lower bound", low), number("The upper bound", high)
        if low >= high:
            raise InputError(f"bounds must be (low, high) with low below high, not {self.bounds}.")
        object.__setattr__(self, "bounds", (low, high))


class Range:
    """Checks each output once against a rule's bounds."""

    def __init__(self, rule: Bounded, setup: Setup) -> None:
        self._low, self._high = rule.bounds
        self._sign = setup.sign
        self._checked = np.zeros(setup.k, dtype=np.int64)
        self.deltas = (self._high - self._low) / rule.delta  # its width, in units of delta
        self.premise = promises.bounded(*rule.bounds)

    def objection(self, output: float) -> str:
        inside = self._low <= output <= self._high
        return "" if inside else f"is outside bounds={(self._low, self._high)}"

    def check(self, situation: Situation) -> None:
        """Raise ``InputError`` if an output that is new since the last call lies outside."""
        new = situation.replications - self._checked
        alternative, replication = np.repeat(np.arange(len(new)), new), ranges(self._checked, new)
        outputs = self._sign * situation.outputs.take(alternative, replication)
        outside = (outputs < self._low) | (outputs > self._high)
        if outside.any():
            row = outside.argmax()
            raise InputError(
                f"Replication {replication[row]} of the alternative at position {alternative[row]} "
                f"(both counted from 0) returned {float(outputs[row])!r}, outside bounds="
                f"({self._low!r}, {self._high!r}). The promise rests on those bounds: widen "
                "them, or use a rule that needs none, such as Envelope."
            )
        self._checked += new


class BoundedStages(Staged):
    """Stages whose sizes follow from the range alone, so that ``n0`` plays no part."""

    needs_outputs = True
    needs_variation = False

    def __init__(self, rule: Bounded, setup: Setup) -> None:
        super().__init__(rule, setup, 3)
        self.range = Range(rule, setup)
        self.premise = self.range.premise

    def objection(self, output: float) -> str:
        return self.range.objection(output)

    def decide(self, situation: Situation) -> Verdict:
        self.range.check(situation)
        return super().decide(situation)

    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        self.range.check(situation)
        return super().conclude(situation, verdict)
