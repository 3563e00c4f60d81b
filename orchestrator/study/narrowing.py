"""From a run's alternatives to some of them, and back."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.study.outcome import Outcome
from orchestrator.study.settings import Settings
from stopping.arrays import Ints
from stopping.beliefs.priors import NormalGamma
from stopping.numerics.moments import Moments
from stopping.rules.precision import Precision
from stopping.validation import InputError


def narrowed(settings: Settings, at: Ints, carried: Ints) -> Settings:
    """The settings for the alternatives at these positions alone."""
    changes: dict[str, Any] = {"k": len(at), "carried": carried}
    changes["columns"] = {name: values[at] for name, values in settings.columns.items()}
    if settings.costs is not None:
        changes["costs"] = settings.costs[at]
    if (variances := settings.variances) is not None:
        changes["variances"] = variances[at] if variances.ndim == 1 else variances[np.ix_(at, at)]
    if (predictors := settings.predictors) is not None:
        changes["predictors"] = dataclasses.replace(predictors, values=predictors.values[at])
    if isinstance(prior := settings.prior, NormalGamma):
        each = {name: np.array(value)[at] for name, value in vars(prior).items() if np.ndim(value)}
        changes["prior"] = dataclasses.replace(prior, **each)
    if isinstance(stop := settings.stop, Precision) and stop.baseline is not None:
        if stop.baseline not in at or len(at) == 1:
            raise InputError("Precision needs its baseline, and another to compare with it.")
        changes["stop"] = dataclasses.replace(stop, baseline=int(at.searchsorted(stop.baseline)))
    return dataclasses.replace(settings, **changes)


def widened(outcome: Outcome, at: Ints, k: int) -> Outcome:
    """The outcome of the alternatives ``at`` these positions among k. The others get blanks."""
    if len(at) == k:
        return outcome

    def spread(values: NDArray[Any]) -> NDArray[Any]:
        whole = np.zeros(k, np.bool_) if values.dtype == np.bool_ else np.full(k, np.nan)
        whole[at] = values
        return whole

    if (observed := outcome.observed) is not None:
        earlier = None
        if observed.earlier is not None:
            earlier = Moments.empty(k)
            for name, values in vars(observed.earlier).items():
                getattr(earlier, name)[at] = values
        alternative = at[observed.alternative]
        observed = dataclasses.replace(observed, k=k, alternative=alternative, earlier=earlier)
    return dataclasses.replace(
        outcome,
        observed=observed,
        baseline=None if outcome.baseline is None else int(at[outcome.baseline]),
        selected=tuple(int(at[i]) for i in outcome.selected),
        nearest=None if outcome.nearest is None else int(at[outcome.nearest]),
        columns={name: spread(values) for name, values in outcome.columns.items()},
        df=None if outcome.df is None else spread(outcome.df),
    )
