"""Copy an alternative's cells for each call, so that a model's changes to them do not last.

Lists, dicts, arrays and tables are copied for each call. Any other object stays the very object,
as a model may compare it with ``is`` or look it up in a dict; it gets copies of its attributes for
the call, and its own back afterwards.
"""

import contextlib
import datetime
import enum
import functools
import io
import itertools
import pickle
import sys
import tempfile
import types
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import IO, Any

import numpy as np

from workers.call.declared import value_of
from workers.call.private_memory import place_in_file, private_view
from workers.call.streams import GENERATORS

SCALARS = frozenset({type(None), bool, int, float, complex, str, bytes})
_DEFINITIONS = (type, types.FunctionType, types.ModuleType, types.BuiltinFunctionType, enum.Enum)
_FIXED = (*_DEFINITIONS, np.number, np.bool_, np.str_, datetime.date, datetime.timedelta, PurePath)
_FIXED_OR_SHARED = (*_FIXED, *GENERATORS, np.random.BitGenerator, np.memmap)
_COPIED_BY_VALUE = (functools.partial, types.MethodType)
_MAPPED_FROM_BYTES = 2**20
_MOST_FILES = 128
_DEEPEST_DATA = 5
_MOST_KEPT_BYTES = 2**27
_HEAP_TYPE = 1 << 9  # in a class's __flags__: it is written in Python


def is_fixed(value: Any) -> bool:
    """Whether a model could not change this value, so that it needs no copy."""
    if type(value) in SCALARS:
        return True
    if type(value) in (list, dict, np.ndarray):
        return False
    if isinstance(value, _FIXED):
        return True
    if type(value) in (tuple, frozenset):
        return SCALARS.issuperset(map(type, value)) or all(map(is_fixed, value))
    kind: Any = type(value)
    return _is_frozen(kind) and all(map(is_fixed, attributes(value).values()))


@functools.lru_cache(maxsize=1024)
def _is_frozen(kind: Any) -> bool:
    parameters = vars(kind).get("__dataclass_params__")
    return parameters is not None and parameters.frozen and kind.__bases__ == (object,)


def classes_in_data(items: list[Any]) -> set[type] | None:
    """The classes of the objects in nested data; None if it holds more than numbers and text.

    It goes a level at a time, which is many times faster than a visit to each item.
    """
    classes: set[type] = set()
    for _ in range(_DEEPEST_DATA):
        kinds = set(map(type, items)) - SCALARS
        if not kinds:
            return classes
        inner: list[Any] = []
        for kind in kinds:
            alike: list[Any] = [item for item in items if type(item) is kind]
            if kind is dict:
                inner += itertools.chain.from_iterable(map(dict.values, alike))
            if kind in (dict, list, tuple):
                inner += itertools.chain.from_iterable(alike)
            elif is_ordinary_class(kind):
                classes.add(kind)
                inner += itertools.chain.from_iterable(map(dict.values, map(attributes, alike)))
            elif not issubclass(kind, np.number | datetime.date):
                return None
        # Objects that refer to each other would multiply with each level.
        nested = (item for item in inner if type(item) not in SCALARS)
        items = list({id(item): item for item in nested}.values())
    return None


