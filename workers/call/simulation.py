"""The kinds of model that users give, and what a worker must know to call one."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar, overload

from numpy.typing import NDArray

from stopping.validation import InputError, whole
from workers.task import Batch, Task

_Model = TypeVar("_Model", bound=Callable[..., Any])
_BLOCK = "_orchestrator_block"


@overload
def vectorized(model: _Model, /, *, block: int = ...) -> _Model: ...
@overload
def vectorized(*, block: int = ...) -> Callable[[_Model], _Model]: ...
def vectorized(model: Any = None, /, *, block: int = 2048) -> Any:
    """Mark a model that takes arrays of up to ``block`` rows and returns an output for each."""
    block = whole("block", block, 1)
    if model is None:
        return functools.partial(vectorized, block=block)
    if not callable(model):
        raise InputError("vectorized marks a function or a class; use @vectorized(block=...).")
    marked = functools.partial(model)
    functools.update_wrapper(marked, model, updated=())
    del marked.__wrapped__  # type: ignore[attr-defined]  # it would hide a class's __call__
    setattr(marked, _BLOCK, block)
    return marked


def block_of(model: Any) -> int | None:
    """The block size of a vectorised model, or None."""
    block: int | None = getattr(model, _BLOCK, None)
    if block is None and isinstance(model, functools.partial):
        return block_of(model.func)
    return block


def class_of(model: Any) -> type | None:
    """The class that each worker must build once, if the model is one or a partial of one."""
    while isinstance(model, functools.partial):
        model = model.func
    return model if isinstance(model, type) else None


def split_remote(model: Any) -> tuple[Any, dict[str, Any] | None]:
    """The plain function and the declared options of a ``@ray.remote`` function."""
    if not (type(model).__module__.startswith("ray.") and hasattr(model, "bind")):
        if hasattr(model, "__ray_metadata__"):
            raise InputError(
                "The model is a Ray actor class. Remove @ray.remote from it: a plain class is "
                "built once on every worker."
            )
        return model, None
    node = model.bind()
    return node._body, {
        name: value for name, value in node.get_options().items() if value is not None
    }


def parameters_of(model: Any) -> list[inspect.Parameter]:
    """What a call of the model takes."""
    if not callable(model):
        raise InputError(
            f"The model must be a function or another callable, not a {type(model).__name__}. "
            "Pass the function itself, without calling it; wrap a program in Command(...)."
        )
    built = class_of(model)
    if built is not None and not any("__call__" in vars(base) for base in built.__mro__):
        raise InputError(f"The model's class {built.__name__} needs a __call__ method.")
    try:
        if built is None:
            return list(inspect.signature(model).parameters.values())
        inspect.signature(model).bind()
        return list(inspect.signature(built.__call__).parameters.values())[1:]
    except TypeError as error:
        raise InputError(
            f"The model's class cannot be built without arguments ({error}). "
            "Give them with functools.partial."
        ) from None
    except ValueError:
        raise InputError("The model's parameters cannot be read; wrap it in a function.") from None


def followed_by(
    model: Callable[..., Any], returned: Callable[[Any], None], failed: Callable[[], None]
) -> Callable[..., Any]:
    """The model, with one of the others called after it. Tracebacks leave this package out."""

    def call(**arguments: Any) -> Any:
        try:
            value = model(**arguments)
        except BaseException:
            failed()
            raise
        returned(value)
        return value

    return call


Attempt = Callable[[Task, Callable[..., Any]], Batch]  # runs a task once, by calling this model


class Observer(Protocol):
    """Stands between a worker and its model, for the audit."""

    def run(self, attempt: Attempt, task: Task, *, seeded: bool) -> Batch:
        """An ordinary task. ``seeded`` is whether the global generators are, for each call."""

    def repeat(self, attempt: Attempt, task: Task) -> Batch:
        """A task with an ``original``. Its rows are single calls, whatever ``batch_means`` is."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """A model bound to its alternatives and streams. It is shipped to each worker once."""

    model: Any
    seed: int
    columns: dict[str, NDArray[Any]]  # by the parameter that gets their cells
    row: tuple[str, dict[str, NDArray[Any]]] | None = None  # a parameter that gets a row as a dict
    copied: str | None = None  # a parameter whose cells are dicts, to be handed over as copies
    sparse: bool = False  # whether a cell may be ``...``, for an argument that is left out
    positional: dict[str, Any] = field(default_factory=dict)  # positional-only, with defaults
    takes_rng: bool = False
    takes_seed: bool = False
    common: bool = False
    objective: str | None = None  # the output that is stored first
    required: tuple[str, ...] = ()  # outputs that a question needs in every replication
    batch_means: int = 1
    block: int | None = None
    timeout: float | None = None
    remote: dict[str, Any] | None = None  # the options of a ``@ray.remote`` model
    observer: Callable[["Simulation", Any], Observer] | None = None  # takes the model, once built

    @property
    def draws_by_block(self) -> bool:
        """Whether it has one random stream for a whole block, so that no row can be run alone."""
        return bool(self.block) and (self.takes_rng or not self.takes_seed)

    @property
    def user_objects(self) -> list[Any]:
        """The model, and the columns that may hold more than numbers."""
        columns = [*self.columns.values(), *(self.row[1].values() if self.row else ())]
        return [self.model, *(column for column in columns if column.dtype.hasobject)]
