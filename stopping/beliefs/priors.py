"""The reference, normal-gamma and empirical priors, and their updates to a posterior."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from stopping.arrays import Floats, Ints
from stopping.features import Feature
from stopping.numerics.moments import Moments
from stopping.numerics.posterior import Posterior
from stopping.setup import Setup
from stopping.validation import InputError


class Prior(ABC):
    """A conjugate prior for every alternative's mean and variance."""

    @property
    def features(self) -> set[Feature]:
        """What it asks of a run, for the table of refusals."""
        return {Feature.PRIOR}

    def start(self, setup: Setup) -> "Prior":
        """This prior for one run: checked against the set-up, and turned so larger is better."""
        return self

    def first_counts(self, k: int, seed: int) -> Ints | None:
        """Each alternative's replications in the first stage; None for n0 of all."""
        return None

    def if_unused(self, setup: Setup) -> tuple[str, ...]:
        """The notes of a run that has had to do without it."""
        return ()

    def learn(self, first_stage: Moments) -> "Prior":
        """The prior to use from the end of the first stage on."""
        return self

    @abstractmethod
    def update(self, moments: Moments, variance: Floats) -> tuple[Posterior, Floats]:
        """The posterior, and each alternative's weight (replications plus the prior's worth).

        ``variance`` stands for the sample variances; it is the true ones if those are known.
        """


class Reference(Prior):
    """W_i ~ t_{n-1}(mean, s^2 / n), or N(mean, sigma^2 / n) when variances are known.

    Eckman and Henderson (2022), section 2.4.
    """

    def __init__(self, known: bool = False) -> None:
        self._known = known

    @property
    def features(self) -> set[Feature]:
        return set()

    def start(self, setup: Setup) -> Prior:
        return Reference(setup.variances is not None)

    def update(self, moments: Moments, variance: Floats) -> tuple[Posterior, Floats]:
        n = moments.n.astype(np.float64)
        return Posterior(moments.mean, np.sqrt(variance / n), np.inf if self._known else n - 1), n


@dataclass(frozen=True, kw_only=True)
class NormalGamma(Prior):
    """What you believe before simulating. Each field is one number, or one for each alternative.

    1 / variance ~ Gamma(shape, rate), and the true mean ~ N(mean, variance / weight).

    Attributes:
        mean: Your guess of the mean, in the outputs' own sign and units.
        weight: How many replications that guess is worth; 0 says nothing about the mean.
        shape: Half the number of replications that your guess of the variance is worth.
        rate: ``shape`` times that guess. Leave both out to say nothing about the variance.
    """

    mean: ArrayLike
    weight: ArrayLike
    shape: ArrayLike = 0.0
    rate: ArrayLike = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = _numbers(field.name, getattr(self, field.name))
            object.__setattr__(self, field.name, tuple(value) if isinstance(value, list) else value)

    @property
    def features(self) -> set[Feature]:
        silent = not (np.any(self.shape) or np.any(self.rate))
        own = {Feature.PRIOR, Feature.PRIOR_ON_MEANS}
        return own if silent else own | {Feature.PRIOR_ON_VARIANCES}

    def start(self, setup: Setup) -> Prior:
        mean, weight, shape, rate = (self._column(field.name, setup.k) for field in fields(self))
        if ((shape > 0) & (rate == 0)).any():
            raise InputError(
                "NormalGamma has a shape but a rate of 0, which claims that outputs do not vary. "
                "Set rate to shape times the variance that you expect."
            )
        return _Conjugate(setup.sign * mean, weight, shape, rate, setup.variances is not None)

    def _column(self, name: str, k: int) -> Floats:
        values = np.asarray(getattr(self, name), dtype=np.float64)
        if values.ndim and len(values) != k:
            raise InputError(
                f"NormalGamma's {name} has {len(values):,} values, but there are {k:,} "
                "alternatives. Give one number for each, or one for all."
            )
        return values

    def update(self, moments: Moments, variance: Floats) -> tuple[Posterior, Floats]:
        mean, weight, shape, rate = (self._column(f.name, len(moments.n)) for f in fields(self))
        return _Conjugate(mean, weight, shape, rate).update(moments, variance)


