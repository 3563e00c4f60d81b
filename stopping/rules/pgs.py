"""Stop when the posterior probability of a good, or the correct, selection is high enough."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from stopping.aim import Aim
from stopping.features import Feature
from stopping.rules.base import Rule
from stopping.rules.relative import Relative
from stopping.rules.threshold import Threshold
from stopping.setup import Setup
from stopping.validation import InputError, flag, positive, risk, share

_SMALLEST_SIMULATED = 1e-4  # alpha


@dataclass(frozen=True)
class PGS(Threshold):
    """Stop when an alternative is within ``delta`` of the best with probability ``1 - alpha``.

    ``check`` is "exact", "bonferroni", "slepian" or "monte-carlo". ``precheck`` skips an exact or
    Monte Carlo check that a cheap estimate shows to be hopeless. With ``confidence``, a Monte Carlo
    check uses a confidence bound of that level instead of its estimate. For a trade-off, ``delta``
    is a dict with one for each objective. With ``relative``, it is a share of the best mean.
    """

    delta: float | Mapping[str, float]
    alpha: float = 0.05
    _: KW_ONLY
    check: str = "exact"
    precheck: bool = True
    confidence: float | None = None
    relative: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "relative", flag("relative", self.relative))
        if self.relative:
            share("delta", self.delta)
        hint = "It is the largest difference that does not matter; to insist on the best, use PCS."
        given: Any = self.delta
        if isinstance(given, Mapping) and given:
            given = {name: positive(f"delta for {name!r}", d, hint) for name, d in given.items()}
        else:
            given = positive("delta", given, hint)
        object.__setattr__(self, "delta", given)
        super().__post_init__()
        _check_alpha(self)

    @property
    def features(self) -> set[Feature]:
        return super().features | ({Feature.RELATIVE} if self.relative else set())

    def start(self, setup: Setup) -> Rule:
        return Relative(self, share("delta", self.delta), self.alpha) if self.relative else self

    @property
    def aim(self) -> Aim:
        if not isinstance(self.delta, Mapping):
            return _aim(self, self.delta, "pPGS")
        return replace(_aim(self, next(iter(self.delta.values())), "pPGS"), deltas=self.delta)


@dataclass(frozen=True)
class PCS(Threshold):
    """Stop when an alternative is the best with probability ``1 - alpha``. Options as for PGS.

    It never ends if the best two are tied.
    """

    alpha: float = 0.05
    _: KW_ONLY
    check: str = "exact"
    precheck: bool = True
    confidence: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_alpha(self)

    @property
    def aim(self) -> Aim:
        return _aim(self, 0.0, "pPCS")


def _aim(rule: PGS | PCS, delta: float, quantity: str) -> Aim:
    return Aim(
        delta=delta, limit=rule.alpha, check=rule.check, quantity=quantity, threshold=1 - rule.alpha
    )


def _check_alpha(rule: PGS | PCS) -> None:
    object.__setattr__(rule, "alpha", risk(rule.alpha))
    if rule.check == "monte-carlo" and rule.alpha < _SMALLEST_SIMULATED:
        raise InputError(
            f"A Monte Carlo check cannot resolve an alpha below {_SMALLEST_SIMULATED:g}. "
            "Use check='exact'."
        )
