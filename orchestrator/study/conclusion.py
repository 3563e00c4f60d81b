"""From a study that has ended to its outcome: the promise, the worst case and the table."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.study import worst_case
from orchestrator.study.observed import Observed
from orchestrator.study.outcome import Outcome
from orchestrator.study.settings import Settings
from stopping.arrays import Floats
from stopping.evidence import Evidence, Tally
from stopping.goals.base import Goal
from stopping.numerics.moments import Moments
from stopping.numerics.posterior import Posterior
from stopping.rules.base import Conclusion, Rule, Verdict
from stopping.sample import Sample


@dataclass(frozen=True, kw_only=True, eq=False)
class EndedStudy:
    """What a study knew when it ended."""

    settings: Settings
    goal: Goal
    rule: Rule
    sample: Sample
    reason: str
    verdict: Verdict | None  # if the rule stopped it
    in_first_stage: bool
    evidence: Evidence | None  # unless the outputs give no ground for a decision
    posterior: Posterior | None

    def outcome(
        self,
        replications: int,
        tally: Tally,
        trace: tuple[tuple[int, float], ...],
        observed: Observed | None,
    ) -> Outcome:
        conclusion, aim = self._conclusion(), self.goal.aim
        verdict, question = self.verdict, self.settings.question
        alone = not (self.settings.crn or question)  # the marginals are the whole posterior
        return Outcome(
            reason=self.reason,
            selected=tuple(int(i) for i in conclusion.selected),
            nearest=conclusion.nearest,
            objectives=tuple(question.objectives.items()) if question else (),
            limits=question.limits if question else (),
            replications=replications,
            quantity=aim.quantity,
            threshold=aim.threshold,
            delta=conclusion.delta or aim.delta,
            baseline=conclusion.baseline,
            observed=observed,
            value=float(conclusion.value),
            guaranteed=bool(verdict.guaranteed) if verdict else self.reason == "single",
            approximate=bool(verdict and verdict.approximate),
            promise=conclusion.promise,
            assumptions=conclusion.assumptions,
            notes=conclusion.notes,
            worst_case=self._worst_case(conclusion) if alone else None,
            worst_case_risk=worst_case.risk(aim),
            tally=replace(tally),
            trace=trace,
            columns=self._columns(conclusion),
            df=self.posterior.df if alone and self.posterior is not None else None,
        )

    def _conclusion(self) -> Conclusion:
        if self.reason == "single":
            certain = 0.0 if self.goal.aim.delta is None else 1.0
            return Conclusion(selected=(0,), value=certain, promise="it is the only alternative")
        if self.evidence is None:
            selected = self.goal.by_means(self.sample)
            return Conclusion(selected=selected, value=np.nan, promise=self._why_no_promise())
        said = self.rule.conclude(self.evidence, self.verdict)
        more = self.goal.belief.disclosure(self.sample)
        return replace(
            said,
            promise=said.promise + more.remark,
            assumptions=f"{said.assumptions} {more.assumptions}".strip(),
            columns=said.columns | more.columns,
            notes=(*more.notes, *said.notes),
        )

    def _why_no_promise(self) -> str:
        if self.reason == "deterministic":
            more = "a larger n0" if self.goal.belief.setup.sampling else "more replications"
            return (
                "no alternative's outputs varied at all, so the model is deterministic, reseeds "
                f"itself, or needs {more} to show a rare event"
            )
        if self.in_first_stage:
            return "the first stage is not finished, so this is just the best mean so far"
        return "no output has varied yet, so this is just the best mean so far"

    def _worst_case(self, conclusion: Conclusion) -> float | None:
        if not self.rule.by_posterior:
            return None
        if self.reason == "single":
            return 0.0
        # The bands need a first stage that shows every alternative's variance.
        if self.evidence is None or self.goal.belief.first_counts is not None:
            return None
        return worst_case.shortfall(self.goal, self.sample.moments, conclusion.selected)

    def _columns(self, conclusion: Conclusion) -> dict[str, NDArray[Any]]:
        mean, stderr = _summary(self.sample.moments)
        if self.posterior is not None:
            mean, stderr = self.posterior.mean, self.posterior.scale
        columns: dict[str, NDArray[Any]] = {
            "replications": self.sample.moments.n.copy(),
            "mean": self.settings.sign * mean + 0.0,  # adding zero clears negative zeros
            "stderr": np.array(stderr),
            **conclusion.columns,
        }
        for name, moments in sorted(self.sample.others.items()):
            columns[f"{name}_mean"], columns[f"{name}_stderr"] = _summary(moments)
        return columns


def _summary(moments: Moments) -> tuple[Floats, Floats]:
    n = moments.n
    stderr = np.sqrt(moments.m2 / np.maximum(n * (n - 1), 1))
    return np.where(n > 0, moments.mean, np.nan), np.where(n > 1, stderr, np.nan)
