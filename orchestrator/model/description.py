"""``Model``: the parameters, kind and location of the user's model, inspected once."""

import functools
import inspect
import os
from functools import cached_property
from inspect import Parameter
from pathlib import Path
from types import ModuleType
from typing import Any

from orchestrator.model import ray_forms, source
from orchestrator.model.dependencies import Dependencies
from orchestrator.tables.files.reading import read_table
from stopping.validation import InputError
from workers.call.command import Command, Program
from workers.call.simulation import BLOCK_MARK, class_of

STREAMS = ("rng", "seed")  # the parameters that get a replication's random numbers


class Model:
    """Raises ``InputError`` if ``given`` is nothing that could be called."""

    def __init__(self, given: Any) -> None:
        self.given = given
        self.command = Program.of(given, read_table) if isinstance(given, Command) else None
        self.function, self.declared = ray_forms.taken_apart(self.command or given)
        self.block = block_of(self.function)
        every = self.command.parameters if self.command else _parameters_of(self.function)
        self.takes_rest = any(p.kind is Parameter.VAR_KEYWORD for p in every.values())
        variadic = (Parameter.VAR_KEYWORD, Parameter.VAR_POSITIONAL)
        self.parameters = {name: p for name, p in every.items() if p.kind not in variadic}

    def concurrency(self, given: int | None) -> int:
        """Its calls under way at once on a worker; 0 if it is no ``async def`` model.

        With ``given``, a plain function around one counts too, as it may hand on the coroutine.
        """
        if _is_async(self.function):
            return given or self.declared.concurrency or 1
        if given is None or self.declared.form or self.command:
            awaits = False
        else:
            code = Dependencies(self.function).functions
            awaits = any(map(_is_async, [inspect.unwrap(self.function), *code]))
        if (given or 1) > 1 and not awaits:
            raise InputError(
                "concurrency is for a model that is written with async def. For any other that "
                "mostly waits, ask for more workers: workers=20, resources={'CPU': 0.1}."
            )
        return (given or 1) * awaits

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
            options = {"command_options": self.command.options} if self.command.options else {}
            return {"command": list(self.command.words), **options, "cwd": os.getcwd()}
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


def _is_async(model: Any) -> bool:
    while isinstance(model, functools.partial):
        model = model.func
    kind = model if isinstance(model, type) else type(model)
    return any(map(inspect.iscoroutinefunction, (model, kind.__call__)))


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
