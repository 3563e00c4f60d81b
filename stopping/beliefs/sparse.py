"""The posterior of a constrained output when some alternatives have only one or two outputs."""

import numpy as np

from stopping.arrays import Floats
from stopping.beliefs.base import SHOWN
from stopping.beliefs.independent import Independent
from stopping.numerics.executor import Executor
from stopping.numerics.posterior import Posterior
from stopping.sample import Series


class Sparse(Independent):
    """Until a sample has n0 outputs, its variance is at least the pooled one.

    One or two outputs get the tails of three, which are so heavy that they settle next to nothing.
    """

    def marginals(self, series: Series, executor: Executor) -> tuple[Posterior, Floats]:
        moments = series.moments
        n, shown = moments.n.astype(np.float64), moments.n >= SHOWN
        pooled = moments.m2.sum() / (n - 1).sum()
        variance = np.maximum(moments.variance(), pooled)
        scale = np.sqrt(variance / n)
        if moments.varied()[shown].any():
            own = super().marginals(Series(moments.take(shown)), executor)[0].scale
            scale[shown] = np.maximum(own, scale[shown] * (n[shown] < self.setup.n0))
        return Posterior(moments.mean, scale, np.maximum(n - 1, 2)), n
