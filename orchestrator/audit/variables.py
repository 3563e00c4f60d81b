"""Find the variables that keep their values from one call of a model to the next."""

import contextlib
import functools
import types
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from orchestrator.model.dependencies import Dependencies
from workers.call.cells import attributes

MISSING: Any = object()
CACHE = type(functools.cache(abs))
CODE = (type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType, staticmethod, CACHE)

Place = tuple[int, str]  # of a variable: its holder's id, and its key there


@dataclass(frozen=True)
class Variable:
    name: str  # as the user would write it
    holder: Any  # a module's globals, a closure's cell, a class or another object
    key: str

    @property
    def is_argument(self) -> bool:
        return isinstance(self.holder, _Constants)

    def get(self) -> Any:
        if isinstance(self.holder, types.CellType):
            with contextlib.suppress(ValueError):
                return self.holder.cell_contents
            return MISSING
        if isinstance(self.holder, dict):
            return self.holder.get(self.key, MISSING)
        held = vars(self.holder) if isinstance(self.holder, type) else attributes(self.holder)
        return held.get(self.key, MISSING)

    def set(self, value: Any) -> None:
        holder, key = self.holder, self.key
        if self.get() is value:
            return
        if isinstance(holder, types.CellType):
            key = "cell_contents"
        if isinstance(holder, dict):
            holder.pop(key) if value is MISSING else holder.update({key: value})
        elif value is MISSING:
            delattr(holder, key)
        else:
            (setattr if isinstance(holder, type) else object.__setattr__)(holder, key, value)


def variables_of(model: Any, found: Dependencies) -> dict[Place, Variable]:
    """Those that the user's code names, by where they are."""
    variables = list(_bound_to(model))
    for kind, members in found.classes.items():
        keys = members | {key for key, member in vars(kind).items() if type(member) is staticmethod}
        variables += [Variable(f"{kind.__name__}.{key}", kind, key) for key in sorted(keys)]
    for namespace in found.namespaces.values():
        variables += [Variable(key, namespace.values, key) for key in sorted(namespace.used)]
    for function in found.functions:
        code, name = function.__code__, function.__name__
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        variables += [Variable(key, cell, key) for key, cell in cells]
        variables += [Variable(f"{name}.{key}", function, key) for key in vars(function)]
        last = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(last, reversed(function.__defaults__ or ()), strict=False))
        variables += _constants(function, defaults | (function.__kwdefaults__ or {}))
    return {(id(getattr(v.holder, "of", v.holder)), v.key): v for v in variables}


def _bound_to(model: Any) -> Iterator[Variable]:
    """The attributes of a model that is an object or a method, and a partial's arguments."""
    if isinstance(model, types.FunctionType):
        model = getattr(model, "__wrapped__", model)
    while isinstance(model, functools.partial):
        given = {f"argument {place}": value for place, value in enumerate(model.args, 1)}
        yield from _constants(model, given | model.keywords)
        model = model.func
    owner = model.__self__ if isinstance(model, types.MethodType) else model
    if not isinstance(owner, CODE):
        yield from (Variable(f"self.{key}", owner, key) for key in attributes(owner))


class _Constants(dict[str, Any]):
    """Values that cannot be replaced, though what they hold may change."""

    of: Any


def _constants(of: Any, values: dict[str, Any]) -> list[Variable]:
    holder = _Constants(values)
    holder.of = of
    return [Variable(key, holder, key) for key in values]
