"""Validate numeric and true-or-false settings, and define ``InputError``."""

import math
from numbers import Integral, Real

import numpy as np

MAX_ALTERNATIVES = 50_000_000


class InputError(ValueError):
    """Something given to the product cannot be used. The message names the cause and a remedy."""


def number(name: str, value: object) -> float:
    """``value`` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object, hint: str = "") -> float:
    """``value`` as a float above zero."""
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be above 0, not {value!r}. {hint}".strip())
    return result


def share(name: str, value: object) -> float:
    """``value`` as a part of a mean."""
    result = positive(name, value)
    if result >= 1:
        raise InputError(f"A relative {name} must be below 1, not {value!r}. Use 0.02 for 2%.")
    return result


def whole(name: str, value: object, least: int, hint: str = "") -> int:
    """``value`` as an int of at least ``least``; 1e6 counts as whole."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(
            f"{name} must be a whole number of at least {least}, not {value!r}. {hint}".strip()
        )
    return int(value)


def flag(name: str, value: object) -> bool:
    """``value`` as a plain True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def risk(value: object) -> float:
    """``value`` as an alpha. Above one half, Eckman and Henderson's Proposition 2 fails."""
    alpha = number("alpha", value)
    if not 0 < alpha <= 0.5:
        raise InputError(
            f"alpha must be above 0 and at most 0.5, not {value!r}. "
            "It is the risk of a bad selection: use 0.05 for 95%."
        )
    return alpha
