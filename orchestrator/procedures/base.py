"""The base classes of frequentist procedures: stopping rules that plan their own replications."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from stopping.aim import Aim
from stopping.arrays import Ints
from stopping.features import Feature
from stopping.goals.base import Allocate, Situation
from stopping.rules.base import Rule, Stop
from stopping.validation import positive, risk

LARGEST_ROUND = 1 << 22  # replications, unless one of each alternative is more


class Procedure(Rule):
    """One run of a frequentist procedure.

    It may remember things between calls: a resumed run replays it from the first round, with the
    stored outputs. The study calls ``decide`` after every round and then ``allocate`` until two
    rounds are under way or it returns all zeros, which means "wait for what is pending".
    """

    by_posterior = False
    remembers = True
    first_stage: int  # replications of every alternative before the first decision
    delta: float
    quantity: str  # the name of what it shows while it runs
    threshold: float  # what that must reach

    @property
    def aim(self) -> Aim:
        return Aim(delta=self.delta, quantity=self.quantity, threshold=self.threshold)

    def replications_first(self, of_belief: int) -> int:
        return self.first_stage

    def allocation(self, name: str, named: Callable[[str], Allocate]) -> Allocate:
        return self.allocate

    @abstractmethod
    def allocate(self, situation: Situation, size: int) -> Ints:
        """How many more replications each alternative gets. ``size`` is only a suggestion."""


@dataclass(frozen=True)
class Frequentist(Stop):
    """The settings that all procedures share."""

    delta: float
    alpha: float = 0.05

    def __post_init__(self) -> None:
        hint = "It is the largest shortfall from the best that you accept, in the output's units."
        object.__setattr__(self, "delta", positive("delta", self.delta, hint))
        object.__setattr__(self, "alpha", risk(self.alpha))

    @property
    def features(self) -> set[Feature]:
        return {Feature.PROCEDURE, Feature.OWN_SAMPLING}
