"""The base class of procedures that fix a stage's sample sizes and decide only at its end."""

from abc import abstractmethod

import numpy as np

from orchestrator.procedures import promises
from orchestrator.procedures.base import LARGEST_ROUND, Frequentist, Procedure
from orchestrator.procedures.intervals import versus_best
from stopping.answer import Answer
from stopping.arrays import Floats, Ints, best_first
from stopping.goals.base import Situation
from stopping.rules.base import Verdict
from stopping.setup import Setup
from stopping.validation import InputError

_MOST = 1e12  # replications of a run
_MOST_KEPT = 2e8  # the same, if every output stays in memory


class Staged(Procedure):
    """Fills a quota of replications for each alternative, then asks for the next quota.

    At the end it selects the best mean among ``contenders``, and promises a good selection.
    """

    quantity = "replications to go"
    threshold = 0.0
    premise: promises.Premise

    def __init__(self, rule: Frequentist, setup: Setup, first_stage: int) -> None:
        self.rule, self.setup = rule, setup
        self.delta, self.first_stage = rule.delta, first_stage
        self.contenders = np.arange(setup.k)
        self.quota = np.full(setup.k, first_stage)

    @abstractmethod
    def next_stage(self, situation: Situation) -> bool:
        """Called when the quota is full: raise it with ``require``, or return False to end."""

    def require(self, replications: Floats | float) -> None:
        """Raise the contenders' quota to ``replications``, rounded up."""
        quota = self.quota.astype(np.float64)
        quota[self.contenders] = np.maximum(quota[self.contenders], np.ceil(replications))
        self.afford(float(quota.sum()))
        self.quota = quota.astype(np.int64)

    def afford(self, total: float) -> None:
        """Refuse a number of replications that no run could finish."""
        most = _MOST_KEPT if self.needs_outputs else _MOST
        if not total <= most:
            raise InputError(
                f"{type(self.rule).__name__} would need {total:.3g} replications at delta = "
                f"{self.delta:g}, and its limit is {most:.0e}. Check that delta is in the "
                "output's units, and raise it (twice the delta needs a quarter of the "
                "replications), or use Envelope, which spends little on poor alternatives."
            )

    def limits(self, situation: Situation) -> tuple[Floats, Floats] | None:
        """Limits for ``versus_best`` at the end: no mean gained more than delta on the best's."""
        return situation.moments.mean, situation.moments.mean + self.rule.delta

    def progress(self, situation: Situation) -> float:
        """The value of ``quantity``."""
        return float((self.quota - situation.replications).sum())

    def decide(self, situation: Situation) -> Verdict:
        stop = False
        while not stop and (situation.replications >= self.quota).all():
            stop = not self.next_stage(situation)
        value = self.progress(situation)
        return Verdict(stop=stop, selected=self._leader(situation), value=value, guaranteed=stop)

    def allocate(self, situation: Situation, size: int) -> Ints:
        planned = situation.replications + situation.pending
        missing = self.quota - planned
        # Nothing is decided within a stage, so rounds may grow fast. All alternatives advance
        # together, so that the leader means something if a limit ends the run.
        size = min(max(size, int(planned.sum()) // 2), LARGEST_ROUND)
        share = size / max(int(missing.sum()), size)
        counts: Ints = np.ceil(missing * share).astype(np.int64)
        return counts

    def undecided(self, situation: Situation) -> Ints:
        """Nothing is decided within a stage."""
        return self.contenders[best_first(situation.moments.mean[self.contenders])]

    def left(self, n: Ints, setup: Setup) -> float | None:
        is_last = self.quantity == Staged.quantity and (self.quota > self.first_stage).any()
        return float((self.quota - n).sum()) if is_last else None

    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        selected, value = self._leader(situation), self.progress(situation)
        if verdict is None:
            return situation.answer(selected=selected, value=value, promise=promises.UNFINISHED)
        limits = self.limits(situation)
        premise = self.premise
        kind = promises.ASYMPTOTIC if premise.asymptotic else promises.WORST_CASE
        promise = promises.good_selection(self.rule, asymptotic=premise.asymptotic)
        return situation.answer(
            selected=selected,
            value=value,
            promise=premise.qualify(promise),
            assumptions=f"{kind} {premise.sentence}" + (f" {promises.INTERVALS}" if limits else ""),
            columns=versus_best(*limits, self.setup.sign) if limits else {},
            notes=premise.notes(situation.moments, selected),
        )

    def _leader(self, situation: Situation) -> tuple[int, ...]:
        return (int(self.contenders[situation.moments.mean[self.contenders].argmax()]),)
