"""The variables that outlast a call of a model: what a call changes in them, and undoing that."""

import contextlib
import functools
import operator
import random
import types
from collections import deque
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.inputs.dependencies import Dependencies, is_plumbing, package_of
from workers.cells import SCALARS, attributes, set_attributes
from workers.global_generators import shared_objects

_MISSING: Any = object()
_CACHE = type(functools.cache(abs))
_CODE = (type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType, _CACHE)
_MOST_ITEMS = 200_000  # that are copied of one variable; of the rest only lengths are noted
_ITEMS_AN_OBJECT = 50  # a visit takes as long as copying this many items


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
            return _MISSING
        if isinstance(self.holder, dict):
            return self.holder.get(self.key, _MISSING)
        held = vars(self.holder) if isinstance(self.holder, type) else attributes(self.holder)
        return held.get(self.key, _MISSING)

    def set(self, value: Any) -> None:
        holder, key = self.holder, self.key
        if self.get() is value:
            return
        if isinstance(holder, types.CellType):
            key = "cell_contents"
        if isinstance(holder, dict):
            holder.pop(key) if value is _MISSING else holder.update({key: value})
        elif value is _MISSING:
            delattr(holder, key)
        else:
            (setattr if isinstance(holder, type) else object.__setattr__)(holder, key, value)


def variables_of(model: Any, found: Dependencies) -> dict[tuple[int, str], Variable]:
    """Those that the user's code names, by where they are."""
    variables = list(_bound_to(model))
    for kind, members in found.classes.items():
        variables += [Variable(f"{kind.__name__}.{key}", kind, key) for key in sorted(members)]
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
    while isinstance(model, functools.partial):
        given = {f"argument {place}": value for place, value in enumerate(model.args, 1)}
        yield from _constants(model, given | model.keywords)
        model = model.func
    owner = model.__self__ if isinstance(model, types.MethodType) else model
    if not isinstance(owner, _CODE):
        yield from (Variable(f"self.{key}", owner, key) for key in attributes(owner))


class _Constants(dict[str, Any]):
    """Values that cannot be replaced, though what they hold may change."""

    of: Any


def _constants(of: Any, values: dict[str, Any]) -> list[Variable]:
    holder = _Constants(values)
    holder.of = of
    return [Variable(key, holder, key) for key in values]


@dataclass(frozen=True)
class _Copy:
    """What one object held, one level deep."""

    of: Any
    content: Any
    read: Callable[[Any], Any]
    write: Callable[[Any, Any], object] | None
    same: Callable[[Any, Any], bool]

    def changed(self) -> bool:
        return not self.same(self.content, self.read(self.of))

    def grew(self) -> bool:
        """Whether it is a collection that has kept what it had, and has more."""
        if self.write is None or not isinstance(self.of, list | deque | dict | set):
            return self.read is len and 0 < self.content < len(self.of)
        return _extends(self.content, self.read(self.of))

    def restore(self) -> None:
        if self.write is not None and self.changed():
            self.write(self.of, self.content)


class Saved:
    """One variable as it is now, with all that it holds."""

    def __init__(self, variable: Variable, seen: set[int]) -> None:
        self.variable, self.value = variable, variable.get()
        self.generators: list[_Copy] = []
        self.is_connected = False  # to a file, a socket or the like, which cannot be rewound
        self._copies: list[_Copy] = []
        waiting, room = deque([self.value]), _MOST_ITEMS
        while waiting and room > 0:
            value = waiting.popleft()
            if type(value) not in SCALARS and id(value) not in seen:
                seen.add(id(value))
                inner = self._save(value, room)
                room -= _ITEMS_AN_OBJECT + len(inner)
                if not SCALARS.issuperset(map(type, inner)):
                    waiting += inner

    def changed(self) -> bool:
        return not _is(self.value, self.variable.get()) or any(c.changed() for c in self._copies)

    def grew(self) -> bool:
        now = self.variable.get()
        if now is self.value:
            return any(copy.grew() for copy in self._copies)
        if type(now) is type(self.value) and type(now) in (list, tuple):
            return _extends(self.value, now)
        return type(now) is np.ndarray and _extends(np.ravel(self.value), now.ravel(), operator.eq)

    def restore(self) -> None:
        self.variable.set(self.value)
        for copy in self._copies:
            copy.restore()

    def _save(self, value: Any, room: int) -> Collection[Any]:
        """Returns what it holds."""
        kind = type(value)
        if issubclass(kind, _CODE) or any(value is shared for shared in shared_objects().values()):
            return ()
        if (way := _way_of_generator(value)) is not None:
            self.generators.append(_Copy(value, way[0](value), *way))
            return ()
        if is_plumbing(value) and package_of(kind) != "queue":
            self.is_connected |= package_of(kind) not in ("_thread", "threading", "logging")
            return ()
        if issubclass(kind, tuple | frozenset):
            return value if len(value) < room else ()
        way = _way_of_collection(value, room) or (attributes, set_attributes, _same_entries)
        self._copies.append(copy := _Copy(value, way[0](value), *way))
        if isinstance(copy.content, dict):
            return copy.content.values()
        return copy.content if isinstance(copy.content, list) else ()


