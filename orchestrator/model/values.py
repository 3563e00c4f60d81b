"""Describe the values that a model reads, for its fingerprint, alike in every process."""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import json
import os
import sys
import threading
import types
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Set
from pathlib import Path, PurePath
from typing import Any, Union, get_origin

import numpy as np
import pandas as pd

from orchestrator.describe import digest
from orchestrator.model.code_digests import compiled_digest, source_digest
from orchestrator.model.dependencies import (
    MANY,
    Dependencies,
    held_by,
    is_plumbing,
    package_of,
    wrapped_by,
)
from workers.call.cells import SCALARS, attributes, classes_in_data
from workers.call.declared import is_reference, value_of
from workers.call.streams import GENERATORS

Part = tuple[str, str, Any]  # "variable", "attribute" or "key"; the name; the value

_DEEPEST = 100
_MOST_KEYS = 100  # of a dict whose entries are told apart
_READ_BYTES = 2**20  # of a file that a path names
_NUMBERS = SCALARS - {str}


class Describer:
    """``portable`` describes code by its source and a path by what it holds, so that they outlast
    another Python and another folder. Otherwise it is by the bytecode and by the path itself.
    """

    def __init__(self, found: Dependencies, folder: Path | None, *, portable: bool) -> None:
        self._found, self._folder, self._portable = found, folder, portable
        self._known: dict[int, tuple[Any, str, bool]] = {}
        self._depth = 0
        self.met_written = False  # something that the model itself writes to
        self.met_code_or_path = False

    def is_written(self, kind: str, name: str) -> bool:
        usage = self._found.usage
        names = {"variable": usage.written_variables, "attribute": usage.written_attributes}
        return name in names.get(kind, usage.written_keys)

    def is_log(self, kind: str, name: str, value: Any) -> bool:
        """Whether the model only ever adds to it, as it does to a counter or a list of results."""
        plain = type(value) in SCALARS or package_of(type(value)) in ("builtins", "collections")
        unread = name not in self._found.usage.read and name not in self._found.usage.texts
        return (
            kind != "key"
            and unread
            and self.is_written(kind, name)
            and (plain or isinstance(value, np.ndarray))
        )

    def split(self, value: Any) -> tuple[str, list[Part]] | None:
        """What a value is, and its named parts, if it has such."""
        kind = type(value)
        if kind is dict and len(value) <= _MOST_KEYS and all(type(key) is str for key in value):
            return "dict", [("key", key, item) for key, item in value.items()]
        if kind is types.FunctionType:
            return self._function(value)
        if kind is types.MethodType:
            return "method", [("", "function", value.__func__), ("", "self", value.__self__)]
        if issubclass(kind, functools.partial):
            code = getattr(value.func, "__code__", None)
            names = code.co_varnames[: code.co_argcount] if code else ()
            given = {names[j] if j < len(names) else str(j): a for j, a in enumerate(value.args)}
            bound = [("variable", name, held) for name, held in (given | value.keywords).items()]
            return "partial", [("", "function", value.func), *bound]
        if issubclass(kind, type | enum.Enum):
            return None
        bases = [base for base in kind.__mro__ if base.__name__ not in ("object", "ABC", "Generic")]
        if kind is types.SimpleNamespace or (bases and all(map(self._found.is_users, bases))):
            return kind.__qualname__, list(self._attributes(value))
        return None

    def _function(self, function: types.FunctionType) -> tuple[str, list[Part]]:
        code, held, verbatim = function.__code__, held_by(function), self._found.verbatim
        if is_generated(function):
            held = {name: item for name, item in held.items() if name in code.co_varnames}
            what = "generated"
        elif self._found.is_users(function):
            self.met_code_or_path = True
            what = source_digest(code) if self._portable else compiled_digest(code, verbatim)
        else:
            what = f"{package_of(function)}.{function.__name__}"
            if wrapped_by(function) is not None:
                held = {"__wrapped__": wrapped_by(function)}
                if "dispatch" in vars(function) and not self._found.verbatim:  # singledispatch
                    held["registry"] = vars(function).get("registry")
            elif "<locals>" not in code.co_qualname:
                held = {}
        held = {name: item for name, item in held.items() if not self._found.is_metadata(name)}
        kinds = dict.fromkeys(vars(function), "attribute")
        return what, [(kinds.get(name, "variable"), name, item) for name, item in held.items()]

    def describe(self, value: Any) -> str:
        if type(value) in _NUMBERS:
            return ascii(value) if type(value) is not int or abs(value) < 2**64 else hex(value)
        if isinstance(value, str | PurePath) and not isinstance(value, enum.Enum):
            return self._text(str(value))
        if id(value) not in self._known:
            if self._depth >= _DEEPEST:
                return "..."
            self._known[id(value)] = value, "cycle", False
            outer, self.met_written = self.met_written, False
            self._depth += 1
            try:
                text = digest(self._contents(value))
            finally:
                self._depth -= 1
            self._known[id(value)], self.met_written = (value, text, self.met_written), outer
        self.met_written |= self._known[id(value)][2]
        return self._known[id(value)][1]

    def _contents(self, value: Any) -> str:
        kind, each = type(value), self.describe
        if (split := self.split(value)) is not None:
            return split[0] + self._parts(split[1])
        if issubclass(kind, type | types.ModuleType):  # what is in the user's own counts by itself
            return str(getattr(value, "__qualname__", None) or value.__name__)
        if issubclass(kind, enum.Enum):
            return f"{kind.__name__}.{value.name}={each(value.value)}"
        if issubclass(kind, types.BuiltinFunctionType):
            return f"{value.__name__} of {each(value.__self__)}"
        if issubclass(kind, property):
            return each((value.fget, value.fset))
        if issubclass(kind, staticmethod | classmethod):
            return kind.__name__ + each(value.__func__)
        if wrapped_by(value) is not None:
            return kind.__name__ + each(wrapped_by(value))
        if is_reference(value):
            return each(value_of(value))
        if _is_union(value) and not self._found.verbatim:
            return "UnionType"
        if is_plumbing(value) or isinstance(value, (*GENERATORS, Iterator)):
            return "an object that is used up, or leads outside"
        if kind is np.random.SeedSequence and isinstance(value.entropy, int):
            # Entropy from the system differs each time. Only the outputs show whether it matters.
            self.met_written |= value.entropy.bit_length() > 96
        if issubclass(kind, np.ndarray | np.generic):
            return self._array(value)
        if issubclass(kind, pd.DataFrame | pd.Series | pd.Index):
            return self._table(value)
        return kind.__name__ + self._items(value) + self._state(value)

    def _parts(self, parts: list[Part]) -> str:
        parts = sorted((part for part in parts if not self.is_log(*part)), key=lambda p: p[1])
        self.met_written |= any(kind and self.is_written(kind, name) for kind, name, _ in parts)
        return ascii([(name, self.describe(item)) for _, name, item in parts])

    def _items(self, value: Any) -> str:
        each = self.describe
        if type(value) in (list, tuple, dict) and len(value) > MANY and (text := _in_bulk(value)):
            return text
        if isinstance(value, dict | types.MappingProxyType):
            pairs = sorted(f"{each(key)}: {each(item)}" for key, item in list(value.items()))
            return (
                f"{pairs} {each(value.default_factory) if isinstance(value, defaultdict) else ''}"
            )
        if isinstance(value, list | tuple | deque):
            return ", ".join(map(each, value))
        return repr(sorted(map(each, value))) if isinstance(value, set | frozenset) else ""

    def _state(self, value: Any) -> str:
        """Of an object whose class, or one of its bases, is a library's."""
        held = attributes(value)
        if package_of(type(value)) == "scipy" and {"dist", "args", "kwds"} <= held.keys():
            family = held["dist"]
            stock = type(getattr(sys.modules["scipy.stats"], family.name, None)) is type(family)
            return self.describe([family.name if stock else family, held["args"], held["kwds"]])
        if held and package_of(type(value)) == "functools" and not self._found.verbatim:
            return self._parts(_given_to(value))
        if held:
            return self._parts([p for p in self._attributes(value) if not _is_derived(p[1])])
        if not isinstance(value, dict | list | tuple | deque | Set):
            with contextlib.suppress(Exception):  # a date, a range, a pattern: its state is hidden
                reduced = value.__reduce_ex__(2)
                return reduced if isinstance(reduced, str) else self.describe(reduced[1:3])
        return getattr(value, "pattern", "") if package_of(type(value)) == "re" else ""

    def _attributes(self, value: Any) -> Iterator[Part]:
        for name, item in attributes(value).items():
            is_cached = isinstance(getattr(type(value), name, None), functools.cached_property)
            if not (is_cached or self._found.is_metadata(name)):
                yield "attribute", name, item

    def _array(self, value: Any) -> str:
        if isinstance(value, np.generic) and value.dtype.kind in "biuf":
            return repr(value.item())
        if isinstance(value, np.memmap):  # it may be larger than the memory
            return f"{value.shape} {self._text(str(value.filename))}"
        if value.dtype.hasobject or value.dtype.kind == "T" or isinstance(value, np.ma.MaskedArray):
            return f"{value.shape} {self.describe(value.tolist())}"
        content = hashlib.sha256(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
        return f"{value.shape} {value.dtype.str} {content.hexdigest()}"

    def _table(self, value: Any) -> str:
        if isinstance(value, pd.DataFrame):
            columns = [f"{name!r}: {self._cells(cells)}" for name, cells in value.items()]
            return ", ".join([self._cells(value.index), *columns])
        return self._cells(value) + (self._cells(value.index) if hasattr(value, "index") else "")

    def _cells(self, cells: Any) -> str:
        if isinstance(cells.dtype, np.dtype) and cells.dtype.kind != "O":
            return self._array(cells.to_numpy())
        return self.describe(cells.tolist())

    def _text(self, text: str) -> str:
        if not os.path.isabs(text) or len(text) > 1000:
            return ascii(text)
        if self._folder is not None and PurePath(text).is_relative_to(self._folder):
            return f"in the model's folder: {PurePath(text).relative_to(self._folder).as_posix()!a}"
        self.met_code_or_path = True
        return f"a path to {_held_at(text)}" if self._portable else ascii(text)


def is_generated(function: types.FunctionType) -> bool:
    """Whether Python wrote it for a dataclass or the like, in a way that depends on its version."""
    code, home = function.__code__, str(function.__globals__.get("__name__"))
    by_library = code.co_filename.startswith("<attrs ") or home.startswith("namedtuple_")
    return by_library or code.co_qualname.startswith("__create_fn__")


def outline(kind: type, describe: Callable[[Any], str]) -> str:
    """What a class is, apart from its members."""
    facts: list[Any] = [base.__name__ for base in kind.__bases__]
    if isinstance(kind, enum.EnumType):
        facts += list(kind.__members__.items())
    if dataclasses.is_dataclass(kind):
        missing = dataclasses.MISSING
        facts += [
            (f.name, f.compare, None if f.default_factory is missing else f.default_factory)
            for f in dataclasses.fields(kind)
        ]
    return describe(facts)


def slot_defaults(kind: type) -> dict[str, Any]:
    """The defaults of a dataclass's fields that slots have displaced from the class."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    slotted = (f for f in fields if type(vars(kind).get(f.name)) is types.MemberDescriptorType)
    return {f.name: f.default for f in slotted if f.default is not dataclasses.MISSING}


def _in_bulk(data: Any) -> str:
    """Of a large list or dict of numbers and text; empty if it holds anything else."""
    if classes_in_data([data]) != set():
        return ""
    write = json.JSONEncoder(sort_keys=True, default=str).encode
    try:
        return "".join(sorted(map(write, data.items()))) if type(data) is dict else write(data)
    except (TypeError, ValueError):  # keys that JSON lacks
        return ""


def _is_union(value: Any) -> bool:
    """``int | None`` or ``Optional[int]``, which Python 3.14 no longer tells apart."""
    is_hint = package_of(type(value)) in ("types", "typing")
    return is_hint and get_origin(value) in (Union, types.UnionType)


def _given_to(descriptor: Any) -> list[Part]:
    """The arguments of a ``cached_property`` or the like, without its inner workings."""
    held = attributes(descriptor)
    if type(descriptor) is functools.cached_property:
        held["lock"] = threading.Lock()  # Python 3.11 gives it one, which stored digests include
    return [("attribute", name, item) for name, item in held.items() if name[0] != "_"]


def _is_derived(name: str) -> bool:
    return name.startswith(("__doc__", "_parse_arg")) or "cache" in name


def _held_at(place: str) -> str:
    """A digest of the start of a file, or of those of a folder's files; empty if there are none."""
    starts = []
    with contextlib.suppress(OSError, ValueError):
        path = Path(place)
        for file in sorted(path.iterdir())[:100] if path.is_dir() else [path]:
            if file.is_file() and not place.startswith(("/proc", "/sys", "/dev")):
                with file.open("rb") as stream:
                    starts.append((file.stat().st_size, digest(stream.read(_READ_BYTES))))
    return digest(repr(starts)) if starts else ""
