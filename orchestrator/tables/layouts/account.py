"""Log how a table of outputs was read and what was skipped, to report with the result."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from orchestrator.tables.files.reading import row_number
from orchestrator.tables.layouts.asking import Unclear
from stopping.arrays import Ints

_SHOWN = 8


@dataclass
class ReadingLog:
    """Filled in as the reading goes. ``cautions`` become a result's notes.

    So do ``doubts``, which could change the answer and therefore rule out a guarantee.
    """

    shape: str = ""
    alternatives: str = ""
    output: str = ""
    taken: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    doubts: list[Unclear] = field(default_factory=list)

    def skip_rows(self, frame: pd.DataFrame, positions: Ints, why: str) -> None:
        self.skipped.append(f"{rows_named(frame, positions)} ({why})")

    def skip_columns(self, names: Iterable[Any], why: str) -> None:
        if names := list(names):
            self.skipped.append(f"column{'s' * (len(names) > 1)} {listing(names)} ({why})")

    def text(self, count: Ints) -> str:
        """The account in a few sentences, given each alternative's replications."""
        low, high = int(count.min()), int(count.max())
        each = f"{low:,} each" if low == high else f"{low:,} to {high:,} each"
        if low < high and len(count) <= _SHOWN:
            each = ", ".join(f"{n:,}" for n in count.tolist())
        return (
            f"Read as {self.shape}. Alternatives: {len(count):,}, named by {self.alternatives}. "
            f"Output: {', '.join([self.output, *self.taken])}. Replications: {each}. "
            f"Skipped: {'; '.join(self.skipped) or 'nothing'}."
        )


def rows_named(frame: pd.DataFrame, positions: Ints) -> str:
    """Such as "rows 8, 9", by the numbers that they have in the file."""
    numbers = [row_number(frame, int(at)) for at in positions[:_SHOWN]]
    return f"row{'s' * (len(positions) > 1)} {listing(numbers, total=len(positions))}"


def listing(names: Iterable[Any], most: int = _SHOWN, total: int = 0) -> str:
    """Names for a message, cut short where there are many."""
    names = list(names)
    total = total or len(names)
    more = f" and {total - most:,} more" if total > most else ""
    return ", ".join(map(repr, names[:most])) + more
