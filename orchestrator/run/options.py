"""Validate the options that say where and for how long a run executes. None changes an output."""

from collections.abc import Mapping
from dataclasses import dataclass

from stopping.validation import InputError, number, positive, whole

_SPELLINGS = {
    "cpu": "CPU",
    "cpus": "CPU",
    "num_cpus": "CPU",
    "gpu": "GPU",
    "gpus": "GPU",
    "num_gpus": "GPU",
}


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    workers: int | None
    address: str | None
    resources: Mapping[str, float] | None
    grid: str
    timeout: float | None
    max_replications: int | None
    max_seconds: float | None
    audit: bool
    concurrency: int | None = None

    def __post_init__(self) -> None:
        for name, least, hint in (
            ("workers", 0, "Leave it out to use every core."),
            ("max_replications", 1, ""),
            ("concurrency", 1, ""),
        ):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole(name, getattr(self, name), least, hint))
        for name in ("timeout", "max_seconds"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive(name, getattr(self, name)))
        if self.audit not in (True, False):
            raise InputError(f"audit must be True or False, not {self.audit!r}.")
        object.__setattr__(self, "audit", bool(self.audit))
        if self.grid not in ("auto", "local", "workers"):
            raise InputError(f"grid must be 'auto', 'local' or 'workers', not {self.grid!r}.")
        if not isinstance(self.address, str | None):
            raise InputError(f"address must be 'auto' or HOST:PORT, not {self.address!r}.")
        if self.workers == 0 and (self.address not in (None, "local") or self.grid == "workers"):
            what = "grid='workers'" if self.grid == "workers" else "an address"
            raise InputError(f"workers=0 runs without Ray, so it cannot go with {what}.")
        if self.resources is not None:
            object.__setattr__(self, "resources", _amounts(self.resources))


def _amounts(resources: object) -> dict[str, float]:
    if not isinstance(resources, Mapping):
        raise InputError(f"resources must be a dict such as {{'CPU': 2}}, not {resources!r}.")
    amounts = {}
    for given, value in resources.items():
        name = _SPELLINGS.get(str(given).lower(), str(given))
        amount = amounts[name] = number(f"The resource {name}", value)
        if amount < 0 or (amount > 1 and not amount.is_integer()):
            raise InputError(
                f"The resource {name} must be a fraction of 1 or a whole number, not {value}."
            )
    return amounts
