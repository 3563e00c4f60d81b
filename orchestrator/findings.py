"""An outcome joined to its alternatives: all that a result, a report or the terminal shows."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.study.observed import Observed
from orchestrator.study.outcome import Effort, Outcome
from stopping.goals.wording import up

if TYPE_CHECKING:
    from orchestrator.tables.outputs import Outputs

_ENDINGS = {
    "max_replications": "Stopped at the limit on replications, without a guarantee.",
    "max_seconds": "Stopped at the time limit, without a guarantee.",
    "interrupted": "Interrupted, without a guarantee.",
    "stopped": "Stopped on request, without a guarantee.",
    "failed": "Stopped by a failure, without a guarantee.",
    "deterministic": "Stopped without a guarantee.",
    "unfinished": "No guarantee yet.",
    "withdrawn": "No guarantee.",
}
# Ends the account of a reading that may be wrong. A stored run keeps the account, and so this too.
IN_DOUBT = "This reading is in doubt, so nothing is guaranteed."
_BESIDE = 2
_NAMED = 10  # alternatives that the sentence spells out


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings:
    outcome: Outcome
    alternatives: Alternatives
    effort: Effort
    direction: str
    seed: int
    run_dir: Path | str | None = None
    reading: str | None = None  # how outputs made elsewhere were read
    analyzed: "Outputs | None" = None  # those outputs, in a result of ``analyze``
    read_stored: Callable[[], Observed] | None = None

    @property
    def selected(self) -> list[int]:
        return list(self.outcome.selected)

    @property
    def sign(self) -> float:
        return 1.0 if self.direction == "maximize" else -1.0

    @cached_property
    def observed(self) -> Observed | None:
        """The outputs behind the result; None if they were too many to keep, and not stored."""
        if self.outcome.observed is not None or self.read_stored is None:
            return self.outcome.observed
        return self.read_stored()

    @property
    def outputs_apart(self) -> list[str]:
        """The outputs beside the question, if they are too many to be columns of a display."""
        outcome = self.outcome
        asked = {name for name, *_ in (*outcome.objectives, *outcome.limits)}
        names = [c.removesuffix("_stderr") for c in outcome.columns if c.endswith("_stderr")]
        names = [name for name in names if name not in asked]
        return names if len(names) > _BESIDE else []

    @property
    def utilization(self) -> float:
        busy, ready = self.effort.busy_seconds, self.effort.worker_seconds
        return min(busy / ready, 1.0) if ready else math.nan

    def __str__(self) -> str:
        """One sentence: what was chosen and what is promised. Another names any failures."""
        return f"{self._choice()} {self._failures()}".rstrip()

    def _failures(self) -> str:
        columns = self.outcome.columns
        if "excluded" not in columns:
            return ""
        lost = np.flatnonzero(columns["excluded"]).tolist()
        skipped = int(columns["failures"][~columns["excluded"]].sum())
        said = []
        if lost:
            said.append(f"Excluded for failing, and so not compared: {self._names(lost)}.")
        if skipped:
            were = "replications were" if skipped > 1 else "replication was"
            said.append(f"{skipped:,} failed {were} skipped, so means are conditional on success.")
        return " ".join(said)

    def _names(self, positions: list[int]) -> str:
        names = "; ".join(self.alternatives.label(i) for i in positions[:_NAMED])
        return names + (f"; and {len(positions) - _NAMED:,} more" if positions[_NAMED:] else "")

    def _choice(self) -> str:
        ending, promise = _ENDINGS.get(self.outcome.reason), self.outcome.promise
        if (nearest := self.outcome.nearest) is not None:
            none = "Selected none" if ending is None else f"{ending} None selected"
            return f"{none}: {promise}. The nearest is {self.alternatives.label(nearest)}."
        if self.outcome.gave_up:
            return f"{ending} Nothing is selected, as {promise}."
        if not self.selected and self.outcome.replications:
            return f"{ending} No alternative's means meet the limits: {promise}."
        if not self.selected:
            return f"{ending} No replication has finished."
        names = self._names(self.selected)
        if ending is None:
            return f"Selected {names}: {promise}."
        leaders = "leaders are" if self.selected[1:] else "leader is"
        return f"{ending} The {leaders} {names}: {promise}."

    @property
    def worst_case(self) -> str:
        """``Result.worst_case`` as a sentence; empty if there is nothing to say."""
        shortfall, risk = self.outcome.worst_case, self.outcome.worst_case_risk
        if shortfall is None or not math.isfinite(shortfall) or len(self.alternatives) == 1:
            return ""
        amount = f" by more than {up(shortfall)}" if shortfall else ""
        claim = "no alternative beats one placed above it" if "rank" in self.outcome.columns else ""
        return (
            f"Worst case: whatever the true means are, with {100 - 100 * risk:.10g}% confidence "
            f"{claim or 'no alternative beats this one'}{amount}, if outputs are normal."
        )

    def top(self, count: int) -> list[int]:
        """The selected alternatives and then the best, ``count`` in all."""
        columns = self.outcome.columns
        score = -columns["rank"] if "rank" in columns else self.sign * columns["mean"]
        means = np.nan_to_num(score.astype(float), nan=-np.inf)
        count = min(count, len(means))
        near = np.sort(np.argpartition(-means, count - 1)[:count])
        ranked = near[np.argsort(-means[near], kind="stable")].tolist()
        return list(dict.fromkeys([*self.selected[:count], *ranked]))[:count]

    def fields(self) -> dict[str, Any]:
        """The plain attributes of a ``Result``."""
        outcome, first = self.outcome, next(iter(self.outcome.selected), None)
        return {
            "best": None if first is None else self.alternatives.known_as(first),
            "selected": self.selected,
            "best_index": first,
            "guaranteed": outcome.guaranteed,
            "approximate": outcome.approximate,
            "reason": outcome.reason,
            "value": outcome.value,
            "worst_case": outcome.worst_case,
            "replications": outcome.replications,
            "discarded": self.effort.discarded,
            "seconds": self.effort.seconds,
            "utilization": self.utilization,
            "seed": self.seed,
            **asdict(outcome.tally),
            "notes": outcome.notes,
            "reading": self.reading,
            "run_dir": self.run_dir,
        }

    def summary(self) -> dict[str, Any]:
        """The fields of ``--json``."""
        return self.fields() | {"sentence": str(self)}
