"""What a study reports: a step after every round, and an outcome at the end."""

from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from orchestrator.study.observed import Observed
from stopping.arrays import Floats, Ints
from stopping.evidence import Tally


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    """One round's decision, and the rounds planned on it as (alternative, count)."""

    replications: int
    leader: int
    value: float
    tally: Tally
    advice: str = ""
    stage: str = ""
    plans: tuple[tuple[Ints, Ints], ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """A run's result by position; it knows nothing of what the alternatives are."""

    reason: str
    selected: tuple[int, ...]
    replications: int
    quantity: str
    threshold: float | None
    value: float
    promise: str
    guaranteed: bool = False
    approximate: bool = False
    assumptions: str = ""
    notes: tuple[str, ...] = ()
    delta: float | None = None
    objectives: tuple[tuple[str, float], ...] = ()  # with signs, under constraints or a trade-off
    limits: tuple[tuple[str, float, float, float], ...] = ()  # as the fields of ``Limit``
    edition: int = 0  # of a stored run, whose positions these are
    gave_up: bool = False  # for too many failures, which ``promise`` then counts
    nearest: int | None = None  # to meeting them, if none does
    baseline: int | None = None  # that the rule compared the others with
    worst_case: float | None = None  # the shortfall that holds whatever the true means are,
    worst_case_risk: float = 0.05  # but for this risk
    tally: Tally = field(default_factory=Tally)
    trace: tuple[tuple[int, float], ...] = ()  # (replications, value) at each decision
    columns: dict[str, NDArray[Any]] = field(default_factory=dict)
    df: Floats | None = None  # with the columns mean and stderr, the posterior, if independent
    observed: Observed | None = None  # the outputs, unless they are too many or stored

    def withdrawn(self, promise: str) -> "Outcome":
        """With ``promise`` in place of a guarantee, as the outputs may not be what it assumes."""
        return replace(
            self,
            reason="withdrawn" if self.reason in ("rule", "single") else self.reason,
            promise=promise,
            guaranteed=False,
            approximate=False,
            worst_case=None,
        )


@dataclass(frozen=True, kw_only=True)
class Effort:
    """What a run took, over all the calls that made it."""

    discarded: int = 0
    seconds: float = 0.0
    busy_seconds: float = 0.0  # workers' time in the model
    worker_seconds: float = 0.0  # workers' time from when each was ready
