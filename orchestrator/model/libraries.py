"""Find the settings that the caller has changed in installed libraries and the environment.

A library's module also holds its working state, which belongs to one process. So a value counts as
a setting only if the source gives it a constant, and the library changes it only when asked to.
"""

import ast
import contextlib
import functools
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from types import FunctionType, ModuleType
from typing import Any

from orchestrator.model.dependencies import Dependencies
from orchestrator.model.source import OUR_PACKAGES, is_own
from orchestrator.model.usage import MUTATORS
from workers.call.cells import SCALARS

Setting = tuple[Any, str]  # a module or a class, and the name of its attribute

# Their constants describe the machine, or are not meant to be set.
_FOUNDATIONS = {"numpy", "scipy", "pandas", "pyarrow", "ray", "numba", "matplotlib", "torch", "jax"}
_FOUNDATIONS |= {"pytest", "_pytest", "psutil", *OUR_PACKAGES, *sys.stdlib_module_names}
_SMALL_PACKAGE = 40  # modules; in one of this size all are looked at, not only those named
_OF_THE_MACHINE = re.compile(
    r"(RAY|CUDA|SLURM|OMP|MKL|LD|PYTHON|XDG|SSH|KUBERNETES).*|PATH|HOME|HOSTNAME|USER|PWD|TE?MP(DIR)?"
)


def is_third_party(module: ModuleType | None) -> bool:
    """Whether it is installed, and not one of the foundations that every model stands on."""
    if type(module) is not ModuleType or module.__name__ == "__main__":
        return False
    return module.__name__.partition(".")[0] not in _FOUNDATIONS and not is_own(module)


def with_libraries(found: Dependencies) -> tuple[Dependencies, list[Setting]]:
    """What the caller has put into libraries; and the dependencies, with those of that too."""
    if settings := list(dict.fromkeys(_changed(found))):
        values = [vars(owner)[name] for owner, name in settings]
        roots = *found.roots, *values
        found = Dependencies(*roots, importing=found.importing, verbatim=found.verbatim)
    return found, settings


def environment_of(found: Dependencies) -> dict[str, str]:
    """The environment variables that the user's code names."""
    if not found.mentions({"environ", "getenv"}):
        return {}
    names = found.usage.texts & os.environ.keys()
    return {name: os.environ[name] for name in sorted(names) if not _OF_THE_MACHINE.fullmatch(name)}


def _changed(found: Dependencies) -> Iterator[Setting]:
    modules = dict(found.libraries)
    for package in {name.partition(".")[0] for name, m in modules.items() if is_third_party(m)}:
        loaded = {n: m for n, m in list(sys.modules.items()) if n.partition(".")[0] == package}
        if len(loaded) <= _SMALL_PACKAGE:
            modules |= {name: m for name, m in loaded.items() if type(m) is ModuleType}
    classes = set(found.library_classes)
    for name, module in sorted(modules.items()):
        if is_third_party(module):
            yield from _changed_constants(module, package_wide=modules)
            members = list(vars(module).values())
            classes |= {m for m in members if isinstance(m, type) and m.__module__ == name}
    for owner in (*modules.values(), *classes):
        for name, member in list(vars(owner).items()):
            if type(member) is FunctionType and _is_patch(found, member):
                yield owner, name


def _is_patch(found: Dependencies, function: FunctionType) -> bool:
    home = sys.modules.get(str(function.__globals__.get("__name__")))
    in_script = function.__globals__.get("__name__") == "__main__"
    return in_script or (home is not None and found.is_users(function))


def _changed_constants(
    module: ModuleType, package_wide: dict[str, ModuleType]
) -> Iterator[Setting]:
    package = module.__name__.partition(".")[0]
    related = [m for name, m in package_wide.items() if name.partition(".")[0] == package]
    for path, constant in _read(module).constants.items():
        owner = module if len(path) == 1 else vars(module).get(path[0])
        if not isinstance(owner, ModuleType | type) or path[-1] not in vars(owner):
            continue
        value = vars(owner)[path[-1]]
        changed = _is_data(value) and not any(_same(value, option) for option in constant)
        if changed and not any(path[-1] in _read(other).working for other in related):
            yield owner, path[-1]


def _is_data(value: Any, depth: int = 6) -> bool:
    if type(value) in (list, tuple, set, frozenset, dict) and depth:
        items = [*value, *value.values()] if type(value) is dict else value
        return all(_is_data(item, depth - 1) for item in items)
    return type(value) in SCALARS or type(value).__module__ == "numpy"


def _same(value: Any, constant: Any) -> bool:
    return type(value) is type(constant) and (repr(value) == repr(constant) or value == constant)


@dataclass
class _Source:
    constants: dict[tuple[str, ...], list[Any]]  # by (name,) or (class, name): the defaults
    working: set[str]  # the names that its functions change of their own accord


@functools.cache
def _read(module: ModuleType) -> _Source:
    source = _Source({}, set())
    with contextlib.suppress(Exception), open(str(module.__file__), "rb") as file:
        tree = ast.parse(file.read())
        computed: set[tuple[str, ...]] = set()
        _find_constants(tree.body, (), source.constants, computed)
        source.constants = {p: c for p, c in source.constants.items() if p not in computed}
        names = {path[-1] for path in source.constants}
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                source.working |= names & _working_names(node)
    return source


def _find_constants(
    body: list[ast.stmt],
    owner: tuple[str, ...],
    constants: dict[tuple[str, ...], list[Any]],
    computed: set[tuple[str, ...]],
) -> None:
    for node in body:
        if isinstance(node, ast.ClassDef) and not owner:
            _find_constants(node.body, (node.name,), constants, computed)
        elif isinstance(node, ast.If | ast.Try):  # each branch gives a possible default
            handlers = [line for part in getattr(node, "handlers", ()) for line in part.body]
            _find_constants([*node.body, *node.orelse, *handlers], owner, constants, computed)
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                if isinstance(target, ast.Name) and not target.id.startswith("__"):
                    try:
                        constants.setdefault((*owner, target.id), []).append(_evaluate(node.value))
                    except ValueError:
                        computed.add((*owner, target.id))


def _evaluate(node: ast.expr) -> Any:
    if any(isinstance(part, ast.Name | ast.Attribute | ast.Lambda) for part in ast.walk(node)):
        raise ValueError("not a constant")
    return eval(compile(ast.Expression(node), "", "eval"), {})


def _working_names(function: ast.FunctionDef) -> set[str]:
    """What a function changes, other than by storing one of its arguments as a setter does."""
    arguments = {node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)}
    nodes = list(ast.walk(function))
    declared = {name for node in nodes if isinstance(node, ast.Global) for name in node.names}
    setters = {
        target
        for node in nodes
        if isinstance(node, ast.Assign) and getattr(node.value, "id", None) in arguments
        if not function.name.startswith("_")
        for target in node.targets
    }
    names = set()
    for node in nodes:
        if isinstance(getattr(node, "ctx", None), ast.Store) and node not in setters:
            if isinstance(node, ast.Name) and node.id in declared:
                names.add(node.id)
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self":
                names.add(node.attr)
            elif isinstance(node, ast.Subscript):
                names.add(_last_name(node.value))
        elif isinstance(node, ast.Attribute) and node.attr in MUTATORS:
            names.add(_last_name(node.value))
    return names


def _last_name(node: ast.expr) -> str:
    while isinstance(node, ast.Subscript):
        node = node.value
    return str(getattr(node, "id", getattr(node, "attr", "")))
