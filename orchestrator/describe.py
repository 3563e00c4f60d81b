"""Label and describe any Python object, in text that is the same in every process."""

import enum
import functools
import hashlib
import inspect
import re
from collections.abc import Callable, Mapping, Sequence, Set
from types import CodeType
from typing import Any

import numpy as np

from workers.call.declared import is_reference, value_of

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_DEPTH = 8
_SHORT = 80  # letters


def label(value: Any) -> str:
    """How an object is named to people."""
    if type(value) in (int, float):
        return str(value)
    if inspect.isroutine(value) or isinstance(value, type):
        return str(getattr(value, "__name__", value))
    text = str(value)
    return describe(value) if _ADDRESS.search(text) else text


def contrasts(items: Sequence[Any]) -> list[str] | None:
    """Labels for objects too large to spell out: just the plain attributes in which they differ.

    None if they have short labels or ones of their own, or if those attributes do not suffice.
    """
    if not all(_ADDRESS.search(str(item)) and hasattr(item, "__dict__") for item in items):
        return None
    if len(label(items[0])) <= _SHORT:
        return None
    simple = str | int | float | np.generic | enum.Enum | None
    states = [
        {n: str(v) for n, v in vars(item).items() if isinstance(v, simple) and n[:1] != "_"}
        for item in items
    ]
    names = [n for n in states[0] if len({state.get(n) for state in states}) > 1]
    texts = [
        f"{type(item).__name__}({', '.join(f'{n}={state[n]}' for n in names if n in state)})"
        for item, state in zip(items, states, strict=True)
    ]
    return texts if names and len(set(texts)) == len(texts) else None


def bytecode_facts(code: CodeType) -> tuple[list[str], list[Any]]:
    """A digest of a function's bytecode, and its constants."""
    constants = [c for c in code.co_consts if not inspect.iscode(c) and c is not None]
    return [digest(f"{code.co_code.hex()} {code.co_names}")[:8]], constants


def describe(
    value: Any,
    depth: int = _DEPTH,
    code: Callable[[CodeType], tuple[list[str], list[Any]]] = bytecode_facts,
) -> str:
    """Text that tells this object from one with other contents. Stored runs hold it."""
    inner = functools.partial(describe, depth=depth - 1, code=code)
    kind = type(value).__name__
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bytes | int | float | enum.Enum):
        return repr(value)
    if depth == 0:
        return "..."
    if is_reference(value):
        return f"ObjectRef({digest(inner(value_of(value)))})"
    if type(value).__module__.startswith("pandas") and hasattr(value, "to_csv"):
        return f"{kind}({digest(value.to_csv())})"
    if isinstance(value, np.ndarray):
        content = inner(value.tolist()) if value.dtype.hasobject else value.tobytes()
        return f"array({value.shape}, {digest(content)})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(sorted(f"{inner(k)}: {inner(v)}" for k, v in value.items())) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(inner, value)) + "]"
    if isinstance(value, Set):
        return "{" + ", ".join(sorted(map(inner, value))) + "}"
    if isinstance(value, functools.partial):
        return f"partial({inner([value.func, value.args, value.keywords])})"
    if inspect.isfunction(value):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        digests, constants = code(value.__code__)
        return (
            f"{value.__name__}{inner([*digests, *held, *(value.__defaults__ or ()), *constants])}"
        )
    if inspect.isroutine(value) or isinstance(value, type) or inspect.ismodule(value):
        return str(getattr(value, "__name__", kind))
    text = repr(value)
    slots = [name for base in type(value).__mro__ for name in getattr(base, "__slots__", ())]
    state = getattr(value, "__dict__", {}) | {name: getattr(value, name, None) for name in slots}
    public = sorted(name for name in state if not name.startswith("_"))
    if public or _ADDRESS.search(text):
        fields = ", ".join(f"{name}={inner(state[name])}" for name in public or sorted(state))
        return f"{kind}({fields})"
    return text


def digest(content: str | bytes) -> str:
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:32]
