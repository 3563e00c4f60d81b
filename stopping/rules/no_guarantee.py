"""What the rules that promise no threshold have in common."""

from abc import abstractmethod

from stopping.evidence import Evidence
from stopping.goals.aim import Accuracy
from stopping.rules.allowance import Allowance
from stopping.rules.base import Conclusion, Rule, Verdict


class NoGuarantee(Rule):
    """Selects by the posterior means, and reports the pEOC that it happened to reach."""

    @property
    @abstractmethod
    def why(self) -> str:
        """Why the run ended, as a clause."""

    @abstractmethod
    def enough(self, evidence: Evidence) -> bool:
        """Whether the rule is met."""

    def allowance(self, evidence: Evidence) -> Allowance | None:
        """The most that may still be planned, if there is a limit."""
        return None

    def decide(self, evidence: Evidence) -> Verdict:
        stop = self.enough(evidence)
        risk = evidence.goal.running_risk(evidence, last=stop)
        value, allowance = evidence.goal.aim.value(risk.value), self.allowance(evidence)
        return Verdict(stop=stop, selected=risk.selected, value=value, allowance=allowance)

    def conclude(self, evidence: Evidence, verdict: Verdict | None) -> Conclusion:
        goal = evidence.goal
        account = goal.account(evidence, None)
        if account.accuracy is Accuracy.EXACT:
            reached = f"its expected opportunity cost (pEOC) is {account.value:.3g}"
            ended = f"{self.why} and {reached}; this rule promises no threshold"
        else:
            reached = goal.promise(evidence, account)
            ended = f"{reached}; {self.why}, and this rule promises no threshold"
        average = "The pEOC is an average, not a limit. " if goal.aim.delta is None else ""
        return Conclusion(
            selected=account.selected,
            nearest=account.nearest,
            value=account.value,
            promise=ended if verdict else reached,
            assumptions=average + goal.belief.assumptions,
            columns=account.columns,
            notes=account.notes,
        )
