"""From --factor and --filter to a table of alternatives."""

import ast
import math
import re
from decimal import Decimal
from typing import Any

import orchestrator as rs
from orchestrator.model.loading import load_object, names_python
from stopping.validation import MAX_ALTERNATIVES, InputError

_NUMBER = r"[+-]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER})\s*\.\.\s*({_NUMBER})(?::({_NUMBER}))?")
_OTHER_RANGE = re.compile(rf"{_NUMBER}([:-]{_NUMBER})+|range\(.*|[-+\d.]*\.\.[-+\d.:]*")
_INTEGER = re.compile(r"[+-]?\d+")
_FORMS = "NAME=1,2,5 or NAME=LOW..HIGH or NAME=LOW..HIGH:STEP, where both ends count"


def table(specs: list[str], condition: str | None) -> Any:
    factors: dict[str, Any] = {}
    for spec in specs:
        name, _, levels = (part.strip() for part in spec.partition("="))
        parts = [part.strip() for part in levels.split(",")]
        if not name or not all(parts) or _is_other_range(parts):
            raise InputError(f"--factor takes {_FORMS}; not {spec!r}.")
        if name in factors:
            raise InputError(f"--factor names {name!r} twice. List its levels once, with commas.")
        runs = [_levels(part) for part in parts]
        factors[name] = runs[0] if len(runs) == 1 else [level for run in runs for level in run]
    return rs.factorial(factors, where=None if condition is None else _filter(condition, factors))


def _is_other_range(parts: list[str]) -> bool:
    """Whether it is a range in another notation, which would be taken for one level of text."""
    first = parts[0]
    alone = len(parts) == 1 or first.startswith("range(")
    return alone and bool(_OTHER_RANGE.fullmatch(first)) and not _RANGE.fullmatch(first)


def _levels(text: str) -> Any:
    match = _RANGE.fullmatch(text)
    if match is None:
        return [_level(text)]
    ends = match.groups("1")
    low, high, step = map(Decimal, ends)  # so that 0.1..0.3:0.1 ends at 0.3
    count = math.floor((high - low) / step) + 1 if step else 0
    if not 0 < count <= MAX_ALTERNATIVES:
        raise InputError(
            f"The range {text} must have from 1 to {MAX_ALTERNATIVES:,} levels. Check its step."
        )
    if all(map(_INTEGER.fullmatch, ends)):
        return range(int(low), int(low + count * step), int(step))
    return [float(low + j * step) for j in range(count)]


def _level(text: str) -> Any:
    """As a cell of a table file would be read."""
    if re.fullmatch(_NUMBER, text) and not re.match(r"0\d", text):
        return int(text) if _INTEGER.fullmatch(text) else float(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _filter(condition: str, factors: dict[str, Any]) -> Any:
    """The user's own Python expression, as a function of the factors that it names."""
    if names_python(condition):
        return load_object(condition)
    try:
        tree = ast.parse(condition.strip(), mode="eval")
    except SyntaxError:
        raise InputError(
            f"--filter takes a condition in Python, such as 's < S and s + S == 90', or "
            f"FILE.py:NAME; not {condition!r}."
        ) from None
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    parameters = ", ".join(name for name in factors if name in used)
    return eval(f"lambda {parameters}: ({ast.unparse(tree)})", {"math": math})
