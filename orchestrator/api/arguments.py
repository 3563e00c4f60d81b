"""From the arguments that ``select``, ``Study`` and ``analyze`` share to a study's settings."""

import secrets
from collections.abc import Mapping
from typing import Any

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.study.choices import CHOICES
from orchestrator.study.settings import Settings
from stopping.validation import InputError


def settings_for(alternatives: Alternatives, arguments: Mapping[str, Any]) -> Settings:
    """The settings among a call's ``arguments``.

    ``costs`` and ``variances`` may name a column. Without a seed, one is drawn.
    """
    given = {name: arguments[name] for name in ("direction", "stop", *CHOICES) if name in arguments}
    if given["seed"] is None:
        given["seed"] = secrets.randbits(31)
    for name in ("costs", "variances"):
        given[name] = _column(name, given[name], alternatives)
    return Settings(k=len(alternatives), **given)


def _column(option: str, value: Any, alternatives: Alternatives) -> Any:
    if not isinstance(value, str):
        return value
    if value not in alternatives.frame.columns:
        raise InputError(
            f"{option}={value!r} names none of the columns {list(alternatives.frame.columns)}."
        )
    return alternatives.frame[value].to_numpy()
