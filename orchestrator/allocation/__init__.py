"""Allocations: which alternatives get the next round's replications."""

from orchestrator.allocation import pairwise
from orchestrator.allocation.auto import Auto
from orchestrator.allocation.base import Allocation
from orchestrator.allocation.equal import Equal
from orchestrator.allocation.knowledge_gradient import LargestGradient
from orchestrator.allocation.ocba import OCBA
from orchestrator.allocation.thompson import Thompson
from orchestrator.allocation.value_of_information import Constrained, Unconstrained
from stopping.evidence import Setup
from stopping.rule import Judge
from stopping.rules.knowledge_gradient import GradientJudge
from stopping.rules.value_of_information import ValueJudge
from stopping.validation import InputError

NAMES = ("auto", "equal", "thompson", "ocba", "zero-one", "opportunity-cost", "knowledge-gradient")


def named(name: str, judge: Judge, setup: Setup) -> Allocation:
    """The allocation that ``allocation=name`` means under this judge."""
    if isinstance(judge, ValueJudge) and name in ("auto", judge.rule.loss):
        return Unconstrained(judge) if judge.rule.two_stage else Constrained(judge.rule.loss)
    match name:
        case "auto":
            return LargestGradient() if isinstance(judge, GradientJudge) else Auto(judge.delta)
        case "equal":
            return Equal()
        case "thompson":
            return Thompson()
        case "ocba":
            return OCBA(judge.delta)
        case "zero-one" | "opportunity-cost":
            return Constrained(name, judge.delta)
        case "knowledge-gradient":
            return LargestGradient()
    raise InputError(
        f"There is no allocation named {name!r}. Choose one of "
        f"{', '.join(NAMES + pairwise.NAMES)}, or pass your own."
    )
