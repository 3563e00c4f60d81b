"""Save a model's variables, to detect changes to them and to restore them for an experiment."""

import contextlib
import functools
import operator
import types
from collections import deque
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from orchestrator.audit import copies
from orchestrator.audit.variables import CACHE, CODE, MISSING, Place, Variable
from orchestrator.model.dependencies import is_plumbing, package_of
from workers.call.cells import SCALARS
from workers.call.global_generators import shared_objects

_MOST_ITEMS = 200_000  # that are copied of one variable
_MOST_IN_ALL = 10 * _MOST_ITEMS  # after which only small variables are
_ITEMS_AN_OBJECT = 50  # a visit takes as long as copying this many items


class Saved:
    """One variable as it is now, with all that it holds."""

    def __init__(self, variable: Variable, seen: set[int], room: int) -> None:
        self.variable, self.value, self.room = variable, variable.get(), room
        self.generators: list[copies.Copy] = []
        self._copies: list[copies.Copy] = []
        self.is_connected = False  # to a file, a socket or the like
        self._has_processes = False  # suspended functions, such as SimPy's
        waiting = deque([self.value])
        while waiting and self.room > 0:
            value = waiting.popleft()
            if type(value) not in SCALARS and id(value) not in seen:
                seen.add(id(value))
                self.room -= _ITEMS_AN_OBJECT
                if not SCALARS.issuperset(map(type, inner := self._save(value))):
                    waiting += inner
        self._is_whole = not waiting

    @property
    def cache(self) -> Any:
        """The function with cached results that it is, or None."""
        function = self.value.__func__ if type(self.value) is staticmethod else self.value
        return function if type(function) is CACHE else None

    def changed(self) -> bool:
        rebound = not copies.is_same(self.value, self.variable.get())
        return rebound or any(copy.changed() for copy in self._copies)

    def grew(self) -> bool:
        """Whether it has kept what it had and has more, or is a simulation that has gone on."""
        now = self.variable.get()
        if now is self.value:
            went_on = self._has_processes and self.changed()
            return went_on or any(copy.grew() for copy in self._copies)
        if type(now) is not type(self.value):
            return False
        if type(now) is np.ndarray:
            return copies.extends(self.value.ravel(), now.ravel(), operator.eq)
        return type(now) in (list, tuple) and copies.extends(self.value, now)

    def rose(self) -> bool:
        """As a counter does."""
        now = self.variable.get()
        return type(now) is type(self.value) is int and now > self.value

    def can_be_restored(self) -> bool:
        changed = [copy for copy in self._copies if copy.changed()]
        if self.is_connected or (changed and (self._has_processes or not self._is_whole)):
            return False
        return all(copy.write is not None for copy in changed)

    def is_copied(self) -> bool:
        """Whether any change to it could be undone."""
        return self._is_whole and all(copy.write is not None for copy in self._copies)

    def restore(self) -> None:
        self.variable.set(self.value)
        for copy in self._copies:
            copy.restore()

    def _save(self, value: Any) -> Collection[Any]:
        """Returns what it holds."""
        kind = type(value)
        if issubclass(kind, CODE) or any(value is shared for shared in shared_objects().values()):
            return ()
        if generators := copies.of_generator(value):
            self.generators += generators
            return ()
        if is_plumbing(value) and package_of(kind) != "queue" and not copies.is_database(value):
            self.is_connected |= package_of(kind) not in ("_thread", "threading", "logging")
            return ()
        self._has_processes |= kind in (types.GeneratorType, types.CoroutineType)
        if issubclass(kind, tuple | frozenset):
            return value if len(value) < self.room else ()
        if kind is types.MethodType:
            return (value.__self__,)
        self._copies.append(copy := copies.of_object(value, self.room))
        self.room -= copy.size
        return copy.inner


class Snapshot:
    def __init__(self, variables: dict[Place, Variable]) -> None:
        self.saved: dict[Place, Saved] = {}
        seen, left = set[int](), _MOST_IN_ALL
        for place, variable in variables.items():
            room = min(max(left, _MOST_ITEMS // 20), _MOST_ITEMS)
            self.saved[place] = saved = Saved(variable, seen, room)
            left -= room - saved.room

    def changed(self) -> set[Place]:
        """Since this snapshot. Draws from a generator do not count."""
        return {place for place, saved in self.saved.items() if saved.changed()}

    def differences(self, later: "Snapshot") -> set[Place]:
        """Between this one and one taken just now, with the variables that are new in it."""
        new = later.saved.keys() - self.saved.keys()
        return self.changed() | {p for p in new if not isinstance(later.saved[p].value, CODE)}

    def caches(self) -> set[Place]:
        """The variables that are functions with cached results."""
        return {p for p, s in self.saved.items() if s.cache and s.cache.cache_info().currsize}

    def rewind_generators(self) -> list[str]:
        """Returns the names of the variables that hold one that was drawn from."""
        moved = [(s, g) for s in self.saved.values() for g in s.generators if g.changed()]
        for _, generator in moved:
            generator.restore()
        return [saved.variable.name for saved, _ in moved]

    def can_go_back(self, earlier: "Snapshot", place: Place) -> bool:
        """Whether a variable can be set back from this snapshot, taken just now, and on again."""
        then, now = earlier.saved.get(place), self.saved.get(place)
        if now is None or not now.can_be_restored():
            return False
        if then is None:
            return True
        return then.can_be_restored() and (now.value is not then.value or now.is_copied())

    @contextlib.contextmanager
    def as_in(self, earlier: "Snapshot", places: set[Place]) -> Iterator[None]:
        """For a while, these variables are as they were earlier, and these caches are empty."""
        try:
            for place in places:
                now = self.saved[place]
                if now.cache is not None:
                    empty = functools.lru_cache(**now.cache.cache_parameters())(
                        now.cache.__wrapped__
                    )
                    now.variable.set(empty if now.cache is now.value else staticmethod(empty))
                elif place in earlier.saved:
                    earlier.saved[place].restore()
                else:
                    now.variable.set(MISSING)
            yield
        finally:
            for place in places:
                self.saved[place].restore()
