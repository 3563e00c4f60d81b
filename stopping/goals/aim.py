"""Which risk is watched, and how far a figure for it can be relied on."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto


@dataclass(frozen=True, kw_only=True)
class Aim:
    """Which risk a rule watches. The risk is an expected shortfall if ``delta`` is None."""

    delta: float | None = None  # the shortfall that still counts as good
    deltas: Mapping[str, float] | None = None  # the same for each objective of a trade-off
    limit: float | None = None  # the risk at which the run stops: alpha or beta
    check: str = "exact"
    quantity: str = "pEOC"  # the name of the value that is shown
    threshold: float | None = None  # what that value must cross

    def value(self, risk: float) -> float:
        """The quantity that has this risk."""
        return risk if self.delta is None else max(1 - risk, 0.0)


class Accuracy(Enum):
    """How far a risk can be relied on. An estimate never makes a guarantee."""

    EXACT = auto()
    BOUND = auto()
    ESTIMATE = auto()
