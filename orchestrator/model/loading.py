"""Loading an object from a user's Python file, as in ``model.py:simulate``."""

import importlib.util
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from orchestrator.shadowing import refuse_shadows
from stopping.validation import InputError
from workers.call.runner import own_traceback

_SPEC = re.compile(r"(?P<file>.+\.py)(:(?P<name>\w+))?", re.DOTALL)


def names_python(spec: str) -> bool:
    return _SPEC.fullmatch(spec) is not None


def load_object(spec: str, default: str | None = None) -> Any:
    """The object that ``FILE.py:NAME`` names."""
    match = _SPEC.fullmatch(spec)
    if match is None or not (match["name"] or default):
        form = "FILE.py[:FUNCTION]" if default else "FILE.py:NAME"
        raise InputError(f"{spec!r} does not name something in a Python file; write {form}.")
    path, name = Path(match["file"]).absolute(), match["name"] or default or ""
    if not path.is_file():
        raise InputError(f"There is no file {match['file']!r} (looked in {path.parent}).")
    module = _import(path)
    if not hasattr(module, name):
        own = [
            n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        raise InputError(
            f"{path.name} has no {name!r}; it defines {own or 'no function'}. "
            f"Name one as {path.name}:NAME."
        )
    return getattr(module, name)


def _import(path: Path) -> ModuleType:
    root = path.parent
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        root = root.parent
    refuse_shadows(path.parent)
    if root != path.parent:
        return _import_from_package(path, root)
    name = path.stem
    if getattr(sys.modules.get(name), "__file__", None) == str(path):
        return sys.modules[name]
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
    # Workers import the file by its name. If that name means something else, it goes by value.
    importable = "." not in name and name not in sys.modules and name not in sys.stdlib_module_names
    name = name if importable else "_model_" + re.sub(r"\W", "_", name)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # Not through the loader, whose cache misses an edit within the same second.
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        if error.__traceback__ is not None:
            error.__traceback__ = error.__traceback__.tb_next
        raise InputError(f"{path.name} cannot be imported.\n\n{own_traceback(error)}") from None
    return module


def _import_from_package(path: Path, root: Path) -> ModuleType:
    """By its dotted name, as a script would; its neighbours can be imported either way."""
    sys.path[:] = dict.fromkeys([str(root), *sys.path, str(path.parent)])
    name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
    try:
        return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        raise InputError(f"{path.name} cannot be imported.\n\n{own_traceback(error)}") from None


def load_instance(spec: str) -> Any:
    """The object that ``FILE.py:NAME`` names; of a class, an instance."""
    found = load_object(spec)
    if not isinstance(found, type):
        return found
    instance = call_own(found, spec)
    # Kept under a name that no code can use, so that a stored run can say where it came from.
    vars(sys.modules[found.__module__])[f"{found.__name__}()"] = instance
    return instance


def call_own(function: Any, spec: str) -> Any:
    """Call what a user's file offers, with no arguments."""
    try:
        return function()
    except Exception as error:
        error.__traceback__ = error.__traceback__ and error.__traceback__.tb_next
        raise InputError(f"Calling {spec} failed.\n\n{own_traceback(error)}") from None
