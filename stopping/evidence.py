"""What rules and allocations are shown: the run's fixed set-up, and the evidence so far."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.beliefs import borrowing
from stopping.numerics.executor import Executor
from stopping.numerics.history import History
from stopping.numerics.moments import Moments
from stopping.numerics.posterior import Posterior
from stopping.sample import Sample
from stopping.targets import Target

if TYPE_CHECKING:
    from stopping.goals.base import Goal


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup:
    """The settings that a belief, a goal or a rule may depend on."""

    k: int
    n0: int
    sign: float  # outputs times this are better when larger
    crn: bool | str  # False, True, or the name of a posterior for common random numbers
    variances: Floats | None  # known variances, shape (k,), or known covariance, shape (k, k)
    costs: Floats | None
    assume_normal: bool  # the papers' methods exactly, without the safeguards for other outputs
    target: Target
    sampling: bool  # whether more outputs can be had; false in an analysis of existing ones
    first_counts: Ints | None = None  # each one's first stage, if it is not n0 for all

    def first_cost(self, costs: Floats | None) -> float:
        """What the first stage costs; without ``costs``, its replications."""
        counts = np.full(self.k, self.n0) if self.first_counts is None else self.first_counts
        return float(counts.sum() if costs is None else (counts * costs).sum())

    @property
    def own_variances(self) -> Floats | None:
        """Each alternative's known variance, whichever way it was given."""
        known = self.variances
        return known if known is None or known.ndim == 1 else np.diag(known)

    def variances_in(self, moments: Moments) -> Floats:
        """The known variances, or else the samples' own, borrowed where one has not varied."""
        known = self.own_variances
        if known is not None:
            return known
        return borrowing.variances(moments, assume_normal=self.assume_normal)


@dataclass
class Tally:
    """How often each kind of check ran, and for how long."""

    prechecks: int = 0
    precheck_seconds: float = 0.0
    exact_checks: int = 0
    exact_seconds: float = 0.0

    @contextmanager
    def exact_check(self) -> Iterator[None]:
        """Counts and times one."""
        started = perf_counter()
        try:
            yield
        finally:
            self.exact_checks += 1
            self.exact_seconds += perf_counter() - started


@dataclass(frozen=True, kw_only=True, eq=False)
class State:
    """What a user's own rule or allocation sees. Arrays are read-only, one entry an alternative.

    Larger is better here: when minimising, ``posterior.mean`` has its sign turned.
    """

    posterior: Posterior
    replications: Ints  # in the posterior
    pending: Ints  # planned, and not yet in the posterior
    costs: Floats  # of one replication
    rng: np.random.Generator  # depends on the seed and the round alone


@dataclass(frozen=True, kw_only=True, eq=False)
class Evidence(State):
    """The state, with what only the built-in rules use. Its arrays hold for this round only."""

    weight: Floats  # replications plus the prior's worth; one output's variance is weight * scale^2
    sample: Sample
    goal: "Goal"
    executor: Executor
    tally: Tally
    stage: str = ""  # the ``stage`` of the previous round's verdict

    @property
    def moments(self) -> Moments:
        return self.sample.moments

    @property
    def outputs(self) -> History:
        """Every output, for a belief or a rule that has set ``needs_outputs``."""
        assert self.sample.outputs is not None
        return self.sample.outputs


Allocate = Callable[[Evidence, int], Ints]
"""Plans a round: how many more replications each alternative gets, about so many in all.

It must count ``evidence.pending`` as good as done, and remember nothing between calls. All zeros
means "wait", and is allowed only while something is pending.
"""
