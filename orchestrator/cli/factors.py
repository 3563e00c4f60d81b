"""Build a table of alternatives, or a space, from --factor and --filter."""

import ast
import contextlib
import functools
import math
import os
import re
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import orchestrator as rs
from orchestrator.inputs.factors import TooMany
from orchestrator.model.loading import load_object, names_python
from stopping.validation import MAX_ALTERNATIVES, InputError

_NUMBER = r"[+-]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER})\s*\.\.\s*({_NUMBER})(?::({_NUMBER}))?")
_OTHER_RANGE = re.compile(rf"{_NUMBER}([:-]{_NUMBER})+|range\(.*|[-+\d.]*\.\.[-+\d.:]*")
_CALL = re.compile(r"(real|split)\(", re.IGNORECASE)
_INTEGER = re.compile(r"[+-]?\d+")
_FORMS = "NAME=1,2,5 or NAME=LOW..HIGH or NAME=LOW..HIGH:STEP, where both ends count"


def table(specs: list[str], condition: str | None, *, search: bool = False) -> Any:
    """A ``Space`` if that is asked for, or if the combinations cannot be listed."""
    factors: dict[str, Any] = {}
    for spec in specs:
        name, _, levels = (part.strip() for part in spec.partition("="))
        parts = [part.strip() for part in levels.split(",")]
        if not name or not all(parts) or _is_other_range(parts):
            raise InputError(f"--factor takes {_FORMS}; not {spec!r}.")
        if name in factors:
            raise InputError(f"--factor names {name!r} twice. List its levels once, with commas.")
        if _CALL.match(levels):
            factors[name], search = _unlisted(levels), True
            continue
        runs = [_levels(part, alone=len(parts) == 1) for part in parts]
        factors[name] = runs[0] if len(runs) == 1 else [level for run in runs for level in run]
    where = None if condition is None else filter_of(condition, factors)
    if not search:
        with contextlib.suppress(TooMany):
            return rs.factorial(factors, where=where)
    return rs.Space(factors, where=where)


def _unlisted(text: str) -> Any:
    """A ``Real`` or a ``Split``, as Python spells it. The text is parsed, never evaluated."""
    try:
        call = ast.parse(text, mode="eval").body
        assert isinstance(call, ast.Call)
        assert isinstance(call.func, ast.Name)
        keywords = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
        return getattr(rs, call.func.id.title())(*map(ast.literal_eval, call.args), **keywords)
    except InputError:
        raise
    except (AssertionError, SyntaxError, TypeError, ValueError):
        raise InputError(
            "--factor takes a real factor as NAME=Real(LOW,HIGH), with log=True or size=N if you "
            f"like, and a sum as NAME=Split(TOTAL,parts=N,at_least=M); not {text!r}."
        ) from None


def _is_other_range(parts: list[str]) -> bool:
    """Whether it is a range in another notation, which would be taken for one level of text."""
    first = parts[0]
    alone = len(parts) == 1 or first.startswith("range(")
    return alone and bool(_OTHER_RANGE.fullmatch(first)) and not _RANGE.fullmatch(first)


def _levels(text: str, *, alone: bool) -> Any:
    match = _RANGE.fullmatch(text)
    if match is None:
        return [_level(text)]
    ends = match.groups("1")
    low, high, step = map(Decimal, ends)  # so that 0.1..0.3:0.1 ends at 0.3
    count = math.floor((high - low) / step) + 1 if step else 0
    whole = all(map(_INTEGER.fullmatch, ends))
    if count <= 0 or (count > MAX_ALTERNATIVES and not (whole and alone)):
        raise InputError(
            f"The range {text} must have from 1 to {MAX_ALTERNATIVES:,} levels. Check its step."
        )
    if whole:
        return range(int(low), int(low + count * step), int(step))
    return [float(low + j * step) for j in range(count)]


def _level(text: str) -> Any:
    """As a cell of a table file would be read."""
    if re.fullmatch(_NUMBER, text) and not re.match(r"0\d", text):
        return int(text) if _INTEGER.fullmatch(text) else float(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def filter_of(condition: str, factors: Collection[str]) -> Any:
    """The user's own Python, as a function of some factors. A stored search keeps its ``text``."""
    own = names_python(condition)
    where = functools.partial(load_object(condition) if own else _expression(condition, factors))
    where.text = os.path.abspath(condition) if own else condition  # type: ignore[attr-defined]
    return where


def _expression(condition: str, factors: Collection[str]) -> Any:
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
