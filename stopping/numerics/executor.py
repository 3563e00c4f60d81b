"""The interface for running parts of a computation in parallel, and its in-process default."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

T = TypeVar("T")


class Executor(Protocol):
    """Runs pure functions. Values never depend on which executor ran them."""

    def share(self, value: Any) -> Any:
        """A handle that stands for ``value`` as an argument of later calls."""

    def map(
        self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]], *, heavy: bool = False
    ) -> list[T]:
        """``function(*call)`` for each call, in order. A ``heavy`` call takes seconds."""


class InProcess:
    """The executor that runs everything in the calling process."""

    def share(self, value: Any) -> Any:
        return value

    def map(
        self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]], *, heavy: bool = False
    ) -> list[T]:
        return [function(*call) for call in calls]
