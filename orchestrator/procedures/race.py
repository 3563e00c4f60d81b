"""The base class of fully sequential procedures, which eliminate after each replication."""

from abc import abstractmethod

import numpy as np

from orchestrator.procedures.base import LARGEST_ROUND, Procedure
from stopping.arrays import Ints, best_first
from stopping.goals.base import Situation
from stopping.numerics.history import History
from stopping.rules.base import Verdict


class Race(Procedure):
    """Plans many steps at a time, and judges them one by one.

    So an alternative leaves at the step at which it would have left had no more been planned, and
    its later outputs play no part: the selection does not depend on the size of the rounds.
    """

    quantity = "survivors"
    threshold = 1.0
    needs_outputs = True

    def __init__(self, k: int) -> None:
        self.survivors = np.arange(k)
        self.step = 0  # outputs of each survivor that have been judged

    @abstractmethod
    def advance(self, outputs: History, stop: int) -> None:
        """Judge at least one more step, and none past ``stop``."""

    def decide(self, situation: Situation) -> Verdict:
        ready = int(situation.replications[self.survivors].min())
        while self.step < ready and len(self.survivors) > 1:
            self.advance(situation.outputs, ready)
        left = len(self.survivors)
        return Verdict(
            stop=left == 1, selected=self.leader(situation), value=left, guaranteed=left == 1
        )

    def allocate(self, situation: Situation, size: int) -> Ints:
        counts = np.zeros_like(situation.pending)
        counts[self.survivors] = -(-min(size, LARGEST_ROUND) // len(self.survivors))
        return counts

    def undecided(self, situation: Situation) -> Ints:
        return self.survivors[best_first(situation.moments.mean[self.survivors])]

    def leader(self, situation: Situation) -> tuple[int, ...]:
        """The survivor with the best mean."""
        return (int(self.survivors[situation.moments.mean[self.survivors].argmax()]),)
