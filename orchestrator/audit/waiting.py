"""Detect shared variables that an ``async def`` model sets before an ``await`` and reads after it.

A repeat cannot show this of a model that calls a service, as that never repeats. So the code is
read. A counter, a cache or a rate limit looks at its variable before it sets it, and is not meant.
"""

import dis
import inspect
from collections.abc import Iterator
from types import FunctionType

_WAITS = {"GET_AWAITABLE", "GET_ANEXT"}
_STORES = {"STORE_ATTR", "STORE_GLOBAL", "STORE_DEREF"}
_LOADS = {"LOAD_ATTR", "LOAD_METHOD", "LOAD_GLOBAL", "LOAD_DEREF"}
_MOST_STEPS = 100_000


def held_across_waits(functions: list[FunctionType]) -> set[str]:
    """The names that one of these sets without reading, and reads again after it has waited."""
    by_name = {
        function.__name__: function for function in functions if function.__name__[:2] != "__"
    }
    called = {name for function in functions for name in function.__code__.co_names}
    found: set[str] = set()
    for function in filter(inspect.iscoroutinefunction, functions):
        if function.__name__ in called - {"__call__"} and function.__name__ in by_name:
            continue  # it is read as a part of its caller, which may have looked first
        seen, fresh, held = set[str](), set[str](), set[str]()
        for _, (kind, name) in zip(range(_MOST_STEPS), _steps(function, by_name), strict=False):
            if kind in _WAITS:
                held |= fresh
            elif kind in _LOADS:
                found |= held & {name}
            elif name not in seen or name in fresh:
                fresh.add(name)
                held.discard(name)
            seen.add(name)
    return found


def _steps(function: FunctionType, by_name: dict[str, FunctionType]) -> Iterator[tuple[str, str]]:
    """In the order of the code, with those of the user's functions where it names them."""
    for step in dis.get_instructions(function):
        is_local = "DEREF" in step.opname and step.argval in function.__code__.co_cellvars
        if step.opname in _WAITS | _STORES | _LOADS and not is_local:
            yield step.opname, step.argval
            if step.opname in _LOADS and (inner := by_name.get(step.argval)) is not None:
                yield from _steps(inner, {n: f for n, f in by_name.items() if f is not inner})
