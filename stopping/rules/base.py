"""The base classes of stopping rules, and the verdict that a rule gives after each round."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from stopping.aim import Aim
from stopping.answer import Answer
from stopping.arrays import Ints
from stopping.features import Feature
from stopping.goals.base import Allocate, Risk, Situation
from stopping.rules.allowance import Allowance
from stopping.setup import Setup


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
    stage: str = ""  # is stored with the run, and comes back as ``Situation.stage``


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

    def objection(self, name: str, output: float) -> str:
        """Why one output, in the user's sign, cannot be taken; empty if it can."""
        return ""

    def undecided(self, situation: Situation) -> Ints:
        """Those that keep the run from ending, the most doubtful first. It is only ever shown."""
        return situation.goal.undecided(situation)

    def left(self, n: Ints, setup: Setup) -> float | None:
        """The replications still to run beyond n, if the outputs have no say in that."""
        return None

    @abstractmethod
    def decide(self, situation: Situation) -> Verdict:
        """Whether to stop. Unless the rule ``remembers``, it depends on ``situation`` alone."""

    @abstractmethod
    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        """What is promised. ``verdict`` stopped the run, or is None if a limit did."""
