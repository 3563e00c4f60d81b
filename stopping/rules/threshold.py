"""The base class of PGS, PCS and EOC: stop when the posterior risk is within a threshold."""

import math
from dataclasses import replace

from stopping.aim import Accuracy
from stopping.answer import Answer
from stopping.features import Feature
from stopping.goals.base import Risk, Situation
from stopping.numerics.quantities import check_method
from stopping.numerics.tolerance import ToleranceError
from stopping.rules.base import Rule, Verdict
from stopping.validation import InputError, flag, number

_ESTIMATES = {
    "bonferroni": "Bonferroni's bound with Welch's approximation",
    "slepian": "Slepian's bound with Welch's approximation",
    "monte-carlo": "a Monte Carlo estimate",
}
_UNREACHED = (
    "The exact value cannot be computed to its stated accuracy, so nothing is claimed. Look for "
    "alternatives whose outputs are of a wholly different size."
)
_TOO_FINE = (
    "The threshold is finer than the exact value's error, so it may never be confirmed. Choose a "
    "larger alpha or beta, or set a limit."
)
_TOO_FEW = (
    "The threshold is reached, but on too few replications to rule out a rare event, a long tail "
    "or a lucky streak, so nothing is guaranteed yet. assume_normal=True drops this safeguard."
)


class Threshold(Rule):
    """Stops when the goal's risk is within the aim's limit (Eckman and Henderson 2022)."""

    check: str
    precheck: bool
    confidence: float | None

    def __post_init__(self) -> None:
        check_method("check", self.check)
        object.__setattr__(self, "precheck", flag("precheck", self.precheck))
        if self.confidence is not None:
            if self.check != "monte-carlo":
                raise InputError("confidence applies only to check='monte-carlo'; leave it out.")
            if not 0.5 <= number("confidence", self.confidence) < 1:
                raise InputError(
                    f"confidence must be at least 0.5 and below 1, not {self.confidence!r}."
                )
            object.__setattr__(self, "confidence", float(self.confidence))

    @property
    def features(self) -> set[Feature]:
        asked = {
            Feature.SLEPIAN: self.check == "slepian",
            Feature.MONTE_CARLO: self.check == "monte-carlo",
            Feature.LOSS: self.aim.delta is None,
        }
        return {feature for feature, on in asked.items() if on}

    def decide(self, situation: Situation) -> Verdict:
        goal, aim = situation.goal, situation.goal.aim
        try:
            risk = self._risk(situation)
        except ToleranceError:
            selected = goal.select(situation)
            return Verdict(stop=False, selected=selected, value=math.nan, advice=_UNREACHED)
        if risk.within(aim.limit):
            needed = None if risk.note else goal.needed(situation, risk.selected)
            if needed is not None:
                value = aim.value(risk.value)
                return Verdict(stop=False, selected=risk.selected, value=value, wanted=needed)
            approximate = risk.accuracy is Accuracy.ESTIMATE
            return Verdict(
                stop=True,
                selected=risk.selected,
                value=aim.value(risk.value),
                guaranteed=not approximate,
                approximate=approximate,
                risk=risk,
            )
        too_fine = aim.limit is not None and risk.value <= aim.limit < risk.error < math.inf
        return Verdict(
            stop=False,
            selected=goal.select(situation),
            value=aim.value(risk.value),
            advice=_TOO_FINE if too_fine else goal.advice(situation),
        )

    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        answer = situation.goal.conclude(situation, verdict.risk if verdict else None)
        value, notes = answer.value, [_UNREACHED] * math.isnan(answer.value)
        if verdict is None and self._held_back(situation, answer):
            notes.append(_TOO_FEW)
        if verdict is not None and verdict.approximate and answer.accuracy is Accuracy.EXACT:
            notes.append(
                f"The run stopped on {_ESTIMATES[self.check]}, {verdict.value:.4g}, which the "
                f"exact {situation.goal.aim.quantity}, {value:.4g}, does not confirm. For a "
                "guarantee, use the exact check."
            )
            value = verdict.value
        assumptions = situation.estimates.assumptions
        return replace(answer, value=value, assumptions=assumptions, notes=(*notes, *answer.notes))

    def _held_back(self, situation: Situation, answer: Answer) -> bool:
        aim = situation.goal.aim
        risk = answer.value if aim.delta is None else 1 - answer.value
        met = aim.limit is not None and risk <= aim.limit
        selected = answer.selected or situation.goal.select(situation)
        return met and situation.goal.needed(situation, selected) is not None

    def _risk(self, situation: Situation) -> Risk:
        """By the chosen check. An estimate that passes gives way to an exact value that does."""
        goal, limit = situation.goal, situation.goal.aim.limit
        dear = self.check in ("exact", "monte-carlo")
        if self.precheck and dear and (rough := goal.precheck(situation, self.check)):
            return rough
        if self.check == "exact":
            return goal.exact(situation)
        risk = goal.estimate(situation, self.check, self.confidence)
        if risk.accuracy is not Accuracy.ESTIMATE or not risk.within(limit):
            return risk
        try:
            exact = goal.exact(situation, risk.selected)
        except ToleranceError:
            return risk
        return exact if exact.within(limit) else risk
