"""Lee and Nelson's bootstrap selection procedure, for outputs of any distribution."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from orchestrator.procedures import promises
from orchestrator.procedures.base import Frequentist, Procedure
from orchestrator.procedures.duplicates import duplicate_labels
from orchestrator.procedures.staged import Staged
from stopping.arrays import Floats
from stopping.goals.base import Situation
from stopping.numerics import borrowing
from stopping.setup import Setup
from stopping.validation import InputError

_TAIL = 20  # resamples beyond the quantile
_CELLS = 1 << 21  # of a temporary array


@dataclass(frozen=True)
class Bootstrap(Frequentist):
    """Lee and Nelson (2016): equal samples, until the bootstrap puts all differences within delta.

    It promises a good selection asymptotically, for any distribution of finite variance, with or
    without common random numbers. It stops when, in a share 1 - alpha of resamples, no difference
    of two means is off by more than delta (event A of Eckman and Henderson 2018, section 3.3).
    Whole replications are resampled even without common random numbers, and the sample grows by
    the factor that the last bootstrap suggests, from 1.05 to 2, instead of by a fixed step.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.alpha < 0.001:
            raise InputError(
                f"A bootstrap cannot resolve a risk as small as alpha = {self.alpha:g}. Use 0.001 "
                "or more, or Envelope."
            )

    def start(self, setup: Setup) -> Procedure:
        return Resampling(self, setup, setup.n0)


class Resampling(Staged):
    quantity = "error of differences"
    premise = promises.FINITE_VARIANCE
    needs_outputs = True

    def __init__(self, rule: Frequentist, setup: Setup, first_stage: int) -> None:
        super().__init__(rule, setup, first_stage)
        self.threshold = rule.delta
        self._error = math.nan

    def next_stage(self, situation: Situation) -> bool:
        n = int(self.quota[0])
        resamples = max(400, math.ceil(_TAIL / self.rule.alpha))
        variance = borrowing.variances(situation.moments, assume_normal=self.setup.assume_normal)
        known = self.setup.own_variances
        if known is not None and not variance.any():  # there is no pooled variance to borrow
            variance = known
        blocks = _resampled_errors(situation, variance, n, resamples)
        worst = np.concatenate([self.worst(errors, situation.moments.mean) for errors in blocks])
        self._error = float(np.quantile(worst, 1 - self.rule.alpha, method="higher"))
        excess = self._error / self.rule.delta
        if excess <= 1:
            return False
        self.afford(self.setup.k * n * excess * excess)
        self.require(n * min(max(0.9 * excess * excess, 1.05), 2))
        return True

    def worst(self, errors: Floats, means: Floats) -> Floats:
        """Of each resample, what must be within delta: the largest error of any difference."""
        return np.asarray(np.ptp(errors, axis=1))

    def progress(self, situation: Situation) -> float:
        return self._error


def _resampled_errors(
    situation: Situation, variance: Floats, n: int, resamples: int
) -> Iterator[Floats]:
    """The errors of the means, in blocks with a row for each resample of the n replications."""
    rng, k = situation.rng, len(situation.replications)
    centred = np.empty((k, n))
    for i, mean in enumerate(situation.moments.mean):
        centred[i] = situation.outputs.row(i) - mean
    # Resampling cannot move an alternative that has not varied, nor part duplicates: they get
    # errors of their own, from the normal distribution.
    labels = duplicate_labels(centred)
    still = np.flatnonzero((situation.moments.m2 == 0) | (np.bincount(labels)[labels] > 1))
    stderr = np.sqrt(variance[still] / n)

    step = max(_CELLS // max(k, n), 1)
    for low in range(0, resamples, step):
        count = min(step, resamples - low)
        picks = rng.integers(n, size=(count, n)) + n * np.arange(count)[:, None]
        weights = np.bincount(picks.ravel(), minlength=count * n).reshape(count, n)
        errors = weights / math.sqrt(n * (n - 1)) @ centred.T  # of unbiased variance
        errors[:, still] = stderr * rng.standard_normal((count, len(still)))
        yield errors
