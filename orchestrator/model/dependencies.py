"""Find the user's functions, classes and values that a model depends on."""

import contextlib
import enum
import functools
import importlib
import importlib.util
import re
import sys
import types
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from orchestrator.model.source import OUR_PACKAGES, is_own, is_own_file
from orchestrator.model.usage import Usage, usage_of
from workers.call.cells import SCALARS, attributes, classes_in_data
from workers.call.streams import GENERATORS, is_own_generator

# Their objects are connections to the world around a model, and no part of it.
_PLUMBING = {"_io", "_thread", "asyncio", "concurrent", "io", "logging", "multiprocessing"}
_PLUMBING |= {"queue", "socket", "sqlite3", "subprocess", "tempfile", "threading", "os", "weakref"}
_PLUMBING |= {"ray", "numba", "matplotlib", "tqdm", "rich", "IPython", "_pytest", "typing"}
_ANY_ATTRIBUTE = {"getattr", "vars", "dir", "__dict__", "getmembers", "attrgetter", "eval", "exec"}
_ANY_GLOBAL = {"globals", "eval", "exec", "modules"}
_ANY_MODULE = {"import_module", "__import__", "modules"}
_IMMUTABLE_TYPE = 1 << 8  # in a class's __flags__; no class statement sets it
_MOST_TEXTS = 100_000
DEFAULT_RNG = "rng="  # the name of a generator that an argument would replace
MANY = 1000  # items, beyond which plain data is taken in bulk
# What Python notes about a definition, each version in its own way. Wrappers get copies of it.
METADATA = {"__annotations__", "__annotate__", "__annotate_func__", "__type_params__", "__doc__"}


@dataclass(eq=False)
class Namespace:
    """The globals of a module, a script or a notebook, and those of them that are in use."""

    values: dict[str, Any]
    module: ModuleType | None  # None if no module has them, as after ``exec``
    used: set[str] = field(default_factory=set)
    is_named: bool = False  # code has the module in hand, so it may use any attribute
    is_searched: bool = False  # code looks names up in it by their text

    @property
    def name(self) -> str:
        return str(self.values.get("__name__"))


