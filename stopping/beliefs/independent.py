"""The posterior for independent outputs: a separate one for each alternative's mean."""

import numpy as np

from stopping.arrays import Bools, Floats, Ints
from stopping.beliefs.base import POSTERIOR_PROMISE, Belief, Draw, Relate
from stopping.beliefs.priors import Prior
from stopping.numerics import student
from stopping.numerics.comparison import Comparison
from stopping.numerics.posterior import Posterior
from stopping.numerics.tail import NORMAL
from stopping.sample import Series
from stopping.setup import Setup


class Independent(Belief):
    """A difference has Welch's approximation, which is exact if the variances are known."""

    independent = True
    needs_outputs = False
    assumptions = f"{POSTERIOR_PROMISE} It takes the outputs to be normal and independent."

    def __init__(self, setup: Setup, prior: Prior) -> None:
        super().__init__(setup, prior)
        self.exact = self.independent and setup.variances is not None

    def differences(self, series: Series, posterior: Posterior, relate: Relate) -> Comparison:
        mean, own, df = posterior.mean, posterior.scale, posterior.df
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
            alike=self._alike(series, better, worse),
        )

    def draws(self, series: Series, posterior: Posterior, pairs: Comparison, at: Ints) -> Draw:
        who, side = np.unique(np.append(pairs.better[at], pairs.worse[at]), return_inverse=True)

        def draw(rng: np.random.Generator, count: int) -> Floats:
            t = rng.standard_t(np.minimum(posterior.df[who, None], NORMAL), (len(who), count))
            noise = posterior.scale[who, None] * t
            return pairs.gap[at, None] + noise[side[: len(at)]] - noise[side[len(at) :]]

        return draw

    def _alike(self, series: Series, i: Ints, j: Ints) -> Bools:
        value, flat = series.moments.mean, series.moments.m2 == 0
        alike: Bools = flat[i] & flat[j] & (value[i] == value[j])
        return alike
