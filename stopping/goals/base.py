"""The interface of goals."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stopping.arrays import Ints
from stopping.beliefs.base import Belief
from stopping.evidence import Evidence
from stopping.goals import wording
from stopping.goals.aim import Accuracy as Accuracy
from stopping.goals.aim import Aim as Aim
from stopping.goals.information import Standings
from stopping.goals.pairs import RiskTerms
from stopping.sample import Sample
from stopping.targets import Target


@dataclass(frozen=True)
class Risk:
    """The chance that ``selected`` is a bad answer, or its expected shortfall."""

    selected: tuple[int, ...]
    value: float
    accuracy: Accuracy
    error: float = 0.0  # the most that it may be too low; infinite if it is only for show
    note: str = ""  # for the result, if the run stops on it

    def within(self, limit: float | None) -> bool:
        return limit is not None and self.value + self.error <= limit


@dataclass(frozen=True, kw_only=True)
class Account:
    """A goal's last word on a run. ``value`` is the aim's quantity, or NaN if there is none."""

    selected: tuple[int, ...]
    nearest: int | None = None  # to meeting the limits, if none does
    value: float = math.nan
    accuracy: Accuracy
    remark: str = ""  # goes after the promise
    columns: dict[str, NDArray[Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


class Goal(ABC):
    """One run's question. Rules ask it how large the risk is, and allocations where it lies."""

    allocation: str  # the key of the allocation that "auto" means
    target: Target
    pairs: RiskTerms  # the comparisons on which the answer rests

    def __init__(self, belief: Belief, aim: Aim) -> None:
        self.belief, self.aim = belief, aim

    @property
    def slack(self) -> float | None:
        """The delta that allocations add to the gaps; None if they are to lower a loss."""
        return self.aim.delta

    @property
    def obvious(self) -> bool:
        """Whether the answer needs no outputs."""
        return self.target.k == 1

    def by_means(self, sample: Sample) -> tuple[int, ...]:
        """The answer by the sample means alone, among those that have outputs."""
        seen = sample.moments.n > 0
        means = np.where(seen, sample.moments.mean, -np.inf)
        if self.target.single_best:
            return (int(means.argmax()),) if seen.any() else ()
        return tuple(i for i in self.target.select(means) if seen[i])

    def promise(self, evidence: Evidence, account: Account) -> str:
        """What the account's value says, to finish "Selected X: ..."."""
        return wording.promise(self.target, self.aim, account.value, account.accuracy)

    @abstractmethod
    def select(self, evidence: Evidence) -> tuple[int, ...]:
        """The answer by the present estimates."""

    @abstractmethod
    def precheck(self, evidence: Evidence, check: str) -> Risk | None:
        """A cheap estimate of the risk, if it shows that ``check`` cannot pass; else None."""

    @abstractmethod
    def exact(self, evidence: Evidence, selected: tuple[int, ...] | None = None) -> Risk:
        """The most accurate risk there is: of ``selected``, or of the answer that has least."""

    @abstractmethod
    def estimate(self, evidence: Evidence, check: str, confidence: float | None = None) -> Risk:
        """The risk by "bonferroni", "slepian" or "monte-carlo"."""

    @abstractmethod
    def account(self, evidence: Evidence, stopped_on: Risk | None) -> Account:
        """The final risk and the table's columns. ``stopped_on`` met the limit, if any did."""

    @abstractmethod
    def standings(self, evidence: Evidence, *, pending: bool = True) -> Standings:
        """Where the risk lies, as a leader and its rivals."""

    def running_risk(self, evidence: Evidence, *, last: bool) -> Risk:
        """A risk to show as the run goes on, when nothing hangs on it."""
        return self.estimate(evidence, "bonferroni")

    def lacking(self, evidence: Evidence, selected: tuple[int, ...]) -> Ints | None:
        """The replications to add before a risk of ``selected`` can be trusted; None if none."""
        return self.belief.lacking(evidence.sample, selected)

    def advice(self, evidence: Evidence) -> str:
        """A sentence for the user, if the run seems unable to end."""
        return ""

    def order(self, evidence: Evidence) -> dict[str, NDArray[Any]]:
        """Columns that put the alternatives in order, if their means do not."""
        return {}
