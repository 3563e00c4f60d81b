"""Join an answer to its alternatives, and word the sentences that a result shows."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from orchestrator.folding import selections
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.conditions import pairs
from orchestrator.store.observed import StoredOutputs
from stopping.across import Order
from stopping.answer import Answer, Column, MeanCurves
from stopping.arrays import Ints
from stopping.goals.wording import around, listed, up
from stopping.measures import UNNAMED
from stopping.observed import Observed
from stopping.targets import Target
from stopping.text import printable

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
_BEYOND_THE_RACE = "Nothing is promised about the rest of the space."
_BESIDE = 2
_NAMED = 10  # alternatives that the sentence spells out
_ESTIMATED = 4  # the same, where each has its estimates


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings:
    answer: Answer  # by alternative
    alternatives: Alternatives
    order: Order  # of the conditions, if they are pooled
    by_pair: Answer | None = None  # what ``answer`` is folded from, if they are kept apart
    seed: int
    run_dir: Path | str | None = None
    reading: str | None = None  # how outputs made elsewhere were read
    analyzed: "Outputs | None" = None  # those outputs, in a result of ``analyze``
    stored: StoredOutputs | None = None
    labels: Mapping[str, str] | None = None  # what a report calls columns and outputs

    @property
    def selected(self) -> list[int]:
        return list(self.answer.selected)

    @property
    def sign(self) -> float:
        return self.answer.question.sign

    @cached_property
    def samples(self) -> "Findings":
        """The same by sample: with pairs in place of alternatives, if conditions are kept apart."""
        if self.by_pair is None:
            return self
        table = self.alternatives
        rows = pairs(table, *np.divmod(np.arange(table.samples), table.across.count))
        return replace(self, answer=self.by_pair, by_pair=None, alternatives=rows)

    @property
    def selections(self) -> list[int | None] | None:
        """Under "each", the selection in each condition."""
        each = self.by_pair is not None and self.alternatives.across.meaning == "each"
        return selections(self.by_pair) if each and self.by_pair else None

    @cached_property
    def observed(self) -> Observed | None:
        """The outputs behind the result; None if they were too many to keep, and not stored."""
        if self.answer.observed is not None or self.stored is None or self.by_pair:
            return self.answer.observed
        return self.stored.read(self.answer)

    @cached_property
    def curves(self) -> dict[str, MeanCurves]:
        """The means of the outputs that are rows of numbers, by name."""
        if self.answer.curves is not None or self.stored is None:
            return self.answer.curves or {}
        return self.stored.curves(self.answer)

    @property
    def outputs_apart(self) -> list[str]:
        """The outputs beside the question, if they are too many to be columns of a display."""
        names = [name for name in self.answer.outputs if name not in self.answer.question.measures]
        return names if len(names) > _BESIDE else []

    def in_order(self, names: Iterable[str]) -> list[str]:
        """Outputs and measures as displays list them: the objective, then in the model's order."""
        answer = self.by_pair or self.answer
        places = {name: j for j, name in enumerate(answer.outputs)}
        places[answer.question.objective] = -1
        return sorted(names, key=lambda name: (places.get(name, math.inf), name))

    @property
    def utilization(self) -> float:
        busy, ready = self.answer.effort.busy_seconds, self.answer.effort.worker_seconds
        return min(busy / ready, 1.0) if ready else math.nan

    def __str__(self) -> str:
        """One sentence: what was chosen and what is promised. Another names any failures."""
        return f"{self._choice()} {self.caveats}".rstrip()

    @property
    def ending(self) -> str:
        """A sentence on why there is no guarantee; empty if the rule was met."""
        return _ENDINGS.get(self.answer.reason, "")

    @property
    def caveats(self) -> str:
        """The sentences that limit the promise: a search's reach, conditions, and failures."""
        parts = self._search(), self.on_bounds, self._scope(), self._failures()
        return " ".join(filter(None, parts))

    def _search(self) -> str:
        """What a search leaves open."""
        if (search := self.answer.search) is None:
            return ""
        if search.failed:
            return f"{_BEYOND_THE_RACE} The search passed over {search.failed:,} that failed."
        return _BEYOND_THE_RACE

    @property
    def on_bounds(self) -> str:
        """A sentence, if what is selected lies at an end of one of its space's ranges."""
        space, frame, found = self.alternatives.space, self.alternatives.frame, dict[str, bool]()
        for name, (low, near_low, near_high, high) in space.bounds.items() if space else ():
            for value in np.ravel(frame[name].iloc[self.selected].tolist()).tolist():
                if value <= near_low or value >= near_high:
                    side, end = ("lower", low) if value <= near_low else ("upper", high)
                    bound = f"the {side} bound of {printable(name)} ({end:,.12g})"
                    found[bound] = found.get(bound, False) or value == end
        ends = [f"{'on' if on else 'near'} {bound}" for bound, on in found.items()]
        ends[_ESTIMATED:] = [f"at {len(ends) - _ESTIMATED} more"] * (len(ends) > _ESTIMATED)
        so = ", so a wider space may hold a better one" * any(found.values())
        return f"The answer lies {listed(ends)}{so}." if ends else ""

    def _scope(self) -> str:
        """What pooled conditions make of the promise."""
        question, across = self.answer.question, self.answer.question.across
        if across.finite:
            these = f"these {across.words}" if across.count > 1 else "this one case"
            return (
                f"This is about {these}, as running them all would show, and not "
                "about new ones; for those, ask across='average'."
            )
        if not across.pooled:
            return ""
        said = f"This is about the {'weighted ' * (across.weights is not None)}average over the "
        said += across.words + ", in each of which a limit may still be broken" * bool(
            question.limits
        )
        # Once a condition has come twice, the outputs are no longer those of new ones.
        fresh = across.weights is None and self.answer.counts.max() <= across.count
        return said + (
            "; it holds for new ones too, if these are a random sample." if fresh else "."
        )

    def _failures(self) -> str:
        excluded = self.answer.excluded
        lost = np.flatnonzero(excluded).tolist()
        skipped = int(self.answer.failures[~excluded].sum())
        said = []
        if lost:
            said.append(f"Excluded for failing, and so not compared: {self._names(lost)}.")
        if skipped:
            were = "replications were" if skipped > 1 else "replication was"
            what = "estimates" if self.answer.question.statistics else "means"
            said.append(f"{skipped:,} failed {were} skipped, so {what} are conditional on success.")
        return " ".join(said)

    def names(self, at: Ints) -> pd.Series:
        """What a table of results calls these alternatives."""
        own = self.alternatives.own_names
        return pd.Series(self.alternatives.labels(at)) if own is None else own.iloc[at]

    def condition_names(self, at: Ints) -> pd.Series:
        """What a table of results calls these conditions."""
        assert self.alternatives.conditions is not None
        return replace(self, alternatives=self.alternatives.conditions).names(at)

    def _names(self, positions: list[int]) -> str:
        names = "; ".join(self.alternatives.display(i) for i in positions[:_NAMED])
        return names + (f"; and {len(positions) - _NAMED:,} more" if positions[_NAMED:] else "")

    def _choice(self) -> str:
        ending, promise = _ENDINGS.get(self.answer.reason), self.answer.promise
        if (nearest := self.answer.nearest) is not None:
            none = "Selected none" if ending is None else f"{ending} None selected"
            return f"{none}: {promise}. The nearest is {self.alternatives.display(nearest)}."
        if self.answer.gave_up:
            return f"{ending} Nothing is selected, as {promise}."
        if self.answer.question.estimates_only and self.answer.replications:
            return f"{ending or ''} {self._estimates()}".lstrip()
        if self.selections is not None and (self.selected or ending is None):
            said = "Selected" if ending is None else f"{ending} The leaders are"
            return f"{said}, {self._for_each()}. {promise[:1].upper()}{promise[1:]}."
        if not self.selected and self.answer.replications:
            if not self.answer.question.limits:
                return f"{ending} No {self.answer.question.noun} can be estimated yet."
            few = "No alternative's" if self.answer.question.target is None else "Too few"
            what = "estimates" if self.answer.question.statistics else "means"
            return f"{ending} {few} {what} meet the limits: {promise}."
        if not self.selected:
            return f"{ending} No replication has finished."
        names = self._names(self.selected)
        if ending is None:
            return f"Selected {names}: {promise}."
        leaders = "leaders are" if self.selected[1:] else "leader is"
        return f"{ending} The {leaders} {names}: {promise}."

    def _for_each(self) -> str:
        conditions, chosen = self.alternatives.conditions, self.selections or []
        assert conditions is not None
        none = "none" if self.answer.is_final else "none yet"
        parts = [
            f"for {conditions.display(c)}: {none if i is None else self.alternatives.display(i)}"
            for c, i in enumerate(chosen[:_NAMED])
        ]
        more = [f"and for {len(chosen) - _NAMED:,} more in by_condition"] * (len(chosen) > _NAMED)
        return "; ".join(parts + more)

    def _estimates(self) -> str:
        answer, question, label = self.answer, self.answer.question, self.alternatives.display
        baseline, left_out = answer.baseline, answer.excluded | (answer.counts == 0)
        at = [i for i in answer.order().tolist() if i != baseline and not left_out[i]]

        def of(i: int, name: str) -> str:
            columns, words = answer.of_measure(name), question.measures[name].words()
            value = columns.get(Column.DIFFERENCE, columns[Column.MEAN])[i]
            half = columns[Column.HIGH][i] - value if Column.HIGH in columns else 0.0
            figure = "unknown" if math.isnan(value) else around(value, half)
            return f"{question.noun if name == UNNAMED else words} {figure}"

        parts = [
            f"for {label(i)}, " * (len(left_out) > 1)
            + listed([of(i, name) for name in question.objectives])
            for i in at[:_ESTIMATED]
        ]
        parts += [f"and {len(at) - _ESTIMATED:,} more in the table"] * (len(at) > _ESTIMATED)
        what = "Estimates" if baseline is None else f"Differences from {label(baseline)},"
        count = f"{answer.replications:,} replication{'s' * (answer.replications > 1)}"
        promise = answer.promise.removeprefix("by the estimates alone; ")  # of earlier releases
        said = f"{what} after {count}: {'; '.join(parts)}. {promise[:1].upper()}{promise[1:]}."
        if self.selected and len(left_out) > 1:
            said += f" In the lead, by the estimates alone: {self._names(self.selected)}."
        return said

    @property
    def worst_case(self) -> str:
        """``Result.worst_case`` as a sentence; empty if there is nothing to say."""
        shortfall, risk = self.answer.worst_case, self.answer.worst_case_risk
        if shortfall is None or not math.isfinite(shortfall) or len(self.alternatives) == 1:
            return ""
        amount = f" by more than {up(shortfall)}" if shortfall else ""
        several = not Target.of(self.answer.question.target, len(self.alternatives)).single_best
        claim = "no alternative beats one placed above it" if several else ""
        return (
            f"Worst case: whatever the true means are, with {100 - 100 * risk:.10g}% confidence "
            f"{claim or 'no alternative beats this one'}{amount}, if outputs are normal. "
            "A tail that no output has shown defeats it too."
        )

    @property
    def interval(self) -> str:
        """``Result.interval`` as a sentence; empty if there is none, or it has no width."""
        answer, (low, high) = self.answer, self.answer.interval or (0.0, 0.0)
        if not low < high or answer.question.estimates_only:
            return ""
        digits = 2 + math.floor(math.log10(max(-low, high))) - math.floor(math.log10(high - low))
        ends = [
            f"{float(Context(max(digits, 1), way).create_decimal_from_float(end)):z,.15g}"
            for end, way in ((low, ROUND_FLOOR), (high, ROUND_CEILING))
        ]
        question = answer.question
        words = question.measures[question.objective].words(exact=False)
        what = "mean" if question.is_simple and words.startswith("mean ") else words
        what += " in its worst condition" * question.across.apart
        whose = f"the {what} of {self._names(self.selected[:1])}"
        return (
            f"With {100 - 100 * answer.interval_risk:.15g}% confidence, "
            f"{whose if self.selected[1:] else f'its {what}'} is between {' and '.join(ends)}."
        )

    def fields(self) -> dict[str, Any]:
        """The plain attributes of a ``Result``."""
        answer, first = self.answer, next(iter(self.answer.selected), None)
        each = self.selections
        best = [None if i is None else self.alternatives.known_as(i) for i in each or [first]]
        return {
            "best": best if each else best[0],
            "selected": each or self.selected,
            "best_index": None if each else first,
            "guaranteed": answer.guaranteed,
            "approximate": answer.approximate,
            "reason": answer.reason,
            "value": answer.value,
            "worst_case": answer.worst_case,
            "interval": answer.interval,
            "replications": answer.spent,
            "discarded": self.answer.effort.discarded,
            "seconds": self.answer.effort.seconds,
            "utilization": self.utilization,
            "seed": self.seed,
            **asdict(answer.tally),
            "notes": answer.notes,
            "reading": self.reading,
            "run_dir": self.run_dir,
        }

    def summary(self) -> dict[str, Any]:
        """The fields of ``--json``."""
        scope = {"promise_covers_only": "raced"} if self.answer.search else {}
        return self.fields() | scope | {"sentence": str(self)}
