"""What a run is about, from its manifest: the question in words, and the alternatives' names."""

from dataclasses import dataclass

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.report.wording import counted
from orchestrator.store.identity.manifest import Manifest
from stopping.measures import UNNAMED
from stopping.question import Question
from stopping.targets import Ranks


@dataclass(frozen=True)
class RunSubject:
    question: Question
    alternatives: Alternatives
    from_shell: bool  # whether the command line started it

    @classmethod
    def of(cls, manifest: Manifest) -> "RunSubject":
        return cls(manifest.question, manifest.alternatives(), "cwd" in manifest.document["model"])

    def label(self, position: int | None, design: list[float] | None = None) -> str:
        """Of a sample, or of a search's design. Empty if it is not one of this manifest's."""
        table = self.alternatives
        if table.searched:
            return table.of_designs(design).label(0) if design else ""
        known = position is not None and 0 <= position < table.samples
        return table.sample_label(position or 0) if known else ""

    def measure(self, name: str) -> str:
        """Such as "mean cost"."""
        exact = self.question.weighs and self.alternatives.column(name) is not None
        return "mean output" if name == UNNAMED else self.question.measures[name].words(exact=exact)

    @property
    def task(self) -> str:
        """The question as a sentence."""
        question, table, across = self.question, self.alternatives, self.question.across
        among = counted(len(table), "alternative")
        if question.estimates_only:
            task = f"estimate the {' and '.join(map(self.measure, question.objectives))} of {among}"
        else:
            among = "in a space of alternatives" if table.searched else f"among {among}"
            task = f"{'search for' if table.searched else 'find'} {self._wanted} {among}"
        if question.limits:
            limits = (f"{self.measure(limit.name)} {limit.words}" for limit in question.limits)
            task += f", with {' and '.join(limits)}"
        if across:
            how = {"each": "for each of", "worst": "in the worst of"}
            task += f", {how.get(across.meaning or '', 'on average over')} {across.words}"
        return f"The aim is to {task}."

    @property
    def _wanted(self) -> str:
        objectives, target = self.question.objectives, self.question.target
        if len(objectives) > 1:
            ways = (f"{_way(sign)} {self.measure(name)}" for name, sign in objectives.items())
            return f"the best trade-offs between {' and '.join(ways)}"
        measure = self.measure(self.question.objective)
        best = f"{_way(self.question.sign)}est {measure}"
        if isinstance(target, Ranks):
            return f"{counted(len(target.ranks), 'given rank')} by {best}"
        if isinstance(target, str):
            return f"the {target} by {measure}"
        return f"the {best}" if target in (None, 1) else f"the {target:,} with the {best}"


def _way(sign: float) -> str:
    return "high" if sign > 0 else "low"
