"""Locate a model's source files, and tell the user's own modules from installed ones."""

import functools
import os
import site
import sys
import sysconfig
from pathlib import Path
from types import ModuleType
from typing import Any

OUR_PACKAGES = ("orchestrator", "stopping", "workers")


def root_of(module: ModuleType) -> Path:
    """The folder from which a module is imported by its name."""
    path = Path(os.path.abspath(str(module.__file__)))
    depth = module.__name__.count(".") + (path.name == "__init__.py")
    return path.parents[min(depth, len(path.parents) - 1)]


def locate(module: ModuleType | None, name: str | None) -> dict[str, Any]:
    """The file and the name of what ``home_of`` found; empty if no file can be asked for it."""
    file = getattr(module, "__file__", None)
    return {"file": os.path.abspath(file), "name": name} if file and name else {}


def unimportable_modules() -> list[ModuleType]:
    """The user's modules that a worker could not import by name, which must travel by value."""
    named = [(name, module) for name, module in list(sys.modules.items()) if is_own(module)]
    modules = [module for name, module in named if name == module.__name__ != "__main__"]
    return [module for module in modules if not _importable(module)]


def _importable(module: ModuleType) -> bool:
    """Whether a new interpreter with this ``sys.path`` would find this very file by its name."""
    places, origin, parts = None, None, module.__name__.split(".")
    for depth in range(1, len(parts) + 1):
        name = ".".join(parts[:depth])
        try:
            spec = next(filter(None, (finder.find_spec(name, places) for finder in sys.meta_path)))
            places, origin = list(spec.submodule_search_locations or ()), spec.origin
        except Exception:  # not found, or a finder that cannot be asked out of turn
            return False
    return origin is not None and os.path.realpath(origin) == os.path.realpath(str(module.__file__))


def home_of(model: Any, core: Any) -> tuple[ModuleType | None, str | None]:
    """The module that it comes from, and its name there if any. ``core`` is the function within."""
    while isinstance(core, functools.partial):
        core = core.func
    defining = sys.modules.get(getattr(core, "__module__", None) or "")
    for module in (defining, *filter(is_own, list(sys.modules.values()))):
        if module is not None and module.__name__ != "__main__":
            for name, value in list(vars(module).items()):
                if value is model:
                    return module, name
    return defining, None


@functools.cache
def _library_folders() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    # Windows lists the environment's own folder too, which may be the user's project.
    sites = [folder for folder in site.getsitepackages() if folder not in site.PREFIXES]
    folders = [paths["stdlib"], paths["purelib"], paths["platlib"], site.getusersitepackages()]
    folders += [*sites, os.path.dirname(os.__file__)]
    folders += [os.path.realpath(folder) for folder in folders]  # Homebrew's are behind links
    return tuple(os.path.join(folder, "") for folder in dict.fromkeys(folders))


def is_own(module: ModuleType | None) -> bool:
    """Whether this is a source file of the user's, and not part of something installed."""
    if type(module) is not ModuleType or module.__name__.split(".")[0] in OUR_PACKAGES:
        return False
    return is_own_file(vars(module).get("__file__") or "")


def is_own_file(file: str) -> bool:
    installed = file.startswith(_library_folders()) or "site-packages" in file
    return file.endswith(".py") and not installed and os.path.isfile(file)
