"""Hold a search's settings and space, and derive its budget, deltas and first-stage sizes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from orchestrator.inputs.geometry import Geometry
from orchestrator.procedures.envelope import Envelope
from orchestrator.study.assembly import assemble, refuse_outside
from orchestrator.study.settings import Settings
from stopping.arrays import Floats
from stopping.rules.base import Rule
from stopping.rules.budget import Budget
from stopping.setup import Racing
from workers.output_table import OutputTable


@dataclass(frozen=True, eq=False)
class Brief:
    """``settings`` are for the space's examples."""

    settings: Settings
    space: Geometry

    @property
    def width(self) -> int:
        """The samples of one design."""
        return self.settings.across.width

    @cached_property
    def budget(self) -> float:
        stop = self.settings.stop
        return stop.replications if isinstance(stop, Budget) else np.inf

    @cached_property
    def fewest(self) -> int:
        """The replications without which some measure has no estimate."""
        return max((each.fewest for each in self.settings.question.statistics.values()), default=1)

    @property
    def entry(self) -> int:
        """What it costs to enter one design in a race."""
        least = max(self.settings.n0, self.fewest, int(self.settings.across.to_meet_all))
        return least * self.width

    @property
    def could_pair(self) -> bool:
        """Whether the race has no common random numbers, and would gain from them."""
        return not self.settings.paired and not isinstance(self.settings.stop, Envelope)

    def check(self, outputs: OutputTable) -> None:
        """Raises ``InputError`` if one lies outside the bounds that the race's promise rests on."""
        refuse_outside(self._rule, self.settings, outputs, "In the search")

    @cached_property
    def _rule(self) -> Rule:
        return assemble(self.settings).rule

    def deltas(self, level: float) -> Floats:
        """What does not matter in each objective, if the first is near ``level``; 0 in a budget."""
        if isinstance(stop := self.settings.stop, Budget):
            return np.zeros(len(self.settings.question.objectives))
        by_name = stop.delta if isinstance(stop.delta, Mapping) else None
        deltas = np.array(self.settings.question.deltas(0.0 if by_name else stop.delta, by_name))
        return deltas * abs(level) if getattr(stop, "relative", False) else deltas

    def columns(self, designs: Floats) -> dict[str, Floats]:
        """By sample, the factors and the conditions' columns that the question names."""
        cells, width, columns = self.space.for_workers(designs), self.width, {}
        for name, examples in self.settings.columns.items():
            if name in self.space.axes:
                columns[name] = cells.column(name, examples[::width]).repeat(width)
            else:
                columns[name] = np.tile(examples[:width], len(designs))
        return columns

    def among(self, designs: Floats, race: Racing | None = None) -> Settings:
        """The settings of a study of just these designs."""
        k = len(designs) * self.width
        race = race or Racing(surrounded=np.zeros(k, np.bool_))
        return replace(self.settings, k=k, columns=self.columns(designs), race=race)
