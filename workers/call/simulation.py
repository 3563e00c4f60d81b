"""``Simulation``, all that a worker needs to call a model, and the ``vectorized`` decorator."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar, overload

from numpy.typing import NDArray

from stopping.across import Across
from stopping.seed_pool import SeedPool
from stopping.validation import InputError, whole
from workers.call.command import Program
from workers.call.declared import TRIES, Declared
from workers.call.outputs import Asked
from workers.designs import Designs
from workers.task import Batch, Task

_Model = TypeVar("_Model", bound=Callable[..., Any])
BLOCK_MARK = "_orchestrator_block"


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
    setattr(marked, BLOCK_MARK, block)
    return marked


def class_of(model: Any) -> type | None:
    """The class that each worker must build once, if the model is one or a partial of one."""
    while isinstance(model, functools.partial):
        model = model.func
    return model if isinstance(model, type) else None


def followed_by(
    model: Callable[..., Any], returned: Callable[[Any], None], failed: Callable[[], None]
) -> Callable[..., Any]:
    """Wrap the model to call ``returned`` or ``failed`` after it. Tracebacks omit this frame."""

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
    fed_by: dict[str, str] = field(default_factory=dict)  # each of those parameters' column
    row: tuple[str, dict[str, NDArray[Any]]] | None = None  # a parameter that gets a row as a dict
    copied: str | None = None  # a parameter whose cells are dicts, to be handed over as copies
    across: Across = field(default_factory=Across)
    conditions: dict[str, NDArray[Any]] = field(default_factory=dict)  # as ``columns``
    in_row: dict[str, NDArray[Any]] = field(default_factory=dict)  # those that join ``row``
    sparse: bool = False  # whether a cell may be ``...``, for an argument that is left out
    positional: dict[str, Any] = field(default_factory=dict)  # positional-only, with defaults
    takes_rng: bool = False
    takes_seed: bool = False
    common: bool = False
    seed_pool: SeedPool = field(default_factory=SeedPool)
    asked: Asked = field(default_factory=Asked)
    batch_means: int = 1
    block: int | None = None
    timeout: float | None = None
    concurrency: int = 0  # calls of an ``async def`` model at once; 0 for any other model
    declared: Declared = field(default_factory=Declared)
    fetches: bool = False  # whether an ``ObjectRef`` among its arguments arrives as its value
    observer: Callable[["Simulation", Any], Observer] | None = None  # takes the model, once built

    def of_designs(self, designs: Designs) -> "Simulation":
        """With these in place of the examples of their space."""
        columns = {p: designs.column(self.fed_by[p], cells) for p, cells in self.columns.items()}
        row = self.row and (self.row[0], {n: designs.column(n, c) for n, c in self.row[1].items()})
        return replace(self, columns=columns, row=row)

    @property
    def row_parameter(self) -> str | None:
        """The parameter that gets an alternative's whole row as a dict, if one does."""
        return self.copied or (self.row[0] if self.row else None)

    @property
    def program(self) -> Program | None:
        return self.model if isinstance(self.model, Program) else None

    @property
    def per_start(self) -> int:
        """The fewest replications in a row that use up the outputs of whole starts of a program."""
        rows = self.program.rows if self.program else 1
        return math.lcm(rows, self.batch_means) // self.batch_means

    @property
    def can_run_ahead(self) -> bool:
        """A vectorised model must be tested first, by running some rows again. A guess that loses
        its worker is run again when it is planned, which few ``max_retries`` do not allow.
        """
        by_block = self.block if self.across.finite else self.draws_by_block
        return not by_block and self.declared.tries >= TRIES

    @property
    def draws_by_block(self) -> bool:
        """Whether it has one random stream for a whole block, so that no row can be run alone."""
        return bool(self.block) and (self.takes_rng or not self.takes_seed)

    @property
    def user_objects(self) -> list[Any]:
        """The model, and the columns that may hold more than numbers."""
        return [self.model, *(column for _, column in self.every_column if column.dtype.hasobject)]

    @property
    def every_column(self) -> list[tuple[str, NDArray[Any]]]:
        tables = self.columns, self.row[1] if self.row else {}, self.conditions, self.in_row
        return [column for table in tables for column in table.items()]
