"""Users' own allocations and stopping rules, behind the interfaces of the built-in ones."""

import traceback
from typing import Any

import numpy as np

from stopping.arrays import Ints
from stopping.evidence import Evidence, State
from stopping.features import Feature
from stopping.goals.aim import Aim
from stopping.rules.base import Conclusion, Rule, Verdict
from stopping.validation import InputError


def _state(evidence: Evidence) -> State:
    return State(
        posterior=evidence.posterior,
        replications=evidence.replications.copy(),
        pending=evidence.pending.copy(),
        costs=evidence.costs,
        rng=evidence.rng,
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

    def __call__(self, evidence: Evidence, size: int) -> Ints:
        counts = np.asarray(self._allocate(_state(evidence), size))
        k = len(evidence.posterior)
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
    """Stops when ``decide(state)`` is true, and selects by the posterior means."""

    def __init__(self, plugin: Any) -> None:
        example = "a rule such as PGS(delta=0.5)"
        self._decide = _method(plugin, "decide", "stop", "(state)", example)

    @property
    def features(self) -> set[Feature]:
        return {Feature.OWN_RULE}

    @property
    def aim(self) -> Aim:
        return Aim(quantity="your rule")

    def decide(self, evidence: Evidence) -> Verdict:
        answer = self._decide(_state(evidence))
        if not isinstance(answer, bool | np.bool_):
            raise InputError(f"Your stopping rule must return True or False, not {answer!r}.")
        return Verdict(stop=bool(answer), selected=evidence.goal.select(evidence), value=np.nan)

    def conclude(self, evidence: Evidence, verdict: Verdict | None) -> Conclusion:
        goal = evidence.goal
        why = "it has the best estimated mean"
        if not goal.target.single_best:
            why = "the estimated means fill the target so"
        return Conclusion(
            selected=goal.select(evidence),
            value=np.nan,
            promise=f"{why}, and a rule of your own promises nothing more",
            columns=goal.order(evidence),
        )
