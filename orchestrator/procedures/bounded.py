"""Base classes of the procedures for bounded outputs, and the check that outputs are in bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from orchestrator.procedures import promises
from orchestrator.procedures.base import Frequentist
from orchestrator.procedures.staged import Staged
from stopping.answer import Answer
from stopping.arrays import ranges
from stopping.goals.base import Situation
from stopping.measures import UNNAMED
from stopping.rules.base import Verdict
from stopping.setup import Setup
from stopping.validation import InputError, number

Bounds = tuple[float, float]


def checked(bounds: Any) -> Bounds:
    """Raises ``InputError`` unless they are (low, high)."""
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be two numbers, (low, high), such as (0, 1), not {bounds!r}."
        ) from None
    low, high = number("The lower bound", low), number("The upper bound", high)
    if low >= high:
        raise InputError(f"bounds must be (low, high) with low below high, not {bounds}.")
    return low, high


@dataclass(frozen=True)
class Bounded(Frequentist):
    """Settings with ``bounds=(low, high)``, between which every output lies."""

    bounds: Bounds = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "bounds", checked(self.bounds))


class Range:
    """Checks each output of the question once, against bounds for all or for each by name."""

    def __init__(self, bounds: Bounds | Mapping[str, Bounds], setup: Setup) -> None:
        self._bounds, self._checked = bounds, np.zeros(setup.k, dtype=np.int64)
        self.premise = promises.bounded({name: self.of(name) for name in setup.outputs})

    def of(self, name: str, sign: float = 1.0) -> Bounds:
        """Those of one output times ``sign``."""
        if isinstance(self._bounds, Mapping) and name not in self._bounds:
            raise InputError(
                f"bounds has no range for the output {name!r}, only for {list(self._bounds)}. The "
                "promise needs one for every output in the question."
                + " To go by name, say which is the objective (--objective)."
                * (name == UNNAMED)
            )
        low, high = self._bounds[name] if isinstance(self._bounds, Mapping) else self._bounds
        return (low, high) if sign > 0 else (-high, -low)

    def objection(self, name: str, output: float) -> str:
        low, high = self.of(name)
        return "" if low <= output <= high else f"is outside bounds={(low, high)}"

    def check(self, situation: Situation) -> None:
        """Raise ``InputError`` if an output that is new since the last call lies outside."""
        new, estimates = situation.replications - self._checked, situation.estimates
        alternative, replication = np.repeat(np.arange(len(new)), new), ranges(self._checked, new)
        for each in (situation.objective, *estimates.limited.values()):
            if each.series.is_column:
                continue
            (low, high), sign = self.of(each.name), situation.sample.sign(each.name)
            outputs = sign * each.series.history.take(alternative, replication)
            if (outside := (outputs < low) | (outputs > high)).any():
                row, which = outside.argmax(), f" as {each.name!r}" * bool(estimates.limited)
                raise InputError(
                    f"Replication {replication[row]} of the alternative at position "
                    f"{situation.sample.ids[alternative[row]]} (both counted from 0) returned "
                    f"{float(outputs[row])!r}{which}, outside bounds=({low!r}, {high!r}). The "
                    "promise rests on those bounds: widen them, or use Envelope without any."
                )
        self._checked += new


class BoundedStages(Staged):
    """Stages whose sizes follow from the range alone, so that ``n0`` plays no part."""

    needs_outputs = True
    needs_variation = False

    def __init__(self, rule: Bounded, setup: Setup) -> None:
        super().__init__(rule, setup, 3)
        self.range = Range(rule.bounds, setup)
        self.premise = self.range.premise
        self.deltas = (rule.bounds[1] - rule.bounds[0]) / rule.delta  # the range, in units of delta

    def objection(self, name: str, output: float) -> str:
        return self.range.objection(name, output)

    def decide(self, situation: Situation) -> Verdict:
        self.range.check(situation)
        return super().decide(situation)

    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        self.range.check(situation)
        return super().conclude(situation, verdict)
