"""Learn a prior for the means from the alternatives' columns, and compute their posterior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stopping.answer import Column
from stopping.arrays import Bools, Floats, Ints
from stopping.beliefs.base import SHOWN, Disclosure
from stopping.beliefs.independent import Independent
from stopping.beliefs.learning import pattern, trees
from stopping.beliefs.learning.mixture import Mixture
from stopping.beliefs.learning.noise import Noise
from stopping.beliefs.learning.predictors import Predictors
from stopping.beliefs.learning.stock import Fit, Stock
from stopping.beliefs.priors import Reference
from stopping.features import Feature
from stopping.numerics.executor import Executor, InProcess
from stopping.numerics.moments import Moments
from stopping.numerics.posterior import Posterior
from stopping.sample import Series
from stopping.setup import Setup
from stopping.validation import InputError, flag

FEWEST_ALTERNATIVES = 100
_PILOT = 8  # times the root of k: the alternatives that start with two replications
_POOL = 4  # times the root of k: the seeds that common random numbers start from
SCENARIOS = 300  # the fewest of those, so that an event which has not shown is rarer than 1%
_FEWEST_VARIED = 12  # of those, to learn the noise from
_REFIT = 1.4  # the growth in replications after which the pattern is fitted again
_LONE = 2.0  # alternatives expected to break the pattern near the top, half of them as winners
_LONE_WIDTH = 2.0  # their spread about the bar, in standard deviations of one output
_OWN_SAY = 1.0  # a selected alternative's replications, over what its prior is worth
_STEP = 30  # replications, to which a selected alternative may grow at once
_SURPRISE = 3.0  # standard deviations by which an output must miss its prediction to count as one
_LOUD = 4.0  # times the usual variance, from which a surprising one is judged without the prior
_MATTERS = 4.0  # times that miss: an alternative that is further from the top is left alone
_SMALL_RUN = 500  # replications, up to which every alternative gets two or three
_WATCHED = 1_000  # alternatives whose scales follow the bar between fits, though they get no output
_BLOCK = 4096
_TOO_FEW = f"it takes at least {FEWEST_ALTERNATIVES} alternatives to learn from"


@dataclass(frozen=True)
class Learned(Reference):
    """A prior learned from the alternatives' columns, so that most need only one replication.

    Attributes:
        columns: The columns to learn from. By default all but labels and ids.
        simulate_all: Simulate every alternative at least once. Without that, the promise assumes
            that those never simulated follow the pattern of the others.
    """

    columns: Sequence[str] | None = None
    simulate_all: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "simulate_all", flag("simulate_all", self.simulate_all))
        given: Any = self.columns
        if given is None:
            return
        names = tuple(given) if np.iterable(given) and not isinstance(given, str) else (given,)
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"Learned's columns must be a list of column names, not {given!r}.")
        object.__setattr__(self, "columns", tuple(dict.fromkeys(map(str, names))))

    @property
    def features(self) -> set[Feature]:
        return {Feature.PRIOR, Feature.LEARNED, *([] if self.simulate_all else [Feature.SKIPPING])}

    def first_counts(self, k: int, seed: int) -> Ints | None:
        """Each alternative's replications before the first fit; None if there are too few."""
        if k < FEWEST_ALTERNATIVES:
            return None
        pilot = max(FEWEST_ALTERNATIVES, int(_PILOT * math.sqrt(k)))
        return np.where(_lots(k, seed) < pilot, 2, int(self.simulate_all))

    def if_unused(self, setup: Setup, why: str = _TOO_FEW) -> tuple[str, ...]:
        if setup.k >= FEWEST_ALTERNATIVES and why == _TOO_FEW:
            why += ", and under crn from the run's start"
        return (
            f"The prior was not learned, as {why}. The run used the reference prior, with "
            f"{setup.n0} replications of every alternative first.",
        )


def pool_size(k: int) -> int:
    """Of the ``SeedPool`` for learning about k alternatives under common random numbers."""
    return 1 if k < FEWEST_ALTERNATIVES else max(SCENARIOS, int(_POOL * math.sqrt(k)))


