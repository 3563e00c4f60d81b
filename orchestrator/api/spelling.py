"""Write the options for reading a table as a call or a command that a user can paste."""

import ast
import dataclasses
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any

from orchestrator.store.identity.schema import is_stored_type
from stopping.text import printable
from workers.command_lines import join

_LONGEST = 200  # characters of a value that is worth writing out


def as_call(function: Callable[..., Any], arguments: Mapping[str, Any]) -> str:
    """Such as ``rs.analyze('runs.csv', by='plan')``, less the arguments that are at their default.

    A value that cannot be written out, such as a DataFrame, goes by its parameter's name.
    """
    parts = []
    for name, parameter in inspect.signature(function).parameters.items():
        code = _code(arguments.get(name, parameter.default)) or name
        if parameter.kind is not parameter.KEYWORD_ONLY:
            parts.append(code)
        elif code != _code(parameter.default):
            parts.append(f"{name}={code}")
    return f"rs.{function.__name__}({', '.join(parts)})"


def _code(value: Any) -> str | None:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if dataclasses.is_dataclass(value) and is_stored_type(value):
        fields = [(f, _code(getattr(value, f.name))) for f in dataclasses.fields(value) if f.init]
        given = [f"{f.name}={code}" for f, code in fields if code != _code(f.default)]
        whole = all(code for _, code in fields)
        return f"rs.{type(value).__name__}({', '.join(given)})" if whole else None
    if isinstance(value, list) and len(value) < _LONGEST:
        items = [code for item in value if (code := _code(item))]
        return f"[{', '.join(items)}]" if len(items) == len(value) else None
    try:
        ast.literal_eval(code := repr(value))
    except (ValueError, SyntaxError):
        return None
    literal = isinstance(value, str) or (len(code) < _LONGEST and not hasattr(value, "shape"))
    return code if literal else None


def as_arguments(options: Mapping[str, Any]) -> str:
    """Such as ``by='plan', step='last'``."""
    return ", ".join(f"{name}={value!r}" for name, value in plainly(options).items())


def plainly(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with a single column in place of a list of one."""
    return {n: v[0] if isinstance(v, list) and len(v) == 1 else v for n, v in options.items()}


def as_flags(options: Mapping[str, Any]) -> str:
    """Such as ``--by plan --step last``, quoted for a shell."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if isinstance(value, Mapping):
            value = [f"{column}={cell}" for column, cell in value.items()]
        for item in value if isinstance(value, list | tuple) else [value]:
            if item is not None and item is not False:
                # A name that has a line break in it is also found with a space there.
                text = printable(str(item).replace("\n", " ").replace("\t", " "))
                words += [flag] if item is True else [flag, text]
    return join(words)


def in_both_ways(options: Mapping[str, Any]) -> str:
    """Such as ``step='last' (--step last)``, for a note that Python and the terminal both show."""
    return f"{as_arguments(options)} ({as_flags(options)})"