class Dependencies:
    """Follows the names in the code. ``a.b`` is taken to mean ``b`` of any module or class met.

    With ``importing``, a module of the user's that a function imports is imported now, so that it
    counts alike before and after the function has run. With ``verbatim``, what this version of
    Python adds to the user's definitions counts too, as it did in some stored runs.
    """

    def __init__(self, *roots: Any, importing: bool = False, verbatim: bool = False) -> None:
        self.usage = Usage()
        self.namespaces: dict[int, Namespace] = {}
        self.classes: dict[type, set[str]] = {}  # the user's, with the members that are in use
        self.functions: list[FunctionType] = []  # the user's, and their decorators' wrappers
        self.libraries: dict[str, ModuleType] = {}  # the installed modules that it names
        self.library_classes: set[type] = set()
        self.generators: set[str] = set()  # the names of random generators that nothing seeds
        self.objects: dict[int, Any] = {}  # all that was met
        self.roots, self.importing, self.verbatim = roots, importing, verbatim
        self._texts: set[str] = set()  # short strings among the values
        self._own = functools.cache(is_own)
        self._waiting = [(root, "", False) for root in roots]
        while self._waiting:
            while self._waiting:
                self._visit(*self._waiting.pop())
            self._follow_names()

    def mentions(self, names: set[str]) -> bool:
        return not (
            names.isdisjoint(self.usage.globals) and names.isdisjoint(self.usage.attributes)
        )

    def is_users(self, definition: Any) -> bool:
        """Whether a function or a class is the user's own, and not installed."""
        if isinstance(definition, FunctionType):
            name = definition.__globals__.get("__name__")
        else:
            name = definition.__module__
        module = sys.modules.get(name) if isinstance(name, str) else None
        if module is None:  # as after exec, but also for the helper classes of Cython and pybind11
            return not (isinstance(definition, type) and _is_compiled(definition))
        return name == "__main__" or self._own(module)

    def is_metadata(self, name: str) -> bool:
        return name in METADATA and not self.verbatim

    def _add(self, value: Any, name: str = "", in_library: bool = False) -> None:
        if self.is_metadata(name):
            return
        if type(value) not in SCALARS:
            self._waiting.append((value, name, in_library))
        elif type(value) is str and len(value) < 200 and len(self._texts) < _MOST_TEXTS:
            self._texts.add(value)

    def _add_items(self, items: Iterable[Any], name: str, in_library: bool) -> None:
        items = list(items)
        if len(items) > MANY and (classes := classes_in_data(items)) is not None:
            items = [*items[:MANY], *classes]
        for item in items:
            self._add(item, name, in_library)

    def _visit(self, value: Any, name: str, in_library: bool) -> None:
        kind = type(value)
        if issubclass(kind, GENERATORS):
            # A library's object may keep one that it no longer draws from. SciPy's do draw.
            if is_own_generator(value) and (not in_library or name == "_random_state"):
                self.generators.add(name)
            return
        if id(value) in self.objects:
            return
        self.objects[id(value)] = value
        if issubclass(kind, ModuleType):
            self._module(value)
        elif kind is FunctionType:
            self._function(value)
        elif issubclass(kind, type):
            self._class(value)
        else:
            self._object(value, name, in_library)

    def _object(self, value: Any, name: str, in_library: bool) -> None:
        kind = type(value)
        self._add(kind)
        if issubclass(kind, dict):
            self._add_items([*dict.keys(value), *dict.values(value)], name, in_library)
            self._add(value.default_factory if issubclass(kind, defaultdict) else None)
        elif issubclass(kind, list | tuple | set | frozenset | deque):
            self._add_items(value, name, in_library)
        elif kind is types.MappingProxyType:
            self._add_items(value.values(), name, in_library)
        elif issubclass(kind, np.ndarray) and value.dtype == object:
            self._add_items(value.ravel().tolist(), name, in_library)
        elif issubclass(kind, types.MethodType | types.BuiltinMethodType):
            self._add(getattr(value, "__func__", None))
            self._add(value.__self__, name, in_library)
        elif issubclass(kind, functools.partial):
            self._add_items([value.func, *value.args], name or "an argument", in_library)
            for keyword, held in value.keywords.items():
                self._add(held, DEFAULT_RNG if keyword == "rng" else keyword, in_library)
        elif issubclass(kind, property):
            self._add_items([value.fget, value.fset, value.fdel], name, in_library)
        elif issubclass(kind, staticmethod | classmethod):
            self._add(value.__func__)
        elif package_of(kind) == "pandas" and kind.__name__ in ("DataFrame", "Series"):
            columns = value.items() if value.ndim == 2 else [(name, value)]
            self._add([cells.to_numpy() for _, cells in columns if cells.dtype == object], name)
        if is_plumbing(value) or package_of(kind) == "pandas":
            self._add(wrapped_by(value))
            return
        in_library = not self.is_users(kind) and kind is not types.SimpleNamespace
        for attribute, held in attributes(value).items():
            self._add(held, attribute, in_library)

    def _module(self, module: ModuleType) -> None:
        name = vars(module).get("__name__", "")
        if name == "__main__" or self._own(module):
            self._namespace(vars(module), module).is_named = True
        elif name.partition(".")[0] not in OUR_PACKAGES:
            self.libraries[name] = module

    def _namespace(self, values: dict[str, Any], module: ModuleType | None = None) -> Namespace:
        if id(values) not in self.namespaces:
            module = module or sys.modules.get(str(values.get("__name__")))
            has_them = module is not None and vars(module) is values
            self.namespaces[id(values)] = Namespace(values, module if has_them else None)
        return self.namespaces[id(values)]

    def _class(self, kind: type) -> None:
        self._add_items([*kind.__bases__, type(kind)], "", False)
        if self.is_users(kind):
            self.classes[kind] = set()
            self._namespace(vars(sys.modules.get(kind.__module__, sys.modules["__main__"])))
        elif package_of(kind) not in (*OUR_PACKAGES, "builtins") and kind.__module__ in sys.modules:
            self.library_classes.add(kind)
            self._add(sys.modules[kind.__module__])

    def _function(self, function: FunctionType) -> None:
        users = self.is_users(function)
        if not users:
            self._add(sys.modules.get(str(function.__globals__.get("__name__"))))
            if "<locals>" not in function.__code__.co_qualname:
                return
        for name, held in held_by(function).items():
            is_default = name == "rng" and name not in function.__code__.co_freevars
            self._add(held, DEFAULT_RNG if is_default else name, not users)
        if users or self.is_users(types.SimpleNamespace(__module__=function.__module__)):
            self.functions.append(function)
        if not users:
            return
        usage, namespace = usage_of(function.__code__), self._namespace(function.__globals__)
        self.usage.add(usage)
        self._use(namespace, usage.globals)
        namespace.is_searched |= not _ANY_GLOBAL.isdisjoint(usage.globals | usage.attributes)
        for name, level, members in usage.imports:
            with contextlib.suppress(ImportError, ValueError):
                package = function.__globals__.get("__package__")
                name = importlib.util.resolve_name("." * level + name, package)
                for full in (name, *(f"{name}.{member}" for member in members)):
                    self._import(full)

    def _import(self, name: str) -> None:
        parts = name.split(".")
        for depth in range(1, len(parts) + 1):
            name = ".".join(parts[:depth])
            if name not in sys.modules and self.importing:
                # If it fails here, it is for the model to meet that failure.
                with contextlib.suppress(Exception, SystemExit):
                    spec = importlib.util.find_spec(name)
                    if spec and (spec.origin is None or is_own_file(spec.origin)):
                        importlib.import_module(name)
            if sys.modules.get(name) is None:
                return
            if id(sys.modules[name]) not in self.objects:
                self._add(sys.modules[name])

    def _use(self, namespace: Namespace, names: Iterable[str]) -> None:
        for name in (namespace.values.keys() & names) - namespace.used:
            if not _is_special(name) or name in ("__file__", "__version__"):
                namespace.used.add(name)
                self._add(namespace.values[name], name)

    def _follow_names(self) -> None:
        """Take in the members of modules and classes that the code so far may mean."""
        named = self.usage.attributes | self.usage.texts
        any_attribute = self.mentions(_ANY_ATTRIBUTE)
        for namespace in list(self.namespaces.values()):
            if namespace.is_named:
                self._use(namespace, named)
            if namespace.is_searched or (namespace.is_named and any_attribute):
                # A script or a notebook also holds all that has nothing to do with the model.
                script = namespace.name == "__main__"
                self._use(
                    namespace, self._spelled(namespace.values) if script else namespace.values
                )
        for kind, used in list(self.classes.items()):
            # A library reads the members that its base class or its metaclass knows of.
            ruled = not all(base is object or self.is_users(base) for base in kind.__mro__)
            for name, member in list(vars(kind).items()):
                # An installed package that is handed the class may read any plain setting.
                plain = type(member) in SCALARS or type(member) is tuple
                wanted = ruled or any_attribute or plain or name in named
                if name not in used and self._is_member(kind, name, member, wanted):
                    used.add(name)
                    self._add(member, name)
        for owner in (*self.libraries.values(), *self.library_classes):
            for name in vars(owner).keys() & named:
                self._library_member(owner, name)
        if self.mentions(_ANY_MODULE):
            own = [name for name, module in list(sys.modules.items()) if self._own(module)]
            for name in (*self._spelled(own), *(self.usage.texts if self.importing else ())):
                if re.fullmatch(r"[\w.]+", name):
                    self._import(name)

    def _is_member(self, kind: type, name: str, member: Any, wanted: bool) -> bool:
        """Whether the user wrote it, as opposed to what Python and libraries keep in a class."""
        if self.is_metadata(name):
            return False
        inner = getattr(member, "__func__", None) if type(member) in _METHOD_KINDS else member
        if isinstance(inner, FunctionType):
            return self.is_users(inner) or not name.startswith("_") or _wraps_users(self, inner)
        if _is_special(name) or name.startswith("_abc_") or isinstance(kind, enum.EnumType):
            return isinstance(member, property)
        if type(member) is functools.singledispatchmethod:
            return not self.verbatim
        if type(member) in _CODE_KINDS or wrapped_by(member) is not None:
            return True
        is_descriptor = hasattr(type(member), "__get__") and not self.is_users(type(member))
        return wanted and not is_descriptor

    def _library_member(self, owner: Any, name: str) -> None:
        member = vars(owner)[name]
        if id(member) not in self.objects and isinstance(member, ModuleType | type | FunctionType):
            self._add(member)

    def _spelled(self, names: Iterable[str]) -> list[str]:
        """Those that a string holds, or begins, as ``f"policy_{n}"`` does."""
        texts = self._texts | self.usage.texts
        words = texts | {word for text in texts for word in re.findall(r"\w+", text)}
        starts = tuple(text for text in self.usage.texts if len(text) > 2 and text[-1] in "._")
        return [name for name in names if name in words or name.startswith(starts)]


