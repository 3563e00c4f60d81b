"""The base class of beliefs, which turn one measure's outputs into a posterior of its means."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from stopping.answer import Columns
from stopping.arrays import Floats, Ints
from stopping.beliefs.priors import Prior
from stopping.numerics.comparison import Comparison
from stopping.numerics.executor import Executor
from stopping.numerics.posterior import Posterior
from stopping.sample import Series
from stopping.setup import Setup

POSTERIOR_PROMISE = (
    "This is a posterior promise: it holds on average over the problems that could have given "
    "these outputs, not for the worst of them."
)

SHOWN = 3  # replications, from which a sample can show a tail

Draw = Callable[[np.random.Generator, int], Floats]  # takes the number of draws
Relate = Callable[[Floats], tuple[Ints, Ints]]  # from scores to the pairs (better, worse)


@dataclass(frozen=True, kw_only=True, eq=False)
class Disclosure:
    """What a belief adds to a result."""

    remark: str = ""  # goes after the promise
    assumptions: str = ""  # whole sentences
    notes: tuple[str, ...] = ()
    columns: Columns = field(default_factory=dict)  # in the user's sign


class Belief(ABC):
    """From one measure's outputs to its true means: as marginals, differences and draws.

    It takes outputs as normal and knows nothing of the goal. A ``Safeguard`` wraps it.
    """

    independent = False  # whether the marginals are the whole posterior, so that the grid applies
    exact: bool  # whether the differences' posteriors are exact, so that their sums are true bounds
    needs_outputs = True  # whether it needs every output, and not only their moments
    assumptions: str  # whole sentences, for the report
    first_counts: Ints | None = None  # each one's first stage, in place of n0 for all
    learns = False  # whether it is to be shown every round

    def __init__(self, setup: Setup, prior: Prior) -> None:
        self.setup, self.prior = setup, prior.start(setup)

    def took_round(self, series: Series, *, first: bool) -> None:
        """Called after the first stage, and after every round if it ``learns``."""
        if first:
            self.prior = self.prior.learn(series.moments)

    def seen(self, series: Series) -> Series:
        """The samples that the marginals rest on, which need not be the outputs as they came."""
        return series

    def marginals(self, series: Series, executor: Executor) -> tuple[Posterior, Floats]:
        """From what is ``seen``: each mean's posterior, and replications plus the prior's worth."""
        return self.prior.update(series.moments, self.setup.variances_in(series.moments))

    def moved(self, series: Series, posterior: Posterior, weight: Floats, by: Floats) -> Floats:
        """How far the means would go if one more output took those of the samples so far."""
        moved: Floats = by * np.minimum(series.moments.n / weight, 1.0)  # a prior holds them back
        return moved

    def scores(self, series: Series, posterior: Posterior) -> Floats:
        """The estimates of the means that put the alternatives in order."""
        return posterior.mean

    def least(self, series: Series, selected: tuple[int, ...]) -> Ints | int:
        """The replications that each alternative must have before ``selected`` is believed."""
        return 0

    def with_partners(self, counts: Ints, planned: Ints) -> Ints:
        """A round that follows those ``planned``, with any replications that it needs beside it."""
        return counts

    def disclosure(self, series: Series, posterior: Posterior) -> Disclosure:
        """What the result must say of this belief, beyond its ``assumptions``."""
        return Disclosure()

    @abstractmethod
    def differences(self, series: Series, posterior: Posterior, relate: Relate) -> Comparison:
        """The posteriors of the differences in the pairs that ``relate`` picks by their scores."""

    @abstractmethod
    def draws(self, series: Series, posterior: Posterior, pairs: Comparison, at: Ints) -> Draw:
        """What draws the differences ``at`` these places in ``pairs`` together, a row each."""


def correlated_draws(pairs: Comparison, at: Ints, loadings: Floats) -> Draw:
    """Draws with each difference's own t posterior, and the covariance ``loadings loadings'``.

    What the loadings leave of a scale is drawn independently, and so is each difference's unknown
    variance. Both err toward more risk.
    """
    scale, df = pairs.scale[at, None], np.minimum(pairs.df[at, None], 1e9)
    unit = np.divide(loadings, scale, out=np.zeros_like(loadings), where=scale > 0)
    correlation = unit @ unit.T
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)

    def draw(rng: np.random.Generator, count: int) -> Floats:
        normal = (vectors * np.sqrt(np.maximum(values, 0))) @ rng.standard_normal((len(at), count))
        noise: Floats = scale * normal * np.sqrt(df / rng.chisquare(df, normal.shape))
        return pairs.gap[at, None] + noise

    return draw
