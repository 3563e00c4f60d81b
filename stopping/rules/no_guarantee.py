"""The base class of stopping rules that promise no threshold, such as a fixed budget."""

from abc import abstractmethod
from dataclasses import replace

from stopping.aim import Accuracy
from stopping.answer import Answer
from stopping.goals.base import Situation
from stopping.rules.allowance import Allowance
from stopping.rules.base import Rule, Verdict


class NoGuarantee(Rule):
    """Selects by the posterior means, and reports the pEOC that it happened to reach."""

    @property
    @abstractmethod
    def why(self) -> str:
        """Why the run ended, as a clause."""

    @abstractmethod
    def enough(self, situation: Situation) -> bool:
        """Whether the rule is met."""

    def allowance(self, situation: Situation) -> Allowance | None:
        """The most that may still be planned, if there is a limit."""
        return None

    def decide(self, situation: Situation) -> Verdict:
        stop = self.enough(situation)
        risk = situation.goal.estimate(situation, "final" if stop else "bonferroni")
        value, allowance = situation.goal.aim.value(risk.value), self.allowance(situation)
        return Verdict(stop=stop, selected=risk.selected, value=value, allowance=allowance)

    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        answer = situation.goal.conclude(situation, None)
        if answer.accuracy is Accuracy.EXACT:
            reached = f"its expected opportunity cost (pEOC) is {answer.value:.3g}"
            ended = f"{self.why} and {reached}; this rule promises no threshold"
        else:
            reached = answer.promise
            ended = f"{reached}; {self.why}, and this rule promises no threshold"
        average = "The pEOC is an average, not a limit. " * (situation.goal.aim.delta is None)
        assumptions = average + situation.estimates.assumptions
        return replace(answer, promise=ended if verdict else reached, assumptions=assumptions)
