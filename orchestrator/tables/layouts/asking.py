"""Hold the user's options for reading a table, and the error raised if it is still ambiguous."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from stopping.validation import InputError

Options = Mapping[str, Any]  # of ``analyze``; None takes one back
Reading = tuple[str, Options]  # what is supposed of the table, and the options that say so


@dataclass(frozen=True, kw_only=True)
class Given:
    """The user's description of a table, with each column by the name that the table has for it."""

    layout: str | None = None
    by: Sequence[Any] = ()
    objective: Any = None
    replication: Sequence[Any] = ()
    step: str | None = None
    beside: Sequence[Any] = ()  # further outputs that the question is about

    @property
    def columns(self) -> list[Any]:
        """Those whose part is settled."""
        return [*self.by, *self.replication, self.objective]


class Unclear(InputError):
    """A table can be read in several ways. It is raised, or kept as a doubt about the reading."""

    def __init__(
        self, problem: str, readings: Iterable[Reading] = (), spell: Callable[[Options], str] = repr
    ) -> None:
        self.problem, self.readings = problem, list(readings)
        lines = [f"If {supposed}:\n    {spell(options)}" for supposed, options in self.readings]
        super().__init__("\n  ".join([problem, *lines]))

    def spelled(self, spell: Callable[[Options], str]) -> "Unclear":
        """The same question, with each reading's options as ``spell`` writes them."""
        return Unclear(self.problem, self.readings, spell)


def objectives(names: Iterable[Any]) -> list[Reading]:
    return [(f"the output is {name!r}", {"objective": name}) for name in names]
