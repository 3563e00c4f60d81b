"""The belief for independent outputs: each alternative has a posterior of its own."""

import numpy as np

from stopping.arrays import Bools, Floats, Ints
from stopping.beliefs.base import GUARDED, POSTERIOR_PROMISE, Belief, Relate, most_of
from stopping.beliefs.priors import Prior
from stopping.evidence import Evidence, Setup
from stopping.numerics import student
from stopping.numerics.comparison import Comparison
from stopping.numerics.posterior import Posterior
from stopping.numerics.tail import NORMAL
from stopping.safeguard import cautions, widening
from stopping.sample import Sample


class Independent(Belief):
    """A difference has Welch's approximation, which is exact if the variances are known."""

    independent = True
    needs_outputs = False
    assumptions = f"{POSTERIOR_PROMISE} It takes the outputs to be normal and independent."

    def __init__(self, setup: Setup, prior: Prior) -> None:
        super().__init__(setup, prior)
        self.exact = self.independent and setup.variances is not None
        if self.guarded and self.independent:
            self.assumptions = (
                f"{POSTERIOR_PROMISE} It takes replications to be independent. {GUARDED}"
            )

    def marginals(self, sample: Sample) -> tuple[Posterior, Floats]:
        if not self.guarded:
            return super().marginals(sample)
        variance, widened = widening.variances(sample.moments, self.setup.target, sample.near)
        p, weight = self._prior.update(sample.moments, variance)
        if not widened.any():
            return p, weight
        # A prior on the variances knows of no tails, so it may not shrink the allowance for them.
        scale = np.maximum(p.scale, np.sqrt(widened * variance / weight))
        return Posterior(p.mean, scale, p.df), weight

    def lacking(self, sample: Sample, selected: tuple[int, ...]) -> Ints | None:
        lacking = super().lacking(sample, selected)
        if lacking is None or len(selected) > 1 or sample.near is not None:
            return lacking
        plain = self.independent and self.setup.target.single_best
        return None if plain and cautions.in_normal_crowd(sample.moments) else lacking

    def needed_for_close_call(self, sample: Sample, selected: tuple[int, ...]) -> Ints | None:
        moments, target = sample.moments, self.setup.target
        if not (self.guarded and self.independent) or moments.are_zero_or_one():
            return None
        needs = []
        for pair in cautions.close_calls(moments.mean, selected, target, sample):
            if sample.near is not None:
                near = sample.near | np.isin(np.arange(len(moments.n)), pair)
            elif target.single_best:
                near = widening.contenders(moments)
            else:
                near = widening.close_to(moments, pair[0])
            needs.append(cautions.for_skew(moments.n, pair, moments, near))
        return most_of(needs)

    def differences(self, evidence: Evidence, relate: Relate) -> Comparison:
        mean, own, df = evidence.posterior.mean, evidence.posterior.scale, evidence.posterior.df
        better, worse = relate(mean)
        scale, pair_df = student.welch(own[better], df[better], own[worse], df[worse])
        return Comparison(
            score=mean,
            variance=np.square(own),
            better=better,
            worse=worse,
            gap=mean[better] - mean[worse],
            scale=scale,
            df=pair_df,
            alike=self._alike(evidence, better, worse),
        )

    def draws(self, evidence: Evidence, pairs: Comparison, at: Ints, count: int) -> Floats:
        p = evidence.posterior
        who, side = np.unique(np.append(pairs.better[at], pairs.worse[at]), return_inverse=True)
        t = evidence.rng.standard_t(np.minimum(p.df[who, None], NORMAL), (len(who), count))
        noise = p.scale[who, None] * t
        draws: Floats = pairs.gap[at, None] + noise[side[: len(at)]] - noise[side[len(at) :]]
        return draws

    def _alike(self, evidence: Evidence, i: Ints, j: Ints) -> Bools:
        value, flat = evidence.moments.mean, evidence.moments.m2 == 0
        alike: Bools = flat[i] & flat[j] & (value[i] == value[j])
        return alike