def copy_containers(value: Any) -> Any:
    """A copy of nested lists, dicts, sets and arrays, with the same other objects in it."""
    if type(value) is dict:
        return {key: copy_containers(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(copy_containers, value))
    return value.copy() if type(value) in (set, bytearray, np.ndarray) else value


@functools.lru_cache(maxsize=1024)
def slots_of(kind: type) -> tuple[Any, ...]:
    """The descriptors of the ``__slots__`` of a class and its bases."""
    with_slots = (base for base in kind.__mro__ if "__slots__" in vars(base))
    members = (member for base in with_slots for member in vars(base).values())
    return tuple(member for member in members if isinstance(member, types.MemberDescriptorType))


def attributes(value: Any) -> dict[str, Any]:
    """What an object holds in its ``__dict__`` and its slots. None of its own code is run."""
    held: dict[str, Any] = {}
    try:  # noqa: SIM105  (suppress would double the time)
        held.update(object.__getattribute__(value, "__dict__"))
    except (AttributeError, TypeError):
        pass
    for slot in slots_of(type(value)):  # type: ignore[arg-type]
        with contextlib.suppress(AttributeError):
            held[slot.__name__] = slot.__get__(value)
    return held


class CellCopies:
    """Make the copies before a call of the model, and call ``take_back`` after it.

    Args:
        fetching: Whether a cell that is an ``ObjectRef`` is handed over as its value.
    """

    def __init__(self, *, fetching: bool = False) -> None:
        self._fetching = fetching
        self._makers: dict[int, tuple[Any, Callable[[], Any]]] = {}
        self._kept_bytes = 0
        self._files: dict[int, tuple[Any, IO[bytes]]] = {}
        self.lent: list[tuple[Any, dict[str, Any]]] = []

    def twin(self) -> "CellCopies":
        """Another that shares the files of large arrays."""
        twin = CellCopies(fetching=self._fetching)
        twin._files = self._files
        return twin

    def maker(self, cell: Any) -> Callable[[], Any]:
        """What gives a copy of the cell, each time that it is called."""
        known = self._makers.get(id(cell))
        if known is None:
            if self._kept_bytes > _MOST_KEPT_BYTES:
                self._makers, self._kept_bytes = {}, 0
            value = value_of(cell) if self._fetching else cell
            known = self._makers[id(cell)] = cell, self._new_maker(value)
            self._kept_bytes += 500
        return known[1]

    def take_back(self) -> None:
        while self.lent:
            set_attributes(*self.lent[-1])
            self.lent.pop()

    def swap(self) -> None:
        """Give each lent object its own attributes back; or after that, those of the call again."""
        self.lent.reverse()
        for place, (holder, held) in enumerate(self.lent):
            self.lent[place] = holder, attributes(holder)
            set_attributes(holder, held)

    def close(self) -> None:
        for _, file in self._files.values():
            file.close()

    def _new_maker(self, cell: Any) -> Callable[[], Any]:
        if is_fixed(cell):
            return lambda: cell
        if type(cell) in (list, set, dict):
            if all(map(is_fixed, cell.values() if type(cell) is dict else cell)):
                return cell.copy  # type: ignore[no-any-return]
        elif type(cell) is np.ndarray and not cell.dtype.hasobject:
            return self._array_maker(cell)
        elif _is_ordinary(cell) and all(map(is_fixed, attributes(cell).values())):
            return functools.partial(self._lend_itself, cell, attributes(cell))
        try:
            return self._general_maker(cell)
        except Exception:  # it holds something that cannot be copied, such as a connection
            return functools.partial(copy_containers, cell)

    def _lend_itself(self, holder: Any, held: dict[str, Any]) -> Any:
        self.lent.append((holder, attributes(holder)))  # its owner may have changed it since
        set_attributes(holder, held)
        return holder

    def _array_maker(self, array: Any) -> Callable[[], Any]:
        if not array.flags.writeable:
            return lambda: array
        large = array.nbytes >= _MAPPED_FROM_BYTES and array.flags.forc
        if not (place := (place_in_file(array) or self._written(array)) if large else None):
            return functools.partial(array.copy, "K")
        view = functools.partial(private_view, *place, array.nbytes)
        return lambda: np.ndarray(array.shape, array.dtype, view(), 0, array.strides)

    def _written(self, array: Any) -> tuple[IO[bytes], int] | None:
        if id(array) not in self._files and len(self._files) < _MOST_FILES:
            with contextlib.suppress(OSError):
                file = tempfile.TemporaryFile()  # noqa: SIM115  (until close)
                file.write(array.ravel("K").view(np.uint8).data)
                file.flush()
                self._files[id(array)] = array, file
        return (self._files[id(array)][1], 0) if id(array) in self._files else None

    def _general_maker(self, cell: Any) -> Callable[[], Any]:
        kept: list[Any] = []  # the objects that stay themselves, and the arrays
        places: dict[int, int] = {}
        arrays: dict[int, Callable[[], Any]] = {}
        holders: list[Any] = []
        array_maker = self._array_maker

        class Pickler(pickle.Pickler):
            def persistent_id(self, value: Any) -> int | None:
                if type(value) in SCALARS:
                    return None
                if id(value) not in places:
                    if type(value) is np.ndarray and not value.dtype.hasobject:
                        arrays[len(kept)] = array_maker(value)
                    elif _is_ordinary(value):
                        holders.append(value)
                    elif not _is_shared(value):
                        return None
                    places[id(value)] = len(kept)
                    kept.append(value)
                return places[id(value)]

        stream = io.BytesIO()
        pickler = Pickler(stream, protocol=5)
        pickler.dump(cell)
        for holder in holders:  # it grows
            pickler.dump(attributes(holder))
        content = stream.getvalue()
        self._kept_bytes += len(content)

        def make() -> Any:
            objects = list(kept) if arrays else kept
            for place, maker in arrays.items():
                objects[place] = maker()
            unpickler = _Unpickler(io.BytesIO(content))
            unpickler.objects = objects
            copy, fresh = unpickler.load(), [unpickler.load() for _ in holders]
            for holder, held in zip(holders, fresh, strict=True):
                self.lent.append((holder, attributes(holder)))
                set_attributes(holder, held)
            return copy

        lent, self.lent = self.lent, []
        try:
            make()  # some objects can be pickled, but not unpickled
        finally:
            self.take_back()
            self.lent = lent
        return make


class _Unpickler(pickle.Unpickler):
    objects: list[Any]

    def persistent_load(self, place: int) -> Any:
        return self.objects[place]


def _is_ordinary(value: Any) -> bool:
    kind: Any = type(value)
    return is_ordinary_class(kind)


@functools.lru_cache(maxsize=1024)
def is_ordinary_class(kind: Any) -> bool:
    """Whether all the state of its objects is in their attributes."""
    package = str(kind.__module__).partition(".")[0]
    if issubclass(kind, _FIXED_OR_SHARED) or package in ("pandas", "ray", "numba"):
        return False
    if package in sys.stdlib_module_names and kind.__name__ in vars(sys.modules[kind.__module__]):
        return False
    has_room = bool(kind.__dictoffset__ or slots_of(kind))
    in_python = all(base.__flags__ & _HEAP_TYPE for base in kind.__mro__[:-1])
    return has_room and in_python and kind.__reduce__ is object.__reduce__


def _is_shared(value: Any) -> bool:
    """Whether a copy would be meaningless, as that of a function, a lock or a logger is."""
    if isinstance(value, _FIXED_OR_SHARED):
        return True
    if isinstance(value, Iterator):
        return isinstance(value, types.GeneratorType | io.IOBase)
    kind: Any = type(value)
    return kind.__eq__ is object.__eq__ and not isinstance(value, _COPIED_BY_VALUE)


def set_attributes(holder: Any, held: dict[str, Any]) -> None:
    slots = slots_of(type(holder))  # type: ignore[arg-type]
    held = dict(held) if slots else held
    for slot in slots:
        if slot.__name__ in held:
            slot.__set__(holder, held.pop(slot.__name__))
        else:
            with contextlib.suppress(AttributeError):
                slot.__delete__(holder)
    if type(holder).__dictoffset__:
        own = object.__getattribute__(holder, "__dict__")
        own.clear()
        own.update(held)
