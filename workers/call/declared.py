"""The options that ``@ray.remote`` gives a model, and the values of its ``ObjectRef`` arguments."""

import functools
import math
import sys
from dataclasses import dataclass, field
from typing import Any

from stopping.validation import InputError

TRIES = 4  # of a replication that costs its worker; in Ray too, unless ``max_retries`` is given


@dataclass(frozen=True, kw_only=True)
class Declared:
    """The defaults are those of a plain model."""

    form: str = ""  # "function" or "class"
    options: dict[str, Any] = field(default_factory=dict)  # those that Ray itself is to apply
    retries: int | None = None
    retry_on: tuple[type[BaseException], ...] = ()
    concurrency: int | None = None

    @property
    def tries(self) -> float:
        """How often a replication is run before its failure counts."""
        return TRIES if self.retries is None else math.inf if self.retries < 0 else self.retries + 1

    @property
    def environment(self) -> dict[str, str]:
        return dict(self.options.get("runtime_env", {}).get("env_vars", {}))


def is_reference(value: Any) -> bool:
    """Whether it is an ``ObjectRef``. This does not import Ray."""
    return isinstance(value, getattr(sys.modules.get("ray"), "ObjectRef", ()))


def value_of(value: Any) -> Any:
    """What an ``ObjectRef`` stands for; anything else as it is."""
    if not is_reference(value):
        return value
    if not sys.modules["ray"].is_initialized():  # or ``get`` would start another
        raise InputError("The model is given an ObjectRef, but the Ray that held it has ended.")
    return sys.modules["ray"].get(value)


def with_values(model: Any) -> Any:
    """With the value of each ``ObjectRef`` that was bound to it as an argument."""
    if not isinstance(model, functools.partial):
        return model
    keywords = {name: value_of(value) for name, value in model.keywords.items()}
    return functools.partial(with_values(model.func), *map(value_of, model.args), **keywords)
