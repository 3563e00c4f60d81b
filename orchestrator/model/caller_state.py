"""Find the caller's globals and settings that a worker needs to run the model in the same way."""

import ast
import io
import sys
from collections.abc import Collection, Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from orchestrator.model import libraries, source
from orchestrator.model.code_digests import is_script_guard, source_text, syntax_tree
from orchestrator.model.dependencies import Dependencies, Namespace, package_of, wrapped_by
from workers.call.cells import SCALARS, attributes
from workers.ship.state import Attribute, CallerState, ProcessSettings, is_importable_class

_OF_ONE_PROCESS = {"mkdtemp", "mkstemp", "TemporaryDirectory", "NamedTemporaryFile", "getpid"}
_OF_ONE_PROCESS |= {"gethostname", "uuid1", "uuid4", "cpu_count", "which"}
CLOCKS = {"time", "time_ns", "perf_counter", "monotonic", "now", "utcnow", "today", "strftime"}
_HOMES_OF_SINGLETONS = ("sys", "os", "dataclasses")  # of objects whose class is from elsewhere


def caller_state(
    dependencies: Dependencies,
    declared: Collection[str] = (),
    changed: Mapping[str, str | None] | None = None,
) -> CallerState:
    """What must travel with the objects that have these dependencies.

    ``declared`` are environment variables that Ray sets for them. ``changed`` ones travel even if
    their code does not name them.
    """
    found, settings = libraries.with_libraries(dependencies)
    unimportable = source.unimportable_modules()
    rebuilt = {module.__name__ for module in unimportable} | {"__main__"}
    named = {**libraries.environment_of(found), **(changed or {})}
    state = CallerState(
        process=ProcessSettings.here({n: v for n, v in named.items() if n not in declared}),
        by_value=unimportable,
        functions={id(function) for function in found.functions},
        libraries=sorted(name for name in found.libraries if "." in name and name in sys.modules),
        met=found.objects,
    )
    state.rebuilt["__main__"] = sys.modules["__main__"]
    usage = found.usage
    written = usage.written_variables | usage.written_attributes
    for namespace in found.namespaces.values():
        module = namespace.module
        if module is None or sys.modules.get(namespace.name) is not module:
            continue
        imported = namespace.name not in rebuilt
        (state.imported if imported else state.rebuilt)[namespace.name] = module
        for name in sorted(namespace.used - names_of_one_process(namespace)):
            state.entries.append(Attribute(module, name, imported, name in written))
    for kind, used in found.classes.items():
        if kind.__module__ in state.imported and is_importable_class(kind):
            state.entries += [Attribute(kind, name, True, name in written) for name in sorted(used)]
    for entry in state.entries:
        if entry.is_imported and _stays(entry.value):
            state.leave(entry.value, entry.address, check=not entry.is_written)
    state.entries += [Attribute(owner, name, True, False, True) for owner, name in settings]
    _keep_libraries_objects(found, state)
    return state


def names_of_one_process(namespace: Namespace) -> set[str]:
    """Globals such as a scratch folder, of which each process must have its own."""
    return names_made_by(namespace, _OF_ONE_PROCESS)


def names_made_by(namespace: Namespace, functions: set[str]) -> set[str]:
    """The globals of a module that its top level computes with one of these functions."""
    if not source.is_own(namespace.module) or namespace.name == "__main__":
        return set()
    names: set[str] = set()
    for node in _assignments(syntax_tree(source_text(namespace.values["__file__"])).body):
        parts = list(ast.walk(node))
        calls = [part.func for part in parts if isinstance(part, ast.Call)]
        called = {getattr(call, "attr", None) or getattr(call, "id", None) for call in calls}
        variables = [part for part in parts if isinstance(part, ast.Name)]
        if called & functions or any(v.id in names and type(v.ctx) is ast.Load for v in variables):
            names |= {v.id for v in variables if type(v.ctx) is ast.Store}
    # A dict of settings that holds one such value is still the caller's to change.
    return {name for name in names if _is_single(namespace.values.get(name))}


def _is_single(value: Any) -> bool:
    return type(value) in SCALARS or package_of(type(value)) in ("pathlib", "tempfile", "uuid")


def _assignments(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    for node in body:
        if isinstance(node, ast.Assign | ast.AnnAssign):
            yield node
        elif isinstance(node, ast.If | ast.Try | ast.With) and not is_script_guard(node):
            yield from _assignments([*node.body, *getattr(node, "orelse", ())])


def _stays(value: Any) -> bool:
    """Whether a copy would be less than what a worker's own import gives it."""
    compiled = package_of(type(value)) in ("numba", "ray") and wrapped_by(value) is not None
    return compiled or isinstance(value, io.IOBase | np.memmap)


def _keep_libraries_objects(found: Dependencies, state: CallerState) -> None:
    """An object that the model shares with a library must be one object on a worker too."""
    met = found.objects
    packages = {package_of(type(value)) for value in met.values()} - {"builtins"}
    for name, module in sorted(sys.modules.items(), key=lambda item: len(item[0])):
        package = name.partition(".")[0]
        third_party = package not in sys.stdlib_module_names and libraries.is_third_party(module)
        if not (third_party or package in packages or name in _HOMES_OF_SINGLETONS):
            continue
        if type(module) is not ModuleType or name == "__main__" or source.is_own(module):
            continue
        for attribute, value in list(vars(module).items()):
            if id(value) not in met or attribute.startswith(("__", "last_")) or _is_plain(value):
                continue
            kind = type(value)
            if third_party and kind in (dict, list, set, np.ndarray):
                state.entries.append(Attribute(module, attribute, True, False, True))
            elif package_of(kind) == package or kind is object or name in _HOMES_OF_SINGLETONS:
                state.leave(value, (name, ("attribute", attribute)), check=False)
                state.entries += [
                    Attribute(value, held, True, False, True)
                    for held, item in (attributes(value).items() if third_party else ())
                    if type(item) in SCALARS and not held.startswith("_")
                ]


def _is_plain(value: Any) -> bool:
    """Whether pickle needs no help with it."""
    is_definition = hasattr(type(value), "__get__") or isinstance(value, type | ModuleType)
    return is_definition or isinstance(value, tuple | frozenset) or type(value) is type(len)
