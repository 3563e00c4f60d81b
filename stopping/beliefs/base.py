"""The interface of beliefs."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.beliefs.priors import Prior
from stopping.comparison import Comparison
from stopping.evidence import Evidence, Setup
from stopping.posterior import Posterior
from stopping.sample import Sample

POSTERIOR_PROMISE = (
    "This is a posterior promise: it holds on average over the problems that could have given "
    "these outputs, not for the worst of them."
)

Relate = Callable[[Floats], tuple[Ints, Ints]]  # from scores to the pairs (better, worse)


class Belief(ABC):
    """From outputs to the true means, for one run: as marginals, differences and draws."""

    independent = False  # whether the marginals are the whole posterior, so that the grid applies
    exact: bool  # whether the differences' posteriors are exact, so that their sums are true bounds
    needs_outputs = True  # whether it needs every output, and not only their moments
    assumptions: str  # whole sentences, for the report

    def __init__(self, setup: Setup, prior: Prior) -> None:
        self.first_stage = setup.n0  # replications of every alternative before the first decision
        self._prior = prior.start(setup)

    def learn(self, first_stage: Sample) -> None:
        """Called once, when the first stage is complete."""
        self._prior = self._prior.learn(first_stage.moments)

    def marginals(self, sample: Sample) -> tuple[Posterior, Floats]:
        """Each mean's own posterior, and its weight: replications plus the prior's worth."""
        return self._prior.update(sample.moments)

    @abstractmethod
    def differences(self, evidence: Evidence, relate: Relate) -> Comparison:
        """The posteriors of the differences in the pairs that ``relate`` picks by their scores."""

    @abstractmethod
    def draws(self, evidence: Evidence, pairs: Comparison, at: Ints, count: int) -> Floats:
        """``count`` joint draws of the differences ``at`` these places in ``pairs``, a row each."""


def correlated_draws(
    pairs: Comparison, at: Ints, loadings: Floats, rng: np.random.Generator, count: int
) -> Floats:
    """Draws with each difference's own t posterior, and the covariance ``loadings loadings'``.

    What the loadings leave of a scale is drawn independently, and so is each difference's unknown
    variance. Both err toward more risk.
    """
    scale, df = pairs.scale[at, None], np.minimum(pairs.df[at, None], 1e9)
    unit = np.divide(loadings, scale, out=np.zeros_like(loadings), where=scale > 0)
    correlation = unit @ unit.T
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    normal = (vectors * np.sqrt(np.maximum(values, 0))) @ rng.standard_normal((len(at), count))
    draws: Floats = pairs.gap[at, None] + scale * normal * np.sqrt(
        df / rng.chisquare(df, normal.shape)
    )
    return draws
