"""Build a study's settings from the arguments that ``select``, ``Study`` and ``analyze`` share."""

import secrets
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.lookup import position
from orchestrator.inputs.predictors import predictors_for
from orchestrator.study.choices import CHOICES
from orchestrator.study.refusals import refuse
from orchestrator.study.settings import Settings, question_of
from stopping.arrays import Floats
from stopping.beliefs.learned import Learned, pool_size
from stopping.features import Feature
from stopping.rules.precision import Precision
from stopping.setup import Racing
from stopping.statistics import is_statistic
from stopping.validation import InputError


def settings_for(
    alternatives: Alternatives, arguments: Mapping[str, Any], named: Collection[str] | None = ()
) -> Settings:
    """The settings among a call's ``arguments``, but for ``data``.

    ``costs`` and ``variances`` may name a column. Without a seed, one is drawn. ``named`` are the
    outputs that are known, or None to take no text for a statistic.
    """
    names = ("direction", "stop", "objective", "constraints", "on_error", "batch_means", *CHOICES)
    given = {name: arguments[name] for name in names if name in arguments}
    if given["seed"] is None:
        given["seed"] = secrets.randbits(31)
    if alternatives.across and given["variances"] is not None:  # whatever their shape
        refuse({Feature.CONDITIONS, Feature.VARIANCES})
    if alternatives.searched:  # likewise, as these would be checked against the space's examples
        asked = {
            Feature.COSTS: given["costs"] is not None,
            Feature.VARIANCES: given["variances"] is not None,
            Feature.START: arguments.get("data") is not None,
            Feature.PRIOR: given["prior"] != "reference",
            Feature.TARGET: given.get("target") not in (None, 1),
        }
        refuse({Feature.SEARCH, *(feature for feature, on in asked.items() if on)})
    for name in ("costs", "variances"):
        given[name] = _column(name, given[name], alternatives)
    if isinstance(stop := given["stop"], Precision) and stop.baseline is not None:
        if len(alternatives) == 1:
            raise InputError("A baseline needs another alternative to compare with it.")
        given["stop"] = replace(stop, baseline=position(alternatives, stop.baseline))
    if isinstance(given["prior"], str) and given["prior"] == "learned":
        given["prior"] = Learned()
    if given.get("crn") and isinstance(given["prior"], Learned):
        given["seed_pool"] = arguments.get("seed_pool") or pool_size(len(alternatives))
    predictors = predictors_for(given["prior"], alternatives)
    beside = () if alternatives.conditions is None else alternatives.conditions.frame.columns
    known = None if named is None else {*named, *alternatives.frame.columns, *beside}
    texts = filter(is_statistic, question_of(given | {"named": None}).measures)
    given["named"] = tuple(sorted(text for text in texts if known is None or text in known))
    across = alternatives.across
    if alternatives.searched:
        given["race"] = Racing(surrounded=np.zeros(alternatives.samples, np.bool_))
    settings = Settings(k=alternatives.samples, across=across, predictors=predictors, **given)
    columns = {
        name: _numbers(name, cells, alternatives)
        for name in settings.question.may_be_columns
        if (cells := alternatives.column(name)) is not None
    }
    return replace(settings, columns=columns) if columns else settings


def _numbers(name: str, cells: pd.Series, alternatives: Alternatives) -> Floats:
    values: Floats = pd.to_numeric(cells, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if cells.dtype.kind in "mM" or not np.isfinite(values).all():
        at = int(np.isfinite(values).argmin())
        raise InputError(
            f"The question is about the column {name!r}, which must have a number for every "
            f"alternative, but it has {cells.iloc[at]!r:.60} for {alternatives.sample_label(at)}."
        )
    return values


def _column(option: str, value: Any, alternatives: Alternatives) -> Any:
    if not isinstance(value, str):
        by_pair = alternatives.across.apart and np.shape(value) == (len(alternatives),)
        return np.repeat(value, alternatives.across.width) if by_pair else value
    if (cells := alternatives.column(value)) is None:
        raise InputError(
            f"{option}={value!r} names none of the columns {list(alternatives.frame.columns)}."
        )
    return cells.to_numpy()
