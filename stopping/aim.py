"""Describe a stopping rule's risk and threshold, the accuracy of a risk, and counts of checks."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from time import perf_counter


@dataclass(frozen=True, kw_only=True)
class Aim:
    """Which risk a rule watches. The risk is an expected shortfall if ``delta`` is None."""

    delta: float | None = None  # the shortfall that still counts as good
    deltas: Mapping[str, float] | None = None  # the same for each objective of a trade-off
    share: float | None = None  # of the best mean, if delta was worked out from that
    limit: float | None = None  # the risk at which the run stops: alpha or beta
    check: str = "exact"
    quantity: str = "pEOC"  # the name of the value that is shown
    threshold: float | None = None  # what that value must cross

    def value(self, risk: float) -> float:
        """The quantity that has this risk."""
        return risk if self.delta is None else max(1 - risk, 0.0)

    def is_reached(self, value: float) -> bool:
        """Whether the quantity has crossed its threshold. Only a probability must rise to it."""
        if self.threshold is None:
            return False
        rises = self.limit is not None and self.delta is not None
        return value >= self.threshold if rises else value <= self.threshold


class Accuracy(Enum):
    """How far a risk can be relied on. An estimate never makes a guarantee."""

    EXACT = auto()
    BOUND = auto()
    ESTIMATE = auto()


@dataclass
class Tally:
    """How often each kind of check ran, and for how long."""

    prechecks: int = 0
    precheck_seconds: float = 0.0
    exact_checks: int = 0
    exact_seconds: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    @contextmanager
    def exact_check(self) -> Iterator[None]:
        """Counts and times one."""
        started = perf_counter()
        try:
            yield
        finally:
            self.exact_checks += 1
            self.exact_seconds += perf_counter() - started
