"""From the arguments that ``select``, ``Study`` and ``analyze`` share to a study's settings."""

import secrets
from typing import Any

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.study.settings import Settings
from stopping.validation import InputError


def settings_for(
    alternatives: Alternatives, *, seed: int | None, costs: Any, variances: Any, **rest: Any
) -> Settings:
    """``costs`` and ``variances`` may name a column. Without a seed, one is drawn."""
    return Settings(
        k=len(alternatives),
        seed=secrets.randbits(31) if seed is None else seed,
        costs=_column("costs", costs, alternatives),
        variances=_column("variances", variances, alternatives),
        **rest,
    )


def _column(option: str, value: Any, alternatives: Alternatives) -> Any:
    if not isinstance(value, str):
        return value
    if value not in alternatives.frame.columns:
        raise InputError(
            f"{option}={value!r} names none of the columns {list(alternatives.frame.columns)}."
        )
    return alternatives.frame[value].to_numpy()