class Snapshot:
    """A model's variables as they are now."""

    def __init__(self, variables: dict[tuple[int, str], Variable]) -> None:
        seen: set[int] = set()
        self.saved = {place: Saved(variable, seen) for place, variable in variables.items()}

    def changed(self) -> set[tuple[int, str]]:
        """Since this snapshot. Draws from a generator do not count."""
        return {place for place, saved in self.saved.items() if saved.changed()}

    def differences(self, later: "Snapshot") -> set[tuple[int, str]]:
        """Between this one and one taken just now, with the variables that are new in it."""
        new = (place for place in later.saved.keys() - self.saved.keys())
        return self.changed() | {p for p in new if not isinstance(later.saved[p].value, _CODE)}

    def caches(self) -> set[tuple[int, str]]:
        """The variables that are functions with cached results."""
        cached = ((p, s.value) for p, s in self.saved.items() if type(s.value) is _CACHE)
        return {place for place, function in cached if function.cache_info().currsize}

    def rewind_generators(self) -> list[str]:
        """Returns the names of the variables that hold one that was drawn from."""
        moved = [(s, g) for s in self.saved.values() for g in s.generators if g.changed()]
        for _, generator in moved:
            generator.restore()
        return [saved.variable.name for saved, _ in moved]

    @contextlib.contextmanager
    def as_in(self, earlier: "Snapshot", places: set[tuple[int, str]]) -> Iterator[None]:
        """For a while, these variables are as they were earlier, and these caches are empty."""
        now = [self.saved[place] for place in places if place in self.saved]
        try:
            for place in places:
                saved = self.saved.get(place)
                if saved is not None and type(saved.value) is _CACHE:
                    empty = functools.lru_cache(**saved.value.cache_parameters())
                    saved.variable.set(empty(saved.value.__wrapped__))
                elif place in earlier.saved:
                    earlier.saved[place].restore()
                elif saved is not None:
                    saved.variable.set(_MISSING)
            yield
        finally:
            for saved in now:
                saved.restore()


_Way = tuple[Callable[[Any], Any], Callable[[Any, Any], object] | None, Callable[[Any, Any], bool]]


def _way_of_generator(value: Any) -> _Way | None:
    """How to read, write and compare its state."""
    if isinstance(value, np.random.Generator):
        bits = value.bit_generator
        return lambda _: bits.state, lambda _, state: setattr(bits, "state", state), _same_state
    if isinstance(value, np.random.RandomState):
        return lambda g: g.get_state(legacy=False), lambda g, s: g.set_state(s), _same_state
    if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
        return lambda g: g.getstate(), lambda g, state: g.setstate(state), operator.eq
    return None


def _way_of_collection(value: Any, room: int) -> _Way | None:
    is_table = package_of(type(value)) == "pandas" and hasattr(value, "_update_inplace")
    if is_table or isinstance(value, np.ndarray):
        if value.size >= room:
            return len, None, operator.eq
        if is_table:
            return lambda t: t.copy(), lambda t, old: t._update_inplace(old.copy()), _same_table
        return np.copy, np.copyto, lambda old, new: old.tobytes() == new.tobytes()
    if not isinstance(value, list | deque | set | dict):
        return None
    if len(value) >= room:
        return len, None, operator.eq
    if isinstance(value, dict):
        return lambda entries: dict(entries.items()), _refill, _same_entries
    return list, _refill, _same_items


def _refill(collection: Any, content: Any) -> None:
    collection.clear()
    (collection.extend if isinstance(collection, list | deque) else collection.update)(content)


def _is(one: Any, other: Any) -> bool:
    return one is other or (type(one) in SCALARS and type(one) is type(other) and one == other)


def _same_items(old: Collection[Any], new: Collection[Any]) -> bool:
    return len(old) == len(new) and (all(map(operator.is_, old, new)) or all(map(_is, old, new)))


def _same_entries(old: dict[Any, Any], new: dict[Any, Any]) -> bool:
    return _same_items(old, new) and _same_items(old.values(), new.values())


def _same_table(old: Any, new: Any) -> bool:
    return bool(old.equals(new))


def _same_state(old: Any, new: Any) -> bool:
    if isinstance(old, dict):
        return all(_same_state(old[key], new[key]) for key in old)
    return bool(np.array_equal(old, new))


def _extends(old: Any, new: Any, same: Callable[[Any, Any], Any] = operator.is_) -> bool:
    return 0 < len(old) < len(new) and all(map(same, old, new))
