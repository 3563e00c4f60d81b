"""The interface of beliefs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.beliefs.priors import Prior
from stopping.evidence import Evidence, Setup
from stopping.numerics.comparison import Comparison
from stopping.numerics.executor import Executor
from stopping.numerics.posterior import Posterior
from stopping.safeguard import cautions, widening
from stopping.sample import Sample

POSTERIOR_PROMISE = (
    "This is a posterior promise: it holds on average over the problems that could have given "
    "these outputs, not for the worst of them."
)

GUARDED = (
    "Where outputs are skewed or show rare events, the posterior is widened to allow for it. An "
    "event that no alternative has shown is not covered."
)

Relate = Callable[[Floats], tuple[Ints, Ints]]  # from scores to the pairs (better, worse)


@dataclass(frozen=True, kw_only=True, eq=False)
class Disclosure:
    """What a belief adds to a result."""

    remark: str = ""  # goes after the promise
    assumptions: str = ""  # whole sentences
    notes: tuple[str, ...] = ()
    columns: dict[str, Floats] = field(default_factory=dict)  # in the user's sign


class Belief(ABC):
    """From outputs to the true means, for one run: as marginals, differences and draws."""

    independent = False  # whether the marginals are the whole posterior, so that the grid applies
    exact: bool  # whether the differences' posteriors are exact, so that their sums are true bounds
    needs_outputs = True  # whether it needs every output, and not only their moments
    assumptions: str  # whole sentences, for the report
    first_counts: Ints | None = None  # each one's first stage, in place of ``first_stage`` for all

    def __init__(self, setup: Setup, prior: Prior) -> None:
        self.first_stage = setup.n0  # replications of every alternative before the first decision
        self.setup, self._prior = setup, prior.start(setup)
        self.guarded = not setup.assume_normal and setup.variances is None

    def learn(self, first_stage: Sample) -> None:
        """Called once, when the first stage is complete."""
        self._prior = self._prior.learn(first_stage.moments)

    def took_round(self, sample: Sample) -> None:  # noqa: B027
        """Called after every planned round, also in a replay, so it must be cheap."""

    def prepare(self, executor: Executor) -> None:  # noqa: B027
        """Called before ``marginals``, for work that may spread over the workers."""

    def disclosure(self, sample: Sample) -> Disclosure:
        """What the result must say of this belief, beyond its ``assumptions``."""
        return Disclosure()

    def marginals(self, sample: Sample) -> tuple[Posterior, Floats]:
        """Each mean's own posterior, and its weight: replications plus the prior's worth."""
        return self._prior.update(sample.moments, self.setup.variances_in(sample.moments))

    def scores(self, evidence: Evidence) -> Floats:
        """The estimates of the means that put the alternatives in order."""
        return evidence.posterior.mean

    def never_varies(self, sample: Sample) -> bool:
        """Whether the outputs give no ground for a posterior, as none has varied."""
        return self.setup.variances is None and not sample.moments.m2.any()

    def until_it_varies(self, sample: Sample) -> Ints | None:
        """The replications to add before concluding that nothing varies; None if none."""
        if not (self.guarded and self.setup.sampling):
            return None
        return cautions.until_an_event(sample.moments, paired=bool(self.setup.crn))

    def lacking(self, sample: Sample, selected: tuple[int, ...]) -> Ints | None:
        """The replications to add before a risk of ``selected`` can be trusted; None if none."""
        moments = sample.moments
        if not self.guarded or self._takes_on_trust(sample, selected):
            return None
        lacking = cautions.fewest(moments, selected, paired=bool(self.setup.crn)) - moments.n
        return np.maximum(lacking, 0) if lacking.max() > 0 else None

    def needed_for_close_call(self, sample: Sample, selected: tuple[int, ...]) -> Ints | None:
        """Like ``lacking``, for a risk that meets its limit without being far below it."""
        return None

    def notes(self, sample: Sample, selected: tuple[int, ...]) -> tuple[str, ...]:
        """What the user should know of how far the outputs bear the belief out."""
        moments = sample.moments
        if self.guarded:
            trusted = self._takes_on_trust(sample, selected)
            small = cautions.small_sample(moments, selected) if trusted else ()
            return *small, *cautions.never_varied(moments, selected, sampling=self.setup.sampling)
        how = cautions.not_normal(moments, whatever_the_sample=False)
        remedy = "assume_normal" if self.setup.variances is None else "variances"
        note = f"The stated risk may be too low: {how}. Leave out {remedy} to allow for that."
        return (note,) if how else ()

    def judges_only_the_leader(self, sample: Sample) -> bool:
        """Whether the marginals allow for the tails only as far as they threaten the leader."""
        moments = sample.moments
        return self.guarded and widening.tail(moments, widening.contenders(moments)) is not None

    def _takes_on_trust(self, sample: Sample, selected: tuple[int, ...]) -> bool:
        """An analysis cannot ask for more, so a small sample that passes for normal will do."""
        setup = self.setup
        return not setup.sampling and cautions.pass_for_normal(
            sample.moments, selected, setup.target.depth, sample.near
        )

    @abstractmethod
    def differences(self, evidence: Evidence, relate: Relate) -> Comparison:
        """The posteriors of the differences in the pairs that ``relate`` picks by their scores."""

    @abstractmethod
    def draws(self, evidence: Evidence, pairs: Comparison, at: Ints, count: int) -> Floats:
        """``count`` joint draws of the differences ``at`` these places in ``pairs``, a row each."""


def most_of(needs: list[Ints] | list[Ints | None]) -> Ints | None:
    """The replications to add that meet all these needs; None if none."""
    wanted = [need for need in needs if need is not None and need.any()]
    return np.max(wanted, axis=0) if wanted else None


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
