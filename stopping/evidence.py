"""Hold the posterior and sample after a round, as passed to rules, allocations and goals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stopping.aim import Tally
from stopping.answer import Answer
from stopping.arrays import Floats, Ints
from stopping.estimates import Estimate, Estimates
from stopping.numerics.executor import Executor
from stopping.numerics.history import History
from stopping.numerics.moments import Moments
from stopping.numerics.posterior import Posterior
from stopping.question import Question
from stopping.sample import Sample
from stopping.setup import Setup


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
    """The state, with what only the built-in parts use. Its arrays hold for this round only."""

    question: Question
    setup: Setup
    sample: Sample
    estimates: Estimates
    executor: Executor
    tally: Tally
    stage: str = ""  # the ``stage`` of the previous round's verdict

    @property
    def objective(self) -> Estimate:
        """The first. ``posterior`` and the following are its own."""
        return self.estimates.objectives[0]

    @property
    def weight(self) -> Floats:
        return self.objective.weight

    @property
    def moments(self) -> Moments:
        return self.objective.series.moments

    @property
    def outputs(self) -> History:
        """Every output, for a belief or a rule that has set ``needs_outputs``."""
        return self.objective.series.history

    def possible(self, more: Ints | None) -> Ints | None:
        """As many of these further replications as there can be; None if none."""
        more = None if more is None else self.setup.across.possible(more, self.replications)
        return more if more is not None and more.any() else None

    def answer(self, **fields: Any) -> Answer:
        """An answer to this study's question."""
        return Answer(question=self.question, **fields)