_METHOD_KINDS = (staticmethod, classmethod)
_CODE_KINDS = (property, functools.cached_property, functools.partialmethod)


def _wraps_users(dependencies: Dependencies, function: FunctionType) -> bool:
    inner = wrapped_by(function)
    return isinstance(inner, FunctionType) and dependencies.is_users(inner)


def _is_compiled(kind: type) -> bool:
    made_in_c = (types.WrapperDescriptorType, types.MethodDescriptorType)
    has_such = any(isinstance(m, made_in_c) and m.__objclass__ is kind for m in vars(kind).values())
    return has_such or bool(kind.__flags__ & _IMMUTABLE_TYPE) or type(kind.__module__) is not str


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def package_of(kind: Any) -> str:
    return str(kind.__module__).partition(".")[0]


def is_plumbing(value: Any) -> bool:
    return package_of(type(value)) in _PLUMBING


def wrapped_by(value: Any) -> Any:
    """The function within what a decorator such as ``njit`` or ``ray.remote`` made, or None."""
    held = attributes(value) if callable(value) and not isinstance(value, type) else {}
    return held.get("__wrapped__") or held.get("_function")


def held_by(function: FunctionType) -> dict[str, Any]:
    """A function's defaults, the variables that it closes over, and its attributes."""
    code = function.__code__
    positional = reversed(code.co_varnames[: code.co_argcount])
    held = dict(zip(positional, reversed(function.__defaults__ or ()), strict=False))
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a name that is not bound yet
            held[name] = cell.cell_contents
    return vars(function) | held | (function.__kwdefaults__ or {})
