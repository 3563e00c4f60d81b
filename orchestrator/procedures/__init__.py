"""Frequentist selection procedures, and their names on the command line."""

from orchestrator.procedures.base import Frequentist
from orchestrator.procedures.bootstrap import Bootstrap
from orchestrator.procedures.bounded import Bounded
from orchestrator.procedures.envelope import Envelope
from orchestrator.procedures.hoeffding import Hoeffding
from orchestrator.procedures.kn import KN
from orchestrator.procedures.median_elimination import MedianElimination
from orchestrator.procedures.nsgs import NSGS
from orchestrator.procedures.rinott import Bechhofer, Rinott
from orchestrator.procedures.successive_elimination import SuccessiveElimination
from stopping.validation import InputError

__all__ = [
    "KN",
    "NAMES",
    "NSGS",
    "Bechhofer",
    "Bootstrap",
    "Envelope",
    "Hoeffding",
    "MedianElimination",
    "Rinott",
    "SuccessiveElimination",
    "named",
]

_UNBOUNDED = {
    "envelope": Envelope,
    "kn": KN,
    "kn++": KN,
    "nsgs": NSGS,
    "rinott": Rinott,
    "bechhofer": Bechhofer,
    "bootstrap": Bootstrap,
}
_BOUNDED: dict[str, type[Bounded]] = {
    "hoeffding": Hoeffding,
    "successive-elimination": SuccessiveElimination,
    "median-elimination": MedianElimination,
}
NAMES = (*_UNBOUNDED, *_BOUNDED)


def named(
    name: str, *, delta: float, alpha: float = 0.05, bounds: tuple[float, float] | None = None
) -> Frequentist:
    """The procedure that the command line calls ``name``."""
    key = name.strip().lower().replace("_", "-")
    if key not in NAMES:
        raise InputError(f"There is no procedure {name!r}. Choose from {', '.join(NAMES)}.")
    if key in _BOUNDED:
        if bounds is None:
            raise InputError(
                f"The procedure {key} needs bounds: the lowest and the highest possible output."
            )
        return _BOUNDED[key](delta, alpha, bounds=bounds)
    if key == "envelope":
        return Envelope(delta, alpha, bounds=bounds)
    if bounds is not None:
        raise InputError(
            f"The procedure {key} takes no bounds. Leave them out, or choose from envelope, "
            f"{', '.join(_BOUNDED)}."
        )
    return (
        KN(delta, alpha, update_variances=True) if key == "kn++" else _UNBOUNDED[key](delta, alpha)
    )
