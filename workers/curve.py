"""An output that is a row of numbers, such as a histogram or a count by day."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

LONGEST = 1_000_000  # numbers in one curve


class Shape(NamedTuple):
    """What every replication's curve of one name must have in common."""

    length: int
    labels: tuple[Any, ...] | None = None  # a Series' own index, as numbers or text
    dates: bool = False  # whether the labels are dates

    def objection(self, name: str, first: "Shape") -> str:
        """Finishes "the model ..." if this is not the shape of the ``first``; else empty."""
        if self.length != first.length:
            return (
                f"returned {self.length:,} number{'s' * (self.length != 1)} for {name!r}, where "
                f"another call gave {first.length:,} (a curve's length must never change, so give "
                "it fixed bins or days, as with minlength=, bins= or reindex)"
            )
        if self != first:
            return (
                f"returned {name!r} with another index than another call did (a curve's labels "
                "and their order must never change, so give it fixed ones with reindex)"
            )
        return ""


@dataclass(slots=True, eq=False)
class Curve:
    """One replication's. NaN is a gap."""

    values: NDArray[Any]
    shape: Shape