@dataclass(frozen=True, eq=False)
class _Conjugate(Prior):
    """The normal-gamma update (Chick and Inoue 1998, section 4; Frazier and Powell 2008).

    a = shape + n / 2, b = rate + (m2 + (mean - xbar)^2 weight n / (weight + n)) / 2, and
    W ~ t_2a with squared scale b / (a (weight + n)). The first paper omits to halve the term of
    the prior mean. A weight of 0 is a flat prior, which spends one degree of freedom on the mean.
    """

    mean: Floats | float
    weight: Floats | float
    shape: Floats | float
    rate: Floats | float
    known: bool = False  # whether the variances are known

    def update(self, moments: Moments, variance: Floats) -> tuple[Posterior, Floats]:
        n = moments.n.astype(np.float64)
        weight = n + self.weight
        miss = self.mean - moments.mean
        pull = miss * (self.weight / weight)
        if self.known:
            return Posterior(moments.mean + pull, np.sqrt(variance / weight), np.inf), weight
        df = 2 * self.shape + n - np.equal(self.weight, 0)
        squares = 2 * self.rate + variance * (n - 1) + n * pull * miss
        return Posterior(moments.mean + pull, np.sqrt(squares / (df * weight)), df), weight


class Empirical(Prior):
    """Learns one gamma prior for all precisions from the first stage; the means get a flat one.

    With h = (n - 1) / 2, e = log s^2 - digamma(h) + log h has mean log(rate) - digamma(shape) and
    variance trigamma(h) + trigamma(shape). Both moments are matched across the alternatives.
    """

    @property
    def features(self) -> set[Feature]:
        return {Feature.PRIOR, Feature.EMPIRICAL}

    def learn(self, first_stage: Moments) -> Prior:
        varied = first_stage.m2 > 0
        k = int(varied.sum())
        if k < 2:
            return Reference()
        sizes, which = np.unique(first_stage.n[varied], return_inverse=True)
        half = (sizes - 1) / 2
        logs = np.log(first_stage.m2[varied] / 2) - special.digamma(half)[which]
        noise = float(special.polygamma(1, half)[which].mean())
        # Few alternatives cannot show that variances are alike: the spread is taken as at least
        # its own standard error, and the prior as worth at most the other alternatives' outputs.
        spread = max(float(logs.var(ddof=1)) - noise, noise * math.sqrt(2 / (k - 1)))
        shape = min(_inverse_trigamma(spread), (k - 1) * float(half[which].mean()))
        return _Conjugate(0.0, 0.0, shape, math.exp(logs.mean() + special.digamma(shape)))

    def update(self, moments: Moments, variance: Floats) -> tuple[Posterior, Floats]:
        return Reference().update(moments, variance)


def named(prior: object) -> Prior:
    """The prior that ``prior=`` means."""
    if isinstance(prior, Prior):
        return prior
    if prior is None or (isinstance(prior, str) and prior in ("reference", "empirical")):
        return Empirical() if prior == "empirical" else Reference()
    raise InputError(
        "prior must be 'reference', 'empirical', 'learned' or NormalGamma(mean=..., weight=...), "
        f"not {prior!r}."
    )


def _numbers(name: str, value: object) -> object:
    """A field of ``NormalGamma`` as a plain float or a list of them."""
    try:
        values = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"NormalGamma's {name} must be numbers: {error}.") from None
    if values.ndim > 1:
        raise InputError(
            f"NormalGamma's {name} has shape {values.shape}. "
            "Give one number for each alternative, or one for all."
        )
    bad = ~np.isfinite(values) | ((values < 0) & (name != "mean"))
    if bad.any():
        need = "finite" if name == "mean" else "finite and at least 0"
        where = f"position {bad.argmax()}" if values.ndim else repr(value)
        raise InputError(f"NormalGamma's {name} must be {need}; {where} is not.")
    return values.tolist()


def _inverse_trigamma(value: float) -> float:
    """Newton's method on 1 / trigamma, which is nearly linear."""
    x = 0.5 + 1 / value
    for _ in range(50):
        trigamma = float(special.polygamma(1, x))
        step = trigamma * (1 - trigamma / value) / float(special.polygamma(2, x))
        x += step
        if abs(step) < 1e-10 * x:
            break
    return x
