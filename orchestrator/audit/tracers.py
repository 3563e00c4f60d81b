"""Put probes in a model's variables, to detect whether it uses what earlier replications left.

A timing never repeats, so no comparison tells whether it is averaged with earlier ones.
"""

from collections import deque
from collections.abc import Callable
from typing import Any

from orchestrator.audit.variables import Variable

_OPERATORS = (
    "add",
    "radd",
    "sub",
    "rsub",
    "mul",
    "rmul",
    "truediv",
    "rtruediv",
    "lt",
    "gt",
    "le",
    "ge",
)
_ACCESSES = "float", "getattr", "getitem", "iter"


def trace(variable: Variable, used: Callable[[], object]) -> bool:
    """Put stand-ins for a float, or for a list's items. Returns whether it is one of those."""
    value = variable.get()

    def noting(name: str, base: type) -> Callable[..., Any]:
        def method(*arguments: Any) -> Any:
            used()
            return getattr(base, name)(*arguments)  # an item has none, which ends the call

        return method

    def stand_in(base: type, names: tuple[str, ...]) -> Any:
        return type("StandIn", (base,), {f"__{n}__": noting(f"__{n}__", base) for n in names})

    if isinstance(value, float):
        variable.set(stand_in(float, _OPERATORS)(value))
    elif type(value) in (list, deque):
        items = [stand_in(object, _OPERATORS + _ACCESSES)()] * len(value)
        value.clear()
        value.extend(items)
    return isinstance(value, float) or type(value) in (list, deque)
