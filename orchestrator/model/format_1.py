"""Compute a model's fingerprint as run format 1 did, to resume such runs. It must not change."""

import ast
import dis
import functools
import inspect
import itertools
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from orchestrator.describe import describe, digest
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.model.dependencies import METADATA
from orchestrator.model.description import Model, block_of
from orchestrator.model.source import OUR_PACKAGES, root_of
from orchestrator.model.usage import nested_code, start_of
from workers.call.streams import GENERATORS

_Name = tuple[str, str]  # "attribute" or "variable", and the name
_MUTATORS = {"add", "append", "appendleft", "clear", "discard", "extend", "fill", "insert"}
_MUTATORS |= {"pop", "popleft", "remove", "setdefault", "sort", "update"}
_VALUES = (int, float, str, bytes, tuple, list, dict, set, frozenset, np.generic, np.ndarray)
_SINCE_3_11 = frozenset(("attribute", name) for name in (*METADATA, "__replace__"))
_SINCE_3_11 |= {("variable", "fillvalue")}  # in a dataclass's __repr__


def fingerprints(model: Model, alternatives: Alternatives) -> Iterator[str]:
    """Of a model in Python: as under this version, and without what Python 3.11 did not add.

    That of a command is the same in every format.
    """
    for left_out in (frozenset(), _SINCE_3_11):
        yield _fingerprint(model, alternatives, left_out)


def _fingerprint(model: Model, alternatives: Alternatives, left_out: frozenset[_Name]) -> str:
    code = {
        id(held): held
        for _, column in alternatives.frame.items()
        if column.dtype == object
        for held in (cell if inspect.isfunction(cell) else type(cell) for cell in column.tolist())
    }
    found = _Sources.of(left_out, model.function, model.module, *code.values())
    sources = {digest(path.read_bytes().replace(b"\r\n", b"\n")) for path in found.files}
    values = {f"{name}={describe(value)}" for name, value in found.values}
    return digest(
        "\n".join([*sorted(sources | found.facts | values), f"block={block_of(model.given)}"])
    )