class Learning(Independent):
    """Independent marginals under a prior that is refitted as the outputs grow.

    No alternative's prediction has seen its own outputs, so they count once. Where nothing can be
    learned, it is the reference prior after a first stage of n0. The same holds for one alternative
    whose outputs are a surprise, as it may be far noisier than its neighbours.
    """

    learns = True

    def __init__(
        self,
        setup: Setup,
        prior: Learned,
        predictors: Predictors | None,
        seed: int,
        delta: float | None,
        relative: bool,
    ) -> None:
        """``delta`` is the rule's, or None if it watches a loss; it may be ``relative``."""
        self._relative = relative
        super().__init__(setup, prior)
        self._predictors = predictors or Predictors.none(setup.k)
        self._seed = seed
        self._delta = delta
        self._once = setup.k if prior.simulate_all else 0
        self._stock: Stock | None = None
        self._fitted_at = 0  # replications
        self._fallback = ""
        if setup.first_counts is None:
            self._fallback = _TOO_FEW
        else:
            self.first_counts, self.exact = setup.first_counts, False

    def took_round(self, series: Series, *, first: bool) -> None:
        if first and not self._fallback and self.setup.variances is None:
            varied = int(series.moments.varied().sum())
            if varied < _FEWEST_VARIED:
                self._fallback = f"only {varied} alternatives varied in their first replications"
                self.first_counts = None
        if self._is_due(series.moments.n):
            self._take_stock(series)

    def _is_due(self, n: Ints) -> bool:
        """Whether the replications have grown enough for another fit."""
        return bool(n.sum() - self._once >= _REFIT * (self._fitted_at - self._once))

    def _take_stock(self, series: Series) -> None:
        self._fitted_at = int(series.moments.n.sum())
        if not self._fallback:
            self._stock = Stock(series, self._stock)

    def marginals(self, series: Series, executor: Executor) -> tuple[Posterior, Floats]:
        if self._stock is None:
            return super().marginals(series, executor)
        fit, moments = self._fit(executor), series.moments
        moving = (moments.n != self._stock.moments.n) | (moments.n >= SHOWN)
        moving[fit.watched] = True
        at = np.flatnonzero(moving)
        mean, scale, variance = fit.mean.copy(), fit.scale.copy(), fit.variance.copy()
        part = moments.take(at)
        variance[at], df = fit.pattern.noise.given(part, fit.pattern.noise.usual[at])
        blocks = [slice(low, low + _BLOCK) for low in range(0, len(at), _BLOCK)]
        mixtures = [
            self._mixture(fit.pattern, fit.top, moments, at[b], variance[at[b]], df[b])
            for b in blocks
        ]
        mean[at] = np.concatenate([mixture.mean for mixture in mixtures])
        last, rival = self._cut(mean, series.eligible)
        slack = self._slack(last)
        for block, mixture in zip(blocks, mixtures, strict=True):
            bar = np.where(mixture.mean >= last, rival - slack, last + slack)
            scale[at[block]] = mixture.scale(bar, loss=self._delta is None)
        weight = variance / np.square(scale)
        if series.eligible is not None:  # the limits share the weights, and have no prior
            weight = np.minimum(weight, moments.n)
        noise = fit.pattern.noise
        loud = (part.n >= self.setup.n0) & (part.variance() > self._loud(noise) * noise.usual[at])
        if not len(at := at[loud & self._surprising(moments, at)]):
            return Posterior(mean, scale), weight
        df, weight[at] = np.full(len(mean), np.inf), moments.n[at]
        mean[at], df[at] = moments.mean[at], weight[at] - 1
        scale[at] = np.sqrt(moments.take(at).variance() / weight[at])
        return Posterior(mean, scale, df), weight

    def least(self, series: Series, selected: tuple[int, ...]) -> Ints | int:
        """Enough for a selected alternative's own outputs to outweigh its prior, and for surprises.

        The former at most double at a time, or grow to a few dozen, as more may unseat it.
        """
        if self._stock is None:
            return 0
        moments, at, found = series.moments, np.array(selected), self._fit().pattern
        least, setup = np.zeros_like(moments.n), self.setup
        if setup.sampling and not setup.assume_normal:
            least[:] = min(math.ceil(_SMALL_RUN / setup.k), SHOWN) * bool(self._once)
            least[self._surprising(moments, np.arange(setup.k))] = setup.n0
        variance = found.noise.given(moments.take(at), found.noise.usual[at])[0]
        worth = np.ceil(_OWN_SAY * variance / found.variance[at])
        least[at] = np.maximum(
            least[at], np.clip(worth, SHOWN, np.maximum(2 * moments.n[at], _STEP))
        )
        return least

    def disclosure(self, series: Series, posterior: Posterior) -> Disclosure:
        if self._stock is None:
            return Disclosure(notes=Learned().if_unused(self.setup, self._fallback))
        found, moments, sign = self._fit().pattern, series.moments, self.setup.sign
        check, names = found.calibration, self._predictors.names
        source = "the columns" if names else "the outputs, as no column is usable"
        fared = f"{check.covered:.0%} of held-out means fell in their 95% prediction intervals"
        if check.widened > 1:
            fared += f", so it was made {check.widened:.2g} times as wide"
        alike = "" if self.setup.assume_normal else ", which takes neighbours to be alike in noise"
        remark = f", under a prior learned from {source} ({fared}){alike}"
        if never := int((moments.n == 0).sum()):
            remark += (
                f"; {never:,} of the {len(moments.n):,} alternatives were never simulated, and "
                "this assumes that they follow the pattern of the others"
            )
        return Disclosure(
            remark=remark,
            assumptions=(
                f"The prior was learned from {', '.join(names) or 'the outputs alone'}, and "
                f"checked on the {check.count:,} that it predicts best. An alternative "
                "with few replications is ruled out partly by the outputs of others."
            ),
            columns={
                Column.OBSERVED: np.where(moments.n > 0, sign * moments.mean + 0.0, np.nan),
                Column.PREDICTED: sign * found.predicted + 0.0,
            },
        )

    def _fit(self, executor: Executor | None = None) -> Fit:
        stock = self._stock
        assert stock is not None
        if stock.fit is not None:
            return stock.fit
        lot = _lots(self.setup.k, self._seed)
        base = stock.for_trees or stock
        moments = stock.moments
        if base.trees is None:
            taught = base.moments.n, pattern.target(base.moments)
            base.trees = trees.predict(self._predictors, *taught, lot, executor or InProcess())
        found = pattern.fit(self._predictors, moments, base.trees, lot, self._known())
        everyone = np.arange(self.setup.k)
        variance, df = found.noise.given(moments, found.noise.usual)
        pull = moments.n * found.variance / (moments.n * found.variance + variance)
        top = self._cut(found.predicted + pull * (moments.mean - found.predicted), stock.eligible)[
            0
        ]
        bar = top + self._slack(top)
        mean, scale = np.empty((2, self.setup.k))
        for low in range(0, self.setup.k, _BLOCK):
            at = everyone[low : low + _BLOCK]
            mixture = self._mixture(found, top, moments, at, variance[at], df[at])
            mean[at], scale[at] = mixture.mean, mixture.scale(bar, loss=self._delta is None)
        watched = np.argsort((bar - mean) / scale, kind="stable")[:_WATCHED]
        stock.fit = Fit(found, top, mean, scale, variance, watched)
        return stock.fit

    def _slack(self, top: float) -> float:
        """By how much an alternative must beat the best mean, ``top``, to spoil the selection."""
        return (self._delta or 0.0) * (abs(top) if self._relative else 1.0)

    def _known(self) -> Floats | None:
        """Known variances. One of zero becomes negligible instead, so that it can be divided by."""
        known = self.setup.own_variances
        return None if known is None else np.maximum(known, 1e-12 * (known.max() or 1e-12))

    def _surprising(self, moments: Moments, at: Ints) -> Bools:
        """Who has an output so far from its prediction, either way, that it might be the best."""
        fit, part = self._fit(), moments.take(at)
        found, predicted = fit.pattern, fit.pattern.predicted[at]
        low = np.maximum(part.low, found.floor)
        miss = np.maximum(part.high - predicted, predicted - low) * (part.n > 0)
        far = miss > _SURPRISE * np.sqrt(found.noise.usual[at] + found.variance[at])
        guarded = not self.setup.assume_normal and self.setup.variances is None
        surprising: Bools = guarded & far & (fit.top - part.mean < _MATTERS * miss)
        return surprising

    def _mixture(
        self,
        found: pattern.Pattern,
        top: float,
        moments: Moments,
        at: Ints,
        variance: Floats,
        df: Floats,
    ) -> Mixture:
        part, noise = moments.take(at), found.noise
        # An alternative that belongs at the top would have the noise that is usual there.
        loud = np.maximum(noise.usual[at], 0.0 if np.isinf(noise.worth) else found.top_noise)
        width = _LONE_WIDTH**2 * found.top_noise
        return Mixture(
            mean=part.mean,
            n=part.n.astype(np.float64),
            variance=variance,
            df=df,
            predicted=found.predicted[at],
            spread=found.variance[at] + self._doubt_of_pattern(variance, part.n),
            shares=found.shares,
            lone=(_LONE / self.setup.k, top + self._slack(top), width),
            lone_variance=np.maximum(noise.given(part, loud)[0], variance),
        )

    def _loud(self, noise: Noise) -> float:
        return _LOUD

    def _doubt_of_pattern(self, variance: Floats, n: Ints) -> Floats | float:
        """The variance of an error that predictions share, so that no check of them shows it."""
        return 0.0

    def _cut(self, mean: Floats, eligible: Bools | None) -> tuple[float, float]:
        """The least mean that is selected, and the best that is not."""
        count = min(len(self.setup.target.places), len(mean) - 1)
        if eligible is not None and eligible.any():
            place = -min(count, int(eligible.sum()))
            last = float(np.partition(mean[eligible], place)[place])
            return last, last
        rival, last = np.partition(mean, [-count - 1, -count])[[-count - 1, -count]]
        return float(last), float(rival)


def _lots(k: int, seed: int) -> Ints:
    """A random order of the alternatives: it picks the pilot and the folds, and breaks ties."""
    return np.random.default_rng([seed, k]).permutation(k)
