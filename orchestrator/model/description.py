"""The user's model, taken apart once. Binding, fingerprinting and shipping all read this."""

import functools
import inspect
import os
from functools import cached_property
from inspect import Parameter
from pathlib import Path
from types import ModuleType
from typing import Any

from orchestrator.model import source
from stopping.validation import InputError
from workers.call.command import Command, placeholders, words_of
from workers.call.simulation import BLOCK_MARK, class_of

STREAMS = ("rng", "seed")  # the parameters that get a replication's random numbers


class Model:
    """Raises ``InputError`` if ``given`` is nothing that could be called."""

    def __init__(self, given: Any) -> None:
        self.given = given
        self.function, self.remote = _split_remote(given)  # with the options of ``@ray.remote``
        self.command = given if isinstance(given, Command) else None
        self.block = block_of(self.function)
        every = placeholders(given) if self.command else _parameters_of(self.function)
        self.takes_rest = any(p.kind is Parameter.VAR_KEYWORD for p in every.values())
        variadic = (Parameter.VAR_KEYWORD, Parameter.VAR_POSITIONAL)
        self.parameters = {name: p for name, p in every.items() if p.kind not in variadic}

    @property
    def wanted(self) -> list[str]:
        """The parameters that the alternatives may fill."""
        return [name for name in self.parameters if name not in STREAMS]

    @property
    def defaults(self) -> dict[str, Any]:
        """Those that need no column."""
        given = {name: self.parameters[name].default for name in self.wanted}
        return {name: value for name, value in given.items() if value is not Parameter.empty}

    @property
    def module(self) -> ModuleType | None:
        return self._home[0]

    @cached_property
    def folder(self) -> Path | None:
        """The folder to send to nodes that lack it; None for an installed model."""
        module, file = self.module, getattr(self.module, "__file__", None)
        if self.command or module is None or file is None or not os.path.isfile(file):
            return Path.cwd()
        return source.root_of(module) if source.is_own(module) else None

    @property
    def location(self) -> dict[str, Any]:
        """How the command line can find it again; empty if it cannot."""
        if self.command:
            return {"command": list(words_of(self.command)), "cwd": os.getcwd()}
        found = source.locate(*self._home)
        return found and found | {"cwd": os.getcwd()}

    @cached_property
    def _home(self) -> tuple[ModuleType | None, str | None]:
        return source.home_of(self.given, self.function)


def block_of(model: Any) -> int | None:
    """The block size of a vectorised model, or None."""
    block: int | None = getattr(model, BLOCK_MARK, None)
    if block is None and isinstance(model, functools.partial):
        return block_of(model.func)
    return block


def _split_remote(model: Any) -> tuple[Any, dict[str, Any] | None]:
    """The plain function and the declared options of a ``@ray.remote`` function."""
    if not (type(model).__module__.startswith("ray.") and hasattr(model, "bind")):
        if hasattr(model, "__ray_metadata__"):
            raise InputError(
                "The model is a Ray actor class. Remove @ray.remote from it: a plain class is "
                "built once on every worker."
            )
        return model, None
    node = model.bind()
    return node._body, {
        name: value for name, value in node.get_options().items() if value is not None
    }


def _parameters_of(model: Any) -> dict[str, Parameter]:
    """What a call of the model takes."""
    if not callable(model):
        raise InputError(
            f"The model must be a function or another callable, not a {type(model).__name__}. "
            "Pass the function itself, without calling it; wrap a program in Command(...)."
        )
    built = class_of(model)
    if built is not None and not any("__call__" in vars(base) for base in built.__mro__):
        raise InputError(f"The model's class {built.__name__} needs a __call__ method.")
    try:
        if built is None:
            return dict(inspect.signature(model).parameters)
        inspect.signature(model).bind()
        return dict(list(inspect.signature(built.__call__).parameters.items())[1:])
    except TypeError as error:
        raise InputError(
            f"The model's class cannot be built without arguments ({error}). "
            "Give them with functools.partial."
        ) from None
    except ValueError:
        raise InputError("The model's parameters cannot be read; wrap it in a function.") from None