class _Sources:
    """A module counts as a whole file, with the neighbours that it imports. In a script or notebook
    only the functions and classes in use count, since the call of ``select`` is in the same source.
    """

    def __init__(self, ignored: frozenset[_Name]) -> None:
        self.files: set[Path] = set()
        self.facts: set[str] = set()  # code outside those files
        self.values: list[tuple[str, Any]] = []  # that are read, and not set by those files
        self._ignored = ignored
        self._changed: set[_Name] = set()
        self._seen: dict[int, Any] = {}

    @classmethod
    def of(cls, left_out: frozenset[_Name], *roots: Any) -> "_Sources":
        """Leaves out what the model itself changes, such as a counter or a cache.

        The first pass finds those names, and the second drops any found only through them.
        """
        found = cls(frozenset())
        for _ in range(3):
            found = cls(left_out | found._changed)
            for root in roots:
                found._visit(root)
        return found

    def _visit(
        self, value: Any, name: str = "", kind: str = "variable", filed: bool = False
    ) -> None:
        if isinstance(value, GENERATORS) or (kind, name) in self._ignored or value is None:
            return
        if isinstance(value, _VALUES) or hasattr(type(value), "to_csv"):
            # A path says where, not what.
            if not filed and not (isinstance(value, str) and os.sep in value):
                self.values.append((name, value))
            self._code_within(value)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            self._object(value)

    def _code_within(self, value: Any) -> None:
        if isinstance(value, dict | list | tuple):
            for item in value.values() if isinstance(value, dict) else value:
                if not isinstance(item, _VALUES):
                    self._visit(item if callable(item) else type(item))

    def _object(self, value: Any) -> None:
        if isinstance(value, ModuleType):
            if value.__name__ != "__main__" and _is_own(value):
                self._file(Path(os.path.abspath(str(value.__file__))), root_of(value))
        elif isinstance(value, functools.partial):
            self._visit(value.func)
            code = getattr(value.func, "__code__", None)
            names = (*(code.co_varnames[: code.co_argcount] if code else ()), *"0123456789")
            for name, held in (*zip(names, value.args, strict=False), *value.keywords.items()):
                self._visit(held, name)
        elif inspect.ismethod(value):
            self._visit(value.__self__, value.__name__)
            self.facts.add(value.__name__)
        elif isinstance(value, FunctionType):
            self._function(value)
        elif isinstance(value, type):
            for base in filter(self._is_users, value.__mro__):
                self._members(vars(base), _in_file(base))
        elif self._is_users(type(value)):
            self._visit(type(value))
            self._members(getattr(value, "__dict__", {}), False)
        elif callable(value) or isinstance(value, classmethod | property):
            for wrapped in ("__wrapped__", "fget", "_function"):
                self._visit(
                    inspect.getattr_static(value, wrapped, None) and getattr(value, wrapped)
                )

    def _members(self, members: Any, filed: bool) -> None:
        for name, member in members.items():
            if isinstance(member, FunctionType) or not name.startswith("__"):
                self._visit(member, name, "attribute", filed)

    def _is_users(self, value: Any) -> bool:
        module = sys.modules.get(value.__module__)
        if module is None or module.__name__ == "__main__":
            return True
        self._visit(module)
        return _is_own(module)

    def _function(self, function: FunctionType) -> None:
        self._visit(getattr(function, "__wrapped__", None))
        self.facts.add(function.__qualname__)
        if not self._is_users(function):
            return
        code, module = function.__code__, sys.modules.get(function.__module__)
        in_file = _in_file(function)
        for inner in nested_code(code):
            if not in_file or function.__name__ == "<lambda>":
                constants = [c for c in inner.co_consts if not isinstance(c, CodeType)]
                self.facts.add(f"{inner.co_code.hex()} {inner.co_names} {describe(constants)}")
            steps = list(dis.get_instructions(inner))
            if not inner.co_name.endswith("init__"):
                self._changed.update(_changed(steps))
            for step in steps:
                if step.opname == "LOAD_GLOBAL":
                    self._visit(function.__globals__.get(step.argval), step.argval, filed=in_file)
                elif step.opname == "IMPORT_NAME" and not in_file:
                    folder = Path(code.co_filename).parent if _is_own(module) else Path.cwd()
                    self._imports([step.argval], folder, folder)
        positional = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(positional, reversed(function.__defaults__ or ()), strict=False))
        for name, default in (defaults | (function.__kwdefaults__ or {})).items():
            self._visit(default, name, filed=in_file and "<locals>" not in function.__qualname__)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                held = cell.cell_contents
            except ValueError:  # a name that is not bound yet
                continue
            self._visit(held, name)

    def _file(self, path: Path, root: Path) -> None:
        """Imports are read from the source, so one counts alike before and after it has run."""
        if path in self.files:
            return
        self.files.add(path)
        try:
            nodes = list(ast.walk(ast.parse(path.read_bytes())))
        except (SyntaxError, ValueError):
            return
        for node in nodes:
            if isinstance(node, ast.Import):
                self._imports([alias.name for alias in node.names], root, root)
            elif isinstance(node, ast.ImportFrom) and node.level <= len(path.parents):
                base = path.parents[node.level - 1] if node.level else root
                names = [f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names]
                self._imports(names, base, root)

    def _imports(self, names: Iterable[str], base: Path, root: Path) -> None:
        for parts in (name.split(".") for name in names):
            for depth in range(1, 1 if parts[0] in OUR_PACKAGES else len(parts) + 1):
                stem = base.joinpath(*parts[:depth])
                for path in (Path(f"{stem}.py"), stem / "__init__.py"):
                    if path.is_file():
                        self._file(path, root)


def _in_file(definition: Any) -> bool:
    return definition.__module__ != "__main__" and _is_own(sys.modules.get(definition.__module__))


def _changed(steps: list[dis.Instruction]) -> Iterator[_Name]:
    """Names that are assigned, get a call such as ``append``, or have an item assigned."""
    starts = {start_of(step) for step in steps if step.opname in ("STORE_SUBSCR", "STORE_SLICE")}
    for step, following in itertools.pairwise(steps):
        kind = "attribute" if step.opname.endswith("ATTR") else "variable"
        mutated = following.opname in ("LOAD_METHOD", "LOAD_ATTR") and following.argval in _MUTATORS
        if step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR") or (
            step.opname.startswith("LOAD_") and (mutated or start_of(step) in starts)
        ):
            names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            yield from ((kind, name) for name in names if isinstance(name, str))


def _is_own(module: ModuleType | None) -> bool:
    """Format 1 drew this line a little differently on Windows, and with Homebrew's Python."""
    if type(module) is not ModuleType or module.__name__.split(".")[0] in OUR_PACKAGES:
        return False
    file = vars(module).get("__file__") or ""
    installed = file.startswith(_installed_in()) or "site-packages" in file
    return file.endswith(".py") and not installed and os.path.isfile(file)


@functools.cache
def _installed_in() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    return tuple(os.path.join(folder, "") for folder in folders)
