"""Reproduce the caller's modules, globals and process settings on a worker.

A worker imports the user's modules, for whatever they do on import. Every global and class
attribute that the model uses is then replaced by the caller's, functions included. All of them
travel in one pickle with the model, so what is one object in the caller is one object there. A
script or a notebook cannot be imported: its module is rebuilt from those values alone.
"""

import contextlib
import decimal
import importlib
import importlib.machinery
import multiprocessing
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from workers.call.cells import SCALARS, attributes
from workers.environment import variables_set
from workers.ship.log_settings import LogSettings

Address = tuple[Any, ...]  # a module's name, then steps such as ("attribute", name)

_undo = contextlib.ExitStack()  # Ray may use a process again, for another run
_replaced_modules: list[ModuleType | None] = []  # their code is still running


class StateError(Exception):
    """A worker cannot be made to match the caller. The message says why, and what to do."""


@dataclass(frozen=True, eq=False)
class Attribute:
    """An attribute of a module, a class or a library's object, to be set on a worker."""

    owner: Any
    name: str
    is_imported: bool  # a worker's own import gives it a value too
    is_written: bool  # by the model itself
    in_library: bool = False

    @property
    def value(self) -> Any:
        is_definition = isinstance(self.owner, type | ModuleType)
        return (vars(self.owner) if is_definition else attributes(self.owner))[self.name]

    @property
    def address(self) -> Address:
        if isinstance(self.owner, ModuleType):
            return self.owner.__name__, ("attribute", self.name)
        names = *self.owner.__qualname__.split("."), self.name
        return self.owner.__module__, *(("attribute", name) for name in names)


@dataclass(frozen=True)
class ProcessSettings:
    environment: dict[str, str | None]
    arguments: list[str]
    numpy_errors: Any
    decimals: decimal.Context
    recursion_limit: int
    start_method: str | None
    loggers: list[LogSettings]

    @classmethod
    def here(cls, environment: dict[str, str | None]) -> "ProcessSettings":
        return cls(
            environment,
            list(sys.argv),
            np.geterr(),
            decimal.getcontext(),
            sys.getrecursionlimit(),
            multiprocessing.get_start_method(allow_none=True),
            LogSettings.here(),
        )

    def adopt(self) -> None:
        _undo.enter_context(variables_set(self.environment))
        sys.argv = self.arguments
        np.seterr(**self.numpy_errors)
        decimal.setcontext(self.decimals)
        sys.setrecursionlimit(max(self.recursion_limit, sys.getrecursionlimit()))
        multiprocessing.set_start_method(self.start_method, force=True)


@dataclass(eq=False, kw_only=True)
class CallerState:
    process: ProcessSettings
    by_value: list[ModuleType]  # modules whose classes a worker could not import
    functions: set[int]  # by id: those that travel with their code, into their module's globals
    libraries: list[str]  # submodules that the code names, but may not import itself
    met: dict[int, Any]  # all that the code can reach, by id; it keeps the ids valid too
    imported: dict[str, ModuleType] = field(default_factory=dict)
    rebuilt: dict[str, ModuleType] = field(default_factory=dict)
    entries: list[Attribute] = field(default_factory=list)
    left: dict[int, tuple[Address, str | None]] = field(default_factory=dict)

    def leave(self, value: Any, address: Address, *, check: bool) -> None:
        """Let a worker use its own object at ``address``; with ``check``, if it looks alike."""
        self.left.setdefault(id(value), (address, appearance(value) if check else None))

    def preparation(self) -> "Preparation":
        rebuilt: dict[str, tuple[dict[str, Any], str | None]] = {}
        for name, module in self.rebuilt.items():
            held = {n: v for n, v in vars(module).items() if n in ("__file__", "__package__")}
            if not os.path.isfile(held.get("__file__") or ""):
                held.pop("__file__", None)
            rebuilt[name] = held, getattr(vars(module).get("__spec__"), "name", None)
        return Preparation(
            self.process, rebuilt, list(self.imported), self.libraries, list(self.left.values())
        )


@dataclass(frozen=True)
class Preparation:
    """What a worker does before it unpickles the caller's values."""

    process: ProcessSettings
    rebuilt: dict[str, tuple[dict[str, Any], str | None]]  # a few attributes, and the spec's name
    imported: list[str]
    libraries: list[str]
    left: list[tuple[Address, str | None]]

    def carry_out(self, register_by_value: Callable[[ModuleType], None]) -> list[Any]:
        """Returns this process's own objects, for those that were left behind."""
        _undo.close()
        self.process.adopt()
        for name, (held, spec) in self.rebuilt.items():
            _replaced_modules.append(sys.modules.get(name))
            module = sys.modules[name] = ModuleType(name)
            # With these, a process that the model spawns finds the script as it would at home.
            vars(module).update(held, __builtins__=vars(sys.modules["builtins"]))
            module.__spec__ = importlib.machinery.ModuleSpec(spec, None) if spec else None
            if name != "__main__":
                register_by_value(module)
        for name in self.imported:
            importlib.import_module(name)
            _undo.callback(sys.modules.pop, name, None)
        for name in self.libraries:
            with contextlib.suppress(ImportError):  # the model may never get to use it
                importlib.import_module(name)
        for logger in self.process.loggers:
            logger.adopt(_undo)
        return [_own_object(*item) for item in self.left]


def assign(owner: Any, name: str, value: Any, in_library: bool) -> None:
    is_definition = isinstance(owner, type | ModuleType)
    held = vars(owner) if is_definition else attributes(owner)
    if name in held and held[name] is value:
        return
    setter = setattr if is_definition else object.__setattr__
    if in_library and name in held:
        _undo.callback(setter, owner, name, held[name])
    setter(owner, name, value)


def is_importable_class(kind: type) -> bool:
    return find(sys.modules.get(kind.__module__), kind.__qualname__) is kind


def find(module: ModuleType | None, qualified_name: str) -> Any:
    """What a module has under a name such as ``Clinic.run``, or None."""
    found: Any = module
    for name in qualified_name.split("."):
        found = vars(found).get(name) if isinstance(found, type | ModuleType) else None
    return found


def spell(address: Address) -> str:
    steps = (f"[{key!r}]" if how == "item" else f".{key}" for how, key in address[1:])
    return address[0] + "".join(steps)  # type: ignore[no-any-return]


def appearance(value: Any) -> str:
    """What can be compared of an object that cannot be copied."""
    held = attributes(value)
    shown = {
        name: item
        for name, item in sorted(held.items())
        if type(item) in SCALARS and not name.startswith("_") and not os.path.isabs(str(item))
    }
    code = getattr(held.get("__wrapped__") or held.get("_function"), "__code__", None)
    numbers = code and [c for c in code.co_consts if type(c) in (int, float)]
    return repr((type(value).__name__, shown, code and (code.co_code, code.co_names, numbers)))


def _own_object(address: Address, expected: str | None) -> Any:
    found: Any = importlib.import_module(address[0])
    try:
        for how, key in address[1:]:
            if how == "item":
                found = found[key]
            elif how == "closure":
                found = found.__closure__[found.__code__.co_freevars.index(key)].cell_contents
            else:
                found = vars(found)[key] if isinstance(found, type) else getattr(found, key)
        if expected is None or appearance(found) == expected:
            return found
    except (LookupError, AttributeError, TypeError, ValueError):
        pass
    raise StateError(
        f"{spell(address)} cannot be sent to the workers, and importing {address[0]} does not give "
        "them the same: it was set or changed since, or the file was edited. Set it up in the "
        "module itself or inside the model, reload an edited module, or use workers=0."
    )
