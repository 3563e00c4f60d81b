"""The interface of stopping rules."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from stopping.arrays import Ints
from stopping.evidence import Allocate, Evidence, Setup
from stopping.features import Feature
from stopping.goals.aim import Aim
from stopping.goals.base import Risk
from stopping.rules.allowance import Allowance


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """A rule's answer for one round."""

    stop: bool
    selected: tuple[int, ...]  # positions; the present choice if the run were to end here
    value: float  # the aim's quantity; before the end it may be a cheap estimate
    guaranteed: bool = False
    approximate: bool = False  # the rule was met, but only by an estimate or an approximation
    advice: str = ""  # a sentence that the user should see while the run goes on
    risk: Risk | None = None  # the one that met the rule's limit
    allowance: Allowance | None = None  # the most that may be planned before the next verdict
    wanted: Ints | None = None  # to be planned in place of the allocation's round, pending included
    stage: str = ""  # is stored with the run, and comes back as ``Evidence.stage``


@dataclass(frozen=True, kw_only=True)
class Conclusion:
    """What a rule has to say at the end of a run, whether or not it was met."""

    selected: tuple[int, ...]
    nearest: int | None = None  # to meeting the limits, if none does
    value: float
    promise: str  # finishes "Selected X: ..." and has no full stop
    assumptions: str = ""  # whole sentences: which kind of promise it is and what it rests on
    columns: dict[str, NDArray[Any]] = field(default_factory=dict)  # in the user's sign
    notes: tuple[str, ...] = ()
    delta: float | None = None  # in the output's units, where the aim's is a share
    baseline: int | None = None  # the alternative that the promise compares the others with


class Stop(ABC):
    """What users pass as ``stop=``: a frozen dataclass of settings."""

    @property
    def features(self) -> set[Feature]:
        """What it asks of a run, for the table of refusals."""
        return set()

    @abstractmethod
    def start(self, setup: Setup) -> "Rule":
        """The rule for one run. Raises ``InputError`` if the set-up does not suit it."""


class Rule(Stop):
    """Decides after every round whether what is known is enough."""

    needs_outputs = False  # whether it needs every output, and not only their moments
    needs_variation = True  # whether outputs that never vary end the run without a promise
    needs_rivals = True  # whether there is nothing to do for a single alternative
    by_posterior = True  # whether it decides by the belief, and not by statistics of its own
    remembers = False  # whether it keeps state, so that a resumed run must take every step again

    def start(self, setup: Setup) -> "Rule":
        return self

    @property
    def aim(self) -> Aim:
        """The risk that the goal is to measure; by default the expected opportunity cost."""
        return Aim()

    def replications_first(self, of_belief: int) -> int:
        """The replications of every alternative before the first decision."""
        return of_belief

    def allocation(self, name: str, named: Callable[[str], Allocate]) -> Allocate:
        """What ``allocation=name`` means under this rule."""
        return named(name)

    def objection(self, output: float) -> str:
        """Why one output, in the user's sign, cannot be taken; empty if it can."""
        return ""

    @abstractmethod
    def decide(self, evidence: Evidence) -> Verdict:
        """Whether to stop. Unless the rule ``remembers``, it depends on ``evidence`` alone."""

    @abstractmethod
    def conclude(self, evidence: Evidence, verdict: Verdict | None) -> Conclusion:
        """The final account. ``verdict`` stopped the run, or is None if a limit did."""
