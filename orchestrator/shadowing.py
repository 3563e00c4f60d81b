"""Detect a user's module that has the name of one of our packages, and would hide it."""

import importlib.util
import os
import sys
from pathlib import Path

_PACKAGES = ("stopping", "workers")
_HOME = Path(__file__).resolve().parent.parent


def _message(name: str, path: object) -> str:
    return (
        f"{path} has the name of rs-orchestrator's own package {name!r}, and only one of the two "
        f"can be imported. Rename yours, for instance to my_{name}."
    )


def check_imports() -> None:
    """Raise ``ImportError`` if importing one of our packages would find something else."""
    for name in _PACKAGES:
        module = sys.modules.get(name)
        origin = getattr(module, "__file__", None)
        if module is None:
            origin = getattr(importlib.util.find_spec(name), "origin", None)
        if origin is not None and Path(origin).resolve().parent != _HOME / name:
            raise ImportError(_message(name, origin))


def refuse_shadows(folder: Path) -> None:
    """Raise ``InputError`` if a model's folder holds a module named like one of our packages."""
    from stopping.validation import InputError

    if folder.resolve() != _HOME:
        for name in _PACKAGES:
            for path in (folder / f"{name}.py", folder / name / "__init__.py"):
                # Workers.py is another module, even where the file system ignores case.
                if path.is_file() and path.relative_to(folder).parts[0] in os.listdir(folder):
                    raise InputError(_message(name, path))
