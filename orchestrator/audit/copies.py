"""Take a shallow copy of an object's contents, to detect a change and undo it."""

import operator
import random
from collections import deque
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from orchestrator.model.dependencies import package_of
from workers.call.cells import SCALARS, attributes, set_attributes

_SAMPLED = 256  # items of an array or rows of a table that is too large to copy


class Copy:
    """Without ``write`` it shows a change, but cannot undo one."""

    def __init__(
        self,
        of: Any,
        read: Callable[[Any], Any],
        write: Callable[[Any, Any], object] | None,
        same: Callable[[Any, Any], bool],
    ) -> None:
        self.of, self._read, self.write, self._same = of, read, write, same
        self.content = read(of)

    @property
    def inner(self) -> Collection[Any]:
        """The objects in it."""
        if isinstance(self.content, dict):
            return self.content.values()
        return self.content if isinstance(self.content, list) else ()

    @property
    def size(self) -> int:
        is_array = self.write is not None and hasattr(self.content, "size")
        return int(self.content.size) if is_array else len(self.inner)

    def changed(self) -> bool:
        return not self._same(self.content, self._read(self.of))

    def grew(self) -> bool:
        """Whether it is a collection that has kept what it had, and has more."""
        if self._read is len:
            return bool(self.content < len(self.of))
        is_collection = isinstance(self.of, list | deque | dict | set)
        return is_collection and extends(self.content, self._read(self.of))

    def restore(self) -> None:
        if self.write is not None and self.changed():
            self.write(self.of, self.content)


def of_generator(value: Any) -> list[Copy]:
    """Copies of a random generator's state. The list is empty for any other value."""
    if isinstance(value, np.random.Generator):
        bits = value.bit_generator
        state = Copy(bits, lambda b: b.state, lambda b, old: setattr(b, "state", old), _same_state)
        return [state, *of_generator(bits.seed_seq)]
    if isinstance(value, np.random.SeedSequence):
        return [Copy(value, lambda s: s.__reduce__()[2], _set_state, _same_state)]
    if isinstance(value, np.random.RandomState):
        return [Copy(value, lambda g: g.get_state(legacy=False), _set_state, _same_state)]
    if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
        return [Copy(value, lambda g: g.getstate(), lambda g, old: g.setstate(old), operator.eq)]
    if package_of(type(value)) == "torch" and type(value).__name__ == "Generator":
        return [Copy(value, lambda g: g.get_state(), _set_state, _same_state)]
    return []


def of_object(value: Any, room: int) -> Copy:
    """``room`` is the number of items that may be copied."""
    if package_of(type(value)) == "pandas" and hasattr(value, "_update_inplace"):
        if value.size >= room:
            return Copy(value, lambda t: t.iloc[_sample(len(t))].copy(), None, _same_table)
        return Copy(
            value, lambda t: t.copy(), lambda t, o: t._update_inplace(o.copy()), _same_table
        )
    if isinstance(value, np.ndarray):
        if value.size >= room:
            return Copy(value, lambda a: a.flat[_sample(a.size)], None, _same_array)
        return Copy(value, np.copy, np.copyto, _same_array)
    if is_database(value):
        return Copy(value, _rows_written, None, operator.eq)
    if not isinstance(value, list | deque | set | dict):
        return Copy(value, attributes, set_attributes, _same_entries)
    if len(value) >= room:
        return Copy(value, len, None, operator.eq)
    if isinstance(value, dict):
        return Copy(value, lambda entries: dict(entries.items()), _refill, _same_entries)
    return Copy(value, list, _refill, _same_items)


def is_database(value: Any) -> bool:
    return package_of(type(value)) == "sqlite3" and type(value).__name__ == "Connection"


def is_same(one: Any, other: Any) -> bool:
    return one is other or (type(one) in SCALARS and type(one) is type(other) and one == other)


def extends(old: Any, new: Any, same: Callable[[Any, Any], Any] = operator.is_) -> bool:
    return 0 < len(old) < len(new) and all(map(same, old, new))


def _rows_written(database: Any) -> int | None:
    try:
        return int(database.total_changes)
    except database.Error:  # it is closed
        return None


def _sample(length: int) -> slice:
    return slice(None, None, length // _SAMPLED | 1)


def _set_state(generator: Any, state: Any) -> None:
    (getattr(generator, "set_state", None) or generator.__setstate__)(state)


def _refill(collection: Any, content: Any) -> None:
    collection.clear()
    (collection.extend if isinstance(collection, list | deque) else collection.update)(content)


def _same_items(old: Collection[Any], new: Collection[Any]) -> bool:
    if len(old) != len(new):
        return False
    return all(map(operator.is_, old, new)) or all(map(is_same, old, new))


def _same_entries(old: dict[Any, Any], new: dict[Any, Any]) -> bool:
    return _same_items(old, new) and _same_items(old.values(), new.values())


def _same_array(old: Any, new: Any) -> bool:
    return bool(old.tobytes() == np.asarray(new).tobytes())


def _same_table(old: Any, new: Any) -> bool:
    return bool(old.equals(new))


def _same_state(old: Any, new: Any) -> bool:
    if isinstance(old, dict):
        return all(_same_state(old[key], new[key]) for key in old)
    if isinstance(old, tuple):
        return all(map(_same_state, old, new))
    return bool(np.array_equal(old, new))
