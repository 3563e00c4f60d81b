"""Adapt users' own allocations and stopping rules to the built-in interfaces."""

import traceback
from dataclasses import replace
from typing import Any

import numpy as np

from stopping.aim import Aim
from stopping.answer import Answer
from stopping.arrays import Ints
from stopping.evidence import State
from stopping.goals.base import Situation
from stopping.rules.base import Rule, Verdict
from stopping.validation import InputError


def _state(situation: Situation) -> State:
    return State(
        posterior=situation.posterior,
        replications=situation.replications.copy(),
        pending=situation.pending.copy(),
        costs=situation.costs,
        rng=situation.rng,
    )


def _method(plugin: Any, name: str, option: str, signature: str, builtin: str) -> Any:
    if isinstance(plugin, type):
        raise InputError(
            f"{option} is the class {plugin.__name__}; call it: {plugin.__name__}(...)."
        )
    method = getattr(plugin, name, plugin)
    if not callable(method):
        raise InputError(
            f"{option} must be {builtin}, a function of {signature}, or an object with a method "
            f"{name}{signature}, not {plugin!r}."
        )

    def call(*arguments: Any) -> Any:
        try:
            return method(*arguments)
        except Exception as error:
            frames = error.__traceback__ and error.__traceback__.tb_next
            told = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
            raise InputError(f"What you gave as {option} failed.\n\n{told}") from error

    return call


class OwnAllocation:
    """Calls ``allocate(state, size)`` and checks what it returns."""

    def __init__(self, plugin: Any) -> None:
        self._allocate = _method(plugin, "allocate", "allocation", "(state, size)", "a name")

    def __call__(self, situation: Situation, size: int) -> Ints:
        counts = np.asarray(self._allocate(_state(situation), size))
        k = len(situation.posterior)
        if (
            counts.shape != (k,)
            or counts.dtype.kind not in "biuf"
            or not (
                np.isfinite(counts) & (counts >= 0) & (counts == counts.astype(float) // 1)
            ).all()
        ):
            raise InputError(
                f"Your allocation must return {k:,} whole numbers of at least 0, one for each "
                f"alternative, but it returned {np.array2string(counts, threshold=10)}."
            )
        return counts.astype(np.int64)


class OwnRule(Rule):
    """Stops when ``decide(state)`` is true, which shows the first objective. The goal selects."""

    def __init__(self, plugin: Any) -> None:
        example = "a rule such as PGS(delta=0.5)"
        self._decide = _method(plugin, "decide", "stop", "(state)", example)

    @property
    def aim(self) -> Aim:
        return Aim(quantity="your rule")

    def decide(self, situation: Situation) -> Verdict:
        answer = self._decide(_state(situation))
        if not isinstance(answer, bool | np.bool_):
            raise InputError(f"Your stopping rule must return True or False, not {answer!r}.")
        return Verdict(stop=bool(answer), selected=situation.goal.select(situation), value=np.nan)

    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        why = "the estimates fill the target so"
        if not situation.question.is_simple:
            why = "this is the answer by the estimates"
            why += ", among those that clearly meet the limits" * bool(situation.question.limits)
        elif situation.goal.target.single_best:
            why = f"it has the best estimated {situation.question.noun}"
        promise = f"{why}, and a rule of your own promises nothing more"
        return replace(situation.goal.choice(situation), promise=promise)
